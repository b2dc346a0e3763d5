"""The optimum of a `Problem`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from freq.linalg import newton
from freq.linalg.smoother import Factor
from freq.spline import sweeps
from freq.spline.problem import Problem
from freq.types import Array


def solve(problem: Problem, pilot: Array, penalties: Array, start: Array | None) -> Array:
    """The coefficients at the optimum, which does not depend on the `start`.

    Without one, the search starts from a fit that is weighted by the `pilot` maps' residuals.
    """
    convex = problem if problem.loss.convex else replace(problem, loss=problem.loss.nearest_convex)
    start = _reweighted(convex, penalties, pilot) if start is None else start
    found = descend(convex, penalties, start)
    return found if problem.loss.convex else descend(problem, penalties, found)


def descend(problem: Problem, penalties: Array, start: Array) -> Array:
    """The coefficients at the minimum below `start`."""
    return newton.minimise(_Objective(problem, penalties, start), start)


def _reweighted(problem: Problem, penalties: Array, pilot: Array) -> Array:
    smoother = problem.smoother
    if problem.squared:
        return np.zeros(smoother.size)  # the first Newton step is that fit
    weights = problem.robust_weights(problem.residuals(pilot))
    right = smoother.project(problem.design @ (weights * problem.values).T)
    return smoother.factor(problem.curvature(weights), penalties).solve_roughly(right)


class _Objective(newton.Objective):
    least_damping = 1e-6

    def __init__(self, problem: Problem, penalties: Array, start: Array) -> None:
        self._problem = problem
        self._penalties = penalties
        self.convex = problem.loss.convex
        self.max_iter = problem.max_iter
        residuals = problem.residuals(self.fitted(start))
        self._floor = problem.curvature(problem.robust_weights(residuals))
        self._last: tuple[Array, Factor] | None = None

    def fitted(self, coefficients: Array) -> Array:
        return self._problem.smoother.maps(coefficients)

    def project(self, scores: Array) -> Array:
        return self._problem.smoother.project(scores)

    def pull(self, coefficients: Array) -> Array:
        return self._problem.smoother.penalty_gradient(coefficients, self._penalties)

    def derivatives(self, fitted: Array) -> tuple[Array, Array]:
        return self._problem.sweep(fitted)

    def bend(self, curvature: Array, shift: Array) -> float:
        return np.einsum("stj,sj,tj->", curvature, shift, shift)

    def loss_change(self, fitted: Array, shift: Array) -> float:
        problem = self._problem
        data = problem.data(problem.residuals(fitted))
        return sweeps.loss_change(problem.loss, problem.loss.reach, data, shift)[0]

    def solver(self, fitted: Array, curvature: Array, damping: float) -> Callable[[Array], Array]:
        flat = np.einsum("ttj->tj", curvature).min(axis=0) == 0
        if len(curvature) > 1 and not self._problem.squared:
            flat[:] = True  # a pixel can also lose rank without losing a diagonal entry
        curvature = curvature + damping * flat * self._floor
        if self._last is None or not np.array_equal(curvature, self._last[0]):
            self._last = curvature, self._problem.factor(curvature, self._penalties)
        return self._last[1].solve_roughly

    def size(self, shift: Array) -> float:
        return (np.abs(shift).max(axis=1) / self._problem.resolution).max()
