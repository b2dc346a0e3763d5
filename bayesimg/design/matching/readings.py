"""Where a column's values stand in the images' names, and how far that can be trusted."""

import os
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from numbers import Real
from typing import Any, cast

import pandas as pd

from bayesimg.design.matching.names import Names, Slot, joined, stem, words
from bayesimg.design.matching.roles import Role, role_of_column

_IDENTIFYING = (Role.PERSON, Role.ID, Role.OTHER_ID)
_OCCASIONS = (Role.SESSION, Role.RUN)
_PERSON_LETTERS = {"s", "p"}
_VISIT_LETTERS = {"v", "t", "r"}
_FEWEST_IDS = 5  # under a name that says nothing, fewer values are taken for categories
_MOST = 0.75  # measurements that happen to overlap the names' numbers seldom reach this share
_LARGEST_MEASURE = 200  # whole numbers above this seldom overlap them at all


class Trust(IntEnum):
    """From least to most. Those below BINDING only choose among the rows of one ID."""

    GUESS = 0  # numbers that fit, under a name that says nothing
    LIKELY = 1  # numbers that fit, under the name of a visit
    PRESENT = 2  # a value that is in every name
    BINDING = 3  # it tells the names apart, so a row that disagrees is wrong
    PERHAPS_ID = 4  # a covariate or row number that is also the names' numbers
    UNNAMED_ID = 5
    OTHER_ID = 6
    ID = 7
    FILE = 8


@dataclass(frozen=True, eq=False)
class Reading:
    """One column's value in each of the `rows` and in each of the `images`' names, or None."""

    label: str
    rows: Sequence[Hashable]
    images: Sequence[Hashable]
    trust: Trust = Trust.GUESS
    as_written: bool = False

    @cached_property
    def rows_with(self) -> dict[Hashable, set[int]]:
        found = defaultdict(set)
        for row, value in enumerate(self.rows):
            found[value].add(row)
        return dict(found)

    @cached_property
    def values(self) -> set[Hashable]:
        return set(self.rows) - {None}

    @cached_property
    def hits(self) -> list[Hashable]:
        return [value for value in self.images if value in self.values]

    @property
    def variety(self) -> int:
        return len(set(self.hits))

    @property
    def share(self) -> float:
        return len(self.hits) / len(self.images)

    @property
    def complete(self) -> bool:
        return len(self.hits) == len(self.images)

    @property
    def identifies(self) -> bool:
        return self.trust > Trust.PERHAPS_ID


def read(
    label: str, column: pd.Series, names: Names, *, covariate: bool, chosen: bool
) -> list[Reading]:
    """A column's readings: none, one, or rivals. A `chosen` column is known to be in the names."""
    role = role_of_column(label, column)
    cells = [_text(cell) for cell in column.tolist()]
    if not any(cells):
        return []
    if all(cell.isdecimal() for cell in cells if cell):
        rows = [int(cell) if cell else None for cell in cells]
        return _as_numbers(label, role, rows, names, covariate, chosen)
    if pd.api.types.is_numeric_dtype(column) and not chosen:
        return []
    if files := _as_files(label, cells, names):
        return [files]

    written = [words(stem(re.split(r"[/\\]", cell)[-1])) for cell in cells]
    core, before = _without_common_ends([words(stem(cell)) for cell in cells])
    numbered = _whole_numbers(core)
    spellings = [written, _dates_joined(cells)] + ([] if numbered else [core])
    text = _as_text(label, role, spellings, names, chosen)
    if not numbered or (text and text.variety > 1):
        return [text] if text else []
    # The table's sub-07 may be the names' 007.
    role = role_of_column(before, column) if before and role is Role.UNKNOWN else role
    rows = [int(each[0]) if each else None for each in core]
    numbers = _as_numbers(label, role, rows, names, covariate, chosen)
    return [text] if text and not any(each.identifies for each in numbers) else numbers


def _text(cell: Any) -> str:
    if isinstance(cell, int) and not isinstance(cell, bool):
        return str(cell)
    if not pd.api.types.is_scalar(cell) and not isinstance(cell, os.PathLike):
        return ""
    if pd.isna(cell):
        return ""
    if isinstance(cell, Real) and not isinstance(cell, bool) and float(cell).is_integer():
        return str(int(cell))  # type: ignore[call-overload]
    return str(cell).strip().removesuffix(" 00:00:00")


def _whole_numbers(parts: Sequence[list[str]]) -> bool:
    return any(parts) and all(len(each) == 1 and each[0].isdecimal() for each in parts if each)


def _dates_joined(cells: Sequence[str]) -> list[list[str]]:
    return [[c.replace("-", "")] if re.fullmatch(r"\d{4}-\d\d-\d\d", c) else [] for c in cells]


