"""Sites and their values from arrays or tables, and points to predict at."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import InputError, check_points, listed, real_array, warn
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.sentinels import Nodata, blank_nodata, check_nodata
from bayesimg.geometry.sites import Sites
from bayesimg.io.numbers import read_numbers
from freq.types import Array

_TAKEN = {"term", "point", "pixel", "chain", "draw", "beta", "theta", "sigma", "penalty"}
_FEWEST_SUMMED = 5
_DAY = pd.Timedelta(days=1)


def read_sites(coords: Any, values: Any, nodata: Nodata = None) -> Sites:
    """A row with a missing number is left out, with a warning."""
    table = _as_table(coords)
    points = _columns(_numbers("coords", coords if table is None else table, dates=True))
    heights = _numbers("values", values)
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
    complete = _complete_rows(rows, labels)
    if _closes_with_total(rows):
        warn(f"Row {labels[-1]} holds the totals of the others, and is left out. Delete it.")
        complete[-1] = False
        notes.append("a row of totals")
    heights = heights[complete]
    heights.flags.writeable = False

    usable = len(set(columns) - _TAKEN) == points.shape[1] and not any("/" in n for n in columns)
    names = columns if usable and table is not None else ()
    domain = Domain(complete, ("point",), locations=points, names=names)
    return Sites(domain, heights, labels, columns, "; ".join(filter(None, notes)))


def new_sites(coords: Any, like: Sites) -> Domain:
    """Points with the axes of `like`. Whatever has names is matched by them."""
    axes = like.domain.axis_names
    if isinstance(coords, pd.Series):
        coords = _series_as_table(coords, like)
    if isinstance(coords, xr.Dataset):
        # Other variables may have other dimensions, which must not multiply the points.
        found = _match(list(coords.variables), like)
        coords = {name: coords[name] for name in found or coords.data_vars}
    if isinstance(coords, Mapping):
        coords = {name: coords[name] for name in _match(list(coords), like) or coords}
    elif (table := _as_table(coords)) is not None:
        if any(table.index.names):
            levels = [name for name in table.index.names if name and name not in table.columns]
            table = table.reset_index(levels) if _find(table.columns, like) is None else table
        coords = table[_match(list(table.columns), like) or table.columns]
    table = _as_table(coords)
    points = _numbers("coords", coords if table is None else table, dates=True)
    points = _columns(points) if len(axes) == 1 else np.atleast_2d(points)
    points = check_points("coords", points, len(axes))
    if not len(points):
        raise InputError("coords is empty. Give at least one point.")
    return Domain(np.ones(len(points), bool), ("point",), locations=points, names=axes)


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


def _as_table(given: Any) -> pd.DataFrame | None:
    """Anything that has named columns; None for the rest."""
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, xr.Dataset):
        given = dict(given.data_vars or given.coords)
    if isinstance(given, Mapping):
        return _mapping_as_table(given)
    if isinstance(given, xr.DataArray) and given.ndim in (1, 2):
        last = given.indexes.get(given.dims[-1])
        if last is not None and last.inferred_type == "string":
            return pd.DataFrame(np.atleast_2d(given), columns=last)
    if isinstance(given, pd.MultiIndex):
        return given.to_frame(index=False)
    if isinstance(given, np.ndarray | np.void) and given.dtype.names:
        return _mapping_as_table({name: given[name] for name in given.dtype.names})
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return _mapping_as_table(dict(zip(given._fields, given, strict=True)))
    if isinstance(given, list | tuple) and given and _is_record(given[0]):
        return pd.DataFrame(list(given))
    # Tables of other libraries, such as Arrow and Polars.
    names = getattr(given, "column_names", getattr(given, "columns", None))
    return None if names is None else pd.DataFrame({n: np.asarray(given[n]) for n in names})


def _is_record(row: Any) -> bool:
    if isinstance(row, pd.Series):
        return bool(row.index.inferred_type == "string")
    return isinstance(row, Mapping) or hasattr(row, "_fields")


def _mapping_as_table(given: Mapping[Any, Any]) -> pd.DataFrame:
    """A single number serves all rows, and arrays of several dimensions are flattened."""
    columns = list(given.values())
    indices = [column.index for column in columns if isinstance(column, pd.Series)]
    if not all(index.equals(indices[0]) for index in indices):
        raise InputError(
            "The columns of coords have different indices. Align them, or give arrays."
        )
    if all(isinstance(column, xr.DataArray) for column in columns):
        columns = list(xr.broadcast(*columns))
    arrays = [
        real_array("coords", column) if np.ma.isMaskedArray(column) else np.asarray(column)
        for column in columns
    ]
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = listed(f"{name!r} {each.shape}" for name, each in zip(given, arrays, strict=True))
        raise InputError(f"The columns of coords must have one length; got {shapes}.") from None
    table = pd.DataFrame({name: each.ravel() for name, each in zip(given, arrays, strict=True)})
    return table.infer_objects()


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
            alike = same or [each for each in offered if _plain(each) == _plain(name)]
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
            _plain(name) in map(_plain, wanted) and _plain(name) != _plain(axis)
            for name, axis in zip(offered, wanted, strict=True)
        )
        if not misplaced and (_unnamed(offered) or _unnamed(like.columns)):
            return None
    raise InputError(
        f"The fit's coordinates are {listed(map(repr, wanted))}, but coords has "
        f"{listed(map(repr, offered))}. Rename its columns, or give an array in the fit's order."
    )


def _unnamed(names: Sequence[Any]) -> bool:
    """Whether there are no names, or only the numbers that pandas gives in their place."""
    return all(str(name) == str(place) for place, name in enumerate(names))


def _plain(name: Any) -> str:
    return str(name).strip().casefold()


def _columns(points: Array) -> Array:
    return points[:, None] if points.ndim == 1 else points


def _numbers(name: str, given: Any, dates: bool = False) -> Array:
    if dates and getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        given = given if isinstance(given, pd.Series | pd.Index) else np.atleast_1d(given)
        given = pd.DataFrame(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        return real_array(name, given)
    columns = [column for _, column in pd.DataFrame(given).items()]
    numbers = [read_numbers(_in_days(column) if dates else column) for column in columns]
    return np.array(numbers, float).reshape(len(columns), len(given)).T.copy()


def _in_days(column: pd.Series) -> pd.Series:
    """Dates as days since 1970 and durations as days, whatever unit they are stored in."""
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return column / _DAY if column.dtype.kind == "m" else column
