"""Which penalties a spline model is fitted at, and which its default band."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesimg._errors import InputError, check_positive, real_array, warn
from bayesimg.display.progress import progress
from freq import selection
from freq.spline import crossval
from freq.spline.problem import Problem
from freq.spline.sandwich import Linearisation
from freq.types import Array


class Choice(NamedTuple):
    """A space without energy is `reported` as unpenalised; its penalty only holds its pins."""

    penalties: Array
    reported: Array
    curves: list[selection.Curve]


class Tuning:
    """`folds` gives each subject's fold for a regression, and is None for a mean image."""

    def __init__(self, problem: Problem, pilot: Array, folds: Array | None) -> None:
        self._problem, self._folds = problem, folds
        self._path = selection.Path(problem, pilot)
        self._smooths = np.array([space.smooths for space in problem.smoother.spaces])
        self._searched: dict[str, Array] = {}

    def fit(self, penalties: Array) -> Linearisation:
        return Linearisation(self._problem, self._path(penalties), penalties)

    def fixed(self, penalties: Array, curves: list[selection.Curve] | None = None) -> Choice:
        used = np.where(self._smooths, penalties, self._problem.penalty_units)
        return Choice(used, penalties * self._smooths, curves or [])

    def search(self, criterion: str, grid: Array | None = None) -> Choice:
        """By "cv", by "gcv", or by GCV with the "subject" as its unit."""
        units = self._problem.penalty_units
        if not self._smooths.any():
            return self.fixed(units)
        with progress("Choosing the penalty") as advance:

            def evaluate(penalties: Array) -> selection.Trial:
                advance(1)
                return self._trial(criterion, penalties)

            penalties, curves = crossval.search_each(evaluate, units, grid)
        if grid is None:
            self._searched[criterion] = penalties
        check_inside_grid(penalties, grid)
        return self.fixed(penalties, curves)

    def undersmoothed(self, fitted: Array) -> Array:
        criterion = "subject" if self._folds is None else "cv"
        if criterion not in self._searched:
            self._searched[criterion] = self.search(criterion).penalties
        # The last bound keeps detail of a triangle's size even if the data do not show any.
        lighter = self._searched[criterion] / selection.UNDERSMOOTHING
        return np.min([fitted, lighter, self._problem.penalty_units], axis=0)

    def _trial(self, criterion: str, penalties: Array) -> selection.Trial:
        if criterion == "cv":
            return self._least_squares.cv(penalties)
        if len(penalties) > 1:
            return self._least_squares.gcv(penalties)
        exact = selection.gcv if criterion == "gcv" else selection.subject_gcv
        return exact(self._problem, self._path(penalties), penalties)

    @cached_property
    def _least_squares(self) -> crossval.LeastSquares:
        problem = self._problem
        assert self._folds is not None
        if problem.ordinary:
            return crossval.LeastSquares(problem, problem.values, 1.0, self._folds)
        return crossval.LeastSquares.linearised(self.fit(problem.penalty_units), self._folds)


def check_grid(grid: ArrayLike | None, penalty: object) -> Array | None:
    if grid is None:
        return None
    if not isinstance(penalty, str):
        raise InputError("penalty_grid lists penalties to choose from; leave it or penalty out.")
    values = np.unique(real_array("penalty_grid", grid))
    if not values.size:
        raise InputError("penalty_grid is empty. List some penalties, or leave it out.")
    return np.array([check_positive("Each of penalty_grid", value) for value in values])


def check_inside_grid(penalties: Array, grid: Array | None) -> None:
    if grid is not None and len(grid) > 1 and (edge := np.isin(penalties, grid[[0, -1]])).any():
        warn(
            f"The best penalty, {penalties[edge][0]:.3g}, is at the edge of penalty_grid. "
            "Widen the grid, or leave it out for a search that widens itself."
        )
