"""Scattered sites with one value each, and grids over them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from bayesimg._errors import InputError, check_memory
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.frame import Frame
from freq.types import Array


class Sites(NamedTuple):
    """All rows as a `domain` whose mask holds the complete ones, and the `values` of those.

    `labels` name all rows, `columns` are the user's names for the axes if there were any, and
    `nodata` says which values were taken as missing.
    """

    domain: Domain
    values: Array
    labels: pd.Index
    columns: tuple[str, ...] = ()
    nodata: str = ""


def hull_grid(sites: Domain, size: int, frame: Frame) -> Domain:
    """A grid with `size` points along each axis, masked to the sites' convex hull."""
    joined = frame.joined(sites.points)
    low, high = joined.min(axis=0), joined.max(axis=0)
    dim = len(low)
    check_memory(32 * dim * float(size) ** dim, f"A grid of {size} points an axis", "Lower size.")
    grid = Domain(np.ones((size,) * dim, bool), sites.axis_names, low, (high - low) / (size - 1))
    if dim > 1:
        points = (grid.points - low) / (high - low)
        inside = grid.mask.ravel().copy()
        for *normal, offset in ConvexHull((joined - low) / (high - low)).equations:
            inside &= points @ normal + offset <= 1e-9
        if not inside.any():
            raise InputError(f"No point of a grid of size {size} lies among the sites. Raise size.")
        grid = replace(grid, mask=inside.reshape(grid.mask.shape))
    return frame.outward(grid)
