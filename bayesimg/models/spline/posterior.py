"""The graph of a spline model in whitened coordinates."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayesimg.sampling.calibration import subject_normals
from freq.linalg import kernels
from freq.linalg.smoother import Joint
from freq.spline import sweeps
from freq.spline.sandwich import Linearisation
from freq.types import Array

Field = Callable[[Array], Array]


class WhitenedSpline:
    """θ = mode + sigma L⁻ᵀw. Tests hold its log density equal to that of `pymc_model()`."""

    def __init__(
        self, linear: Linearisation, contrasts: Array, fields: Callable[[], list[Field]]
    ) -> None:
        self._linear, self._contrasts, self._fields = linear, contrasts, fields
        self._smoother, self._factor = linear.problem.smoother, linear.factor
        self.size = self._smoother.size
        self._sigma = np.sqrt(linear.dispersion)

    def log_density(self, white: Array) -> tuple[float, Array]:
        if self._linear.problem.squared:  # exactly normal
            return -float(white @ white) / 2, -white
        objective, descent = sweeps.whitened_objective(self._sigma * white, *self._arguments)
        return -objective / self._sigma**2, descent / self._sigma

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        assert isinstance(self._factor, Joint)
        linear, problem, order = self._linear, self._linear.problem, self._factor.order
        basis = self._smoother.basis[:, order]
        penalty = self._smoother.penalty_matrix(linear.penalties)[order][:, order]
        return (
            problem.loss,
            problem.loss.reach,
            self._factor.rows,
            tuple(kernels.compressed(m.tocsr()) for m in (basis, basis.T, penalty)),
            self._smoother.penalty_gradient(linear.coefficients, linear.penalties)[order],
            problem.data(linear.residuals),
        )

    def coefficients(self, white: Array) -> Array:
        return self._linear.coefficients + self._sigma * self._factor.colour(white.T).T

    def maps(self, coefficients: Array) -> Array:
        return self._contrasts @ np.moveaxis(self._smoother.maps(coefficients.T), -1, 0)

    def normals(self, white: Array, rng: np.random.Generator) -> Array:
        return subject_normals(white, self._linear.white_scores, rng)

    def calibrated(self) -> Callable[[Array], Array]:
        fields = self._fields()
        return lambda normal: np.stack([field(normal) for field in fields], axis=1)
