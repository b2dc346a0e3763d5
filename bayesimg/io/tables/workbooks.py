"""Excel workbooks: which sheet, and what its cells hold."""

import io
import zipfile
from pathlib import Path
from typing import Any

from bayesimg._errors import InputError, check_memory, listed, warn
from bayesimg.io.tables.page import Page, Rows, Stored, cleaned

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # also the wrapper of a workbook with a password


def is_workbook(path: Path) -> bool:
    """By content too, since many an .xls is text or .xlsx; other spreadsheets are refused."""
    with path.open("rb") as file:
        start = file.read(len(_ZIP))
    suffix = path.suffix.lower()
    if start == _OLD_OFFICE or suffix in (".ods", ".xlsb", ".numbers"):
        raise InputError(
            f"{path} is a kind of spreadsheet that cannot be read (.xls, .xlsb, .ods, .numbers, or "
            "one with a password). Open it and save it as .xlsx or as CSV, without a password."
        )
    return start == _ZIP or suffix in (".xlsx", ".xlsm")


def read_workbook(path: Path, name: str | int | None) -> Page:
    sheet = _choose(_sheets(path, results=False), name, path)
    formulas = [cell.coordinate for row in sheet.rows for cell in row if cell.data_type == "f"]
    if formulas:
        sheet = next(s for s in _sheets(path, results=True) if s.title == sheet.title)
        _warn_uncalculated(sheet, formulas, path)
    rows = _rows(sheet)
    if hidden := [line for line in rows if sheet.row_dimensions[line].hidden]:
        warn(
            f"Rows {listed(hidden)} of {path} are hidden or filtered out, and are read like the "
            "others. Delete them if they do not belong."
        )
    return Page(path, rows)


def _sheets(path: Path, results: bool) -> list[Any]:
    """With the saved `results` of formulas in place of the formulas, if asked."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        check_memory(20.0 * size, f"Reading {path}", "Keep only the sheet needed.")
        return openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=results).worksheets
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl share no base class
        raise InputError(f"Cannot read {path} as a workbook. Save it again, or as CSV.") from error


def _choose(sheets: list[Any], name: str | int | None, path: Path) -> Any:
    if name is not None:
        known = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        if isinstance(name, str):
            known |= {sheet.title.lower(): sheet for sheet in sheets}
        if str(name).lower() not in known:
            raise InputError(
                f"{path} has no sheet {name!r}; it has {listed(s.title for s in sheets)}. Give "
                "sheet=, or --sheet, one of these names or a number from 1."
            )
        return known[str(name).lower()]
    used = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has(sheet, 1)]
    if not used:
        raise InputError(f"{path} has no rows on a visible sheet. Give a header, then the rows.")
    tables = [sheet for sheet in used if _has(sheet, 2)] or used
    if tables[1:] or tables[0] is not used[0]:
        warn(
            f"{path} has the sheets {listed(s.title for s in used)}; {tables[0].title} is read. "
            "Choose another with sheet=, or --sheet."
        )
    return tables[0]


def _has(sheet: Any, size: int) -> bool:
    """Whether `size` rows have `size` cells each: a sheet of notes has only one column."""
    return sum(len(row) - row.count(None) >= size for row in sheet.values) >= size


def _warn_uncalculated(sheet: Any, formulas: list[str], path: Path) -> None:
    # A formula whose result is empty text has the type of text.
    lost = [at for at in formulas if sheet[at].value is None and sheet[at].data_type == "n"]
    if lost:
        warn(
            f"The formulas in {listed(lost)} of {path} have no saved results, and are read as "
            "missing. Open the workbook in a spreadsheet program, and save it again."
        )


def _rows(sheet: Any) -> Rows:
    cells = [[_shown(cell) for cell in row] for row in sheet.rows]
    # A cell merged downwards belongs to each of its rows; one merged sideways is a heading.
    for merged in sheet.merged_cells.ranges:
        for row in cells[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = cells[merged.min_row - 1][merged.min_col - 1]
    used = [place for place, column in enumerate(zip(*cells, strict=True)) if any(column)]
    return {line: [row[place] for place in used] for line, row in enumerate(cells, 1) if any(row)}


def _shown(cell: Any) -> str:
    """A cell's text, with the leading zeros that its format gives a whole number."""
    if type(cell.value) is float:
        return Stored(cell.value)
    if type(cell.value) is int and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cleaned(str(cell.value)).strip()
