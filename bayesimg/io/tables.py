"""Tables of covariates, and which row belongs to which image."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Hashable, Sequence
from pathlib import Path

import pandas as pd

from bayesimg._errors import InputError, listed

_MISSING = ("", "n/a", "N/A", "NA", "NaN", "nan", "#N/A")
_IDENTIFIER = re.compile(r"(?i)(.*[_ ])?(id|subject|participant|path|file|filename|image)")


def read_table(path: Path) -> pd.DataFrame:
    """A header and rows, separated by tabs, semicolons, commas or spaces."""
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
        header = next(line for line in text.splitlines() if line.strip())
        bare = re.sub(r'"[^"]*"', "", header)
        delimiter = next((d for d in "\t;," if d in bare), "," if path.suffix == ".csv" else " ")
        reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (UnicodeError, StopIteration, csv.Error) as error:
        raise InputError(f"Cannot read {path} as a table. Save it as CSV in UTF-8.") from error
    rows = {line: row for line, row in lines if any(row)}
    if len(rows) < 2:
        raise InputError(f"{path} has no rows under its header. Give one row an image.")
    names = rows.pop(min(rows))
    for line, row in rows.items():
        if len(row) < len(names) or any(row[len(names) :]):
            raise InputError(
                f"Line {line} of {path} has {len(row)} fields but the header has {len(names)}. "
                "The first line must name every column."
            )
    table = pd.DataFrame([row[: len(names)] for row in rows.values()], dtype=object)
    table = table.mask(table.isin(_MISSING))
    for place in table:
        cells = table[place].str.replace(",", ".") if delimiter == ";" else table[place]
        numbers = pd.to_numeric(cells, errors="coerce")
        if numbers.count() == cells.count():
            table[place] = numbers
    return table.set_axis(names, axis=1)


def match_rows(
    table: pd.DataFrame, subjects: Sequence[Hashable], covariates: Collection[str]
) -> tuple[pd.DataFrame, str]:
    """The rows in the order of the images, and in a few words how they were matched.

    A column (or the index) whose values are found in the images' names decides. With none, the
    rows are taken in order.
    """
    if all(isinstance(subject, str) for subject in subjects):
        names = [_words(subject) for subject in subjects]
        for label, column in _identifiers(table, covariates):
            found = [_words(value) for value in column]
            hits = [[i for i, name in enumerate(names) if words in name] for words in found]
            rows = {images[0]: row for row, images in enumerate(hits) if len(images) == 1}
            if len(rows) == len(table) == len(subjects):
                order = [rows[image] for image in range(len(subjects))]
                return table.iloc[order].reset_index(drop=True), f"by {label}"
            if 2 * len(rows) >= min(len(table), len(subjects)):
                _refuse(label, column, subjects, hits, rows)
    if len(table) != len(subjects):
        raise InputError(
            f"The table has {len(table)} rows but there are {len(subjects)} images. Give one row "
            "an image, in the same order or with a column of IDs that appear in the file names."
        )
    return table.reset_index(drop=True), "by order"


def _identifiers(table: pd.DataFrame, covariates: Collection[str]) -> list[tuple[str, pd.Series]]:
    """Text, or numbers under a name such as ID: an age must not be mistaken for one."""
    columns = [(str(table.index.name or "the index"), table.index.to_series())]
    columns += [(str(name), column) for name, column in table.items() if name not in covariates]
    return [
        (name, column)
        for name, column in columns
        if 2 * column.nunique() > len(column)
        and (_IDENTIFIER.fullmatch(name) or not pd.api.types.is_numeric_dtype(column))
    ]


def _words(value: object) -> str:
    """Runs of letters and whole numbers, so that sub-1 is found in sub-01 but not in sub-10."""
    stem = re.sub(r"(\.(nii|hdr|img|mg[hz]))?(\.gz)?$", "", str(value).lower())
    parts = re.findall(r"\d+|[^\W\d_]+", stem)
    return f" {' '.join(part.lstrip('0') or '0' for part in parts)} "


def _refuse(
    label: str,
    column: pd.Series,
    subjects: Sequence[Hashable],
    hits: list[list[int]],
    rows: dict[int, int],
) -> None:
    seen = {image for images in hits for image in images}
    faults = {
        "no image for": [v for v, images in zip(column, hits, strict=True) if not images],
        "several images for": [v for v, images in zip(column, hits, strict=True) if images[1:]],
        "no row for": [subject for image, subject in enumerate(subjects) if image not in seen],
        "several rows for": [subjects[image] for image in rows if hits.count([image]) > 1],
    }
    found = "; ".join(f"{fault} {listed(names)}" for fault, names in faults.items() if names)
    raise InputError(
        f"The table's rows do not match the images by {label}: {found}. Give one row an image."
    )
