"""What each coefficient costs in a lasso that has correlated noise beside its maps.

The noise is white noise plus a field whose coefficients v are normal, with a variance for each
level. The field adds to the intercept, so the solver sees only their sum c = u + v, at the cost

    min over v of  threshold |c - v|  +  v² / slack

which is Huber's function. Slopes have no slack.
"""

from typing import NamedTuple

import numpy as np

from freq.types import Array


class Costs(NamedTuple):
    """Arrays (term, *coefficients). `slack` is the field's variance over the white noise's."""

    fixed: Array
    rates: Array
    slack: Array

    def thresholds(self, penalty: float) -> Array:
        return self.fixed + penalty * self.rates

    def field(self, coefficients: Array) -> Array:
        """The noise's part of the `coefficients`."""
        most = self.fixed * self.slack / 2
        return np.clip(coefficients, -most, most)

    def total(self, coefficients: Array, penalty: float) -> float:
        field = self.field(coefficients)
        sparse = np.vdot(self.thresholds(penalty), np.abs(coefficients - field))
        return float(sparse + np.vdot(field[0], field[0] / self.slack[0]))

    def of_the_intercept(self) -> "Costs":
        return Costs(*(each[:1] for each in self))
