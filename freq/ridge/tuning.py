"""The penalty of a `Ridge` problem, by robust cross-validation (Kalogridis 2023) or by GCV."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from freq import selection
from freq.losses import Kinked, Loss, SmoothLoss, Squared
from freq.ridge.correlation import Correlation
from freq.ridge.lazy import LazyRidge, LazySolution
from freq.ridge.problem import Ridge, Solution
from freq.ridge.repeats import error_scale
from freq.ridge.solvers import solve
from freq.scales import mad, tau_scale
from freq.types import Advance, Array

_FEWEST_FUNCTIONS = 200
_UNSEEN = 100  # a function that the penalty shrinks this many times is left out of a trial
_TAU_CLIP = 3.4  # scales; where the tau-scale stops counting
_MOST_LEVERAGE = 0.5  # of the polynomial part
_CAUTION = 1.1  # on leverage under a correlation, which is only estimated


class Tuning:
    """Fits and criteria at any penalties. `errors` are a rough sample of the noise.

    `tied` marks the rows among many ties, and `correlation` is that of the errors, if any.
    """

    def __init__(
        self,
        problem: Ridge,
        errors: Array,
        tied: Array | None = None,
        correlation: Correlation | None = None,
    ) -> None:
        self.problem = problem
        self._tied = tied
        self._correlation = correlation
        self._ties = tied is not None and bool(tied.any())
        self.curvature = mean_curvature(problem.loss, errors, error_scale(errors, tied))
        self._path = selection.Path(partial(_solve_leading, problem))

    def solve(self, penalty: float) -> Solution:
        return self._path(penalty, len(self.problem.energy))

    def halving(self, place: float) -> float:
        """The penalty that halves the function with this place among the penalised ones."""
        rough = self.problem.stiffness(1)[self.problem.energy > 0]
        return float(self.curvature / rough[min(int(place), len(rough) - 1)])

    def search(self, criterion: str, advance: Advance, steps: int = 16) -> selection.Curve:
        """From a polynomial down to half of the basis's degrees of freedom, and on if need be."""

        def evaluate(penalty: float) -> selection.Trial:
            advance(1)
            error = CRITERIA[criterion](self, penalty, self.rough(penalty))
            return selection.Trial(error, self.degrees_of_freedom(penalty))

        unit = self.halving(0)
        size = len(self.problem.energy)
        half, whole = (int(np.log10(self.halving(place) / unit)) for place in (size / 2, size))
        first = range(1, half - 1, -1)
        return selection.search(evaluate, unit, (whole - 3, 4), first=first, steps=steps)

    def rough(self, penalty: float) -> Solution:
        """The fit, but for functions that the penalty all but removes."""
        seen = int((self.problem.stiffness(penalty) < _UNSEEN * self.curvature).sum())
        whole = len(self.problem.energy)
        size = whole if self.problem.squared else min(max(seen, _FEWEST_FUNCTIONS), whole)
        return self._path(penalty, size)

    def degrees_of_freedom(self, penalty: float) -> float:
        return float((self.curvature / (self.curvature + self.problem.stiffness(penalty))).sum())

    def left_out(self, penalty: float, found: Solution) -> Array:
        """Leave-one-out residuals: exact for the squared loss, and otherwise one scoring step.

        The step uses the loss's mean curvature. The last weights of reweighted least squares, as
        in the paper, are infinite at a kink, and their noise makes worse choices for any loss.
        """
        if self._correlation is not None:
            return self._left_out_alike(penalty, found)
        leverage = self.leverage(penalty, self.problem.basis[:, : len(found.coefficients)])
        return found.residuals + found.scores * leverage / (1 - leverage) / self.curvature

    def leverage(self, penalty: float, basis: Array) -> Array:
        """Of rows of the problem's own `basis`, or of its leading columns."""
        return np.minimum(self.uncertainty(penalty, basis), 1 - 1e-12)

    def uncertainty(self, penalty: float, values: Array) -> Array:
        """The posterior variance where the functions take these `values`, over the noise's."""
        kept = self.curvature / (self.curvature + self.problem.stiffness(penalty))
        return np.einsum("ij,ij,j->i", values, values, kept[: values.shape[1]])

    def _left_out_alike(self, penalty: float, found: Solution) -> Array:
        """The same if every point had the mean leverage.

        Under a correlation R that is the trace of SR for the smoother S, over n: with a row goes
        all that its neighbours know of its error.
        """
        kept = self.curvature / (self.curvature + self.problem.stiffness(penalty))
        leverage = min((kept * self._inflation).sum() / len(found.residuals), 1 - 1e-9)
        return found.residuals + found.scores * leverage / (1 - leverage) / self.curvature

    @cached_property
    def _inflation(self) -> Array | float:
        """The variance of the errors' coefficient on each function, over that if independent."""
        if self._correlation is None:
            return 1.0
        inflation = _CAUTION * self._correlation.variances(self.problem.basis)
        # A plane through a few tracks leaves nothing over, yet some penalty must be chosen.
        plane = inflation[self.problem.energy == 0].sum() / len(self.problem.values)
        return np.where(self.problem.energy == 0, min(_MOST_LEVERAGE / plane, 1), 1) * inflation

    def gcv(self, penalty: float, found: Solution) -> float:
        # Among ties a few rows carry all the error, and the mean leverage is not theirs.
        errors = (self.left_out if self._ties else self._left_out_alike)(penalty, found)
        return 2 * float(self.problem.loss.value(errors).mean())

    def rcv(self, penalty: float, found: Solution) -> float:
        errors = self.left_out(penalty, found)
        if not self._ties:
            return tau_scale(errors) ** 2
        largest = _TAU_CLIP * error_scale(errors, self._tied)
        return float(np.square(np.clip(errors, -largest, largest)).mean())


CRITERIA = {"rcv": Tuning.rcv, "gcv": Tuning.gcv}


def _solve_leading(problem: Ridge, penalty: float, start: Solution | None, size: int) -> Any:
    if isinstance(problem, LazyRidge) and problem.smoother is not None:
        return LazySolution(problem, problem.smoother, penalty)
    return solve(problem.leading(size), penalty, start and start.coefficients)


def mean_curvature(loss: Loss, errors: Array, scale: float | None = None) -> float:
    """The score's mean slope over a window, which a kink or a tiny threshold also has."""
    if isinstance(loss, Squared):
        return 1.0
    width = 1.5 * (scale or mad(errors) or 1.0) * len(errors) ** -0.2
    if isinstance(loss, Kinked):
        errors = errors - np.quantile(errors, loss.high / (loss.high - loss.low), method="nearest")
    rise = (loss.score(errors + width) - loss.score(errors - width)).mean()
    rising = loss.nearest_convex if isinstance(loss, SmoothLoss) else loss
    return float(max(rise, rising.score(np.array(width)) / len(errors)) / (2 * width))
