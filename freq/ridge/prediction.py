"""Limits for the error of predicting a new value, from those of predicting each row from the rest.

This is conformal prediction on leave-one-out errors, with each tail on its own. An error is the
noise, which may be skewed, plus the fit's own error, which is not. The limits follow the sum of
their variances, times a local scale.
"""

from typing import NamedTuple

import numpy as np

from freq.ridge.spread import Spread
from freq.types import Array

_TOLERATED = 1.2  # how much wider, on average, a local scale may make the intervals
_TAIL_ROWS = 10  # whose spacing is carried on beyond the most extreme error


class Cases(NamedTuple):
    """Values to predict at `points`, with `features` (point, feature) that their errors may follow.

    `noise` and `uncertainty` are the variances of the measurement and of the fit, in any one unit.
    """

    points: Array
    features: Array
    noise: Array
    uncertainty: Array


class Errors:
    """The leave-one-out `errors` of some `cases`, as a sample of those of new ones."""

    def __init__(self, errors: Array, cases: Cases) -> None:
        noise = np.sqrt(cases.noise)
        whole = np.sqrt(cases.noise + cases.uncertainty)
        # A quantile's errors are not centred, and those of skewed noise are not quite.
        offset = np.median(errors / noise) * noise
        spread = Spread(np.abs(errors - offset) / whole, cases.points, cases.features)
        judged = spread.judged
        standard = (errors / noise)[judged]
        # Where errors take a few values, as those of yes and no do, no scale describes them.
        local = _width(standard / spread.left_out) * spread.left_out.mean()
        self._spread = spread if local <= _TOLERATED * _width(standard) else None
        self._errors = standard / (spread.left_out if self._spread else 1)
        self._ratio = (cases.uncertainty / cases.noise)[judged]
        self._centre = float(np.median(self._errors))
        self._errors -= self._centre

    def reaches(self, level: float) -> bool:
        """Whether there are rows enough to have seen errors as rare as those beyond the limits."""
        return (len(self._errors) + 1) * (1 - level) / 2 > 1 - 1e-9

    def limits(self, new: Cases, level: float) -> tuple[Array, Array]:
        """What to add to the predictions for the lower and the upper limit."""
        share = (1 + level) / 2
        standard = self._errors / np.sqrt(1 + self._ratio)
        tails = {side: _quantile(side * standard, share) for side in (-1, 1)}
        both = (tails[-1] + tails[1]) / 2
        unit = np.sqrt(new.noise)
        if self._spread:
            unit = unit * self._spread.at(new.points, new.features)

        def limit(side: int) -> Array:
            if not both > 0:
                return unit * self._centre
            # Only for a tail that ties have emptied does the floor matter.
            own = max(tails[side] / both, 1e-3) ** 2
            factor = _quantile(side * self._errors / np.sqrt(own + self._ratio), share)
            reach = max(factor, 0) * np.sqrt(own + new.uncertainty / new.noise)
            return unit * (self._centre + side * reach)

        return limit(-1), limit(1)


def _width(sample: Array) -> float:
    return _quantile(sample, 0.95) + _quantile(-sample, 0.95)


def _quantile(sample: Array, share: float) -> float:
    """What a further value stays below with probability `share`.

    Beyond the largest of the sample it takes the tail to be exponential.
    """
    beyond = (len(sample) + 1) * (1 - share)
    found = float(np.quantile(sample, share, method="weibull"))
    if beyond >= 1:
        return found
    top = np.sort(sample)[-min(_TAIL_ROWS, len(sample) // 2) - 1 :]
    return found - float(np.mean(top[1:] - top[0]) * np.log(beyond))
