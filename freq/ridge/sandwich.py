"""A `Ridge` fit to first order: its sandwich variance, and a multiplier bootstrap.

A point's own squared score is too noisy an estimate of its variance, so scores and curvatures are
pooled over neighbours. They come from leave-one-out residuals, which do not shrink as the fit
follows the data.
"""

from functools import cached_property

import numpy as np

from freq.losses import Kinked, Loss
from freq.parallel import map_batches
from freq.ridge.correlation import Correlation
from freq.ridge.problem import Factor, Ridge, row_variances
from freq.ridge.repeats import error_scale, rounding_step
from freq.ridge.tuning import mean_curvature
from freq.types import Advance, Array

DRAWS_A_BATCH = 50
_ALIKE = 16  # rows of a similar level that are pooled among ties
_FEWEST_DEGREES = 4


class Noise:
    """From leave-one-out errors: each point's `scores`, and pooled `variance` and `curvature`.

    `neighbours` has a row of indices for each point. `tied` marks the rows among many ties, and
    `correlation` is that of the errors, if any. A variance has about `degrees` of freedom.
    """

    def __init__(
        self,
        problem: Ridge,
        errors: Array,
        neighbours: Array,
        tied: Array | None = None,
        correlation: Correlation | None = None,
    ) -> None:
        loss = problem.loss
        self.correlation = correlation
        self.errors = errors
        self.scores = loss.score(errors)
        self.left_out = problem.values - errors
        self.degrees = neighbours.shape[1] / 2
        ties = tied is not None and bool(tied.any())
        if correlation is not None:
            self.degrees = max(correlation.effective_rows, _FEWEST_DEGREES)

        def pooled(sizes: Array) -> Array:
            local = sizes[neighbours].mean(axis=1)
            if ties:
                # Noise grows with the level, and a storm's neighbours are mostly dry.
                local = np.maximum(local, _pooled_by_level(sizes, self.left_out / problem.root))
            if correlation is not None:
                # A neighbourhood may hold just one or two independent errors.
                local = np.maximum(local, sizes.mean())
            return local

        # Rounding errs as much on a plateau of equal values, where no residual shows it.
        rounding = problem.root * rounding_step(problem.measured) / np.sqrt(12) if ties else 0.0
        self.variance = np.maximum(pooled(self.scores**2), loss.score(np.array(rounding)) ** 2)
        if isinstance(loss, Kinked):
            self.variance[:] = -loss.low * loss.high  # known, at the true quantile
        # The errors' shape comes from all points, and only their scale from the neighbours.
        unit = error_scale(errors, tied) or 1e-9 * problem.resolution
        local = np.clip(np.abs(errors - np.median(errors)), unit / 100, 3 * unit)
        local = np.maximum(pooled(local), rounding)
        self.curvature = local_curvature(loss, errors, local, tied)
        self.variance = np.maximum(self.variance, (1e-9 * problem.resolution * self.curvature) ** 2)

    def tails(self, rng: np.random.Generator, count: int) -> Array:
        """A column of factors that give normal draws Student's tails."""
        return np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))

    @property
    def temperature(self) -> float:
        """What the objective is divided by for its posterior to have the right spread."""
        return float(self.variance.mean() / self.curvature.mean())


def local_curvature(loss: Loss, errors: Array, local: Array, tied: Array | None) -> Array:
    """The loss's mean curvature at each row, if errors differ only in their `local` scale."""
    scales = np.geomspace(local.min(), local.max(), 12)
    shape = errors / local
    if tied is not None and tied.any():
        shape = np.r_[shape[~tied], -shape[~tied]]
    curvatures = [mean_curvature(loss, scale * shape) for scale in scales]
    return np.exp(np.interp(np.log(local), np.log(scales), np.log(curvatures)))


def _pooled_by_level(sizes: Array, levels: Array) -> Array:
    order, width = np.argsort(levels), min(_ALIKE, len(sizes))
    means = np.convolve(sizes[order], np.ones(width) / width, "valid")
    starts = np.clip(np.arange(len(sizes)) - width // 2, 0, len(means) - 1)
    return means[starts][np.argsort(order)]


class Sandwich:
    def __init__(self, problem: Ridge, penalty: float, noise: Noise) -> None:
        self._problem = problem
        self._noise = noise
        self.factor = problem.factor(noise.curvature, penalty)

    @cached_property
    def root(self) -> Array:
        """White noise in rows, times this, has the covariance H⁻¹JH⁻¹ of the coefficients."""
        variance, correlation = self._noise.variance, self._noise.correlation
        variance = np.maximum(variance, 1e-12 * variance.max())
        if correlation is None:
            middle = Factor(self._problem.gram(variance))
        else:
            loadings = correlation.loadings(np.sqrt(variance)[:, None] * self._problem.basis)
            covariance = loadings.T @ loadings
            # Copies at slightly different sites leave it singular.
            middle = Factor(covariance + 1e-12 * covariance.max() * np.eye(len(covariance)))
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
        Correlated scores cannot be flipped one by one, so there the normal draws get the tails of
        a variance that few independent errors determine.
        """
        scores, root = self._noise.scores, self.root

        def batch(part: slice) -> tuple[Array, Array]:
            some = generators[part]
            if self._noise.correlation is None:
                signs = np.array([rng.choice([-1.0, 1.0], len(scores)) for rng in some])
                heavy = self.factor.solve(((signs * scores) @ self._problem.basis).T).T
            normal = np.array([rng.standard_normal(len(root)) for rng in some]) @ root
            if self._noise.correlation is not None:
                heavy = normal * np.vstack([self._noise.tails(rng, 1) for rng in some])
            t = np.abs(np.array([heavy, normal]) @ values.T) / np.maximum(se, 1e-300)
            return t.max(axis=2), t[..., :: len(se) // 100 + 1].reshape(2, -1).copy()

        parts = map_batches(batch, len(generators), DRAWS_A_BATCH, advance)
        maxima, some = zip(*parts, strict=True)
        return np.hstack(maxima), np.hstack(some)
