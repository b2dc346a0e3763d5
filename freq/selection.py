"""Choosing a penalty: the criteria, the search, and the path of solutions along it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import optimize

from freq.types import Array

S = TypeVar("S")

_FIRST_DECADES = range(-4, 3)
_DECADE_LIMITS = (-9, 9)  # beyond them one part of the normal matrix is lost to rounding
_STEPS_A_DECADE = 16
_SETTLED = 0.01  # degrees of freedom gained or lost in a decade
_SWEEPS = 2  # so that each term is searched once with the others already tuned
_JOINT_DECADES = (-5, 6)  # penalties meet in one eigenproblem, which bounds their ratio


# A band's penalty is this much below the one that minimises error, at which bias and standard
# error are alike. In the design of Yu et al. the bias left costs half a point of coverage;
# a factor of 3 would narrow the band by a tenth or more and cost up to three points.
UNDERSMOOTHING = 10


class Trial(NamedTuple):
    criterion: float
    degrees_of_freedom: float


Curve = dict[float, Trial]


def gcv_score(squares: float, count: float, dof: float) -> float:
    """Generalised cross-validation, from the sum of `count` squared residuals."""
    return float(squares / count / (1 - dof / count) ** 2)


def information(
    squares: float, count: float, dof: float, sigma: float | None, cost: float
) -> float:
    """A criterion divided by `count`: BIC if a degree of freedom has the `cost` log(count)."""
    misfit = count * np.log(squares / count) if sigma is None else squares / sigma**2
    return float((misfit + cost * dof) / count)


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


def search_each(
    evaluate: Callable[[Array], Trial], units: Array, grid: Array | None
) -> tuple[Array, list[Curve]]:
    """Search one term's penalty at a time; returns the penalties and each term's last curve."""
    penalties = units.copy()
    for _ in range(_SWEEPS if len(units) > 1 else 1):
        curves: list[Curve] = []
        for term, unit in enumerate(units):

            def along(penalty: float, term: int = term) -> Trial:
                return evaluate(np.where(np.arange(len(units)) == term, penalty, penalties))

            if grid is None:
                curves.append(search(along, unit, _JOINT_DECADES if len(units) > 1 else None))
            else:
                curves.append({float(penalty): along(penalty) for penalty in grid})
            penalties[term] = best(curves[-1])
    return penalties, curves


class Path(Generic[S]):
    """Solutions at many penalties, each started from the one that is nearest in penalty.

    `solve` takes a penalty, a start or None, and any further arguments of the call. Where solutions
    are large, only the `latest` need be kept.
    """

    def __init__(
        self, solve: Callable[..., S], start: S | None = None, *, latest: bool = False
    ) -> None:
        self._solve = solve
        self._start = start
        self._latest = latest
        self._solved: dict[tuple[Any, ...], S] = {}

    def __call__(self, penalty: Any, *more: Any) -> S:
        key = (tuple(np.ravel(penalty)), *more)
        if key not in self._solved:
            near = min(self._solved, key=lambda at: _log_distance(at[0], key[0]), default=None)
            found = self._solve(penalty, self._start if near is None else self._solved[near], *more)
            if self._latest:
                self._solved.clear()
            self._solved[key] = found
        return self._solved[key]


def _log_distance(first: Sequence[float], second: Sequence[float]) -> float:
    return np.abs(np.diff(np.log(np.maximum([first, second], 1e-300)), axis=0)).sum()
