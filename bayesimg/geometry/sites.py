"""Scattered sites with one value each, and grids over them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from bayesimg._errors import InputError, check_memory, check_points, listed, real_array, warn
from bayesimg.geometry.domain import Domain
from freq.types import Array

_TAKEN = {"term", "point", "pixel", "chain", "draw", "beta", "theta", "sigma", "penalty"}


def read_sites(coords: Any, values: Any) -> tuple[Domain, Array, pd.Index]:
    """All rows as a domain whose mask holds the complete ones, their values, and all labels."""
    points, heights = _columns(_numbers("coords", coords)), _numbers("values", values)
    heights = heights[:, 0] if heights.shape[1:] == (1,) else heights
    if points.ndim != 2 or heights.shape != points.shape[:1] or not points.shape[1]:
        raise InputError(
            f"coords has shape {points.shape} and values {heights.shape}. Give (point, dimension) "
            "and (point,)."
        )
    indices = [
        part.index for part in (coords, values) if isinstance(part, pd.Series | pd.DataFrame)
    ]
    if len(indices) == 2 and not indices[0].equals(indices[1]):
        raise InputError("coords and values have different indices. Align them, or give arrays.")
    labels = indices[0] if indices else pd.RangeIndex(len(points))
    table = np.column_stack([points, heights])
    if (infinite := np.isinf(table).any(axis=1)).any():
        raise InputError(f"Rows {listed(labels[infinite])} are infinite. Correct or remove them.")
    complete = ~np.isnan(table).any(axis=1)
    if not complete.all():
        warn(
            f"{(~complete).sum()} of {len(table)} rows have a missing value and are left out: "
            f"{listed(labels[~complete])}."
        )
    names = tuple(map(str, getattr(coords, "columns", ())))
    usable = len(set(names) - _TAKEN) == points.shape[1] and not any("/" in n for n in names)
    heights = heights[complete]
    heights.flags.writeable = False
    domain = Domain(complete, ("point",), locations=points, names=names if usable else ())
    return domain, heights, labels


def new_sites(coords: Any, like: Domain) -> Domain:
    """Points with the axes of `like`; a table's columns are found by name if it has them."""
    dim = like.points.shape[1]
    if isinstance(coords, pd.DataFrame) and set(like.axis_names) <= set(coords.columns):
        coords = coords[list(like.axis_names)]
    points = _numbers("coords", coords)
    points = check_points("coords", _columns(points) if dim == 1 else np.atleast_2d(points), dim)
    if not len(points):
        raise InputError("coords is empty. Give at least one point.")
    return Domain(np.ones(len(points), bool), ("point",), locations=points, names=like.axis_names)


def hull_grid(sites: Domain, size: int) -> Domain:
    """A grid with `size` points along each axis, masked to the sites' convex hull."""
    low, high = sites.points.min(axis=0), sites.points.max(axis=0)
    dim = len(low)
    check_memory(32 * dim * float(size) ** dim, f"A grid of {size} points an axis", "Lower size.")
    grid = Domain(np.ones((size,) * dim, bool), sites.axis_names, low, (high - low) / (size - 1))
    if dim == 1:
        return grid
    points, inside = (grid.points - low) / (high - low), grid.mask.ravel().copy()
    for *normal, offset in ConvexHull((sites.points - low) / (high - low)).equations:
        inside &= points @ normal + offset <= 1e-9
    if not inside.any():
        raise InputError(f"No point of a grid of size {size} lies among the sites. Raise size.")
    return replace(grid, mask=inside.reshape(grid.mask.shape))


def _columns(points: Array) -> Array:
    return points[:, None] if points.ndim == 1 else points


def _numbers(name: str, given: Any) -> Array:
    if isinstance(given, pd.Series | pd.DataFrame):
        for label, column in pd.DataFrame(given).items():
            words = column[pd.to_numeric(column, errors="coerce").isna() & column.notna()]
            if len(words):
                raise InputError(
                    f"Column {label!r} must hold numbers, but has "
                    f"{listed(words.map(repr).unique())}. Correct it, or leave the cell empty."
                )
        given = given.to_numpy(float, na_value=np.nan)
    return real_array(name, given)
