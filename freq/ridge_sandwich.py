"""A `Ridge` fit to first order: its sandwich variance, and a multiplier bootstrap.

A point's own squared score is too noisy an estimate of its variance, so scores and curvatures are
pooled over neighbours. They come from leave-one-out residuals, which do not shrink as the fit
follows the data.
"""

from functools import cached_property

import numpy as np

from freq.losses import KinkedLoss
from freq.parallel import map_batches
from freq.ridge import Factor, Ridge, row_variances
from freq.ridge_selection import mean_curvature
from freq.scales import mad
from freq.types import Advance, Array

DRAWS_A_BATCH = 50


class Noise:
    """From leave-one-out errors: each point's `scores`, and pooled `variance` and `curvature`.

    `neighbours` has a row of indices for each point.
    """

    def __init__(self, problem: Ridge, errors: Array, neighbours: Array) -> None:
        loss, self.pooled = problem.loss, neighbours.shape[1]
        self.scores, self.left_out = loss.score(errors), problem.values - errors
        self.variance = (self.scores**2)[neighbours].mean(axis=1)
        if isinstance(loss, KinkedLoss):
            self.variance[:] = -loss.low * loss.high  # known, at the true quantile
        # The errors' shape comes from all points, and only their scale from the neighbours.
        unit = mad(errors) or 1e-9 * problem.resolution
        local = np.clip(np.abs(errors - np.median(errors)), unit / 100, 3 * unit)
        local = local[neighbours].mean(axis=1)
        scales = np.geomspace(local.min(), local.max(), 12)
        curvatures = [mean_curvature(loss, scale * errors / local) for scale in scales]
        self.curvature = np.exp(np.interp(np.log(local), np.log(scales), np.log(curvatures)))
        self.variance = np.maximum(self.variance, (1e-9 * problem.resolution * self.curvature) ** 2)

    @property
    def temperature(self) -> float:
        """What the objective is divided by for its posterior to have the right spread."""
        return float(self.variance.mean() / self.curvature.mean())


class Sandwich:
    def __init__(self, problem: Ridge, penalty: float, noise: Noise) -> None:
        self._problem, self._noise = problem, noise
        self.factor = problem.factor(noise.curvature, penalty)

    @cached_property
    def root(self) -> Array:
        """White noise in rows, times this, has the covariance H⁻¹JH⁻¹ of the coefficients."""
        variance = self._noise.variance
        middle = Factor(self._problem.gram(np.maximum(variance, 1e-12 * variance.max())))
        return self.factor.solve(middle.lower).T

    def se(self, values: Array) -> Array:
        """Of the function whose basis takes these `values` (point, function)."""
        return np.sqrt(row_variances(values, self.root))

    @cached_property
    def one_step(self) -> Array:
        """The coefficients one scoring step away from the leave-one-out fits.

        It is linear in the scores, as the bootstrap is. A full refit at a small penalty starts to
        follow outliers, and bands around it covered in as few as half of the runs.
        """
        noise = self._noise
        pseudo = noise.curvature * noise.left_out + noise.scores
        return self.factor.solve(pseudo @ self._problem.basis)

    def multiplied(
        self, values: Array, se: Array, generators: list[np.random.Generator], advance: Advance
    ) -> tuple[Array, Array]:
        """Each replicate's largest |t|, and its |t| at a hundred or so of the points.

        The first axis has two bootstraps. Flipping the scores' signs keeps their heavy tails, but
        a few bounded scores understate the tails; normal ones with the pooled variance do not.
        """
        scores, root = self._noise.scores, self.root

        def batch(part: slice) -> tuple[Array, Array]:
            signs = np.array([rng.choice([-1.0, 1.0], len(scores)) for rng in generators[part]])
            flipped = self.factor.solve(((signs * scores) @ self._problem.basis).T).T
            normal = np.array([rng.standard_normal(len(root)) for rng in generators[part]]) @ root
            t = np.abs(np.array([flipped, normal]) @ values.T) / np.maximum(se, 1e-300)
            return t.max(axis=2), t[..., :: len(se) // 100 + 1].reshape(2, -1).copy()

        parts = map_batches(batch, len(generators), DRAWS_A_BATCH, advance)
        maxima, some = zip(*parts, strict=True)
        return np.hstack(maxima), np.hstack(some)
