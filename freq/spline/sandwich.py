"""A fit to first order: what each subject contributes to it, and hence its variance."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from freq.linalg.smoother import Direct, Factor
from freq.parallel import batches, map_batches
from freq.spline.problem import Problem
from freq.types import Array

_SUBJECTS_A_BATCH = 128
_NUMBERS_A_BATCH = 2**22


class Linearisation:
    """The estimate as a sum of the subjects' influences, H⁻¹ B'(x_i psi_i).

    With `pooled=False` the curvature in H counts each pixel's residuals within k (Long et al.,
    Remark 3). That count is noisy, so by default its share is pooled over neighbouring pixels.
    """

    def __init__(
        self, problem: Problem, coefficients: Array, penalties: Array, *, pooled: bool = True
    ) -> None:
        self.problem = problem
        self.coefficients = coefficients
        self.penalties = penalties
        self.maps = problem.smoother.maps(coefficients)
        if pooled:
            self.share, self.flat = pooled_share(problem, self.maps)
            self.curvature = problem.curvature(problem.weights) * self.share
        else:
            within = problem.weights * problem.loss.curvature(self.residuals)
            self.curvature = problem.curvature(within)

    @property
    def residuals(self) -> Array:
        return self.problem.residuals(self.maps)

    @cached_property
    def psi(self) -> Array:
        problem = self.problem
        psi = self.residuals
        for part in batches(len(psi), problem.pixels_a_batch):
            some = problem.part(part)
            psi[part] = some.weights * some.loss.score(psi[part])
        return psi

    @cached_property
    def factor(self) -> Factor:
        return self.problem.factor(self.curvature, self.penalties)

    @property
    def cholesky(self) -> Direct:
        """The factor, where the smoother is known to be `direct`."""
        assert isinstance(self.factor, Direct)
        return self.factor

    @property
    def scores(self) -> Array:
        """Each person's, shape (coefficient, person)."""
        problem = self.problem
        return problem.by_person(problem.smoother.project_loaded(problem.design, self.psi))

    def responses(self, loadings: Array) -> Iterator[tuple[slice, Array]]:
        """H⁻¹ B'(loadings_i psi_i) for each image, in batches that bound the memory."""
        smoother = self.problem.smoother
        size = int(np.clip(_NUMBERS_A_BATCH // smoother.size, 16, _SUBJECTS_A_BATCH))
        for part in batches(self.problem.n_subjects, size):
            scores = smoother.project_loaded(loadings[:, part], self.psi[:, part])
            yield part, self.factor.solve(scores)

    @cached_property
    def influences(self) -> Array:
        """On the coefficients, (coefficient, image); in single precision if by iterations."""
        smoother = self.problem.smoother
        shape = (smoother.size, self.problem.n_subjects)
        out = np.empty(shape, float if smoother.direct else np.float32)
        for part, response in self.responses(self.problem.design):
            out[:, part] = response
        return out

    def influence(self, contrast: Array) -> Array:
        """Each person's influence on a contrast of the maps, shape (pixel, person)."""
        problem = self.problem
        out = np.empty(problem.values.shape)
        for part in batches(problem.n_subjects, _SUBJECTS_A_BATCH):
            out[:, part] = problem.smoother.combine(contrast, self.influences[:, part])
        return problem.by_person(out)

    def se(self, contrasts: Array) -> Array:
        """The sandwich's standard errors, shape (contrast, pixel)."""
        return np.array([standard_error(self.influence(contrast)) for contrast in contrasts])

    def normal_shifts(self, count: int, rng: np.random.Generator) -> Array:
        """Columns with the covariance H⁻¹: solutions for a random gradient whose own is H."""
        smoother = self.problem.smoother
        strength, axes = np.linalg.eigh(self.curvature.T)
        roots = axes * np.sqrt(np.maximum(strength, 0))[:, None]
        noise = roots @ rng.standard_normal((*strength.shape, count))
        rough = [
            space.root.T @ rng.normal(0, np.sqrt(penalty), (space.root.shape[0], count))
            for space, penalty in zip(smoother.spaces, self.penalties, strict=True)
        ]
        return self.factor.solve(smoother.project(noise.swapaxes(0, 1)) + np.concatenate(rough))

    def unpooled(self) -> "Linearisation":
        return Linearisation(self.problem, self.coefficients, self.penalties, pooled=False)

    @property
    def degrees_of_freedom(self) -> float:
        return float(np.vdot(self.factor.variances(), self.curvature))

    @property
    def dispersion(self) -> float:
        """The variance that would calibrate the pseudo-likelihood if pixels were independent."""
        variance = (self.psi**2).sum() / (self.share @ self.problem.weights.sum(axis=1))
        return float(max(variance, (1e-6 * self.problem.resolution.min()) ** 2))


def pooled_share(problem: Problem, maps: Array) -> tuple[Array, Array]:
    """The loss's mean curvature around each pixel, and where too few residuals tell of it."""

    def totals(part: slice) -> Array:
        some = problem.part(part)
        return (some.weights * some.loss.curvature(some.residuals(maps[:, part]))).sum(axis=1)

    within = np.concatenate(map_batches(totals, len(problem.values), problem.pixels_a_batch))
    count = problem.local_mean @ within
    flat = count < 1
    count = np.maximum(count, 0.1)
    return count / np.maximum(problem.local_mean @ problem.weights.sum(axis=1), count), flat


def standard_error(influence: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", influence, influence))
