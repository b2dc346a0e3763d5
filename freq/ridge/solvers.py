"""The optimum of a `Ridge` problem: by Newton's method, or from the interior for a kinked loss."""

import numpy as np

from freq.errors import NotConvergedError
from freq.losses import KinkedLoss
from freq.ridge.problem import Ridge, Solution
from freq.spline.solver import TOLERANCE, step_length
from freq.types import Array

_GAP = 1e-11  # for each value, relative to their spread


def solve(
    problem: Ridge, penalty: float, start: Array | None = None, weights: Array | None = None
) -> Solution:
    """`start` may be shorter than the basis; `weights` are the a_i."""
    if problem.squared and weights is None:
        coefficients = problem.values @ problem.basis / (1 + problem.stiffness(penalty))
        residuals = problem.values - problem.basis @ coefficients
        return Solution(coefficients, residuals, residuals)
    coefficients = problem.constant(float(np.median(problem.values)))
    if start is not None:
        coefficients[: len(start)] = start[: len(coefficients)]
    method = _interior_point if isinstance(problem.loss, KinkedLoss) else _newton
    ones = np.ones(len(problem.values))
    return method(problem, penalty, coefficients, ones if weights is None else weights)


def _newton(problem: Ridge, penalty: float, coefficients: Array, weights: Array) -> Solution:
    basis, loss, stiffness = problem.basis, problem.loss, problem.stiffness(penalty)
    assert not isinstance(loss, KinkedLoss)
    residuals = problem.values - basis @ coefficients
    damping, size, closing = 1e-3, np.inf, False

    def derivatives(length: float) -> tuple[float, float]:
        moved, push = residuals - length * shift, stiffness * step
        slope = push @ (coefficients + length * step) - (weights * shift) @ loss.score(moved)
        return slope, push @ step + (weights * shift**2) @ loss.curvature(moved)

    for _ in range(problem.max_iter):
        descent = (weights * loss.score(residuals)) @ basis - stiffness * coefficients
        if not closing:
            # Far out the loss has no curvature; a share of the weights stands in.
            curvature = np.maximum(loss.curvature(residuals), damping * loss.weight(residuals))
            factor = problem.factor(weights * curvature, penalty)
        step = factor.solve(descent)
        shift = basis @ step
        size, last = np.abs(shift).max() / problem.resolution, size
        closing = size < min(1e-2, last / 8)
        length = 1.0 if size < TOLERANCE else step_length(derivatives, step @ descent)
        coefficients, residuals = coefficients + length * step, residuals - length * shift
        if size < TOLERANCE:
            return Solution(coefficients, residuals, loss.score(residuals))
        damping = float(np.clip(damping * (0.2 if length > 0.5 else 4), 1e-9, 1))
    raise NotConvergedError(
        f"after {problem.max_iter} Newton steps it still moved by {size:.1e} of the data's spread"
    )


def _interior_point(
    problem: Ridge, penalty: float, coefficients: Array, weights: Array
) -> Solution:
    """Mehrotra's predictor and corrector. Reweighted least squares only creeps towards a kink.

    A residual is ``parts[0] - parts[1]``, both positive. Its score lies `slack` below the upper
    slope and above the lower one, and at the optimum ``parts * slack`` is zero.
    """
    basis, loss, stiffness = problem.basis, problem.loss, problem.stiffness(penalty)
    assert isinstance(loss, KinkedLoss)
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
