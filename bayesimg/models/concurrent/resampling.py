"""A concurrent regression under weights for its pixels, which a pixel's replicates share."""

from dataclasses import replace

import numpy as np

from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.sampling.resampling import Reweighted
from freq.lasso.problem import PATH_GAP
from freq.types import Array


class ReweightedLasso(Reweighted):
    """The baseline is part of the prior, and stays as it is."""

    rescaled = False
    pilot_draws = 500
    view: ConcurrentView

    def __init__(self, view: ConcurrentView) -> None:
        super().__init__(view)
        solution = view.solution
        self._used = solution.design[0].any(axis=0)
        self._values = solution.lassos.residuals(solution.values, solution.baseline[0])
        self.units = int(self._used.sum())

    def shifts(self, weights: Array) -> Array:
        solution = self.view.solution
        coefficients = np.array([*map(self._refit, weights)])
        return solution.in_units(solution.standardised(coefficients)) - self.view.estimate

    def errors(self, weights: Array) -> Array:
        """A resample's band takes the fit's own width: each would need hundreds of solves."""
        return self.shifts(weights)

    def _refit(self, weights: Array) -> Array:
        solution = self.view.solution
        roots = np.zeros(self._used.shape)
        roots[self._used] = np.sqrt(weights)
        weighted = replace(solution.lassos, terms=solution.design * roots)
        problem = weighted.lasso(self._values * roots, 0 * solution.baseline[0])
        return problem.solve(self.view.penalty, solution.mode, PATH_GAP).coefficients
