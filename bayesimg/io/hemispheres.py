"""Two hemispheres: which surface, mask or file is of which, and which two files are one image."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import PurePath

import numpy as np

from bayesimg._errors import InputError, listed
from bayesimg.io import vertices
from bayesimg.io.source import WHOLE, Source, common_folder, on_vertices
from bayesimg.io.vertices import SIDES, Part
from freq.types import Array

NAME_THEM = (
    "Put hemi-L and hemi-R, or lh and rh, in the names, or set GIFTI's AnatomicalStructurePrimary."
)
_SEPARATORS = "-_. "


class Joined(Source):
    """A left and a right file as one, under a name that has no side."""

    def __init__(self, left: Source, right: Source, name: str) -> None:
        if left.count != right.count:
            raise InputError(
                f"{left.name} holds {left.count} images but {right.name} {right.count}. Give both "
                "hemispheres of every subject, in one order."
            )
        halves = zip((left, right), SIDES, strict=True)
        ours, theirs = ([_unmarked(label, side) for label in half.labels] for half, side in halves)
        if ours and theirs and ours != theirs:
            raise InputError(
                f"The images of {left.name} are named {listed(ours, 3)}, but those of {right.name} "
                f"{listed(theirs, 3)}. Give the same subjects, in one order."
            )
        self._halves = (left, right)
        self.name = name
        self.count = left.count
        self.holds_labels = left.holds_labels or right.holds_labels
        self.labels = ours
        self.whole = on_vertices(left.size + right.size, left.whole.format)

    def _values(self) -> Array:
        parts = [half.read(WHOLE).reshape(self.count, -1, order="F") for half in self._halves]
        return np.hstack(parts)


def side_of(part: Part) -> str:
    """By its metadata or its name, which must agree; "" if neither says."""
    if part.side:
        return part.side
    stated = vertices.stated_side(part.structure)
    named = vertices.named_side(part.name)
    if stated and named and stated != named:
        raise InputError(
            f"{part.name} is of the {named} hemisphere by its name, but of the {stated} by its "
            f"metadata ({part.structure}). Correct the one that is wrong."
        )
    return stated or named or vertices.hinted_side(part.name)


def left_and_right(sides: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The places of the left and the right one of two things; None if neither has a side."""
    if not any(sides):
        return None
    if sides[0] == sides[1]:
        raise InputError(
            f"Both {names[0]} and {names[1]} are of the {sides[0]} hemisphere. Give a left and a "
            "right one."
        )
    return [0, 1] if sides[0] == "left" or sides[1] == "right" else [1, 0]


def paired(files: Sequence[Source], sizes: Sequence[int]) -> list[tuple[Source, Source, str]]:
    """Each image's left and right file, and its name, in the order of the left files.

    `sizes` are the surfaces' numbers of vertices, which say a file's side if nothing else does.
    """
    folder = common_folder(files)
    halves: dict[str, list[Source]] = {side: [] for side in SIDES}
    names: dict[str, list[str]] = {side: [] for side in SIDES}
    for file in files:
        name = os.path.relpath(file.name, folder) if folder else file.name
        side = _side_of_file(file, name, sizes)
        halves[side].append(file)
        names[side].append(name)
    for side, other in (SIDES, SIDES[::-1]):
        if not halves[side]:
            raise InputError(
                f"There are two surfaces, but all the files are of the {other} hemisphere. Add "
                f"those of the {side}, or give only the {other} surface."
            )
    left, right = _keys(names, on_disk=all(os.path.exists(file.name) for file in files))
    partners = dict(zip(right, halves["right"], strict=True))
    for side, keys, others in (("left", left, set(right)), ("right", right, set(left))):
        pairs = zip(halves[side], keys, strict=True)
        if alone := [file.name for file, key in pairs if key not in others]:
            raise InputError(
                f"Only the {side} hemisphere is there for {listed(alone, 3)}. Add the other, under "
                "a name that differs only in the side, or leave the subject out."
            )
    pairs = zip(halves["left"], left, strict=True)
    return [(file, partners[key], os.path.join(folder, key)) for file, key in pairs]


def _side_of_file(file: Source, name: str, sizes: Sequence[int]) -> str:
    """`name` is its path below the folder that all the files are in."""
    side = side_of(Part(file.name, file.whole.reference))
    for folder in reversed(PurePath(name).parent.parts):
        side = side or vertices.hinted_side(folder)
    if side:
        return side
    if sizes.count(file.size) == 1:
        return SIDES[sizes.index(file.size)]
    raise InputError(f"Nothing says which hemisphere {file.name} is of. {NAME_THEM}")


def _keys(names: dict[str, list[str]], on_disk: bool) -> list[list[str]]:
    """For each side, what is left of each name that should be the same for a subject's two."""
    if not on_disk and all(re.fullmatch(r"image \d+", n) for each in names.values() for n in each):
        return [[f"image {place}" for place in range(len(each))] for each in names.values()]

    def by(rule: Callable[[str, str], str]) -> list[list[str]]:
        return [[rule(name, side) for name in each] for side, each in names.items()]

    tried = [by(_without_last_mark), by(_without_marks)]
    if tried[-1] == list(names.values()):  # the sides are known from metadata or sizes
        tried.append(_varying_parts(list(names.values())))
    distinct = [keys for keys in tried if all(len(set(each)) == len(each) for each in keys)]
    if not distinct:
        raise InputError(
            f"Two files of one hemisphere differ only in how they name it, among "
            f"{listed(names['left'] + names['right'], 4)}. Give each subject's once."
        )
    return min(distinct, key=lambda keys: len(set(keys[0]) ^ set(keys[1])))


def _without_last_mark(name: str, side: str) -> str:
    """A folder further up may be called RH for the subject's initials."""
    parts = list(PurePath(name).parts)
    for place in reversed(range(len(parts))):
        if (bare := _unmarked(parts[place], side)) != parts[place]:
            parts[place] = bare
            break
    return str(PurePath(*parts))


def _without_marks(name: str, side: str) -> str:
    return str(PurePath(*(_unmarked(part, side) for part in PurePath(name).parts)))


def _unmarked(text: str, side: str) -> str:
    """A file's or folder's name without the marks of `side`, each with one separator."""
    for start, stop in reversed(vertices.marks(text, side)):
        before, after = text[:start], text[stop:]
        text = before.rstrip(_SEPARATORS) + after if before else after.lstrip(_SEPARATORS)
    return text


def _varying_parts(names: Sequence[Sequence[str]]) -> list[list[str]]:
    """Without the words at either end that all the names of a side have, but the other's lack."""
    words = [[re.findall(r"\d+|[^\W\d_]+|.", name) for name in each] for each in names]
    keys = []
    for each in words:
        start = _shared(each)
        ends = [parts[start:][::-1] for parts in each]
        stop = _shared(ends)
        keys.append(["".join(parts[stop:][::-1]) for parts in ends])
    # What both sides begin with, such as "sub-", is part of the subjects' names.
    everyone = [parts for each in words for parts in each]
    head = "".join(everyone[0][: _shared(everyone)])
    return [[head + key or "image" for key in each] for each in keys]


def _shared(lists: Sequence[Sequence[str]]) -> int:
    """How many words they all begin with."""
    columns = list(zip(*lists, strict=False))
    return next((i for i, column in enumerate(columns) if len(set(column)) > 1), len(columns))
