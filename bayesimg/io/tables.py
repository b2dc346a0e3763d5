"""Tables as people save them."""

import codecs
import csv
import io
import os
import re
import zipfile
from collections import Counter
from pathlib import Path
from statistics import median_high
from typing import Any

import pandas as pd

from bayesimg._errors import InputError, check_memory, listed, warn
from bayesimg.io.matching import IDENTIFIER

_MISSING = ("", "n/a", "na", "nan", "#n/a", "null", ".")
_COMMA_NUMBER = r"[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d+)?([eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0xA0: " ", 0x202F: " "}

Rows = dict[int, list[str]]


def read_table(path: str | os.PathLike[str], encoding: str | None = None) -> pd.DataFrame:
    """Read a header and rows from CSV, TSV, other delimited text, or an Excel workbook.

    Parameters
    ----------
    path : path
    encoding : str, optional
        Such as "cp1250". UTF-8, UTF-16 and UTF-32 are recognised; anything else is read as
        Windows-1252, with a warning.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path and the working folder.")
    check_memory(60.0 * path.stat().st_size, f"Reading {path}", "Keep only the columns needed.")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        rows, delimiter = _workbook(path), ""
    else:
        rows, delimiter = _delimited(_decode(path, encoding), path)
    names, body = _header(rows, path)
    table = pd.DataFrame(body, dtype=object)
    table = table.mask(table.map(str.lower).isin(_MISSING))
    used = [place for place, name in enumerate(names) if name or table[place].count()]
    commas = any(
        table[place].str.fullmatch(r"[-+]?[\d.]*,\d+").any()
        for place in used
        if table[place].count()
    )
    for place in used:
        table[place] = _typed(table[place], names[place], delimiter == ";" and commas)
    return table[used].set_axis([names[place] for place in used], axis=1)


def _decode(path: Path, encoding: str | None) -> str:
    content = path.read_bytes()
    if encoding is None:
        marks = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
        marks["utf-16"] = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        encoding = next((name for name in marks if content.startswith(marks[name])), None)
    if encoding is None and 3 * content.count(0) > len(content):
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding or not content.decode("utf-8", "ignore").isascii():
                line = content[: getattr(error, "start", 0)].count(b"\n") + 1
                raise UnicodeError(f"line {line} is not in {encoding or 'UTF-8'}") from error
            text = content.decode("cp1252")
            if "\0" not in text:
                sample = re.search(r"\w*[^\x00-\x7f]\w*", text)
                warn(
                    f"{path} is not UTF-8, and is read as Windows-1252. If "
                    f"{sample and sample[0]!r} is misspelt, give encoding=, or --encoding."
                )
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"Cannot read {path} as text ({error}). Save it as CSV in UTF-8, or name its encoding."
        ) from error
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not text. Save it as CSV in UTF-8, or as .xlsx.")
    return text.rstrip("\0").translate(_INVISIBLE)


def _delimited(text: str, path: Path) -> tuple[Rows, str]:
    """The delimiter is the one that splits most lines into equally many fields."""
    text = re.sub(r"\A\"?sep=.\"?(?=[\r\n])", "", text)

    def split(delimiter: str) -> Rows:
        reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
        rows = {}
        for row in reader:
            rows[reader.line_num] = [cell.strip() for cell in row]
        return rows

    try:
        tried = {delimiter: split(delimiter) for delimiter in "\t;,|"}
        counts = {
            delimiter: max(
                Counter(len(row) for row in rows.values() if row[1:]).values(), default=0
            )
            for delimiter, rows in tried.items()
        }
        delimiter = max(counts, key=counts.__getitem__)
        first = next((row for row in tried[delimiter].values() if any(row)), [])
        if counts[delimiter] < 2 and not first[1:] and path.suffix.lower() != ".csv":
            text = re.sub(r"(?m) +(?=\r?$)", "", text)
            return split(" "), " "
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as a table ({error}). Check its quotes.") from error
    return tried[delimiter], delimiter


def _workbook(path: Path) -> Rows:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        check_memory(20.0 * size, f"Reading {path}", "Keep only the sheet needed.")
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
        sheets = [s for s in book.worksheets if any(any(row) for row in s.values)]
        cells = [[_shown(cell) for cell in row] for sheet in sheets[:1] for row in sheet.rows]
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl share no base class
        raise InputError(f"Cannot read {path} as a workbook. Save it again, or as CSV.") from error
    if sheets[1:]:
        warn(f"{path} has the sheets {listed(s.title for s in sheets)}; the first is read.")
    return dict(enumerate(cells, 1))


def _shown(cell: Any) -> str:
    """A cell's text, with the leading zeros that its format gives a whole number."""
    text = "" if cell.value is None else str(cell.value).translate(_INVISIBLE).strip()
    padded = isinstance(cell.value, int) and set(cell.number_format) == {"0"}
    return text.zfill(len(cell.number_format)) if padded else text


def _header(lines: Rows, path: Path) -> tuple[list[str], list[list[str]]]:
    """Titles, blank rows and comments above the header are passed over."""
    rows = {line: row for line, row in lines.items() if any(row)}
    filled = {line: sum(map(bool, row)) for line, row in rows.items()}
    usual = median_high(filled.values()) if rows else 0
    for line in list(rows):
        apart = line + 1 not in rows or rows[line][0].startswith("#")
        title = (filled[line] == 1 and rows[line][0]) or (apart and 2 * filled[line] <= usual)
        if not (title and filled[line] < usual):
            break
        del rows[line]
    if len(rows) < 2:
        raise InputError(f"{path} has no rows under its header. Give a header, then the rows.")
    first = min(rows)
    names = rows.pop(first)
    needed = max(place for place, name in enumerate(names, 1) if name)
    for line, row in rows.items():
        if len(row) < needed or any(row[len(names) :]):
            raise InputError(
                f"Line {line} of {path} has {len(row)} fields but the header, line {first}, has "
                f"{len(names)}. The header must name every column, and each row fill it."
            )
    return names, [(row + [""] * len(names))[: len(names)] for row in rows.values()]


def _typed(cells: pd.Series, name: str, decimal_commas: bool) -> pd.Series:
    """Numbers if every cell is one, and in only one way; otherwise the text."""
    text = cells.dropna().astype(str).str.replace("\u2212", "-")
    if text.str.fullmatch(r"0\d+").any() and (IDENTIFIER.fullmatch(name) or text.is_unique):
        return cells
    marked = text[text.str.contains("[.,]")]
    if text.str.contains(",").any() or decimal_commas:
        # 1,234 is a thousand times as large in one convention as in the other.
        grouped = len(marked) and marked.str.fullmatch(_GROUPED).all()
        if grouped and not (decimal_commas and text.str.contains(",").any()):
            return cells
        if text.str.fullmatch(_COMMA_NUMBER).all():
            text = text.str.replace(".", "").str.replace(",", ".")
    numbers = pd.to_numeric(text, errors="coerce")
    return numbers.reindex(cells.index) if numbers.notna().all() else cells


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As CSV, with a quote before any text that a spreadsheet would run as a formula."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
        return f"'{cell}" if risky else cell

    columns = [c if pd.api.types.is_numeric_dtype(c) else c.map(inert) for _, c in table.items()]
    pd.concat(columns, axis=1).rename(columns=inert).to_csv(path, index=False)
