"""The optimum of a `Ridge` problem: by Newton's method, or from the interior for a kinked loss."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from freq.errors import NotConvergedError
from freq.linalg import newton
from freq.losses import Kinked, SmoothLoss
from freq.ridge.problem import Ridge, Solution
from freq.types import Array

_GAP = 1e-11  # for each value, relative to their spread


def solve(problem: Ridge, penalty: float, start: Array | None = None) -> Solution:
    """The optimum, which does not depend on the `start`; that may have any length."""
    if problem.squared:
        return _at(problem, problem.values @ problem.basis / (1 + problem.stiffness(penalty)))
    coefficients = problem.constant(problem.level)
    if start is not None:
        coefficients[: len(start)] = start[: len(coefficients)]
    loss = problem.loss
    if isinstance(loss, SmoothLoss) and not loss.convex:
        convex = replace(problem, loss=loss.nearest_convex)
        coefficients = solve(convex, penalty, coefficients).coefficients
    return descend(problem, penalty, coefficients, np.ones(len(problem.values)))


def descend(problem: Ridge, penalty: float, start: Array, weights: Array) -> Solution:
    """The minimum below `start`, where the a_i are these `weights`."""
    if not isinstance(problem.loss, SmoothLoss):
        return _interior_point(problem, penalty, start, weights)
    return _at(problem, newton.minimise(_Objective(problem, problem.loss, penalty, weights), start))


def _at(problem: Ridge, coefficients: Array) -> Solution:
    residuals = problem.values - problem.basis @ coefficients
    return Solution(coefficients, residuals, problem.loss.score(residuals))


class _Objective(newton.Objective):
    least_damping = 1e-9

    def __init__(self, problem: Ridge, loss: SmoothLoss, penalty: float, weights: Array) -> None:
        self._problem = problem
        self._loss = loss
        self._penalty = penalty
        self._weights = weights
        self.convex = loss.convex
        self.max_iter = problem.max_iter

    def fitted(self, coefficients: Array) -> Array:
        return self._problem.basis @ coefficients

    def project(self, scores: Array) -> Array:
        return scores @ self._problem.basis

    def pull(self, coefficients: Array) -> Array:
        return self._problem.stiffness(self._penalty) * coefficients

    def derivatives(self, fitted: Array) -> tuple[Array, Array]:
        residuals = self._problem.values - fitted
        curvature = self._weights * self._loss.curvature(residuals)
        return self._weights * self._loss.score(residuals), curvature

    def bend(self, curvature: Array, shift: Array) -> float:
        return float(curvature @ shift**2)

    def loss_change(self, fitted: Array, shift: Array) -> float:
        residuals = self._problem.values - fitted
        change = self._loss.value(residuals - shift) - self._loss.value(residuals)
        return float(self._weights @ change)

    def solver(self, fitted: Array, curvature: Array, damping: float) -> Callable[[Array], Array]:
        floor = damping * self._weights * self._loss.weight(self._problem.values - fitted)
        return self._problem.factor(np.maximum(curvature, floor), self._penalty).solve

    def size(self, shift: Array) -> float:
        return np.abs(shift).max() / self._problem.resolution


def _interior_point(
    problem: Ridge, penalty: float, coefficients: Array, weights: Array
) -> Solution:
    """Mehrotra's predictor and corrector. Reweighted least squares only creeps towards a kink.

    A residual is ``parts[0] - parts[1]``, both positive. Its score lies `slack` below the upper
    slope and above the lower one, and at the optimum ``parts * slack`` is zero.
    """
    basis = problem.basis
    loss = problem.loss
    stiffness = problem.stiffness(penalty)
    assert isinstance(loss, Kinked)
    residuals, sides = problem.values - basis @ coefficients, np.array([[1.0], [-1.0]])
    parts = np.maximum(sides * residuals, 0) + problem.resolution
    slack = weights * (loss.high - loss.low) * parts[::-1] / parts.sum(axis=0)
    goal = _GAP * problem.resolution * (loss.high - loss.low)

    def direction(target: Array | float) -> tuple[Array, Array, Array, float]:
        aim = (parts - target / slack)[0] - (parts - target / slack)[1]
        step = factor.solve((scores + give * aim) @ basis - stiffness * coefficients)
        by_slack = -sides * give * (aim - basis @ step)
        by_parts = (target - parts * by_slack) / slack - parts
        fastest = max((-by_parts / parts).max(), (-by_slack / slack).max())
        return step, by_parts, by_slack, 1 / max(fastest / 0.995, 1)

    for _ in range(problem.max_iter):
        scores, gap = weights * loss.high - slack[0], (parts * slack).mean()
        if gap < goal:
            return Solution(coefficients, problem.values - basis @ coefficients, scores / weights)
        give = 1 / (parts / slack).sum(axis=0)
        factor = problem.factor(give + 1e-13 * give.max(), penalty)
        _, by_parts, by_slack, length = direction(0.0)
        reached = ((parts + length * by_parts) * (slack + length * by_slack)).mean()
        target = gap * (reached / gap) ** 3 - length * by_parts * by_slack
        step, by_parts, by_slack, length = direction(target)
        coefficients = coefficients + length * step
        parts, slack = parts + length * by_parts, slack + length * by_slack
    raise NotConvergedError(f"after {problem.max_iter} interior-point steps the gap was {gap:.1e}")