def _without_common_ends(parts: Sequence[list[str]]) -> tuple[list[list[str]], str]:
    """The words that differ between values, such as 07 of sub-07_T1w, and the word before them."""
    filled = [each for each in parts if each]
    start = _shared(filled)
    end = _shared([each[start:][::-1] for each in filled])
    return [each[start : len(each) - end] for each in parts], filled[0][start - 1] if start else ""


def _shared(parts: Sequence[list[str]]) -> int:
    """How many words all begin with."""
    alike = [len(set(column)) == 1 for column in zip(*parts, strict=False)]
    return [*alike, False].index(False)


def _as_files(label: str, cells: Sequence[str], names: Names) -> Reading | None:
    """The names themselves, or paths that end as they do."""
    if len(names) > 1 and set(names.full) <= set(cells):
        return Reading(label, [cell or None for cell in cells], names.full, Trust.FILE, True)
    if not any(stem(cell) != cell or re.search(r"[/\\]", cell) for cell in cells):
        return None

    def backwards(path: str) -> tuple[str, ...]:
        parts = re.split(r"[/\\]+", stem(path))
        return tuple(part for part in reversed(parts) if part not in ("", "."))

    rows = [backwards(cell) or None for cell in cells]
    whole = {row for row in rows if row}
    endings = defaultdict(set)
    for row in whole:
        for size in range(1, len(row) + 1):
            endings[row[:size]].add(row)
    images = []
    for path in map(backwards, names.full):
        shorter = {path[:size] for size in range(1, len(path))} & whole
        fitting = endings.get(path) or shorter
        images.append(next(iter(fitting)) if len(fitting) == 1 else None)
    found = Reading(label, rows, images, Trust.FILE, True)
    return found if found.variety > 1 else None


def _as_text(
    label: str, role: Role, spellings: Sequence[Sequence[list[str]]], names: Names, chosen: bool
) -> Reading | None:
    """By the first spelling that is found."""
    for place, parts in enumerate(spellings):
        if not any(parts) or parts in spellings[:place]:
            continue
        zeros = len({joined(p, True) for p in parts}) > len({joined(p) for p in parts})
        rows = [joined(each, zeros) or None for each in parts]
        images = names.find({row for row in rows if row}, zeros)
        found = Reading(label, rows, images, as_written=True)
        trust = Trust.ID if chosen else _trust_in_text(found, role)
        if found.hits and trust is not None:
            return replace(found, trust=trust)
    return None


def _trust_in_text(found: Reading, role: Role) -> Trust | None:
    if role in _IDENTIFYING and found.variety > 1:
        return Trust.OTHER_ID if role is Role.OTHER_ID else Trust.ID
    if role in (Role.UNKNOWN, Role.COUNTER) and _looks_like_ids(found):
        return Trust.ID if found.complete else Trust.UNNAMED_ID
    if found.complete:
        differs = found.variety > 1 or (role in _OCCASIONS and len(found.values) > 1)
        return Trust.BINDING if differs else Trust.PRESENT
    # In a few names, or of one letter, a value can be there by chance.
    telling = [hit for hit in found.hits if len(str(hit)) > 1]
    return Trust.BINDING if 4 * len(telling) >= len(found.images) else None


def _looks_like_ids(found: Reading) -> bool:
    if len(found.values) == len(found.rows):
        return found.variety > 1
    # Words without digits, each shared by many images, are more often places than people.
    only_words = found.as_written and not any(re.search(r"\d", str(v)) for v in found.values)
    needed = len(found.images) / 4 if only_words else len(found.images) ** 0.5 / 2
    return found.variety >= max(_FEWEST_IDS, needed)


def _as_numbers(
    label: str, role: Role, rows: list[int | None], names: Names, covariate: bool, chosen: bool
) -> list[Reading]:
    each = {slot: Reading(label, rows, slot.numbers) for slot in names.slots}
    named = [slot for slot in each if _is_named_after(slot, label, role)]
    if role in (*_IDENTIFYING, Role.UNKNOWN, Role.COUNTER):
        found = _as_id(role, each, named)
        if not named and not any(reading.complete for reading in found):
            short = {s: Reading(label, rows, s.numbers) for slot in each for s in slot.shortened()}
            whole = {slot: reading for slot, reading in short.items() if reading.complete}
            found = _as_id(role, whole, []) or found
        if chosen and found:
            return [replace(reading, trust=Trust.ID) for reading in found]
        # The files part1 and part2, of many volumes each, are not persons 1 and 2.
        if found and names.stacked and not named and 2 * found[0].variety <= len(found[0].values):
            found = []
        trust = _trust_in_id(found[0], role, covariate, bool(named)) if found else None
        if trust is not None:
            return [replace(reading, trust=trust) for reading in found]

    if named := [slot for slot in named if chosen or _mostly_fits(each[slot])]:
        # The column's own word, if the names have it, counts before a word of like meaning.
        slot = max(named, key=lambda s: (_spells(s, label), len(each[s].hits)))
        one_visit = role in _OCCASIONS and len(each[slot].values) > 1 and _spells(slot, label)
        trust = Trust.BINDING if slot.varies or one_visit or chosen else Trust.PRESENT
        return [replace(each[slot], trust=trust)]
    if role is Role.COUNTER and not chosen:
        return []
    found = []
    for slot, reading in each.items():
        if slot.varies and reading.complete and slot.role is not Role.PERSON:
            trust = Trust.BINDING if chosen else _trust_in_unnamed(reading, slot, role)
            if trust is not None:
                found.append(replace(reading, trust=trust))
    return found


