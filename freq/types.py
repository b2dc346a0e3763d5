"""Type aliases."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Advance = Callable[[int], None]
"""Told how many more units of a long task are done."""
Reduce = Callable[[Array], Array]
"""Keeps what is wanted of a batch of replicates, so that not all of them need be held."""


def ignore(count: int) -> None:
    """An `Advance` that shows nothing."""
