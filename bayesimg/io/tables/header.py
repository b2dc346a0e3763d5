"""Which row names the columns."""

import re
from collections import Counter
from itertools import islice, takewhile
from statistics import median_high

import numpy as np

from bayesimg._errors import listed, warn
from bayesimg.io.numbers import MISSING, UNIT, is_blank, parse_cell
from bayesimg.io.tables.page import COMMENT, IDENTIFIER, SAMPLE, Page, Row, Rows, extent, filled

_UNIT = re.compile(
    rf"[(\[<].*[)\]>]|(?:{UNIT})(?:/(?:{UNIT}))?|[$€£]|-+|(?i:units?|deg(ree)?s?([_ ].*)?|utc)"
)
_YEAR = re.compile(r"(19|20)\d\d")


class Shape:
    """What the rows of data are like, judged from the end of the file, where no title is.

    `usual` is the number of filled cells in a row, and `numeric` the places of columns of numbers.
    """

    def __init__(self, rows: Rows) -> None:
        last = [*islice(reversed(rows.values()), SAMPLE)]
        widths = Counter(len(row) for row in last if row[1:])
        self.width = max(widths, key=widths.__getitem__, default=1)
        self.sample = [row for row in last if len(row) == self.width]
        self.usual = median_high(map(filled, self.sample))
        columns = enumerate(zip(*self.sample, strict=True))
        self.numeric = [place for place, column in columns if _mostly_numbers(column)]

    def numbers(self, row: Row) -> list[str]:
        return [row[place] for place in self._given(row) if self._is_number(row[place], place)]

    def words(self, row: Row) -> list[str]:
        """The words that `row` has where numbers belong."""
        return [row[place] for place in self._given(row) if not self._is_number(row[place], place)]

    def _given(self, row: Row) -> list[int]:
        return [place for place in self.numeric if place < len(row) and not is_blank(row[place])]

    def _is_number(self, text: str, place: int) -> bool:
        """Above bare numbers, the likes of 10m and 95% are names."""
        cell = parse_cell(text)
        if cell is None or not cell.unit:
            return cell is not None
        return sum(cell.unit in row[place] for row in self.sample) > 1

    def lacks_corner(self, names: Row) -> bool:
        """Whether `names` is one short of the rows, as R writes a table with row names."""
        return len(names) == self.width - 1 and any(row[-1] for row in self.sample)

    def is_units(self, row: Row) -> bool:
        given = [cell for cell in row if cell.lower() not in MISSING]
        return bool(self.words(row)) and all(map(_UNIT.fullmatch, given))


def find_header(page: Page, rows: Rows, shape: Shape) -> tuple[int, Row]:
    """The line after which the data start, and the names. `rows` has no comments."""
    top = [*islice(rows, SAMPLE)]
    top = [line for line in top if not _is_title(line, page.rows, shape)] or top
    if named := _best_names(top, rows, shape):
        names = rows[named]
        if named - 1 in top and len(above := rows[named - 1]) == len(names):
            # Under a row of group names, a column outside the groups is named only above.
            names = [name or upper for name, upper in zip(names, above, strict=True)]
        return named, names
    line = top[0]
    first = rows[line]
    like_data = shape.numbers(first) and not shape.words(first)
    if like_data or (not shape.numeric and _recurs(first, shape)):
        commented = _commented_names(page, line, shape)
        if commented:
            return line - 1, commented
    if not like_data or _has_label_name(first, shape):
        return line, first
    if _is_sequence(first, shape):
        if len(shape.numbers(first)) == filled(shape.sample[0]) and not _YEAR.fullmatch(first[-1]):
            warn(
                f"Line {line} of {page.path} ({listed(first)}) is taken for the header. If it is "
                "a row of data, add a line of names above it."
            )
        return line, first
    names = [f"V{place}" for place in range(1, extent(max(shape.sample, key=extent)) + 1)]
    warn(
        f"{page.path} has no header: line {line} holds numbers like the rest. Its columns are "
        f"called V1 to {names[-1]}. To name them, add a first line of names that are not numbers."
    )
    return line - 1, names


