"""Scattered sites with one value each, and grids over them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, check_memory
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.frame import Frame
from freq.types import Array


class Covariates(NamedTuple):
    """The user's `columns`, and the `design` (row, coefficient) that they give.

    A column of categories has `levels`, of which all but the first have a coefficient. Columns that
    came without names are not `named`, and are called by their place.
    """

    columns: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    named: bool
    design: Array

    @property
    def names(self) -> list[str]:
        """Of the coefficients, as a formula would call them."""
        names: list[str] = []
        for column, levels in zip(self.columns, self.levels, strict=True):
            names += [f"{column}[T.{level}]" for level in levels[1:]] if levels else [column]
        return names

    def as_given(self) -> list[pd.Series]:
        """The user's columns again."""
        ends = np.cumsum([max(len(levels) - 1, 1) for levels in self.levels])
        parts = np.split(self.design, ends[:-1], axis=1)
        columns = []
        for name, levels, part in zip(self.columns, self.levels, parts, strict=True):
            cells: Any = part[:, 0]
            if levels:
                codes = part.astype(int) @ np.arange(1, len(levels))
                cells = pd.Categorical.from_codes(codes, pd.Index(levels))
            columns.append(pd.Series(cells, name=name))
        return columns


class Sites(NamedTuple):
    """All rows as a `domain` whose mask holds the complete ones, and the `values` of those.

    `labels` name all rows, `columns` are the user's names for the axes if there were any, and
    `nodata` says which values were taken as missing. Any `covariates` and precision `weights` are
    those of the complete rows.
    """

    domain: Domain
    values: Array
    labels: pd.Index
    columns: tuple[str, ...] = ()
    nodata: str = ""
    covariates: Covariates | None = None
    weights: Array | None = None

    @property
    def design(self) -> Array:
        """With no columns if there are no covariates."""
        none = np.zeros((len(self.values), 0))
        return none if self.covariates is None else self.covariates.design


def hull_grid(sites: Domain, size: int, frame: Frame) -> Domain:
    """A grid with `size` points along each axis, masked to the sites' convex hull."""
    low, high = frame.bounds(sites.points)
    dim = len(low)
    check_memory(32 * dim * float(size) ** dim, f"A grid of {size} points an axis", "Lower size.")
    grid = Domain(np.ones((size,) * dim, bool), sites.axis_names, low, (high - low) / (size - 1))
    if dim > 1:
        inside = frame.in_hull(sites.points, grid.points)
        if not inside.any():
            raise InputError(f"No point of a grid of size {size} lies among the sites. Raise size.")
        grid = replace(grid, mask=inside.reshape(grid.mask.shape))
    return frame.outward(grid)
