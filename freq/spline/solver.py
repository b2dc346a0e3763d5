"""Newton's method for the penalised Huber objective.

The objective is piecewise quadratic, so once the right residuals lie within k one full step lands
on the optimum. Reweighted least squares, which the paper uses, takes several times as many.
"""

from collections.abc import Callable

import numpy as np

from freq.errors import NotConvergedError
from freq.losses import huber_weight
from freq.spline.problem import Problem
from freq.types import Array

TOLERANCE = 1e-8  # of a step in any pixel, relative to the spread between subjects


def starting_point(problem: Problem, penalties: Array, pilot: Array) -> Array:
    """One reweighted least-squares fit, with weights from the `pilot` maps."""
    smoother = problem.smoother
    if problem.squared:
        return np.zeros(smoother.size)  # the first Newton step is that fit
    weights = problem.weights * huber_weight(problem.residuals(pilot), problem.k[:, None])
    right = smoother.project(problem.design @ (weights * problem.values).T)
    return smoother.factor(problem.curvature(weights), penalties).solve(right)


def solve(problem: Problem, penalties: Array, start: Array) -> Array:
    """The coefficients that minimise the objective."""
    smoother, coefficients = problem.smoother, start.copy()
    # Where no residual is within k the curvature is zero; a share of the weights stands in.
    weights = huber_weight(problem.residuals(smoother.maps(start)), problem.k[:, None])
    floor, damping = problem.curvature(problem.weights * weights), 1e-3
    factor, factored, size, closing = None, np.zeros(0), np.inf, False
    for _ in range(problem.max_iter):
        maps = smoother.maps(coefficients)
        score, curvature = problem.sweep(maps)
        pull = smoother.penalty_gradient(coefficients, penalties)
        descent = smoother.project(score) - pull
        flat = np.einsum("ttj->tj", curvature).min(axis=0) == 0
        if smoother.n_terms > 1 and not problem.squared:
            flat[:] = True  # a pixel can also lose rank without losing a diagonal entry
        curvature = curvature + damping * flat * floor
        if factor is None or not (closing or np.array_equal(curvature, factored)):
            factor, factored = problem.factor(curvature, penalties), curvature
        step = factor.solve(descent)
        shift = smoother.maps(step)
        size, last = (np.abs(shift).max(axis=1) / problem.resolution).max(), size
        # Near the optimum few residuals change sides, and an old factor serves as well.
        closing = size < min(1e-2, last / 8)
        if size < TOLERANCE:
            return coefficients + step
        push = smoother.penalty_gradient(step, penalties)
        length = _line_search(problem, maps, shift, *(step @ np.array([pull, push, descent]).T))
        coefficients += length * step
        damping = float(np.clip(damping * (0.2 if length > 0.5 else 4), 1e-6, 1))
    raise NotConvergedError(
        f"after {problem.max_iter} Newton steps it still moved by {size:.1e} of the data's spread"
    )


def _line_search(
    problem: Problem, maps: Array, shift: Array, pull: float, stiffness: float, decline: float
) -> float:
    def derivatives(length: float) -> tuple[float, float]:
        score, curvature = problem.sweep(maps + length * shift)
        bend = stiffness + np.einsum("stj,sj,tj->", curvature, shift, shift)
        return pull + length * stiffness - np.vdot(score, shift), bend

    return step_length(derivatives, decline)


def step_length(derivatives: Callable[[float], tuple[float, float]], decline: float) -> float:
    """Nearly the root of a convex function's slope, which rises from -`decline` at length 0."""
    low, high, length = 0.0, np.inf, 1.0
    for _ in range(50):
        slope, bend = derivatives(length)
        if abs(slope) <= 0.02 * decline or high - low < 1e-3 * length:
            break
        low, high = (length, high) if slope < 0 else (low, length)
        guess = length - slope / bend if bend > 0 else np.inf
        length = guess if low < guess < min(high, 4 * length) else min((low + high) / 2, 4 * length)
    return length
