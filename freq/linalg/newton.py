"""Newton's method for a penalised M-estimate, on any basis and under any smooth loss.

Huber's objective is piecewise quadratic, so once the right residuals lie within k one full step
lands on the optimum. Reweighted least squares, which the papers use, takes several times as many.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from freq.errors import NotConvergedError
from freq.types import Array

_TOLERANCE = 1e-8  # of a step in any fitted value, relative to the data's spread
_NEAR = 1e-2  # a step so small that few residuals change sides


class Objective(ABC):
    """A loss of fitted values that are linear in the coefficients, plus a quadratic penalty.

    Far out a loss has no curvature, so a share of its weights stands in. That share is the
    damping, and does not fall below `least_damping`.
    """

    convex: bool
    max_iter: int
    least_damping: float

    @abstractmethod
    def fitted(self, coefficients: Array) -> Array: ...

    @abstractmethod
    def project(self, scores: Array) -> Array:
        """The transpose of `fitted`."""

    @abstractmethod
    def pull(self, coefficients: Array) -> Array:
        """The penalty's gradient."""

    @abstractmethod
    def derivatives(self, fitted: Array) -> tuple[Array, Array]:
        """The loss's scores and curvatures, by fitted value."""

    @abstractmethod
    def bend(self, curvature: Array, shift: Array) -> float:
        """The loss's second derivative along a `shift` of the fitted values."""

    @abstractmethod
    def loss_change(self, fitted: Array, shift: Array) -> float: ...

    @abstractmethod
    def solver(self, fitted: Array, curvature: Array, damping: float) -> Callable[[Array], Array]:
        """Multiplies by the inverse of the damped Hessian."""

    @abstractmethod
    def size(self, shift: Array) -> float:
        """The largest entry, relative to the data's spread."""


def minimise(objective: Objective, start: Array) -> Array:
    """The coefficients at the minimum; or if there are several, at one downhill from `start`."""
    coefficients = start.copy()
    fitted = objective.fitted(start)
    damping = 1e-3 if objective.convex else 1.0
    last_size = np.inf
    closing = False
    for _ in range(objective.max_iter):
        score, curvature = objective.derivatives(fitted)
        pull = objective.pull(coefficients)
        descent = objective.project(score) - pull
        if not closing:  # near the optimum an old factor serves as well
            solve = objective.solver(fitted, curvature, damping)
        step = solve(descent)
        shift = objective.fitted(step)
        size = objective.size(shift)
        if size < _TOLERANCE:
            return coefficients + step
        closing = size < min(_NEAR, last_size / 8)
        last_size = size

        slope = float(step @ pull)
        stiffness = float(step @ objective.pull(step))
        along = partial(_along, objective, fitted, shift, slope, stiffness)
        length = _step_length(along, float(step @ descent))
        # A bounded loss also has no slope far away, where a long step can land.
        while not objective.convex and length * size > _NEAR:
            rise = length * (slope + length * stiffness / 2)
            if rise + objective.loss_change(fitted, length * shift) < 0:
                break
            length /= 4
        coefficients += length * step
        fitted += length * shift
        damping = float(np.clip(damping * (0.2 if length > 0.5 else 4), objective.least_damping, 1))
    raise NotConvergedError(
        f"after {objective.max_iter} Newton steps it still moved by {size:.1e} of the data's spread"
    )


def _along(
    objective: Objective, fitted: Array, shift: Array, pull: float, stiffness: float, length: float
) -> tuple[float, float]:
    """The objective's first two derivatives along a step, given the penalty's at its start."""
    score, curvature = objective.derivatives(fitted + length * shift)
    slope = pull + length * stiffness - np.vdot(score, shift)
    return slope, stiffness + objective.bend(curvature, shift)


def _step_length(derivatives: Callable[[float], tuple[float, float]], decline: float) -> float:
    """Nearly the root of a function's slope, which rises from -`decline` at length 0."""
    low = 0.0
    high = np.inf
    length = 1.0
    for _ in range(50):
        slope, bend = derivatives(length)
        if abs(slope) <= 0.02 * decline or high - low < 1e-3 * length:
            break
        low, high = (length, high) if slope < 0 else (low, length)
        guess = length - slope / bend if bend > 0 else np.inf
        length = guess if low < guess < min(high, 4 * length) else min((low + high) / 2, 4 * length)
    return length
