"""What each column holds: numbers, codes that only resemble them, or words."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, warn
from bayesimg.io.numbers import (
    MISSING,
    TWO_WAYS,
    are_codes,
    are_levels,
    decimal_mark,
    is_blank,
    parse_cell,
    parse_numbers,
)
from bayesimg.io.tables.page import IDENTIFIER, SAMPLE, SPREADSHEET_ERROR, Page, Quoted, Stored

_CODE_NAME = re.compile(r"(?i)(.*[_ .])?((bar|zip|post)?code|class|key|zip)")
_PLACE_NAME = re.compile(r"(?i)country|continent|region|market|iso")
# What Excel leaves of a long number: 1.23457E+15 in CSV, or 15 digits and zeros in a workbook.
_SHORTENED = re.compile(r"\d(?:[.,]\d+)?[eE]\+(?:1[1-9]|[2-9]\d)")
_ZEROED = re.compile(r"\d{15}0+")


def typed_columns(cells: pd.DataFrame, page: Page, decimal: str | None) -> pd.DataFrame:
    """Numbers where every cell is one, and in only one way; otherwise the text."""
    texts = cells.to_numpy(object).T
    marks = file_marks(texts)
    names = []
    columns = []
    for name, text in zip(cells.columns, texts, strict=True):
        column = _typed(text, name, page, decimal, marks)
        if name or column.count():
            names.append(name)
            columns.append(column)
    return pd.concat(columns, axis=1).set_axis(names, axis=1)


def as_written(cells: pd.DataFrame, typed: pd.DataFrame) -> pd.DataFrame:
    """The `typed` columns, but with the text of any that reading could have changed as a label.

    So 007, NA, 1.10 and 12E3 stay. Numbers with a sign or a comma are taken as they were read.
    """
    copy = typed.copy()
    for place, name in enumerate(typed.columns):
        if np.sum(cells.columns == name) != 1:
            continue
        texts = [str(cell) for cell in cells[name]]
        given = [text for text in texts if not is_blank(text)]
        if typed.iloc[:, place].dtype.kind not in "iuf":
            copy.isetitem(place, np.array(texts, object))
        elif _all_match(r"[\w.]+", given):
            copy.isetitem(place, np.array(["" if is_blank(t) else t for t in texts], object))
    return copy


def holds_numbers(column: Any) -> bool:
    """Whether cells spread over the column are mostly numbers."""
    given = column[column != ""]
    sample = [cell for cell in given[:: len(given) // SAMPLE + 1] if not is_blank(cell)]
    return 2 * sum(bool(parse_cell(cell)) for cell in sample) >= len(sample)


def file_marks(columns: Iterable[Any]) -> set[str]:
    """The decimal marks that the file's numbers are seen to use."""
    return {mark for column in columns if holds_numbers(column) and (mark := written_mark(column))}


def written_mark(column: Any) -> str | None:
    """The decimal mark that a column's text shows; a workbook's stored numbers show none."""
    return decimal_mark(cell for cell in column if type(cell) is not Stored)


def _typed(cells: Any, name: str, page: Page, decimal: str | None, marks: set[str]) -> pd.Series:
    if not holds_numbers(cells):
        return _words(cells, name)
    stored = np.array([type(cell) is Stored for cell in cells])
    places, texts = pd.factorize(cells[~stored])
    given = [text for text in texts if not is_blank(text)]
    if _lost_digits(cells, name, page) or (not stored.any() and _are_labels(given, cells, name)):
        return _words(cells, name)
    values = np.empty(len(cells))
    values[stored] = cells[stored].astype(float)
    decimal = decimal or decimal_mark(given) or _assumed_mark(given, name, page, marks)
    try:
        values[~stored] = parse_numbers(texts, name, decimal, values[stored])[places]
    except InputError:  # raised again if a model uses the column
        return _unread(cells, given)
    whole = not stored.any() and not re.search(rf"[{decimal}eEdD]", "".join(given))
    exact = whole and bool((np.abs(values) < 2**53).all())
    return pd.Series(values.astype(np.int64) if exact else values)


def _unread(cells: Any, given: list[str]) -> pd.Series:
    """The text of a column whose numbers are in doubt, or have words among them."""
    kept = [np.nan if cell.lower() in MISSING else str(cell) for cell in cells]
    if all(map(parse_cell, given)):
        # As text, a workbook's 0.5 would seem to show how the 1,234 beside it is meant.
        kept = [float(c) if type(c) is Stored else k for c, k in zip(cells, kept, strict=True)]
    return pd.Series(kept, dtype=object)


