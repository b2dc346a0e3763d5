"""Rows that sum up the others, and would pass for one more subject or site."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import listed, warn
from bayesimg.io.numbers import is_blank, parse_cell, quick_numbers
from bayesimg.io.tables.columns import file_marks, holds_numbers, written_mark
from bayesimg.io.tables.page import Page, Stored
from freq.types import Array

_SUM = r"(grand |sub-?)?totals?|sum|summe|gesamt|insgesamt|totale|totaal|somme|suma|итого|合计|合計"
_MEAN = r"mean|average|avg|mittelwert|moyenne|promedio"
# Labels that are hardly ever names; others, such as Max or SD, count only if the numbers agree.
_SURE = re.compile(rf"(?i)({_SUM}|{_MEAN})\W*(\(.*\))?")
_STATISTICS: dict[str, list[Callable[[Array], Any]]] = {
    rf"{_SUM}|{_MEAN}|all|overall": [np.sum, np.mean],
    "median": [np.median],
    r"sd|std|stdev|standard deviation": [np.std, lambda values: np.std(values, ddof=1)],
    "min|minimum": [np.min],
    "max|maximum": [np.max],
    "n|count": [len],
}
_LABEL = re.compile(rf"(?i)\b({'|'.join(_STATISTICS)}|sem?|variance|range)\b")
_MOST_CLOSING = 10  # more rows of statistics than a spreadsheet usually closes with
_FEWEST_TERMS = 3  # with fewer, a row equals the sum of the others by chance
_MANY_TERMS = 8  # with this many, one column's sum is no coincidence


@dataclass(frozen=True)
class _Table:
    """Cells (row, column) as text, and as numbers with NaN for all else."""

    text: Any
    values: Array

    def agreement(self, row: int, others: slice, statistics: list[Any]) -> list[bool]:
        """For each number in `row`, whether it is one of the `statistics` of the `others`."""
        agrees = []
        for place in np.flatnonzero(np.isfinite(self.values[row])):
            terms = self.values[others, place]
            terms = terms[np.isfinite(terms)]
            if len(terms) > 1:
                value = self.values[row, place]
                slack = _rounding(value, terms)
                agrees.append(any(abs(of(terms) - value) <= slack for of in statistics))
        return agrees

    def has_gaps(self, row: int) -> bool:
        """Whether `row` is empty in a column that nearly all the others fill."""
        empty = self.text[:, self.text[row] == ""] == ""
        return bool((empty.mean(axis=0) <= max(0.25, 1 / len(empty))).any())

    def words(self, row: int) -> list[str]:
        return [cell for cell in self.text[row] if not is_blank(cell) and not parse_cell(cell)]

    def names_rows(self, place: int, end: int) -> bool:
        """Whether a column has a different entry in each row before `end`, as IDs do."""
        return len(set(self.text[:end, place])) == end

    def exceeds(self, row: int) -> Array:
        """The size of each number in `row`, as a multiple of the largest above it."""
        largest = np.nan_to_num(np.abs(self.values[:row]), posinf=0).max(axis=0)
        return np.abs(self.values[row]) / np.where(largest > 0, largest, np.nan)


def without_totals(cells: pd.DataFrame, page: Page, decimal: str | None) -> pd.DataFrame:
    """`cells` without closing statistics, subtotals or an opening total, which a warning names."""
    if len(cells) < _FEWEST_TERMS:
        return cells
    text = cells.to_numpy(object)
    decimal = decimal or ("," if file_marks(text.T) == {","} else ".")
    table = _Table(text, np.column_stack([_values(column, decimal) for column in text.T]))
    inner = _inner_totals(table)
    others = np.delete(np.arange(len(cells)), inner)
    rest = _Table(text[others], table.values[others]) if inner else table
    totals = sorted([*inner, *others[_closing_start(rest, page, cells.index[others]) :]])
    if not totals:
        return cells
    named = [f"line {cells.index[row]} ({listed(filter(None, text[row]), 3)})" for row in totals]
    warn(
        f"In {page.path}, a total or other summary of the rows is left out: {listed(named)}. "
        "Delete it from the file, or if it is a row of data, rename it and move it up."
    )
    return cells.drop(cells.index[totals])


def _values(column: Any, decimal: str) -> Array:
    values = np.full(len(column), np.nan)
    if not holds_numbers(column):
        return values
    decimal = written_mark(column) or decimal
    rest = np.flatnonzero([not is_blank(cell) for cell in column])
    bulk = rest[:-_MOST_CLOSING]
    quick = None if Stored in map(type, column) else quick_numbers(column[bulk], decimal)
    if quick is not None:
        values[bulk] = quick
        rest = rest[-_MOST_CLOSING:]
    for row in rest:
        if cell := parse_cell(column[row]):
            by_point = decimal == "." or type(column[row]) is Stored
            values[row] = cell.point if by_point else cell.comma
    return values


def _rounding(value: float, terms: Array) -> float:
    """How far a printed statistic may be from that of the printed terms."""
    decimals = len(np.format_float_positional(value).partition(".")[2])
    whole = bool((terms == terms.round()).all())
    # A spreadsheet sums the digits that it does not show, and those errors add like noise.
    slack = 0.5 * 10.0**-decimals * (1 if whole or not decimals else np.sqrt(len(terms)))
    return slack + 1e-9 * abs(value)


def _label(table: _Table, row: int) -> tuple[int, str] | None:
    """The place and text of a cell that names a statistic, and is no category of its column."""
    for place, cell in enumerate(table.text[row]):
        if not _LABEL.search(cell):
            continue
        alike = np.flatnonzero(table.text[:, place] == cell)
        if alike[1:].size and not all(map(table.has_gaps, alike[:_MOST_CLOSING])):
            continue
        # Among categories, "n" may be an answer and "average" a rating.
        numeric = np.isfinite(table.values[:, place]).any()
        heading = cell[0].isupper() and len(table.words(row)) == 1
        if numeric or heading or table.names_rows(place, row) or re.search(rf"(?i){_SUM}", cell):
            return place, cell
    return None


def _is_confirmed(table: _Table, row: int, label: str, others: slice) -> bool:
    statistics = [
        statistic
        for words, named in _STATISTICS.items()
        if re.search(rf"(?i)\b({words})\b", label)
        for statistic in named
    ]
    agrees = table.agreement(row, others, statistics)
    if _SURE.fullmatch(label) and (len(table.words(row)) == 1 or table.has_gaps(row)):
        return any(agrees)
    # One number can match by chance: the oldest subject may be called Max.
    remarkable = len(agrees) > 1 or table.has_gaps(row) or (table.exceeds(row or 1) > 1).any()
    return 2 * sum(agrees) > len(agrees) and bool(remarkable)


def _closing_start(table: _Table, page: Page, lines: pd.Index) -> int:
    """The first of the closing rows of statistics, or the number of rows if there are none."""
    count = len(table.text)
    labels = {}
    for row in range(count - 1, max(count - 1 - _MOST_CLOSING, 1), -1):
        if not (label := _label(table, row)):
            break
        labels[row] = label
    for row, (place, text) in sorted(labels.items()):
        if _is_confirmed(table, row, text, slice(row)):
            return row
        if not _SURE.fullmatch(text):
            continue
        among_numbers = np.isfinite(table.values[:, place]).any()
        if among_numbers or table.has_gaps(row) or (table.exceeds(row) > 2).any():
            return row
        if table.names_rows(place, row):
            warn(
                f"Line {lines[row]} of {page.path} is called {text!r}, but its numbers do not sum "
                "up the others, so it is kept. Delete it if it is not a row of data."
            )
    return count - 1 if _is_unlabelled_total(table) else count


def _is_unlabelled_total(table: _Table) -> bool:
    row = len(table.text) - 1
    terms = np.count_nonzero(np.nan_to_num(table.values[:row]), axis=0)
    given = np.isfinite(table.values[row]) & (np.isfinite(table.values[:row]).sum(axis=0) > 1)
    is_sum = np.array(table.agreement(row, slice(row), [np.sum]), bool)
    exceeds = table.exceeds(row)[given]
    sums = is_sum & (terms[given] >= _FEWEST_TERMS)
    telling = sums & (exceeds > 1)
    several = telling.any() and sums.sum() > 1 and 2 * is_sum.sum() >= len(is_sum)
    if several or (telling & (terms[given] >= _MANY_TERMS) & (exceeds > 2)).any():
        return True
    if table.words(row) or not table.has_gaps(row):
        return False
    is_mean = table.agreement(row, slice(row), [np.mean])
    fractions = np.count_nonzero(table.values[row, given] % 1)
    means = all(is_mean) and fractions > 1 and row >= _MANY_TERMS
    return bool(means or (telling.any() and is_sum.all()))


def _inner_totals(table: _Table) -> list[int]:
    """Subtotals, and a total in the first row."""
    labels = {
        row: cell
        for column in table.text.T
        if "total" in "".join(column).lower()
        for row, cell in enumerate(column)
        if re.search(r"(?i)\b(sub-?)?totals?\b", cell)
    }
    found: list[int] = []
    for row, label in sorted(labels.items()):
        if row == 0:
            if _label(table, row) and _is_confirmed(table, row, label, slice(1, None)):
                found.append(row)
            continue
        # A full row may belong to a category called Total, beside Left and Right.
        sparser = ((table.text[row] == "") & (table.text[row - 1] != "")).any()
        if sparser or len(labels) == 1 or re.search("(?i)sub-?total", label):
            block = slice(found[-1] + 1 if found else 0, row)
            agrees = table.agreement(row, block, [np.sum])
            if 2 * sum(agrees) > len(agrees):
                found.append(row)
    return found
