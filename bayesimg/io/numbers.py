"""The one reader of numbers, for a column of any type and numbers as people write them."""

import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed
from freq.types import Array

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null", ".", "<na>"})
# These could name a category, so they mean "missing" only among numbers.
_NO_NUMBER = MISSING | {"-", "--", "---", "\u2013", "\u2014", "?", "..", "n.a."}

_SPELLINGS = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | {"\uff0e": ".", "\uff0c": ",", "\uff0d": "-", "\uff0b": "+", "\uff05": "%"}  # full width
    | dict.fromkeys("\u2019\u02bc", "'")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)
_CURRENCY = r"(?:US|[ACR])?\$|[€£¥₹₩₽]|USD|EUR|GBP|CHF"
# A closed list, since other endings change the value (5k, 91W) or make a label (1a, 2nd).
UNIT = (
    r"[%‰]|[°º] ?[CF]?|[kcmnµμu]?m[23²³]?|[kmnµμu]?g|[mdµμuc]?[lL]|cc|ha|ft|in|mi|lbs?|oz|pp[mb]"
    r"|[mµμ]?s|sec|min|h|hrs?|hours?|days?|weeks?|months?|y|yrs?|years?|[hk]?Pa|mmHg|k?Hz|bpm"
    r"|[mµμ]?mol|dB"
)
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<currency>{_CURRENCY})? ?(?P<late_sign>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?:[eEdD](?P<exponent>[-+]?\d+))?(?P<last_sign>-?)"
    rf" ?(?P<unit>{_CURRENCY}|(?:{UNIT})(?:/(?:{UNIT}))?)?"
)
_BRACKETED = re.compile(rf"({_CURRENCY})? ?\((.+)\) ?({_CURRENCY}|%)?")
_COMPASS = re.compile(r"([\d.,]+) ?[°º] ?([NESW])")
_LIMIT = re.compile(r"(?:[<>]=?|[≤≥]) ?[-+]?[\d.,]+.*")
_WHOLE = re.compile(r"-?\d+|\d+[eEdD]\d+")
# A float holds any 15 digits, and no program writes a power of ten as 12E3.
_CODE = re.compile(r"-?\d{16,}|\d\d+[eEdD]\d+")
# 1,234 and 1.234 are each a thousand times as large in one convention as in the other.
TWO_WAYS = re.compile(r"(?<!\d)[1-9]\d{0,2}[.,]\d{3}(?!\d)")
_NOT_BARE = re.compile(r"[^-+.,0-9eE\n]")
_MOST_LEVELS = 8  # more arms than a trial usually has


def _digits_pattern(decimal: str, separators: str) -> re.Pattern[str]:
    """Digits in no groups, in threes, or in India's twos and a three; then any fraction."""
    threes = rf"[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*"
    indian = r"[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else threes.replace(r"\1", r"\2")
    return re.compile(rf"(?:\d*|{threes}|{indian})(?:[{decimal}]\d*)?")


_DIGITS = {".": _digits_pattern(".", ", '"), ",": _digits_pattern(",", ". '")}


