"""A table's columns, checked and in the types that a formula needs."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed, warn
from bayesimg.design.formulas import Uses
from bayesimg.geometry.sentinels import is_unmistakable, undeclared_fills
from bayesimg.io.numbers import looks_numeric, read_numbers

_MOST_CODES = 10


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, dict) and all(np.ndim(value) == 0 for value in data.values()):
        data = [data]
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a DataFrame, or a dict of columns ({error}).") from error


def check_columns(table: pd.DataFrame, wanted: Iterable[str]) -> None:
    present = [str(name) for name in table.columns]
    for name in wanted:
        if present.count(name) > 1:
            raise InputError(f"The table has two columns called {name!r}. Rename one.")
        if name not in table.columns:
            close = [other for other in present if other.lower() == name.lower()]
            close += difflib.get_close_matches(name, present, 1)
            raise InputError(
                f"The table has no column {name!r}; it has {listed(present, 20) or 'none'}. "
                + (f"Did you mean {close[0]!r}?" if close else "Put a name with spaces in `...`.")
            )


def with_numbers(table: pd.DataFrame, uses: Uses) -> pd.DataFrame:
    """Text that is meant as numbers, read as numbers."""
    table = table.infer_objects()
    for name, column in table.items():
        text = not pd.api.types.is_numeric_dtype(column)
        if text and name not in uses.categories and looks_numeric(column):
            table[name] = read_numbers(column)
            _check_not_codes(column, table[name])
    return table


def without_fills(table: pd.DataFrame, uses: Uses) -> pd.DataFrame:
    """An age of -999 is a missing one. A code that could be a value, such as 999, is only named."""
    table = table.copy()
    for name, column in table.items():
        if name in uses.categories or column.dtype.kind not in "iuf" or column.nunique() < 3:
            continue
        values = read_numbers(column)
        for fill in undeclared_fills(values.to_numpy()):
            found = f"In column {name!r}, {fill:.8g} lies far outside the rest"
            if is_unmistakable(fill):
                warn(f"{found}, and is taken as missing. Leave such cells empty.")
                table[name] = table[name].mask(values == fill)
            else:
                warn(f"{found}, and is used as it is. If it means missing, leave the cell empty.")
    return table


def missing_cells(table: pd.DataFrame) -> pd.DataFrame:
    return table.isna() | table.map(lambda cell: isinstance(cell, str) and not cell.strip())


def check_complete(table: pd.DataFrame, subjects: Sequence[Hashable], remedy: str) -> None:
    for name, missing in missing_cells(table).items():
        if missing.any():
            names = [subject for subject, lacks in zip(subjects, missing, strict=True) if lacks]
            raise InputError(f"Column {name!r} is missing for {listed(names)}. {remedy}")


def widened(table: pd.DataFrame, uses: Uses) -> pd.DataFrame:
    """A formula computes in its columns' types, and in narrow ones the square of an age wraps."""
    table = table.copy()
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = column.cat.remove_unused_categories()
        elif column.dtype.kind not in "biuf":
            table[name] = column.astype(object)
        elif name not in uses.whole:
            table[name] = read_numbers(column)
        elif column.dtype.kind in "iu" and column.max() <= np.iinfo(np.int64).max:
            table[name] = column.astype(np.int64)
    return table


def check_categories(table: pd.DataFrame, uses: Uses, subjects: Sequence[Hashable]) -> None:
    for name, column in table.items():
        if name not in uses.categories and column.dtype.kind in "iuf":
            continue
        counts = column.value_counts()
        if len(counts) == 1:
            raise InputError(f"Column {name!r} is {counts.index[0]!r} for everyone. Remove it.")
        for level in counts.index[counts == 1]:
            raise InputError(
                f"Category {level!r} of {name!r} has one subject, "
                f"{subjects[int((column == level).argmax())]}, so its variance cannot be "
                "estimated. Merge it with another category, or leave the subject out."
            )


def _check_not_codes(text: pd.Series, numbers: pd.Series) -> None:
    """Sites "01" and "02", or groups "1" to "3", were made text for a reason."""
    cells = text[numbers.notna()]
    if not all(isinstance(cell, str) and cell.strip().isdecimal() for cell in cells):
        return
    few = numbers.nunique() <= min(_MOST_CODES, len(cells) / 2)
    if len(cells) and (few or cells.str.strip().str.match(r"0\d").any()):
        raise InputError(
            f"Column {text.name!r} holds numbers stored as text, such as {cells.iloc[0]!r}, which "
            f"may be codes. Write C({text.name}) if it names categories, or make it numbers."
        )