def _words(cells: Any, name: str) -> pd.Series:
    distinct = set(cells)
    missing = {c for c in distinct if c.lower() in MISSING or SPREADSHEET_ERROR.fullmatch(c)}
    words = distinct - missing
    if _PLACE_NAME.search(name) and _all_match(r"[A-Z]{2,5}", words):
        missing.discard("NA")  # Namibia, or North America
    if "Na" in missing and _all_match(r"[A-Z][a-z]?", words) and words & {"Ca", "Mg", "Cl", "K"}:
        missing.discard("Na")  # sodium
    kept = [np.nan if c in missing and type(c) is not Quoted else str(c) for c in cells]
    return pd.Series(kept, dtype=object)


def _all_match(pattern: str, texts: Any) -> bool:
    return bool(texts) and all(map(re.compile(pattern).fullmatch, texts))


def _is_label_name(name: str) -> bool:
    return bool(IDENTIFIER.fullmatch(name) or _CODE_NAME.fullmatch(name))


def _lost_digits(cells: Any, name: str, page: Page) -> bool:
    if not _is_label_name(name):
        return False
    short = next(filter(_SHORTENED.fullmatch, cells), None)
    long = [] if page.delimiter else [cell for cell in cells if re.fullmatch(r"\d{16,}", cell)]
    if short or _all_match(_ZEROED.pattern, long):
        warn(
            f"Column {name!r} of {page.path} has codes such as {short or long[0]}, whose last "
            "digits a spreadsheet seems to have dropped, so different codes may now be equal. "
            "Export them again, formatted as text."
        )
    return bool(short)


def _are_labels(given: list[str], cells: Any, name: str) -> bool:
    """Whether reading the distinct texts `given` as numbers would lose what tells them apart."""
    if are_codes(given):
        return True
    if _all_match(r"\d+([eEdD]\d+)?", given):
        odd = [text for text in given if not text.isdigit() or (text[0] == "0" and text[1:])]
        if not odd:
            return False
        if _is_label_name(name) or len(_distinct_values(given)) < len(given):
            return True
        # 01 to 12, each several times, are months or sessions; 007 is a code.
        padded = [text for text in odd if text.isdigit()]
        unique = len(given) == sum(not is_blank(cell) for cell in cells)
        return bool(padded) and (unique or max(map(len, padded)) > 2)
    if _is_label_name(name) and _all_match(r"\d+(\.\d+)?", given):  # 1.1 and 1.10
        return len(_distinct_values(given)) < len({re.sub(r"\.0+$", "", text) for text in given})
    # A few repeated doses, such as 10 mg and 20 mg, keep their names as categories.
    if given and (first := parse_cell(given[0])) and first.unit:
        return are_levels(pd.Series(cells).value_counts()[given])
    return False


def _distinct_values(texts: list[str]) -> set[float]:
    return {float(text.lower().replace("d", "e")) for text in texts}


def _assumed_mark(given: list[str], name: str, page: Page, marks: set[str]) -> str | None:
    """The decimal mark of a column that does not show its own; None if the file leaves it open."""
    doubtful = [found for text in given if (found := TWO_WAYS.search(text))]
    if not doubtful:
        return "."
    grouped = _looks_grouped(given, [found[0] for found in doubtful])
    if any("," in found[0] for found in doubtful):
        if marks == {"."}:
            return "." if grouped or page.delimiter != ";" else None
        if marks == {","}:
            return ","
        return "," if page.delimiter == ";" and not grouped else None
    if marks == {","}:
        return "," if grouped or page.delimiter != "," else None
    if grouped or (page.delimiter == ";" and "," in marks):
        return None
    if page.delimiter == ";" and not marks:
        warn(
            f"In column {name!r} of {page.path}, {doubtful[0][0]} is read with a decimal point. If "
            'the point separates thousands, give decimal=",", or --decimal ",".'
        )
    return "."


def _looks_grouped(given: list[str], doubtful: list[str]) -> bool:
    """Whether hundreds stand beside the likes of 1.415, which as decimals would not fit them."""
    hundreds = [int(text) for text in given if re.fullmatch(r"[1-9]\d\d", text)]
    if not hundreds:
        return False
    typical = np.median([float(text.replace(",", ".")) for text in doubtful])
    # A writer that drops the zeros of 786.000 would drop that of 1.410 too.
    return max(hundreds) > 10 * typical or any(text.endswith("0") for text in doubtful)