class Written(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None if it cannot be."""

    point: float | None
    comma: float | None
    unit: str = ""


def read_numbers(column: pd.Series) -> pd.Series:
    """A column of any type as float64, with NaN where a value is missing.

    Text may have thousands separators, decimal commas, and one unit throughout, which is dropped:
    "12%" is 12.

    Parameters
    ----------
    column : Series

    Returns
    -------
    Series
        With the index and name of `column`.

    Raises
    ------
    InputError
        For a word, a date, a limit such as "<0.5", mixed units, or a number such as "1,234" that
        the rest of the column leaves open to two readings.
    """
    if column.dtype.kind in "biuf":
        values = column.to_numpy(float, na_value=np.nan, copy=True)
    else:
        cells = column.to_numpy(object)
        values = np.full(len(cells), np.nan)
        present = ~pd.isna(cells)
        given = present & np.array([_is_number(cell) for cell in cells], bool)
        values[given] = cells[given].astype(float)
        places, texts = pd.factorize(np.array([*map(str, cells[present & ~given])], object))
        values[present & ~given] = parse_numbers(texts, column.name, None, values[given])[places]
    return pd.Series(values, column.index, name=column.name)


def looks_numeric(column: pd.Series) -> bool:
    """Whether a column is meant as numbers, and not as categories, even if some cells are faulty.

    Text is, if most of it is numbers. Booleans, a categorical type, long codes and a few repeated
    levels such as "10 mg" and "20 mg" are not.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "bmM":
        return False
    if column.dtype.kind in "iufc":
        return True
    counts = column.dropna().astype(object).map(str).str.strip().value_counts()
    counts = counts[[not is_blank(text) for text in counts.index]]
    if are_codes(counts.index):
        return False
    numbers = {text: cell for text in counts.index if (cell := parse_cell(text))}
    named_units = all(re.search("[a-zA-Z]", cell.unit) for cell in numbers.values())
    if named_units and are_levels(counts):
        return False
    # "<65" and ">=65" are categories, but "<0.5" beside many values is a detection limit.
    limits = [text for text in counts.index if len(numbers) > 2 and _LIMIT.fullmatch(text)]
    return bool(2 * counts[[*numbers, *limits]].sum() > counts.sum())


def is_blank(text: str) -> bool:
    """Whether a cell among numbers says that there is none."""
    return text.strip().lower() in _NO_NUMBER


def are_levels(counts: pd.Series) -> bool:
    """Whether values that occur this often are few and repeated, as a trial's doses are."""
    return len(counts) <= _MOST_LEVELS and bool((counts > 1).all())


def are_codes(texts: Collection[str]) -> bool:
    """Whether these are labels that only resemble numbers: 16 digits or more, or like 12E3."""
    return all(map(_WHOLE.fullmatch, texts)) and any(map(_CODE.fullmatch, texts))


def parse_cell(text: str) -> Written | None:
    """What one cell could mean, or None if it is not a number."""
    text = text.strip() if text.isascii() else text.translate(_SPELLINGS).strip()
    if text.lower().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-":
        return Written(float(text), float(text))
    if bracketed := _BRACKETED.fullmatch(text):  # an accountant's negative
        text = "-" + "".join(bracketed.groups(""))
    elif compass := _COMPASS.fullmatch(text):
        text = f"{'-' if compass[2] in 'SW' else ''}{compass[1]}°"
    if not (parts := _WRITTEN.fullmatch(text)):
        return None
    sign = parts["sign"] + parts["late_sign"] + parts["last_sign"]
    if len(sign) > 1:
        return None

    def value(decimal: str) -> float | None:
        if not _DIGITS[decimal].fullmatch(parts["digits"]):
            return None
        digits = re.sub(rf"[^\d{decimal}]", "", parts["digits"]).replace(",", ".")
        return float(f"{sign}{digits}e{parts['exponent'] or 0}")

    cell = Written(value("."), value(","), (parts["currency"] or "") + (parts["unit"] or ""))
    if parts["exponent"] and cell.point is not None and cell.comma is not None:
        # A mantissa has no thousands, so its mark is the decimal one.
        if "." in parts["digits"]:
            cell = cell._replace(comma=None)
        elif "," in parts["digits"]:
            cell = cell._replace(point=None)
    return None if cell.point is None and cell.comma is None else cell


def parse_numbers(texts: Any, name: Any, decimal: str | None, others: Array) -> Array:
    """The values of an array of texts from one column, all read by one convention.

    `decimal` is the mark to assume where the texts allow both; without it they are refused.
    `others` are the column's cells that are numbers already.
    """
    values = np.full(len(texts), np.nan)
    present = np.array([not is_blank(text) for text in texts], bool)
    texts = texts[present]
    mark = decimal_mark(texts) or decimal
    if mark is None and not TWO_WAYS.search("\n".join(texts)):
        mark = "."
    if mark and (quick := quick_numbers(texts, mark)) is not None:
        values[present] = quick
        return values
    cells = {text: parse_cell(text) for text in texts}
    numbers = {text: cell for text, cell in cells.items() if cell}
    subject = "The column" if name is None else f"Column {name!r}"
    if words := [text for text in cells if text not in numbers]:
        mostly_numbers = len(numbers) + len(others) >= len(words)
        raise InputError(_stray(subject, words, mostly_numbers))
    _check_units(subject, numbers | {f"{v:g}": Written(v, v) for v in others[others != 0][:1]})
    by_point = _choose_mark(subject, numbers, decimal) == "."
    values[present] = [numbers[text].point if by_point else numbers[text].comma for text in texts]
    return values


def quick_numbers(texts: Any, decimal: str) -> Array | None:
    """The values of many texts at once, or None unless all are bare numbers with this mark."""
    joined = "\n".join(texts)
    thousands = "," if decimal == "." else "."
    if _NOT_BARE.search(joined) or joined.count("\n") != len(texts) - 1:
        return None
    if thousands in joined:
        if not all(_DIGITS[decimal].fullmatch(text.lstrip("-")) for text in texts):
            return None
        joined = joined.replace(thousands, "")
    try:
        return np.array([*map(float, joined.replace(",", ".").split("\n"))])
    except ValueError:
        return None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that allows only one."""
    for text in texts:
        if ("." in text or "," in text) and not TWO_WAYS.fullmatch(text.lstrip("-")):
            cell = parse_cell(text)
            if cell and (cell.point is None or cell.comma is None):
                return "," if cell.point is None else "."
    return None


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64)


def _stray(subject: str, words: list[str], mostly_numbers: bool) -> str:
    if any(_LIMIT.fullmatch(word.strip()) for word in words):
        remedy = "A limit is not a value: put a number in its place, or leave the cell empty."
    elif re.match(r"\s*(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|\d+:\d\d|-?\d+ days )", words[0]):
        remedy = "Give a date or a time as a number, such as the days since the first."
    else:
        remedy = "Correct it, or leave the cell empty."
    found = listed(map(repr, words))
    if not mostly_numbers:
        return f"{subject} must hold numbers, but has {found}. {remedy}"
    rule = "Every cell must hold numbers or nothing."
    return f"{subject} holds numbers, but also {found}. {rule} {remedy}"


def _check_units(subject: str, numbers: dict[str, Written]) -> None:
    # Zero is often written bare, and "1 year" goes with "2 years".
    examples = {
        re.sub(r"(?<=[a-z]{2})s$", "", cell.unit): text
        for text, cell in numbers.items()
        if cell.unit or cell.point != 0
    }
    if len(examples) > 1:
        raise InputError(
            f"{subject} holds numbers in different units: {listed(map(repr, examples.values()))}. "
            "Write them all in one unit."
        )


def _choose_mark(subject: str, numbers: dict[str, Written], assumed: str | None) -> str:
    point = next((text for text, cell in numbers.items() if cell.comma is None), None)
    comma = next((text for text, cell in numbers.items() if cell.point is None), None)
    if point and comma:
        raise InputError(
            f"{subject} holds numbers with a decimal point, such as {point!r}, and with a decimal "
            f"comma, such as {comma!r}. Write them all one way."
        )
    if point or comma:
        return "." if point else ","
    for text, cell in numbers.items():
        if cell.point != cell.comma and not assumed:
            raise InputError(
                f"{subject} holds numbers that can be read two ways: {text!r} is {cell.point:g} "
                f"or {cell.comma:g}. Write them without thousands separators, or name the decimal "
                "mark with decimal= in read_table, or --decimal."
            )
    return assumed or "."
