"""Type aliases."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Advance = Callable[[int], None]
"""Told how many more units of a long task are done."""
