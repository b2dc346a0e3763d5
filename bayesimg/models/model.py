"""What all models share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from bayesimg._copies import Immutable
from bayesimg._warnings import Warned

S = TypeVar("S")


class Model(Warned, Immutable, ABC, Generic[S]):
    """It checks its arguments, and hands them to a solution that works itself out on demand.

    The model keeps that solution only so that its fits and graphs solve once. Its attributes are
    for users to read: neither the solution nor a fit ever looks at them.
    """

    terms: tuple[str, ...]

    def _adopt(self, solution: S) -> None:
        subclass_attributes = list(vars(self))
        self._solution = solution
        self._show(solution)
        self._seal(but=subclass_attributes)

    @abstractmethod
    def _show(self, solution: S) -> None:
        """Set the public attributes."""

    @property
    def _made_from(self) -> Iterable[Any]:
        return [self._solution]


def reopened(kind: type[Model[S]], solution: S) -> Model[S]:
    """Not through the constructor, which would examine the data anew."""
    model = kind.__new__(kind)
    model._adopt(solution)
    return model


def solution_of(model: Model[S]) -> S:
    return model._solution
