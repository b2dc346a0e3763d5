"""Which row of a table belongs to which image."""

import re
from collections.abc import Collection, Hashable, Sequence

import pandas as pd

from bayesimg._errors import InputError, listed

IDENTIFIER = re.compile(r"(?i)(.*[_ ])?(id|subject|participant|path|file|filename|image)")


def match_rows(
    table: pd.DataFrame, subjects: Sequence[Hashable], covariates: Collection[str]
) -> tuple[pd.DataFrame, str]:
    """The rows in the order of the images, and in a few words how they were matched.

    A column (or the index) whose values are found in the images' names decides. With none, the
    rows are taken in order.
    """
    if all(isinstance(subject, str) for subject in subjects):
        for label, column in _identifiers(table, covariates):
            hits = _hits(column, subjects)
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
    if all(isinstance(subject, str) for subject in subjects):
        _check_repeated(table, subjects)
    return table.reset_index(drop=True), "by order"


def _check_repeated(table: pd.DataFrame, subjects: Sequence[Hashable]) -> None:
    """An ID that several images share cannot put rows in order, but can show that they are not."""
    for name, column in table.items():
        if IDENTIFIER.fullmatch(str(name)) and all(hits := _hits(column, subjects)):
            for row in (row for row, images in enumerate(hits) if row not in images):
                raise InputError(
                    f"The row for image {subjects[row]} has {name} {column.iloc[row]}. Put the "
                    "rows in the images' order, or add a column of file names."
                )


def _identifiers(table: pd.DataFrame, covariates: Collection[str]) -> list[tuple[str, pd.Series]]:
    """Text, or numbers under a name such as ID: an age must not be mistaken for one."""
    columns = [(str(table.index.name or "the index"), table.index.to_series())]
    columns += [(str(name), column) for name, column in table.items() if name not in covariates]
    return [
        (name, column)
        for name, column in columns
        if 2 * column.nunique() > len(column)
        and (IDENTIFIER.fullmatch(name) or not pd.api.types.is_numeric_dtype(column))
    ]


def _hits(column: pd.Series, subjects: Sequence[Hashable]) -> list[list[int]]:
    """Each row's images: those whose name has its value as written, or else without zeros."""
    hits: list[list[int]] = [[] for _ in column]
    for zeros in (True, False):
        names = [_words(subject, zeros) for subject in subjects]
        for row, value in enumerate(column):
            words = _words(value, zeros)
            # A path can start with folders that the images' names leave out.
            ends = bool(re.search(r"[/\\]", str(value)))
            hits[row] = hits[row] or [
                i
                for i, name in enumerate(names)
                if words in name or (ends and words.endswith(name))
            ]
    return hits


def _words(value: object, zeros: bool) -> str:
    """Runs of letters and whole numbers, so that sub-1 is not found in sub-10."""
    stem = re.sub(r"(\.(nii|hdr|img|mg[hz]|gii|tiff?|png|npy))?(\.gz)?$", "", str(value).lower())
    parts = re.findall(r"\d+|[^\W\d_]+", stem)
    return f" {' '.join(part if zeros else part.lstrip('0') or '0' for part in parts)} "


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
