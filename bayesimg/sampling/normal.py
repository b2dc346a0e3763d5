"""The Laplace approximation of a user's graph, where it can be shown to hold."""

import numpy as np

from bayesimg._errors import InputError
from bayesimg.sampling import curvature
from bayesimg.sampling.ascent import climb
from bayesimg.sampling.coordinates import Start
from bayesimg.sampling.curvature import LogDensity, Whitened, side_by_side

_PAIRS = 100
_TOLERABLE_SHIFT = 0.5  # standard deviations
_TOLERABLE_LOG_SHIFT = 0.05
_TOLERABLE_SPREAD = 1.3


def for_laplace(density: LogDensity, start: Start, rng: np.random.Generator) -> Whitened:
    """At the mode, where standard normal draws must be shown to stand for the posterior."""
    point = start.point
    scales = start.scales
    if len(point) > curvature.LARGEST_DENSE:
        raise no_laplace(f"it has over {curvature.LARGEST_DENSE} parameters")
    spread = np.ones(len(point))
    if len(scales):
        given_others = curvature.restricted(density, point, scales)
        spread[scales] = curvature.scales(given_others, point[scales], rng)
    root = side_by_side(start.root, start.others, spread)
    summit = climb(density, point, root, rng, thorough=True)
    if not summit.strict:
        raise no_laplace("it has no mode with curvature in every direction")
    target = Whitened(density, summit.point, summit.root)

    # Over the true posterior the gradient has mean 0, and its product with white has mean -1.
    white = rng.standard_normal((_PAIRS, len(point)))
    values, gradients = zip(*map(target.log_density, np.vstack([white, -white])), strict=True)
    ahead, behind = np.split(np.array(gradients), 2)
    shifts = (ahead + behind) / 2 @ summit.root.T
    allowed = _TOLERABLE_SHIFT * np.linalg.norm(summit.root, axis=1)
    allowed[scales] = np.maximum(allowed[scales], _TOLERABLE_LOG_SHIFT)
    allowed += 4 * shifts.std(axis=0) / np.sqrt(_PAIRS)
    stiffness = ((behind - ahead) / 2 * white).sum(axis=0) / (white**2).sum(axis=0)
    normal = np.isfinite(values).all() and (np.abs(shifts.mean(axis=0)) < allowed).all()
    normal = normal and 1 / _TOLERABLE_SPREAD < stiffness.mean() < _TOLERABLE_SPREAD
    if not (normal and stiffness.max() < _TOLERABLE_SPREAD**4):
        raise no_laplace("its posterior is far from normal around its mode")
    return target


def no_laplace(cause: str) -> InputError:
    return InputError(f"Laplace draws would misstate this graph: {cause}. Use sampler='nuts'.")
