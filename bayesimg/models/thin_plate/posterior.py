"""The posteriors of a thin-plate spline, in whitened coordinates.

Tests hold their log densities equal to those of `pymc_model()`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayesimg.models.thin_plate.view import ThinPlateView
from bayesimg.results.posterior import Posterior
from bayesimg.sampling.calibration import raw_and_calibrated, standardised
from bayesimg.sampling.run import Run
from freq.types import Array


def sample_raw(view: ThinPlateView, run: Run, kinds: Sequence[str]) -> list[Posterior]:
    return raw_and_calibrated(WhitenedRidge(view, run.rate), run, kinds)


class WhitenedRidge:
    """θ = mode + sqrt(temperature) L⁻ᵀw."""

    def __init__(self, view: ThinPlateView, rate: float = 1.0) -> None:
        self._view = view
        self._problem = problem = view.solution.problem
        self._noise = view.solution.noise
        self._mode = view.coefficients
        self._stiffness = problem.stiffness(view.penalty)
        self._temperature = self._noise.temperature / rate
        factor = problem.factor(self._noise.curvature, view.penalty)
        self.root = np.sqrt(self._temperature) * factor.root
        self.size = len(problem.energy)
        # Pulled in to where the loss is still linear, so that a wild value rounds nothing away.
        limit = 1e6 * problem.resolution
        self._residuals = np.clip(view.solution.mode.residuals, -limit, limit)
        self._loss = problem.loss.value(self._residuals).sum()

    def log_density(self, white: Array) -> tuple[float, Array]:
        basis, loss = self._problem.basis, self._problem.loss
        if self._problem.squared:  # exactly normal
            return -float(white @ white) / 2, -white
        shift = white @ self.root
        residuals, push = self._residuals - basis @ shift, self._stiffness * shift
        change = loss.value(residuals).sum() - self._loss + push @ (self._mode + shift / 2)
        descent = loss.score(residuals) @ basis - push - self._stiffness * self._mode
        return -change / self._temperature, self.root @ descent / self._temperature

    def coefficients(self, white: Array) -> Array:
        return self._mode + white @ self.root

    def maps(self, coefficients: Array) -> Array:
        return (coefficients @ self._view.basis.T)[:, None]

    def normals(self, white: Array, rng: np.random.Generator) -> Array:
        return standardised(white) * self._noise.tails(rng, len(white))

    def calibrated(self) -> Callable[[Array], Array]:
        sandwich = self._view.solution.undersmoothed
        center, root = sandwich.one_step, sandwich.root
        return lambda normal: self.maps(center + normal @ root)
