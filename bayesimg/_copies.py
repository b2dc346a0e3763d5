"""Objects that do not change, and whose copies and pickles do not either."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayesimg._warnings import warn
from freq.types import Array

_KEY = "_read_only"


class StaysReadOnly:
    """NumPy makes an array writeable when it is pickled or copied; this locks it again."""

    def __getstate__(self) -> dict[str, Any]:
        locked = [place for place, array in _arrays(vars(self)) if not array.flags.writeable]
        return vars(self) | {_KEY: locked}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        locked = vars(self).pop(_KEY, ())
        for place, array in _arrays(vars(self)):
            if place in locked:
                array.flags.writeable = False


class Immutable(StaysReadOnly):
    """Once it is sealed, setting an attribute only warns. A user's own attributes are kept."""

    _sealed: frozenset[str] = frozenset()

    def _seal(self, but: Collection[str] = ()) -> None:
        self._sealed = frozenset(name for name in vars(self) if name[0] != "_" and name not in but)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._allows(name):
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if self._allows(name):
            super().__delattr__(name)

    def _allows(self, name: str) -> bool:
        if self._sealed and not name.startswith("_"):
            warn(
                f"Changing {name} has no effect on any fit: a {type(self).__name__} stays as it "
                "was made. Make a new one with the settings that you want."
            )
        return name not in self._sealed


def _arrays(value: Any, place: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Array]]:
    """The arrays in attributes, maps, datasets and trees, each with the names that lead to it."""
    if isinstance(value, np.ndarray):
        yield place, value
    elif isinstance(value, xr.DataArray):
        yield place, value.to_numpy()
    elif isinstance(value, xr.DataTree):
        yield from _arrays({node.path: node.to_dataset() for node in value.subtree}, place)
    elif isinstance(value, dict | xr.Dataset):
        for name, entry in value.items():
            if isinstance(name, str):
                yield from _arrays(entry, (*place, name))
