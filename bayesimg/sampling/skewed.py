"""A Laplace approximation with a scale of its own on each side of the mode."""

import numpy as np
from scipy import optimize, special

from bayesimg.sampling.laplace import Laplace
from freq.types import Array

_MATCHED_AT = 3.0  # standard deviations
_FARTHEST = 30.0
_SHARPNESS = 2.0  # of the change from one scale to the other


class Skewed:
    """Where a map is flat, its penalty's posterior has a wall on one side and a plain on the other.

    NUTS diverges at such a wall, and normal draws pass through it. Here each whitened axis is
    stretched so that the density falls off as the normal's does, on either side.
    """

    def __init__(self, laplace: Laplace) -> None:
        self._laplace = laplace
        self.size = laplace.size
        self._top = laplace.log_density(np.zeros(self.size))[0]
        self._left = np.array([self._scale(-axis) for axis in np.eye(self.size)])
        self._change = np.array([self._scale(axis) for axis in np.eye(self.size)]) - self._left

    def parameters(self, white: Array) -> Array:
        return self._laplace.parameters(self._stretched(white))

    def log_density(self, white: Array) -> tuple[float, Array]:
        value, gradient = self._laplace.log_density(self._stretched(white))
        step = special.expit(_SHARPNESS * white)
        slope = self._left + self._change * step
        bend = self._change * _SHARPNESS * step * (1 - step)
        return value + np.log(slope).sum(), gradient * slope + bend / slope

    def _stretched(self, white: Array) -> Array:
        return self._left * white + self._change * np.logaddexp(0, _SHARPNESS * white) / _SHARPNESS

    def _scale(self, direction: Array) -> float:
        def excess(distance: float) -> float:
            fall = self._top - self._laplace.log_density(distance * direction)[0]
            return np.sqrt(2 * np.clip(fall, 0, _FARTHEST**2)) - _MATCHED_AT

        if excess(_FARTHEST) < 0:
            return _FARTHEST / _MATCHED_AT
        return optimize.brentq(excess, 0, _FARTHEST, rtol=0.01) / _MATCHED_AT
