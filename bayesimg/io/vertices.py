"""Files of values on vertices: how to know them, and whether they belong to one hemisphere."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from bayesimg._errors import InputError, warn
from bayesimg.io.source import Source

# fsaverage4 to fsaverage, and the meshes of the Human Connectome Project.
_STANDARD_MESHES = (2562, 10242, 40962, 163842, 32492, 59292)
_STRIP = 1000  # no scan is this many times as long as it is wide
_STANDARD_STRIP = 50  # enough, where the count is that of a standard mesh

_FREESURFER = re.compile(r"(?<![a-z0-9])(?<!sub-)([lr])h(?![a-z0-9])")
_CONVENTIONS = (
    re.compile(r"hemi[-_]([lr])(?:h|eft|ight)?(?![a-z0-9])"),  # BIDS
    _FREESURFER,
    re.compile(r"(?:^|\.)([lr])\."),  # Workbench
)
# These may as well name a task or a lesion.
_WORDS = re.compile(r"(?<![a-z0-9])(l(?=eft|[_.])|r(?=ight|[_.]))(?:eft|ight)?(?![a-z0-9])")
_MIRRORED = re.compile(r"xhemi|fsaverage_sym")  # both hemispheres are mapped to the left
_SIDES = {"l": "left", "r": "right"}


class Part(NamedTuple):
    """A file's name, and the anatomical structure in its metadata, if any."""

    name: str
    structure: str


def holds_vertices(file: Source) -> bool:
    """Whether a file is a list of vertices, also one that FreeSurfer has folded to fit NIfTI."""
    if file.whole.format not in ("nifti", "mgh"):
        return file.whole.format == "gifti"
    _, width, length = sorted(file.shape)
    standard = np.prod(file.shape) in _STANDARD_MESHES
    return length > width == 1 or length > width * (_STANDARD_STRIP if standard else _STRIP)


def common_structure(parts: Sequence[Part]) -> str:
    """The structure that these files are all of, or "" if none says; refuses two."""
    if clash := _clash(parts, [_side(part) for part in parts]):
        raise InputError(
            f"{clash} hemisphere, whose vertices do not correspond. Analyse one hemisphere at a "
            "time, with its own surface and mask. If both are mapped to one mesh, give the values "
            "to bi.Images, or the surface as (vertices, triangles)."
        )
    if clash := _clash(parts, [part.structure for part in parts]):
        raise InputError(f"{clash} structure. Give files, surface and mask of one structure.")
    if clash := _clash(parts, [_side(part) or _named(part, [_WORDS]) for part in parts]):
        warn(f"By their names, {clash} side. If that means the hemisphere, use one at a time.")
    for part in parts:
        if part.structure:
            return part.structure
    # Only FreeSurfer's names imply the cortex.
    side = max(_named(part, [_FREESURFER]) for part in parts)
    return side and f"Cortex{side.title()}"


def _clash(parts: Sequence[Part], kinds: Sequence[str]) -> str:
    first: dict[str, str] = {}
    for part, kind in zip(parts, kinds, strict=True):
        if kind:
            first.setdefault(kind, part.name)
    if len(first) < 2:
        return ""
    return " but ".join(f"{name} is of the {kind}" for kind, name in list(first.items())[:2])


def _side(part: Part) -> str:
    stated = [side for side in _SIDES.values() if side in part.structure.lower()]
    if stated:
        return stated[0] if len(stated) == 1 else ""
    return _named(part, _CONVENTIONS)


def _named(part: Part, patterns: Sequence[re.Pattern[str]]) -> str:
    """The side in a file's name, or else in a folder that is called nothing more."""
    path = PurePath(part.name.lower())
    if _MIRRORED.search(str(path)):
        return ""
    for pattern in patterns:
        if found := pattern.search(path.name):
            return _SIDES[found[1]]
    for pattern in patterns:
        if found := pattern.fullmatch(path.parent.name):
            return _SIDES[found[1]]
    return ""
