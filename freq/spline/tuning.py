"""Which penalties a `Problem` is fitted at, and which its default band."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from freq import selection
from freq.selection import Curve, Trial
from freq.spline.crossval import LeastSquares
from freq.spline.problem import Problem
from freq.spline.sandwich import Linearisation
from freq.spline.solver import solve
from freq.types import Advance, Array

_STIFFEST = 3e10  # units


class Tuning:
    """Fits and criteria at any penalties. `folds` gives each subject's fold.

    `searched` holds the best of all penalties, by the name of each criterion that was searched.
    """

    def __init__(self, problem: Problem, pilot: Array, folds: Array) -> None:
        self.problem = problem
        self.searched: dict[str, Array] = {}
        self.smooths = np.array([space.smooths for space in problem.smoother.spaces])
        self._folds = folds
        self._pilot = pilot
        self._path = selection.Path(partial(solve, problem, pilot))

    def fit(self, penalties: Array, shares: Array | None = None) -> Linearisation:
        """With only `shares` (term, pixel) of the penalties, if those are given.

        A space without energy is not smoothed; its penalty only holds its pins.
        """
        penalties = np.where(self.smooths, penalties, self.problem.penalty_units)
        penalties = np.minimum(penalties, self._stiffest)
        if shares is None:
            return Linearisation(self.problem, self._path(penalties), penalties)
        problem = self.problem.relaxed(shares)
        return Linearisation(problem, solve(problem, self._pilot, penalties, None), penalties)

    def search(
        self, criterion: str, grid: Array | None, advance: Advance
    ) -> tuple[Array, list[Curve]]:
        """The best penalties by one of the `CRITERIA`, and each term's curve."""
        units = self.problem.penalty_units
        if not self.smooths.any():
            return units, []

        def evaluate(penalties: Array) -> Trial:
            advance(1)
            return CRITERIA[criterion](self, penalties)

        penalties, curves = selection.search_each(evaluate, units, grid)
        if grid is None:
            self.searched[criterion] = penalties
        return penalties, curves

    def best(self, criterion: str, advance: Advance) -> Array:
        if criterion in self.searched:
            return self.searched[criterion]
        return self.search(criterion, None, advance)[0]

    def undersmoothed(self, penalties: Array, best: Array) -> Linearisation:
        """A fit whose bias a band can bear, given the `best` penalties; no smoother than these."""
        # The last bound keeps detail of a basis function's size even if the data do not show any.
        bounds = [penalties, best / selection.UNDERSMOOTHING, self.problem.penalty_units]
        return self.fit(np.min(bounds, axis=0))

    def cv(self, penalties: Array) -> Trial:
        return self._least_squares.cv(penalties)

    def gcv(self, penalties: Array) -> Trial:
        """The weighted generalised cross-validation of Long et al., as their software has it."""
        if len(penalties) > 1:
            return self._least_squares.gcv(penalties)
        squares, count, dof = self._reweighted(penalties)
        score = selection.gcv_score(squares, count, dof)
        return Trial(score * count / self.problem.n_subjects, dof)

    def bic(self, penalties: Array) -> Trial:
        squares, count, dof = self._reweighted(penalties)
        return Trial(selection.information(squares, count, dof, None, np.log(count)), dof)

    def subject_gcv(self, penalties: Array) -> Trial:
        """GCV with the subject as its unit: to first order, the loss on each subject left out.

        Plain GCV takes a subject's smooth deviation for noise in every pixel, and oversmooths. Here
        the trace is that of H⁻¹J, with J the covariance of the subjects' scores.
        """
        linear = self.fit(penalties)
        subjects = self.problem.n_subjects
        misfit = np.vdot(self.problem.weights, self.problem.loss.value(linear.residuals))
        scores = self.problem.centred(linear.scores) / np.sqrt(1 - self.problem.shares)
        optimism = np.vdot(scores, linear.factor.solve_roughly(scores))
        return Trial(float(2 * (misfit + optimism) / subjects), linear.degrees_of_freedom)

    @cached_property
    def _stiffest(self) -> Array:
        """Of a nodal space, whose fit is flat by then; beyond it rounding swamps the data."""
        nodal = self.problem.smoother.spaces[0].nodal
        return self.problem.penalty_units * (_STIFFEST if nodal else np.inf)

    def _reweighted(self, penalties: Array) -> tuple[float, float, float]:
        """The weighted sum of squares, the number of values, and the smoother's trace."""
        problem = self.problem
        residuals = problem.residuals(problem.smoother.maps(self._path(penalties)))
        weights = problem.robust_weights(residuals)
        squares = np.vdot(weights * residuals, residuals)
        return squares, problem.weights.sum(), problem.trace(weights, penalties)

    @cached_property
    def _least_squares(self) -> LeastSquares:
        problem = self.problem
        if problem.ordinary:
            return LeastSquares(problem, problem.values, 1.0, self._folds)
        return LeastSquares.linearised(self.fit(problem.penalty_units), self._folds)


CRITERIA: dict[str, Callable[[Tuning, Array], Trial]] = {
    "gcv": Tuning.gcv,
    "bic": Tuning.bic,
    "cv": Tuning.cv,
    "subject": Tuning.subject_gcv,
}
