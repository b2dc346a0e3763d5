"""A thin plate under weights for its sites."""

from functools import cached_property

import numpy as np

from bayesimg.models.thin_plate.view import ThinPlateView
from bayesimg.sampling.resampling import Reweighted
from freq.ridge.problem import row_variances
from freq.types import Array


class ReweightedPlate(Reweighted):
    view: ThinPlateView

    def __init__(self, view: ThinPlateView) -> None:
        super().__init__(view)
        view.warn_unless_independent("resampling of sites")
        self.units = len(view.solution.problem.values)

    def shifts(self, weights: Array) -> Array:
        return (np.array([*map(self.view.shift, weights)]) @ self.view.basis.T)[:, None]

    def errors(self, weights: Array) -> Array:
        variances = np.array([*map(self._variances, weights)])
        return self.shifts(weights) * np.sqrt(self._at_fit / variances)[:, None]

    @cached_property
    def _at_fit(self) -> Array:
        return self._variances(np.ones(self.units))

    def _variances(self, weights: Array) -> Array:
        solution = self.view.solution
        factor = solution.problem.factor(weights * solution.noise.curvature, self.view.penalty)
        return np.maximum(row_variances(self.view.basis, factor.root), 1e-300)
