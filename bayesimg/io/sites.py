"""Sites and their values from arrays or tables, and points to predict at."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import InputError, check_points, listed, warn
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.sentinels import Nodata, blank_nodata, check_nodata
from bayesimg.geometry.sites import Sites
from bayesimg.io.named_columns import as_columns, as_numbers, as_table, plain_name, unnamed
from bayesimg.io.site_covariates import code_covariates, index_of, read_covariates, row_labels
from freq.types import Array

_TAKEN = {"term", "point", "pixel", "chain", "draw", "beta", "theta", "sigma", "penalty"}
_FEWEST_SUMMED = 5


def read_sites(
    coords: Any, values: Any, nodata: Nodata = None, covariates: Any = None, weights: Any = None
) -> Sites:
    """A row with a missing entry or a weight of zero is left out, with a warning."""
    table = as_table(coords)
    points = as_columns(as_numbers("coords", coords if table is None else table, dates=True))
    heights = as_numbers("values", values)
    heights = heights[:, 0] if heights.shape[1:] == (1,) else heights
    if points.ndim != 2 or heights.shape != points.shape[:1] or not points.shape[1]:
        raise InputError(
            f"coords has shape {points.shape} and values {heights.shape}. Give (point, dimension) "
            "and (point,)."
        )
    given = {"coords": coords, "values": values, "covariates": covariates, "weights": weights}
    for name in ("covariates", "weights"):
        if isinstance(column := given[name], str):
            raise InputError(f"{name} takes a column, not its name. Give table[{column!r}].")
    labels = row_labels(given, len(points))
    columns = () if table is None else tuple(map(str, table.columns))
    if isinstance(coords, pd.Series) and coords.name is not None:
        columns = (str(coords.name),)

    heights, note = blank_nodata(heights, "the values", nodata)
    notes = [note]
    # A code given for the values, such as 0, may well be a place; only "none" carries over.
    _, guess = check_nodata(nodata)
    for axis in range(points.shape[1]):
        name = f"column {columns[axis]!r}" if columns else f"column {axis} of coords"
        points[:, axis], note = blank_nodata(points[:, axis], name, None if guess else "none")
        notes.append(note and f"{note} in {name}")
    rows = np.column_stack([points, heights])
    linear = read_covariates(covariates, labels, None if guess else "none")
    precision = read_weights(weights, labels, None if guess else "none")
    present = np.where(linear.isna().any(axis=1), np.nan, 1 if precision is None else precision)
    complete = _complete_rows(np.column_stack([rows, present]), labels)
    if (unweighted := complete & (present == 0)).any():
        warn(f"Rows {listed(labels[unweighted])} have a weight of zero, and are left out.")
        complete &= ~unweighted
    if _closes_with_total(rows):
        warn(f"Row {labels[-1]} holds the totals of the others, and is left out. Delete it.")
        complete[-1] = False
        notes.append("a row of totals")
    heights = heights[complete]
    heights.flags.writeable = False

    usable = len(set(columns) - _TAKEN) == points.shape[1] and not any("/" in n for n in columns)
    names = columns if usable and table is not None else ()
    domain = Domain(complete, ("point",), locations=points, names=names)
    return Sites(
        domain,
        heights,
        labels,
        columns,
        nodata="; ".join(filter(None, notes)),
        covariates=None if covariates is None else code_covariates(linear[complete]),
        weights=None if precision is None else precision[complete],
    )


def read_weights(weights: Any, labels: pd.Index, nodata: Nodata = "none") -> Array | None:
    """One for each of the rows with these `labels`, or a single one for all; NaN if missing."""
    if weights is None:
        return None
    precision = as_numbers("weights", weights)
    if precision.ndim == 0:
        precision = np.full(len(labels), precision)
    if precision.shape not in ((len(labels),), (len(labels), 1)):
        raise InputError(
            f"weights has shape {precision.shape}. Give one for each of the {len(labels)} rows."
        )
    precision = blank_nodata(precision.ravel(), "the weights", nodata).values
    if (faulty := (precision < 0) | np.isinf(precision)).any():
        raise InputError(
            f"The weights of rows {listed(labels[faulty])} are negative or infinite. A weight is "
            "in proportion to one over the variance of the row's error; 0 leaves the row out."
        )
    return precision


def new_sites(coords: Any, like: Sites) -> Domain:
    """Points with the axes of `like`. Whatever has names is matched by them."""
    axes = like.domain.axis_names
    if isinstance(coords, pd.Series):
        coords = _series_as_table(coords, like)
    if isinstance(coords, Mapping):
        coords = _axes_of(coords, like)
    elif (table := as_table(coords)) is not None:
        if any(table.index.names):
            levels = [name for name in table.index.names if name and name not in table.columns]
            table = table.reset_index(levels) if _find(table.columns, like) is None else table
        coords = table[_match(list(table.columns), like) or table.columns]
    table = as_table(coords)
    points = as_numbers("coords", coords if table is None else table, dates=True)
    points = as_columns(points) if len(axes) == 1 else np.atleast_2d(points)
    points = check_points("coords", points, len(axes))
    if not len(points):
        raise InputError("coords is empty. Give at least one point.")
    return Domain(np.ones(len(points), bool), ("point",), locations=points, names=axes)


def in_order_of(coords: Any, like: Sites, given: Any) -> Any:
    """What is `given` for each point, in the points' order where both have labels."""
    labels, own = index_of(coords), index_of(given)
    if labels is not None and own is not None and set(labels) == set(own):
        row_labels({"coords": coords, "what is given for them": given}, len(labels))
    axes = list(_axes_of(coords, like).values()) if isinstance(coords, Mapping) else []
    if not axes or not all(isinstance(axis, xr.DataArray) for axis in axes):
        return given
    grid = xr.broadcast(*axes)[0]

    def turned(array: Any) -> Any:
        if not isinstance(array, xr.DataArray) or not set(array.dims) <= set(grid.dims):
            return array
        try:
            xr.align(array, grid, join="exact")
        except ValueError:
            raise InputError(
                f"The array {array.name!r} lies on another grid than coords. Interpolate it there."
            ) from None
        return array.broadcast_like(grid).transpose(*grid.dims).to_numpy().ravel()

    if isinstance(given, Mapping):
        return {name: turned(array) for name, array in given.items()}
    return turned(given)


