"""A concurrent regression under weights for its pixels, or for blocks under correlated noise."""

from dataclasses import replace

import numpy as np

from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.sampling.resampling import Reweighted
from freq.lasso.problem import PATH_GAP
from freq.linalg import blocks
from freq.types import Array


class ReweightedLasso(Reweighted):
    """Replicates share a weight. The baseline is part of the prior, and stays as it is."""

    rescaled = False
    pilot_draws = 500
    view: ConcurrentView

    def __init__(self, view: ConcurrentView) -> None:
        super().__init__(view)
        solution = view.solution
        self._used = blocks.binned(solution.design[0], solution.resampled_side) > 0
        self._values = solution.lassos.residuals(solution.values, solution.baseline[0])
        self.units = int(self._used.sum())

    def shifts(self, weights: Array) -> Array:
        solution = self.view.solution
        coefficients = np.array([*map(self._refit, weights)])
        return solution.in_units(solution.standardised(coefficients)) - self.view.mode_maps

    def errors(self, weights: Array) -> Array:
        """A resample's band takes the fit's own width: each would need hundreds of solves."""
        return self.shifts(weights)

    def _refit(self, weights: Array) -> Array:
        solution = self.view.solution
        roots = np.zeros(self._used.shape)
        roots[self._used] = np.sqrt(weights)
        roots = blocks.enlarged(roots, solution.resampled_side)
        weighted = replace(solution.lassos, terms=solution.design * roots)
        problem = weighted.lasso(self._values * roots, 0 * solution.baseline[0])
        problem = replace(problem, costs=solution.costs)
        found = problem.solve(self.view.penalty, solution.mode, PATH_GAP)
        return solution.without_field(found.coefficients)
