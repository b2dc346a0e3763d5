"""Linear covariates of scattered sites, and the same at points to predict at."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import InputError, listed
from bayesimg.geometry.sentinels import Nodata, blank_nodata
from bayesimg.geometry.sites import Covariates
from bayesimg.io.named_columns import as_columns, as_numbers, as_table, plain_name, unnamed
from bayesimg.io.numbers import looks_numeric
from freq.types import Array

_MOST_CODES = 10  # so few different numbers, stored as text, name categories


def row_labels(given: Mapping[str, Any], count: int) -> pd.Index:
    """The index that the pandas objects among these arguments share, or else the rows' numbers."""
    indices = {name: index for name, part in given.items() if (index := index_of(part)) is not None}
    # Another length has a plainer message of its own.
    indices = {name: index for name, index in indices.items() if len(index) == count}
    if not indices:
        return pd.RangeIndex(count)
    (first, labels), *others = indices.items()
    for name, index in others:
        if not index.equals(labels):
            raise InputError(
                f"{first} and {name} have different indices. Align them, or give arrays."
            )
    return labels


def index_of(given: Any) -> pd.Index | None:
    parts = given.values() if isinstance(given, dict) else [given]
    return next((part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)), None)


def read_covariates(given: Any, labels: pd.Index, nodata: Nodata) -> pd.DataFrame:
    """A row for each of the `labels`, and columns of numbers or of categories; NaN if missing."""
    if given is None:
        return pd.DataFrame(index=labels)
    table = _as_frame(given)
    if len(table) != len(labels) or not table.shape[1]:
        raise InputError(
            f"covariates has shape {table.shape}. Give a row for each of the {len(labels)} sites "
            "and at least one column, or leave it out."
        )
    if table.columns.map(str).has_duplicates:
        raise InputError(f"covariates has two columns of one name: {listed(table)}. Rename one.")
    columns: dict[Any, Any] = {}
    for name, column in table.set_axis(labels).items():
        if _is_categorical(column):
            columns[name] = _as_categories(column)
        else:
            columns[name] = blank_nodata(_finite(column), f"covariate {name!r}", nodata).values
    return pd.DataFrame(columns, labels)


def code_covariates(table: pd.DataFrame) -> Covariates:
    """From the complete rows of what `read_covariates` gave."""
    named = not unnamed(list(table.columns))
    columns = tuple(str(name) if named else f"covariate {name}" for name in table)
    levels = []
    for name, (_, column) in zip(columns, table.items(), strict=True):
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        found = tuple(column.cat.remove_unused_categories().cat.categories) if categorical else ()
        if len(found) == 1:
            raise InputError(f"Covariate {name!r} is {found[0]!r} in all rows. Leave it out.")
        for level in (level for level in found if (column == level).sum() == 1):
            row = listed(column.index[column == level])
            raise InputError(
                f"Category {level!r} of {name!r} has only row {row}, so its "
                "error cannot be estimated. Merge it with another, or leave the row out."
            )
        levels.append(found)
    coding = Covariates(columns, tuple(levels), named, np.zeros(0))
    return coding._replace(design=_design(table, coding))


def new_design(given: Any, like: Covariates, counts: set[int]) -> Array:
    """With one of these `counts` of rows or a single one; NaN where a value is missing."""
    if isinstance(given, pd.Series) and _is_row(given, like):
        given = given.to_dict()
    if isinstance(given, Mapping) and like.named:
        # Other entries may have other lengths.
        given = {name: given[name] for name in _match(list(given), like)}
    table = _as_frame(given)
    if table.shape == (len(like.columns), 1) and len(table) > 1 and unnamed(list(table.columns)):
        table = table.T
    table = table[_match(list(table.columns), like)]
    if len(table) not in {1, *counts}:
        raise InputError(
            f"covariates has {len(table)} rows, for {max(counts)} points. Give a row for each "
            "point, or a single one for all."
        )
    return _design(table, like)


def _as_frame(given: Any) -> pd.DataFrame:
    if isinstance(given, pd.Series | pd.Categorical):
        return pd.Series(given).to_frame()
    table = as_table(given, "covariates")
    if table is None and isinstance(given, xr.DataArray) and given.ndim == 1:
        return pd.Series(given.to_numpy(), name=given.name).to_frame()
    if table is None:
        text = isinstance(given, list | tuple | np.ndarray) and not np.ma.isMaskedArray(given)
        cells = np.array(given, object) if text else as_numbers("covariates", given)
        if cells.ndim > 2:
            raise InputError(f"covariates has shape {cells.shape}. Give (point, covariate).")
        return pd.DataFrame(as_columns(np.atleast_1d(cells))).infer_objects()
    if isinstance(given, Mapping):
        for name in table:
            if isinstance(kind := getattr(given[name], "dtype", None), pd.CategoricalDtype):
                table[name] = table[name].astype(kind)
    return table


def _is_row(series: pd.Series, like: Covariates) -> bool:
    return set(map(plain_name, like.columns)) <= set(map(plain_name, series.index))


def _match(offered: list[Any], like: Covariates) -> list[Any]:
    """The offered columns in the fit's order: by name, or by place if one side has no names."""
    if len(offered) == len(like.columns) and (unnamed(offered) or not like.named):
        return offered
    found = []
    for name in like.columns:
        same = [each for each in offered if str(each) == name]
        alike = same or [each for each in offered if plain_name(each) == plain_name(name)]
        if len(alike) != 1:
            raise InputError(
                f"The fit's covariates are {listed(map(repr, like.columns))}, but covariates has "
                f"the columns {listed(map(repr, offered))}. Give each of them once."
            )
        found += alike
    return found


def _is_categorical(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    column = column.dropna().infer_objects()
    if column.dtype.kind in "biufcmM" or column.empty:
        return False
    return not looks_numeric(column) or column.nunique() <= _MOST_CODES


def _as_categories(column: pd.Series) -> pd.Categorical:
    """With text for levels, so that 2, 2.0 and "2" are one. A categorical type keeps its order."""

    def label(cell: Any) -> str | None:
        whole = isinstance(cell, float) and cell.is_integer()
        text = str(int(cell) if whole else cell).strip()
        return text or None

    if isinstance(column.dtype, pd.CategoricalDtype):
        order = list(map(label, column.cat.categories))
    else:
        order = sorted(map(label, column.dropna().unique()), key=str)
    cells = column.astype(object).map(label, na_action="ignore")
    return pd.Categorical(cells, list(dict.fromkeys(filter(None, order))))


def _finite(column: pd.Series) -> Array:
    numbers = as_numbers("covariates", column, dates=True)[:, 0]
    if (infinite := np.isinf(numbers)).any():
        raise InputError(
            f"Covariate {column.name!r} is infinite in rows {listed(column.index[infinite])}. "
            "Correct or remove them."
        )
    return numbers


def _design(table: pd.DataFrame, like: Covariates) -> Array:
    parts = []
    for (_, column), name, levels in zip(table.items(), like.columns, like.levels, strict=True):
        if not levels:
            parts.append(_finite(column.rename(name)))
            continue
        cells = _as_categories(column).remove_unused_categories()
        if unknown := [level for level in cells.categories if level not in levels]:
            raise InputError(
                f"The fit knows no category {listed(map(repr, unknown))} of {name!r}; it has "
                f"{listed(map(repr, levels), 20)}."
            )
        codes = cells.set_categories(levels).codes
        parts += [np.where(codes < 0, np.nan, codes == code) for code in range(1, len(levels))]
    return np.column_stack(parts)
