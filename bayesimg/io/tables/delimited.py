"""Text files: their encoding, their delimiter and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from bayesimg._errors import InputError, warn
from bayesimg.io.numbers import parse_cell
from bayesimg.io.tables.page import (
    COMMENT,
    SAMPLE,
    SPREADSHEET_ERROR,
    Page,
    Quoted,
    Row,
    Rows,
    cleaned,
)


def read_delimited(path: Path, encoding: str | None) -> Page:
    text = _decode(path, encoding)
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|table)", text):
        raise InputError(f"{path} is a web page or XML. Save it as CSV in UTF-8, or as .xlsx.")
    text = re.sub(r"\A\"?sep=.\"?(?=[\r\n])", "", text)
    if '="' in text:  # how exports keep Excel from dropping leading zeros
        text = re.sub(r'(?<![^,;\t\r\n])=("\d+")', r"\1", text)
    lines = io.StringIO(text, None).readlines()
    try:
        delimiter = _delimiter(lines, path)
        if " # " in text:
            lines = _without_remarks(lines, delimiter)
        rows = _split(lines, delimiter)
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as a table ({error}). Check its quotes.") from error
    if '"' in text:
        _check_quotes(rows, lines, delimiter, path)
    if '"NA"' in text:
        _keep_quoted_na(rows, lines)
    marked = {line: lines[line - 1].strip() for line in rows if _is_marked(lines[line - 1])}
    quoted = frozenset(line for line in rows if lines[line - 1].startswith('"'))
    return Page(path, rows, delimiter, marked, quoted)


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
    return cleaned(text.rstrip("\0"))


def _is_marked(line: str) -> bool:
    return bool(COMMENT.match(line)) and not SPREADSHEET_ERROR.match(line)


def _delimiter(lines: list[str], path: Path) -> str:
    """The one that splits most lines into equally many fields."""
    sample = [line for line in lines if line.strip()]
    if len(sample) > 2 * SAMPLE:
        # A quote whose partner was cut off would swallow the lines after it.
        ends = sample[:SAMPLE] + sample[-SAMPLE:]
        sample = [line for line in ends if line.count('"') % 2 == 0] or ends
    unmarked = [line for line in sample if not _is_marked(line)]
    sample = unmarked if unmarked[1:] else sample
    tried = {delimiter: [*_split(sample, delimiter).values()] for delimiter in "\t;,| "}
    spaced = tried.pop(" ")
    best = max(tried, key=lambda delimiter: _agreeing(tried[delimiter]))
    agreeing = _agreeing(tried[best])
    one_name = not any(row[1:] for row in tried[best][:1])
    if _agreeing(spaced) > agreeing and _mostly_numbers(spaced):
        return " "
    if agreeing < 2 and one_name and path.suffix.lower() != ".csv":
        return " "
    if best == "," and one_name and all(parse_cell(line) for line in sample[1:]):
        return "\t"  # one column, whose commas belong to its numbers
    return best


def _agreeing(rows: list[Row]) -> int:
    return max(Counter(len(row) for row in rows if row[1:]).values(), default=0)


def _mostly_numbers(rows: list[Row]) -> bool:
    """Whether most rows hold several numbers, and no semicolons part them."""
    several = [sum(bool(parse_cell(cell)) for cell in row) > 1 for row in rows]
    return 2 * sum(several) > len(rows) and not any(";" in cell for cell in rows[-1])


def _without_remarks(lines: list[str], delimiter: str) -> list[str]:
    """Cut a comment that follows a row's last number, as in "1,2,3 # checked"."""
    remark = re.compile(rf'([^"#]*[{delimiter}] *[-+]?[\d.]+(?:[eE][-+]?\d+)?) +# [^"]*')
    return [f"{found[1]}\n" if (found := remark.fullmatch(line)) else line for line in lines]


def _split(lines: list[str], delimiter: str) -> Rows:
    start = 1

    def prepared() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if '"' in line and number == start and _is_marked(line) and line.count('"') % 2:
                line = line.replace('"', "")  # a comment's lone quote opens no cell
            yield line.replace("\t", " ").strip() + "\n" if delimiter == " " else line

    rows = {}
    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(row := [cell.strip() for cell in cells]):
            rows[start] = row
        start = reader.line_num + 1
    return rows


def _check_quotes(rows: Rows, lines: list[str], delimiter: str, path: Path) -> None:
    """Refuse a stray quote, which joins the rows after it into one cell."""
    for line, following in pairwise([*rows, len(lines) + 1]):
        if following == line + 1 or lines[line - 1].count('"') % 2 == 0:
            continue
        spanned = [part for part in lines[line - 1 : following - 1] if part.strip()]
        if len(spanned) == 1 or _is_marked(spanned[0]):
            continue
        gaps = len(rows[line]) - 1
        each_a_row = gaps > 1 and all(part.count(delimiter) == gaps for part in spanned)
        never_closed = '"' not in "".join(spanned[1:])
        if each_a_row or never_closed:
            raise InputError(
                f"A quote on line {line} of {path} is not closed, so the next rows would be read "
                "as one cell. Close it, or remove it."
            )


def _keep_quoted_na(rows: Rows, lines: list[str]) -> None:
    """Quotes say that "NA" is a word only on a line that does not quote everything."""
    for line, row in rows.items():
        text = lines[line - 1]
        if text.count('"NA"') == row.count("NA") > 0 and text.count('"') < 2 * len(row):
            rows[line] = [Quoted(cell) if cell == "NA" else cell for cell in row]
