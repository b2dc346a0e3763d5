"""Whatever users hold columns in, as a table or as numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import InputError, listed, real_array
from bayesimg.io.numbers import read_numbers
from freq.types import Array

_DAY = pd.Timedelta(days=1)


def as_table(given: Any, what: str = "coords") -> pd.DataFrame | None:
    """Anything that has named columns; None for the rest."""
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, xr.Dataset):
        given = dict(given.data_vars or given.coords)
    if isinstance(given, Mapping):
        return _mapping_as_table(given, what)
    if isinstance(given, xr.DataArray) and given.ndim in (1, 2):
        last = given.indexes.get(given.dims[-1])
        if last is not None and last.inferred_type == "string":
            return pd.DataFrame(np.atleast_2d(given), columns=last)
    if isinstance(given, pd.MultiIndex):
        return given.to_frame(index=False)
    if isinstance(given, np.ndarray | np.void) and given.dtype.names:
        return _mapping_as_table({name: given[name] for name in given.dtype.names}, what)
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return _mapping_as_table(dict(zip(given._fields, given, strict=True)), what)
    if isinstance(given, list | tuple) and given and _is_record(given[0]):
        return pd.DataFrame(list(given))
    # Tables of other libraries, such as Arrow and Polars.
    names = getattr(given, "column_names", getattr(given, "columns", None))
    return None if names is None else pd.DataFrame({n: np.asarray(given[n]) for n in names})


def _is_record(row: Any) -> bool:
    if isinstance(row, pd.Series):
        return bool(row.index.inferred_type == "string")
    return isinstance(row, Mapping) or hasattr(row, "_fields")


def _mapping_as_table(given: Mapping[Any, Any], what: str) -> pd.DataFrame:
    """A single number serves all rows, and arrays of several dimensions are flattened."""
    columns = list(given.values())
    indices = [column.index for column in columns if isinstance(column, pd.Series)]
    if not all(index.equals(indices[0]) for index in indices):
        raise InputError(
            f"The columns of {what} have different indices. Align them, or give arrays."
        )
    if all(isinstance(column, xr.DataArray) for column in columns):
        columns = list(xr.broadcast(*columns))
    arrays = [
        real_array(what, column) if np.ma.isMaskedArray(column) else np.asarray(column)
        for column in columns
    ]
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = listed(f"{name!r} {each.shape}" for name, each in zip(given, arrays, strict=True))
        raise InputError(f"The columns of {what} must have one length; got {shapes}.") from None
    table = pd.DataFrame({name: each.ravel() for name, each in zip(given, arrays, strict=True)})
    return table.infer_objects()


def unnamed(names: Sequence[Any]) -> bool:
    """Whether there are no names, or only the numbers that pandas gives in their place."""
    return all(str(name) == str(place) for place, name in enumerate(names))


def plain_name(name: Any) -> str:
    return str(name).strip().casefold()


def as_columns(points: Array) -> Array:
    return points[:, None] if points.ndim == 1 else points


def as_numbers(name: str, given: Any, dates: bool = False) -> Array:
    if dates and getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        given = given if isinstance(given, pd.Series | pd.Index) else np.atleast_1d(given)
        given = pd.DataFrame(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        return real_array(name, given)
    columns = [column for _, column in pd.DataFrame(given).items()]
    numbers = [read_numbers(in_days(column) if dates else column) for column in columns]
    return np.array(numbers, float).reshape(len(columns), len(given)).T.copy()


def in_days(column: pd.Series) -> pd.Series:
    """Dates as days since 1970 and durations as days, whatever unit they are stored in."""
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return column / _DAY if column.dtype.kind == "m" else column
