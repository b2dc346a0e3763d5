"""The grid that the simulated images share."""

import numpy as np
from numpy.typing import ArrayLike

from bayesimg._errors import InputError
from freq.types import Array


def unit_square(mask: ArrayLike | None) -> tuple[Array, Array, ArrayLike, Array]:
    """Both coordinates of the mask's grid, the mask (by default an oval), and the spacing."""
    shape = (40, 40) if mask is None else np.shape(mask)
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"mask must be a 2-D image; got shape {shape}.")
    x, y = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    if mask is None:
        mask = ((x - 0.5) / 0.42) ** 2 + ((y - 0.48) / 0.46) ** 2 < 1
    return x, y, mask, 1 / (np.array(shape) - 1)
