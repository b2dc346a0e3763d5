"""What the default band of a spline model is centred on, and the detail that it resolves."""

import numpy as np

from bayesimg.models.spline.solution import SplineSolution
from freq.selection import UNDERSMOOTHING
from freq.spline.detail import mended
from freq.spline.pixelwise import Unsmoothed
from freq.spline.studentised import Studentised
from freq.types import Array

# The width at half its height of a thin plate's kernel at a penalty of one grain, in pixels.
_KERNEL_WIDTH = {2: 2.6, 3: 1.8}


def studentised(solution: SplineSolution, contrast: Array) -> Studentised:
    pixelwise = solution.pixelwise
    if pixelwise.already_smooth:
        return Studentised(Unsmoothed(pixelwise, contrast))
    linear = solution.undersmoothed
    shares = solution.choice.shares
    known = np.zeros(len(pixelwise.share), bool)
    if shares is not None:
        bearable = UNDERSMOOTHING * linear.penalties / solution.choice.penalties
        known = (shares < np.minimum(bearable, 1)[:, None])[contrast != 0].any(axis=0)
    return mended(linear, pixelwise, contrast, known)


def flat_pixels(solution: SplineSolution) -> Array:
    """Where hardly a residual lies within k."""
    smooth = solution.pixelwise.already_smooth
    return solution.pixelwise.flat if smooth else solution.undersmoothed.flat


def resolution(solution: SplineSolution, contrasts: Array) -> Array:
    """For each contrast, the width in the images' units over which its band's centre averages."""
    problem = solution.problem
    domain = solution.stack.domain
    widths = np.empty(len(problem.design))
    for term, space in enumerate(problem.smoother.spaces):
        region = space.region
        assert region is not None
        widths[term] = np.abs(domain.spacing).max() if domain.locations is None else region.side
        if solution.pixelwise.already_smooth:
            continue
        pixels = problem.smoother.n_pixels
        linear = solution.undersmoothed
        information = problem.information[term] * linear.share.mean() / pixels
        grains = space.smooths * linear.penalties[term] / information / region.grain
        kernel = _KERNEL_WIDTH[region.dimensions] * grains**0.25
        knots = (pixels / space.size) ** (1 / region.dimensions)
        widths[term] = max(widths[term], region.side * max(kernel, knots))
    return np.where(contrasts != 0, widths, 0).max(axis=1)
