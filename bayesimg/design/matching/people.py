"""Whose image each one is, as far as a table's IDs or the images' names say."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from bayesimg.design.matching.names import Names, are_names, joined, stem, words
from bayesimg.design.matching.roles import (
    FEWEST_PEOPLE,
    VISITS,
    Role,
    labelled_columns,
    role_of_column,
    role_of_word,
)

_PERSON = re.compile(r"(?i)(?:subject|subj|sub|participant)(?:-([a-z]+\d[a-z\d]*)|[-_ ]?(\d+))")
_BIDS_VISIT = re.compile(r"(?i)(?<![a-z])(ses|run)-[a-z\d]+")
_MOST_VISITS = 8
_FEWEST_REPEATED = 6  # people; with fewer, no likeness between images could be shown


class Repeats(NamedTuple):
    """A label for each image, some of which repeat, and the `column` that has them, if one does.

    With `cohorts`, one label may be several people: patient 1 and control 1.
    """

    people: Sequence[Hashable]
    column: str | None = None
    cohorts: Sequence[Hashable] | None = None


def find_repeats(
    subjects: Sequence[Hashable], table: pd.DataFrame, identifier: str | None
) -> Repeats | None:
    """`table` has one row an image, and `identifier` is the column that matched them."""
    columns = labelled_columns(table)
    roles = [role_of_column(label, column) for label, column in columns]
    for wanted in (Role.PERSON, Role.ID, Role.UNKNOWN):
        for (label, column), role in zip(columns, roles, strict=True):
            counts = role is wanted and (role is not Role.UNKNOWN or label == identifier)
            if counts and column.dropna().duplicated().any():
                people = [(row,) if pd.isna(label) else label for row, label in enumerate(column)]
                return Repeats(people, label, _cohorts(columns, roles, people))
        # A plain "id" can be that of a scan, but a column of people has the last word.
        if wanted is Role.PERSON and wanted in roles:
            return None
    return _in_names(Names(subjects)) if are_names(subjects) else None


def possible_ids(table: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """Columns whose names say nothing, but whose values repeat a few times each, as IDs would."""
    found = []
    for label, column in labelled_columns(table):
        role = role_of_column(label, column)
        if role in (Role.UNKNOWN, Role.OTHER_ID) and column.dtype.kind != "f":
            counts = column.value_counts()
            repeated = counts[(counts > 1) & (counts <= _MOST_VISITS)]
            if len(repeated) >= _FEWEST_REPEATED and 2 * repeated.sum() >= len(column):
                found.append((label, column))
    return found


def _cohorts(
    columns: list[tuple[str, pd.Series]], roles: list[Role], people: list[Hashable]
) -> list[Hashable] | None:
    cohorts = [
        column.astype(str).tolist()
        for (_, column), role in zip(columns, roles, strict=True)
        if role is Role.COHORT and not VISITS & {str(value).lower() for value in column}
    ]
    return _if_splitting(list(zip(*cohorts, strict=True)), people) if cohorts else None


def _if_splitting(cohorts: Sequence[Hashable], people: Sequence[Hashable]) -> list[Hashable] | None:
    splits = len(set(zip(people, cohorts, strict=True))) > len(set(people))
    return list(cohorts) if splits else None


def _in_names(names: Names) -> Repeats | None:
    marked = [match for name in names.files if (match := _PERSON.search(stem(name)))]
    people = [joined(words(match[1] or match[2])) for match in marked]
    if len(marked) == len(names) and 1 < len(set(people)) < len(people):
        return Repeats(people, None, _if_splitting(_surroundings(marked, len(set(people))), people))

    rest = [_without_visit(stem(name)) for name in names.files]
    visits = defaultdict(set)
    for label, parts in zip(rest, names.words, strict=True):
        visits[label].add(joined(parts))
    repeated = any(len(each) > 1 for each in visits.values())
    return Repeats(rest) if repeated and len(visits) >= FEWEST_PEOPLE else None


def _surroundings(marked: Sequence[re.Match[str]], people: int) -> list[tuple[str, str]]:
    """What may belong to an ID: a folder, the b of sub-01b, or the 0295 of sub-002_S_0295."""
    before = [_without_visit(match.string[: match.start()]) for match in marked]
    ends = [_PERSON.sub(" ", match.string[match.end() :]) for match in marked]
    if len(set(map(_without_visit, ends))) <= max(people, len(marked) / 2):
        ends = [re.split(r"[\W_]", end)[0] for end in ends]
    return list(zip(before, map(_without_visit, ends), strict=True))


def _without_visit(name: str) -> str:
    parts = words(_BIDS_VISIT.sub(" ", name))
    dropped = {place for place, part in enumerate(parts) if part in VISITS}
    for place, part in enumerate(parts[:-1]):
        if role_of_word(part) in (Role.SESSION, Role.RUN) and parts[place + 1].isdecimal():
            dropped |= {place, place + 1}
    return joined([part for place, part in enumerate(parts) if place not in dropped])
