"""Each pixel's own M-estimate, with no smoothing and so with none of its bias."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from freq.errors import NotConvergedError
from freq.parallel import map_batches
from freq.spline.evidence import Evidence
from freq.spline.problem import Problem
from freq.spline.sandwich import pooled_share
from freq.spline.studentised import invert_curvature
from freq.types import Array

_TOLERANCE = 1e-4  # of a step, relative to the data's spread
_STEPS = 2000  # a k far below the noise makes reweighting slow
_IMAGES_JUDGED = 32
# Of the index in `already_smooth`. The papers' designs have 1.0 to 1.4, and real maps 2.5 or more.
_SMOOTH = 1.8


class Pixelwise:
    """The `maps` that solve a `problem` at each pixel apart, from the `pilot` maps.

    With `image_weights`, gross outliers have been rejected, and whole images have these weights.
    """

    def __init__(self, problem: Problem, pilot: Array, image_weights: Array | None = None) -> None:
        self.screened = image_weights is not None
        if image_weights is not None and (image_weights != 1).any():
            problem = replace(problem, weights=problem.weights * image_weights)
        self.problem = problem
        self._pilot = pilot
        self._unit = problem.resolution[:, None]
        self.maps = np.hstack(map_batches(self._solve, len(problem.values), problem.pixels_a_batch))
        self.share, self.flat = pooled_share(problem, self.maps)
        self.inverse, self.regular = invert_curvature(problem.curvature(problem.weights))

    @cached_property
    def already_smooth(self) -> bool:
        """Whether even the finest variation of the residuals is shared by neighbouring pixels.

        Smoothing then removes little noise, and what it removes of the maps cannot be detected.
        """
        problem = self.problem
        images = slice(None, None, 1 + (problem.n_subjects - 1) // _IMAGES_JUDGED)
        residuals = problem.values[:, images] - self.maps.T @ problem.design[:, images]
        residuals = problem.weights[:, images] * problem.loss.score(residuals)
        # Else a steep change in the noise's size would pass for smoothness.
        residuals /= np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-300)

        def index(noise: Array) -> float:
            """How much a second local mean removes, beside the first."""
            once = problem.local_mean @ noise
            first = ((noise - once) ** 2).sum(axis=1)
            second = ((once - problem.local_mean @ once) ** 2).sum(axis=1)
            varies = first > 0
            return float(np.quantile(second[varies] / first[varies], 0.75)) if varies.any() else 0

        white = np.random.default_rng(0).standard_normal(residuals.shape, np.float32)
        return index(residuals) > _SMOOTH * index(white)

    def _solve(self, pixels: slice) -> Array:
        """By reweighted least squares, which cannot overshoot; pixels drop out as they settle."""
        whole = self.problem.part(pixels)
        maps = self._pilot[:, pixels].copy()
        active = np.arange(maps.shape[1])
        for _ in range(_STEPS):
            some = whole.part(active)
            residuals = some.residuals(maps[:, active])
            weights = some.robust_weights(residuals)
            inverse, regular = invert_curvature(some.curvature(weights))
            step = np.einsum("jst,jt->sj", inverse, (weights * residuals) @ some.design.T) * regular
            maps[:, active] += step
            active = active[(np.abs(step) > _TOLERANCE * self._unit).any(axis=0)]
            if some.squared or not active.size:
                return maps
        raise NotConvergedError(f"the estimates of {active.size} single pixels did not settle")


class Unsmoothed:
    """The evidence of each pixel's own estimate of a contrast."""

    def __init__(self, pixelwise: Pixelwise, contrast: Array) -> None:
        self.problem = pixelwise.problem
        self.contrast = contrast
        self._pixelwise = pixelwise

    def at(self, pixels: slice) -> Evidence:
        pixelwise = self._pixelwise
        some = self.problem.part(pixels)
        maps = pixelwise.maps[:, pixels]
        residuals = some.residuals(maps)
        psi = some.weights * some.loss.score(residuals)
        gain = pixelwise.inverse[pixels] @ self.contrast @ some.design
        share = pixelwise.share[pixels, None]
        # Huber's (1973) allowance for a curvature that is itself estimated; a mean needs none.
        slopes = len(some.design) - 1
        allowance = 1 + slopes / some.n_people * (1 - share) / share
        influence = some.by_person(gain * psi) * (allowance / share)
        # Flips of clipped residuals have heavier tails than a mean, whose threshold adapts to each
        # sample, and would halve its findings. A regression on real maps needs those tails.
        flipped = some.weights * residuals if pixelwise.screened and not slopes else psi
        return Evidence(self.contrast @ maps, influence, flipped, some.weights)