def _mostly_numbers(column: tuple[str, ...]) -> bool:
    numbers = [bool(parse_cell(cell)) for cell in column if not is_blank(cell)]
    # The sample runs upwards. In a short table, the words above the numbers are most of it.
    return any(numbers) and (2 * sum(numbers) >= len(numbers) or all(numbers[:2]))


def _is_title(line: int, rows: Rows, shape: Shape) -> bool:
    row = rows[line]
    if filled(row) >= shape.usual or (shape.lacks_corner(row) and shape.width == 2):
        return False
    apart = line + 1 not in rows or row[0].startswith("#")
    sparse = apart and 2 * filled(row) <= shape.usual
    return bool(filled(row) == 1 and row[0]) or sparse


def _best_names(top: list[int], rows: Rows, shape: Shape) -> int | None:
    """Of the rows above the first full row of numbers, the one that names most of their columns."""
    scores: dict[int, tuple[int, int, bool]] = {}
    for line in takewhile(lambda line: len(shape.numbers(rows[line])) < len(shape.numeric), top):
        row = ["", *rows[line]] if shape.lacks_corner(rows[line]) else rows[line]
        words = shape.words(row)
        if scores and shape.is_units(row):
            break
        if 2 * len(words) >= len(shape.numeric) and extent(row) <= shape.width:
            scores[line] = (len(set(words)), filled(row), line + 1 in rows)
    return max(scores, key=scores.__getitem__, default=None)


def _recurs(row: Row, shape: Shape) -> bool:
    """Whether a cell of `row` is like others in its column, but for its digits."""
    return any(
        sum(re.sub(r"\d", "", other[place]) == re.sub(r"\d", "", cell) for other in shape.sample)
        > 1
        for place, cell in enumerate(row[: shape.width])
    )


def _commented_names(page: Page, below: int, shape: Shape) -> Row | None:
    """The nearest comment above the data that has a name for each column, as NumPy writes it."""
    found = [
        names
        for line in reversed(page.marked)
        if line < below
        for names in _readings(page, line)
        if len(names) == shape.width
        and re.search(r"[^\W\d]", "".join(names))
        and 2 * len(shape.numbers(names)) <= len(names)
    ]
    # Units may stand under the names, but names such as m and s can look like units.
    return min(found, key=lambda names: shape.is_units(["", *names[1:]]), default=None)


def _readings(page: Page, line: int) -> list[Row]:
    """The ways to split a comment into names: as the rows are split, or into words."""
    first, *others = page.rows[line]
    # In "#", "# of visits" and "%fat" the mark is part of the name.
    if page.delimiter == " " or not re.match(r"[#%]( of |$)|%\w", first):
        first = COMMENT.sub("", first, count=1).strip().strip('"')
    words = re.split(r"[\s,;]+", COMMENT.sub("", page.marked[line], count=1).strip())
    return [[first, *others], words] if first else [others, [first, *others], words]


def _has_label_name(row: Row, shape: Shape) -> bool:
    """Whether a first row with numbers is a header all the same, to judge by its other cells."""
    others = [other for other in shape.sample if other is not row]
    if len(row) != shape.width or not others:
        return True
    for place in set(range(shape.width)) - set(shape.numeric):
        numbered = all(re.search(r"\d", other[place]) for other in others)
        if IDENTIFIER.fullmatch(row[place]) or (numbered and row[place].isalpha()):
            return True
    return False


def _is_sequence(row: Row, shape: Shape) -> bool:
    """Whether `row` has rising years above other numbers, or even steps above fractions."""
    places = [place for place in shape.numeric if row[place]]
    if len(places) < 2 or not all(row[place].isdecimal() for place in places):
        return False
    steps = np.diff([float(row[place]) for place in places])
    years = all(_YEAR.fullmatch(row[place]) for place in places)
    if steps.min() <= 0 or not (years or np.ptp(steps) == 0):
        return False
    alike = _YEAR if years else re.compile(r"-?\d+")
    others = [other for other in shape.sample if other is not row]
    return all(
        2 * sum(bool(alike.fullmatch(other[place])) for other in others) < len(others)
        for place in places
    )
