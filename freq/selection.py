"""Choosing a penalty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from freq.losses import huber_value, huber_weight
from freq.spline import sandwich
from freq.spline import solver as newton
from freq.spline.problem import Problem
from freq.types import Array

_FIRST_DECADES = range(-4, 3)
_DECADE_LIMITS = (-9, 9)  # beyond them one part of the normal matrix is lost to rounding
_STEPS_A_DECADE = 16
_SETTLED = 0.01  # degrees of freedom gained or lost in a decade

# A band's penalty is this much below the one that minimises error, at which bias and standard
# error are alike. In the design of Yu et al. the bias left costs half a point of coverage;
# a factor of 3 would narrow the band by a tenth or more and cost up to three points.
UNDERSMOOTHING = 10


class Trial(NamedTuple):
    criterion: float
    degrees_of_freedom: float


Curve = dict[float, Trial]


def best(curve: Curve) -> float:
    return min(curve, key=lambda penalty: curve[penalty].criterion)


def search(
    evaluate: Callable[[float], Trial],
    unit: float,
    limits: tuple[int, int] | None = None,
    *,
    first: Sequence[int] = _FIRST_DECADES,
    steps: int = _STEPS_A_DECADE,
) -> Curve:
    """Try penalties a decade apart, widening while an end is best, then close in on the minimum.

    Widening stops where the fit no longer changes: it is then unpenalised, or flat.
    """
    trials = {float(d): evaluate(unit * 10.0**d) for d in first}
    while (at := best(trials)) in (min(trials), max(trials)):
        outward = 1 if at == max(trials) else -1
        change = trials[at].degrees_of_freedom - trials[at - outward].degrees_of_freedom
        if abs(change) < _SETTLED or at in (limits or _DECADE_LIMITS):
            break
        trials[at + outward] = evaluate(unit * 10.0 ** (at + outward))
    else:

        def criterion(decade: float) -> float:
            # On a grid, so that rounding, as from a change of units, cannot move the choice.
            decade = round(decade * steps) / steps
            if decade not in trials:
                trials[decade] = evaluate(unit * 10.0**decade)
            return trials[decade].criterion

        optimize.fminbound(criterion, at - 1, at + 1, xtol=1.5 / steps)
    return {unit * 10.0**d: trials[d] for d in sorted(trials)}


class Path:
    """Solutions of one problem at many penalties, each started from the nearest one before it."""

    def __init__(self, problem: Problem, pilot: Array) -> None:
        self.problem, self._pilot = problem, pilot
        self._solved: dict[tuple[float, ...], Array] = {}

    def __call__(self, penalties: Array) -> Array:
        key = tuple(penalties)
        if key not in self._solved:
            if self._solved:
                near = min(self._solved, key=lambda other: _log_distance(other, key))
                start = self._solved[near]
            else:
                start = newton.starting_point(self.problem, penalties, self._pilot)
            self._solved[key] = newton.solve(self.problem, penalties, start)
        return self._solved[key]


def _log_distance(first: Sequence[float], second: Sequence[float]) -> float:
    return np.abs(np.diff(np.log(np.maximum([first, second], 1e-300)), axis=0)).sum()


def gcv(problem: Problem, coefficients: Array, penalties: Array) -> Trial:
    """The weighted generalised cross-validation of Long et al., as their software computes it."""
    residuals = problem.residuals(problem.smoother.maps(coefficients))
    weights = problem.weights * huber_weight(residuals, problem.k[:, None])
    curvature = problem.curvature(weights)
    trace = float(np.vdot(problem.factor(curvature, penalties).variances(), curvature))
    misfit = np.vdot(weights * residuals, residuals) / problem.n_subjects
    return Trial(float(misfit / (1 - trace / problem.weights.sum()) ** 2), trace)


def subject_gcv(problem: Problem, coefficients: Array, penalties: Array) -> Trial:
    """GCV with the subject as its unit: to first order, the loss on each subject left out.

    Plain GCV takes a subject's smooth deviation for noise in every pixel, and oversmooths. Here
    the trace is that of H⁻¹J, with J the covariance of the subjects' scores.
    """
    linear = sandwich.Linearisation(problem, coefficients, penalties)
    misfit = np.vdot(problem.weights, huber_value(linear.residuals, problem.k[:, None]))
    optimism = linear.white_scores.var(axis=1, ddof=1).sum() * problem.n_subjects
    return Trial(float(2 * (misfit + optimism) / problem.n_subjects), linear.degrees_of_freedom)