def _mostly_fits(found: Reading) -> bool:
    return 2 * len(found.hits) >= sum(value is not None for value in found.images)


def _trust_in_unnamed(found: Reading, slot: Slot, role: Role) -> Trust | None:
    """Doses 0, 5 and 10 are no coincidence, but treatments 1 and 2 may be visits 2 and 1."""
    counts = max(filter(None, slot.numbers)) <= len(found.values)
    if not counts or (role in _OCCASIONS and slot.role is Role.UNKNOWN):
        return Trust.LIKELY
    return None if role in (Role.MEASURE, Role.CONDITION) else Trust.GUESS


def _spells(slot: Slot, label: str) -> bool:
    """Whether the word before the numbers is the column's name, or how that begins."""
    letters = "".join(words(label))
    shortest = 3 if slot.role is not Role.UNKNOWN else 4  # con_0001 is no condition
    return all(
        key == letters or (len(key) >= shortest and letters.startswith(key)) for key in slot.keys
    )


def _is_named_after(slot: Slot, label: str, role: Role) -> bool:
    if role in (Role.PERSON, Role.ID):
        return slot.role is Role.PERSON and slot.varies and None not in slot.numbers
    return bool(label) and (_spells(slot, label) or (role in _OCCASIONS and slot.role is role))


def _as_id(role: Role, each: dict[Slot, Reading], named: list[Slot]) -> list[Reading]:
    """The place of the ID among the names' numbers; several if they cannot be told apart."""
    if named and (role is Role.PERSON or any(each[slot].hits for slot in named)):
        slots = named
    elif people := [s for s in each if s.role is Role.PERSON and s.varies and each[s].complete]:
        slots = people
    else:
        slots = [s for s in each if s.varies and s.role in (Role.PERSON, Role.UNKNOWN)]
        if any(slot.keys <= _PERSON_LETTERS and each[slot].complete for slot in slots):
            slots = [slot for slot in slots if not slot.keys <= _VISIT_LETTERS]
    if not slots:
        return []
    best = max((each[slot] for slot in slots), key=lambda r: (r.variety, r.share))
    rivals = []
    for slot in slots:
        other = each[slot]
        pairs = zip(best.images, other.images, strict=True)
        differs = any(a != b for a, b in pairs if a is not None and b is not None)
        if differs and other.complete and not _outranks(best, other, slot, slots):
            rivals.append(other)
    return [best, *rivals]


def _outranks(best: Reading, other: Reading, slot: Slot, slots: list[Slot]) -> bool:
    """Visits 1 and 2 are also IDs, but few of them; and a person is named before the visit."""
    order: list[Sequence[Hashable]] = [each.numbers for each in slots]
    first = order.index(best.images) < order.index(other.images)
    if best.variety == len(best.values) > other.variety:
        return True
    return (first or slot.keys <= _VISIT_LETTERS) and best.variety >= 2 * other.variety


def _trust_in_id(found: Reading, role: Role, covariate: bool, named: bool) -> Trust | None:
    possible = min(len(found.values), len(set(found.images)))
    if role in _IDENTIFYING:
        enough = found.variety >= min(len(found.images) ** 0.5 / 2, len(found.values) / 2)
        if not named and not (enough and found.variety > 1 and 2 * found.variety >= possible):
            return None
        return Trust.OTHER_ID if role is Role.OTHER_ID else Trust.ID
    smallest = min(cast(set[int], found.values))
    needed = _MOST * possible if smallest < _LARGEST_MEASURE else possible / 2
    if not _looks_like_ids(found) or found.variety < needed:
        return None
    if role is Role.COUNTER:
        if smallest <= 10 * len(found.rows):
            counts = list(found.rows) == sorted(cast(set[int], found.values))
            return Trust.PERHAPS_ID if found.complete and not counts else None
    elif covariate:
        return Trust.PERHAPS_ID if found.complete else None
    unique = len(found.values) == len(found.rows)
    return Trust.UNNAMED_ID if unique or found.complete else None
