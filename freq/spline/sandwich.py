"""A fit to first order: what each subject contributes to it, and hence its variance."""

from functools import cached_property

import numpy as np

from freq.linalg.smoother import Factor
from freq.spline.problem import Problem
from freq.types import Array

_SUBJECTS_A_BATCH = 128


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
        self.residuals = self.psi = problem.residuals(self.maps)
        if not problem.ordinary:
            self.psi = problem.weights * problem.loss.score(self.residuals)
        used = problem.weights
        within = used * problem.loss.curvature(self.residuals)
        if pooled:
            count = problem.local_mean @ within.sum(axis=1)
            self.flat = count < 1  # too few to measure the curvature by
            count = np.maximum(count, 0.1)
            self.share = count / np.maximum(problem.local_mean @ used.sum(axis=1), count)
            within = used * self.share[:, None]
        self.curvature = problem.curvature(within)

    @cached_property
    def factor(self) -> Factor:
        return self.problem.factor(self.curvature, self.penalties)

    @property
    def white_scores(self) -> Array:
        """L⁻¹ times each subject's score, shape (coefficient, subject)."""
        return self.factor.whiten(
            self.problem.smoother.project_loaded(self.problem.design, self.psi)
        )

    def response(self, loadings: Array) -> Array:
        """H⁻¹ B'(loadings_i psi_i) for each subject, in batches that bound the memory."""
        smoother = self.problem.smoother
        out = np.empty((smoother.size, self.problem.n_subjects))
        for start in range(0, out.shape[1], _SUBJECTS_A_BATCH):
            part = np.s_[:, start : start + _SUBJECTS_A_BATCH]
            out[part] = self.factor.solve(smoother.project_loaded(loadings[part], self.psi[part]))
        return out

    @cached_property
    def influences(self) -> Array:
        """On the coefficients, shape (coefficient, subject)."""
        return self.response(self.problem.design)

    def influence(self, contrast: Array) -> Array:
        """Each subject's influence on a contrast of the maps, shape (pixel, subject)."""
        return self.problem.smoother.combine(contrast, self.influences)

    def se(self, contrasts: Array) -> Array:
        """The sandwich's standard errors, shape (contrast, pixel)."""
        return np.array([standard_error(self.influence(contrast)) for contrast in contrasts])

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


def standard_error(influence: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", influence, influence))
