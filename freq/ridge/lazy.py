"""A least-squares `Ridge` whose basis is worked out only if something asks for it.

A fit and its GCV need just the energies and a smoother. Leverages, standard errors and
coefficients need the basis.
"""

from functools import cached_property
from typing import Any, Protocol

from freq.ridge.problem import Ridge
from freq.ridge.solvers import solve
from freq.types import Array


class Smoother(Protocol):
    """Of one set of values, on a basis that need not exist yet."""

    def basis(self) -> Array: ...

    def fitted(self, weight: float) -> Array:
        """Where the sum of squares plus `weight` times the energy is least."""
        ...


class LazyRidge(Ridge):
    """It takes a `Smoother` of its values in place of the basis. Copies get the basis itself."""

    _columns: Any

    @property
    def basis(self) -> Array:
        return self._columns if self.smoother is None else self.smoother.basis()

    @basis.setter
    def basis(self, columns: Array | Smoother) -> None:
        vars(self)["_columns"] = columns

    @property
    def smoother(self) -> Smoother | None:
        return self._columns if hasattr(self._columns, "fitted") else None


class LazySolution:
    """A `Solution` from a smoother; `weight` is the penalty as that takes it."""

    def __init__(self, problem: Ridge, smoother: Smoother, penalty: float) -> None:
        self._problem = problem
        self._penalty = penalty
        self.weight = 2 * len(problem.values) * penalty
        self.fitted = smoother.fitted(self.weight)
        self.residuals = problem.values - self.fitted
        self.scores = problem.loss.score(self.residuals)

    @cached_property
    def coefficients(self) -> Array:
        return solve(self._problem, self._penalty).coefficients