def _axes_of(coords: Mapping[Any, Any], like: Sites) -> dict[Any, Any]:
    if isinstance(coords, xr.Dataset):
        # Other variables may have other dimensions, which must not multiply the points.
        found = _match(list(coords.variables), like)
        coords = {name: coords[name] for name in found or coords.data_vars}
    return {name: coords[name] for name in _match(list(coords), like) or coords}


def _complete_rows(table: Array, labels: pd.Index) -> Array:
    if (infinite := np.isinf(table).any(axis=1)).any():
        raise InputError(f"Rows {listed(labels[infinite])} are infinite. Correct or remove them.")
    complete: Array = np.isnan(table).sum(axis=1) == 0
    if not complete.all():
        warn(
            f"{(~complete).sum()} of {len(table)} rows have a missing value and are left out: "
            f"{listed(labels[~complete])}."
        )
    return complete


def _closes_with_total(rows: Array) -> bool:
    """As a spreadsheet may, if it did not come through `read_table`."""
    if len(rows) <= _FEWEST_SUMMED:
        return False
    sums = np.nansum(rows[:-1], axis=0)
    beyond = (np.abs(sums) > 2 * np.abs(np.nan_to_num(rows[:-1])).max(axis=0)).any()
    return bool(beyond and np.allclose(rows[-1], sums, rtol=1e-3, atol=0))


def _series_as_table(series: pd.Series, like: Sites) -> Any:
    """One point with its axes as the index, or in one dimension a column of points."""
    if len(like.domain.axis_names) > 1:
        return pd.DataFrame([series.to_list()], columns=series.index)
    if series.index.inferred_type == "string" and _find(series.index, like):
        return {name: series[name] for name in series.index}
    return series.to_frame() if isinstance(series.name, str) else series


def _find(offered: Sequence[Any], like: Sites) -> list[Any] | None:
    """The offered name of each axis: as it is, or else but for case and surrounding spaces."""
    choices = [like.columns] if like.columns else []
    # Maps call the axes x, y and z where the user's names cannot serve.
    if not set(like.columns) & set(like.domain.axis_names):
        choices.append(like.domain.axis_names)
    for wanted in choices:
        found = []
        for name in wanted:
            same = [each for each in offered if str(each) == name]
            alike = same or [each for each in offered if plain_name(each) == plain_name(name)]
            if len(alike) > 1:
                raise InputError(f"coords has {len(alike)} columns named {name!r}. Keep one.")
            found += alike
        if len(set(found)) == len(wanted):
            return found
    return None


def _match(offered: Sequence[Any], like: Sites) -> list[Any] | None:
    """The columns to take, or None if one side has no names and so the order decides."""
    wanted = like.columns or like.domain.axis_names
    if len(set(wanted)) < len(wanted) and tuple(map(str, offered)) == wanted:
        return None
    if (found := _find(offered, like)) is not None:
        return found
    if len(offered) == len(wanted):
        misplaced = any(
            plain_name(name) in map(plain_name, wanted) and plain_name(name) != plain_name(axis)
            for name, axis in zip(offered, wanted, strict=True)
        )
        if not misplaced and (unnamed(offered) or unnamed(like.columns)):
            return None
    raise InputError(
        f"The fit's coordinates are {listed(map(repr, wanted))}, but coords has "
        f"{listed(map(repr, offered))}. Rename its columns, or give an array in the fit's order."
    )
