"""What all results have in common."""

from collections.abc import Sequence
from dataclasses import FrozenInstanceError
from typing import Any

import pandas as pd

from freq.types import Array


class Frozen:
    """Attributes are set once, through `_set`; `cached_property` still works."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"A {type(self).__name__} cannot be changed; make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


class Summary(str):
    """Text that shows as it prints, also as the last line of a notebook cell."""

    def __repr__(self) -> str:
        return str(self)

    @classmethod
    def of(cls, title: str, rows: dict[str, str]) -> "Summary":
        width = max(map(len, rows))
        return cls("\n".join([title, *(f"  {k:<{width}}  {v}" for k, v in rows.items())]))


def by_term(values: Array, terms: Sequence[str], name: str) -> Any:
    """A number if there is one term, and otherwise a Series."""
    if len(terms) == 1:
        return float(values[0])
    return pd.Series(values, pd.Index(terms, name="term"), name=name)
