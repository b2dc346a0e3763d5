"""The cells of a file as text, before the table is found among them."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

Row = list[str]
Rows = dict[int, Row]

# Enough rows to tell what a column holds, and few enough to cost nothing in a large file.
SAMPLE = 200
COMMENT = re.compile(r"[ \t]*(#+|%+|//+|```)")
IDENTIFIER = re.compile(r"(?i)(.*[_ ])?(id|subject|participant|path|file|filename|image)")
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!)")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0xA0: " ", 0x202F: " "}


class Stored(str):
    """A number that a workbook holds as one, so that its point is surely a decimal point."""


class Quoted(str):
    """A word that its quotes set apart from a missing value, as R writes "NA"."""


@dataclass(frozen=True)
class Page:
    """Rows by their line number, without the blank ones.

    A text file also has its delimiter, the lines that start with a comment mark, and the numbers
    of those that start with a quote.
    """

    path: Path
    rows: Rows
    delimiter: str = ""
    marked: dict[int, str] = field(default_factory=dict)
    quoted: frozenset[int] = frozenset()


def cleaned(text: str) -> str:
    """Without the differences that cannot be seen, which would split a category in two."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def filled(row: Row) -> int:
    return len(row) - row.count("")


def extent(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)
