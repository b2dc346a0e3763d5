"""The table on a page: its rows of data, without the comments, units and notes around them."""

import re
from itertools import dropwhile, takewhile

import pandas as pd

from bayesimg._errors import InputError, listed, warn
from bayesimg.io.numbers import is_blank, parse_cell
from bayesimg.io.tables.header import Shape, find_header
from bayesimg.io.tables.page import IDENTIFIER, Page, Row, Rows, extent, filled

_NOTE = re.compile(r"(?i)[*†‡©]|#+ |(notes?|sources?|legend|abbreviations?|key) ?:|\(\d+ rows")
_RULE = re.compile(r"[-=+:_]{3,}")


def find_table(page: Page) -> pd.DataFrame:
    """The cells as text, under their names and indexed by line."""
    rows = _without_comments(page)
    if not rows:
        raise _no_rows(page)
    shape = Shape(rows)
    header, names = find_header(page, rows, shape)
    body = {line: row for line, row in rows.items() if line > header}
    headings = [names, *(row for line, row in rows.items() if line <= header)]
    headings += _pop_subheadings(body, shape, page)
    if shape.numeric or shape.width > 1:  # files joined end to end repeat their headings
        body = {line: row for line, row in body.items() if row not in headings}
    _pop_footnotes(body, shape, page)
    if not body:
        raise _no_rows(page)
    _warn_commented_out(page, rows, header, shape)
    if shape.lacks_corner(names) and _has_row_names(body, names, page):
        names = ["", *names]
    _check_widths(body, names, header, page)
    cells = pd.DataFrame([*body.values()], index=[*body], dtype=object)
    cells = cells.reindex(columns=range(len(names))).astype(object)
    return cells.where(cells.notna(), "").set_axis(names, axis=1)


def _no_rows(page: Page) -> InputError:
    return InputError(f"{page.path} has no rows under its header. Give a header, then the rows.")


def _without_comments(page: Page) -> Rows:
    """A line that starts with a mark is a comment, unless that is how its label is spelt."""
    rows = {line: row for line, row in page.rows.items() if line not in page.marked}
    if not page.marked:
        return rows
    widths = {len(row) for row in rows.values()}
    tagged = {
        line: row
        for line in page.marked
        if re.match(r"#\w", (row := page.rows[line])[0]) and (len(row) in widths or not widths)
    }
    if len(rows) > 1:  # some rows have no mark, so only the likes of #12 and #ff0000 are labels
        numbered = any(row[0].lstrip("-")[:1].isdigit() for row in [*rows.values()][1:])
        tagged = {
            line: row
            for line, row in tagged.items()
            if not numbered and re.match(r"#(\d|[0-9a-fA-F]{6}$)", row[0])
        }
    elif len(tagged) < 2:
        return rows
    return dict(sorted((rows | tagged).items()))


def _warn_commented_out(page: Page, rows: Rows, header: int, shape: Shape) -> None:
    lines = []
    for line in page.marked:
        first, *others = page.rows[line]
        # Where spaces part the cells, the mark can be a cell of its own.
        row = others if page.delimiter == " " and not first.strip("#%/") else [first, *others]
        row = [row[0].lstrip("#%/ "), *row[1:]] if row else row
        like_data = len(row) == shape.width and not shape.words(row) and filled(row) > 1
        if line not in rows and like_data and (shape.numbers(row) or line > header):
            lines.append(line)
    if lines:
        warn(
            f"Lines {listed(lines)} of {page.path} are like rows of data, but start with a comment "
            "mark and are left out. To keep one, remove the mark or put its first cell in quotes."
        )


def _pop_subheadings(body: Rows, shape: Shape, page: Page) -> list[Row]:
    """Take the units and rules that lie between the header and the data out of `body`."""
    found = []
    for line in list(body):
        row = body[line]
        if not (shape.is_units(row) or all(_RULE.fullmatch(cell) for cell in row if cell)):
            if not _could_be_units(row, shape):
                break
            warn(
                f"Line {line} of {page.path} ({listed(filter(None, row))}) is taken for the "
                "columns' units or descriptions, and is left out."
            )
        found.append(body.pop(line))
    return found


def _could_be_units(row: Row, shape: Shape) -> bool:
    """Whether a row without numbers has no label either, or describes each column differently."""
    if set(row) <= {"", "-"}:
        return True
    words = shape.words(row)
    if shape.numbers(row) or not words or shape.width == 1:
        return False
    labels = [cell for place, cell in enumerate(row) if place not in shape.numeric]
    return not any(labels) or len(set(words)) == len(shape.numeric) > 1


def _pop_footnotes(body: Rows, shape: Shape, page: Page) -> None:
    """Take the closing lines of prose out of `body`."""
    if shape.usual == 1:
        return
    closing = sorted(takewhile(lambda line: _could_be_note(body[line], shape), reversed(body)))
    for line in dropwhile(lambda line: not _starts_notes(line, shape, page), closing):
        del body[line]


def _could_be_note(row: Row, shape: Shape) -> bool:
    text = next(filter(None, row))
    if parse_cell(text) or is_blank(text):
        return False
    if filled(row) == 1:
        return True
    if _NOTE.match(text):  # its commas may have split it into as many cells as a row has
        return len(row) != shape.width or bool(shape.words(row))
    return len(row) != shape.width and not shape.numbers(row)


def _starts_notes(line: int, shape: Shape, page: Page) -> bool:
    """Whether a line is prose, and not the label of a row whose values are missing."""
    row = page.rows[line]
    text = next(filter(None, row))
    if _NOTE.match(text) or _RULE.fullmatch(text):
        return True
    place = row.index(text)
    labels = [other[place] for other in shape.sample if filled(other) > 1 and other[place:]]
    longest = max((len(label.split()) for label in labels), default=0)
    apart = line - 1 not in page.rows
    words = len((" ".join(row) if apart or len(row) > shape.width else text).split())
    return place in shape.numeric or words > longest + (0 if apart else 1)


def _has_row_names(body: Rows, names: Row, page: Page) -> bool:
    """Whether the cell that the header lacks is the first."""
    labels = [row[0] for row in body.values()]
    if not 1 < len(set(labels)) == len(labels) or {*map(len, body.values())} != {len(names) + 1}:
        return False
    # R quotes its row names. Under a first name such as ID, quoted text could be that column.
    counted = labels == [str(number) for number in range(1, len(labels) + 1)]
    named_first = IDENTIFIER.fullmatch(names[0])
    if page.quoted.issuperset(body) and (all(map(str.isdigit, labels)) or not named_first):
        return True
    if page.delimiter == "," and not any("." in "".join(row) for row in body.values()):
        return False  # the extra cell may be the rest of a number with a decimal comma
    if named_first or not counted:
        warn(
            f"The header of {page.path} is one name short, so the first column ({listed(labels, 3)}"
            f") is taken for row names, and the second for {names[0]!r}. If that is wrong, add the "
            "missing name."
        )
    return True


def _check_widths(body: Rows, names: Row, header: int, page: Page) -> None:
    needed = extent(names)
    for line, row in body.items():
        if len(row) < needed or any(row[len(names) :]):
            raise InputError(
                f"Line {line} of {page.path} has {len(row)} fields but the header, line {header}, "
                f"has {len(names)}. The header must name every column, and each row fill it."
            )
