"""One surface or two, with the files and the masks that go with each."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesimg._errors import InputError, check_points, listed, warn
from bayesimg.geometry.domain import Hemisphere, Placement
from bayesimg.geometry.images import check_triangles
from bayesimg.geometry.masks import Mask
from bayesimg.io import cifti, freesurfer, hemispheres, mask_files, paths, vertices
from bayesimg.io.gifti import Surface, read_surface
from bayesimg.io.readers import OBJECTS
from bayesimg.io.source import Source, on_vertices
from bayesimg.io.vertices import SIDES, Part
from freq.types import Array

_APART = 0.9  # a hemisphere in place has at least this share of its vertices on its own side


class Assembly(NamedTuple):
    """`files` with a value on every vertex, which are the left surface's and then the right's.

    `note` is a phrase for a summary.
    """

    files: Sequence[Source]
    vertices: Array
    triangles: Array
    mask: Mask | None
    placement: Placement
    note: str


def assemble(files: Sequence[Source], surface: Any, mask: Any, threshold: float | None) -> Assembly:
    given = _read_surfaces(surface)
    order = _order(given, files) if len(given) == 2 else [0]
    surfaces = [given[place] for place in order]
    if len(surfaces) == 2:
        surfaces = [each._replace(side=side) for each, side in zip(surfaces, SIDES, strict=True)]
    halves, joined = _halves(files, surfaces)
    masks = _masks(mask, surfaces, order)
    described = [_checked(*each) for each in zip(surfaces, halves, masks, strict=True)]

    count = sum(half.vertices for half in described)
    reference = described[0].structure if len(described) == 1 else ""
    placement = on_vertices(count, _format(files[0]), reference)
    placement = replace(placement, hemispheres=tuple(described))
    inside = None if mask is None else _joined_mask(masks, halves, threshold)
    note = ""
    if placement.format == "cifti":
        placement = replace(placement, brain_models=cifti.layout(halves))
        note = cifti.note_left_out(placement)
    return Assembly(joined, *_joined_geometry(surfaces), inside, placement, note)


def _read_surfaces(given: Any) -> list[Surface]:
    if isinstance(given, Mapping):
        found = [_as_side(read_surface(each), side) for side, each in _by_side(given, "surface")]
    else:
        several = isinstance(given, list | tuple) and all(map(_is_surface, given))
        found = [read_surface(each) for each in _expanded(given if several else [given])]
    if len(found) not in (1, 2):
        raise InputError(
            f"Give one surface, or a left and a right one; got {len(found)}: "
            f"{listed((each.name for each in found), 3)}."
        )
    return found


def _is_surface(entry: Any) -> bool:
    """As against the vertices or the triangles of one."""
    return not isinstance(entry, np.ndarray | list | tuple) or len(entry) == 2


def _expanded(entries: Sequence[Any]) -> list[Any]:
    """With each pattern replaced by its files."""
    found: list[Any] = []
    for entry in entries:
        found += paths.expand(entry) if isinstance(entry, str | os.PathLike) else [entry]
    return found


def _by_side(given: Mapping[Any, Any], what: str) -> list[tuple[str, Any]]:
    if not given or not set(given) <= set(SIDES):
        raise InputError(f"The keys of {what} must be 'left' and 'right'; got {list(given)}.")
    return [(side, given[side]) for side in SIDES if side in given]


def _as_side(surface: Surface, side: str) -> Surface:
    own = hemispheres.side_of(surface.part)
    if own not in ("", side):
        raise InputError(
            f"{surface.name} is given as the {side} surface, but is of the {own} hemisphere. Swap "
            "the two; or if it is meant, give it as (vertices, triangles)."
        )
    return surface._replace(side=side)


def _order(surfaces: Sequence[Surface], files: Sequence[Source]) -> list[int]:
    """The places of the left and the right surface."""
    names = [each.name for each in surfaces]
    sides = [hemispheres.side_of(each.part) for each in surfaces]
    sizes = [len(each.vertices) for each in surfaces]
    if not any(sides) and sizes[0] != sizes[1]:
        known = _sides_by_size(files)
        sides = [known.get(size, "") for size in sizes]
    if order := hemispheres.left_and_right(sides, names):
        return order
    leftwards = [np.mean(check_points("vertices", each.vertices)[:, 0] < 0) for each in surfaces]
    if max(leftwards) < _APART or min(leftwards) > 1 - _APART:
        raise InputError(
            "Nothing says which of the two surfaces is the left one. Give surface={'left': ..., "
            f"'right': ...}}, or name them. {hemispheres.NAME_THEM}"
        )
    left = int(np.argmax(leftwards))
    warn(
        f"Neither surface says which hemisphere it is. The {('first', 'second')[left]} is taken to "
        "be the left, since it lies at negative x. To settle it, give surface={'left': ..., "
        "'right': ...}, or put hemi-L and hemi-R in their names."
    )
    return [left, 1 - left]


def _sides_by_size(files: Sequence[Source]) -> dict[int, str]:
    parts: list[Source] = []
    for file in files:
        parts += map(file.part, file.surfaces) if isinstance(file, cifti.DenseMaps) else [file]
    return {part.size: side for part in parts if (side := hemispheres.side_of(_part(part)))}


def _part(file: Source) -> Part:
    """A CIFTI file's name says nothing of the side of each of its structures."""
    structure = file.whole.reference
    side = vertices.stated_side(structure) if isinstance(file, cifti.Structure) else ""
    return Part(file.name, structure, side)


def _halves(
    files: Sequence[Source], surfaces: Sequence[Surface]
) -> tuple[list[list[Any]], list[Source]]:
    """The files' parts on each surface, and the files as values on all of the vertices."""
    dense = [file for file in files if isinstance(file, cifti.DenseMaps)]
    if 0 < len(dense) < len(files):
        other = next(file for file in files if file not in dense)
        raise InputError(f"{dense[0].name} is CIFTI but {other.name} is not. Give one format.")
    if len(surfaces) == 1:
        parts = [_on(file, surfaces[0]) for file in files]
        return [parts], parts
    if any(len(file.surfaces) != 1 for file in dense):
        pairs = [(_on(file, surfaces[0]), _on(file, surfaces[1]), file.name) for file in files]
    else:
        singles = [file.part(file.surfaces[0]) for file in dense] or files
        pairs = hemispheres.paired(singles, [len(each.vertices) for each in surfaces])
    lefts, rights, _ = map(list, zip(*pairs, strict=True))
    return [lefts, rights], [hemispheres.Joined(*pair) for pair in pairs]


def _on(file: Source, surface: Surface) -> Source:
    """Of a CIFTI file the structure that lies on the surface; any other file as it is."""
    if not isinstance(file, cifti.DenseMaps):
        return file
    if not file.surfaces:
        raise InputError(
            f"{file.name} holds only voxels. Take them out with 'wb_command -cifti-separate "
            "-volume-all', and give the volumes without a surface."
        )
    side = hemispheres.side_of(surface.part)
    models = [
        model
        for model in file.surfaces
        if model.size == len(surface.vertices)
        and (not side or vertices.stated_side(model.structure) in ("", side))
    ]
    models = [model for model in models if model.structure == surface.structure] or models
    if len(models) == 1:
        return file.part(models[0])
    held = listed(f"{model.structure} on {model.size} vertices" for model in file.surfaces)
    if models:
        raise InputError(
            f"{file.name} holds {held}, and nothing says which is on {surface.name}. Give both "
            f"surfaces. {hemispheres.NAME_THEM}"
        )
    raise InputError(
        f"{file.name} holds {held}, but {surface.name} has {len(surface.vertices)}"
        f"{side and f' and is of the {side} hemisphere'}. Give the surfaces that the data were "
        "sampled on."
    )


def _masks(mask: Any, surfaces: Sequence[Surface], order: Sequence[int]) -> list[Any]:
    """An opened mask for each surface, whose `order` is that in which they were given."""
    if mask is None:
        return [None] * len(surfaces)
    sizes = [len(each.vertices) for each in surfaces]
    sides = []
    if isinstance(mask, Mapping):
        sides, entries = map(list, zip(*_by_side(mask, "mask"), strict=True))
    elif isinstance(mask, list | tuple) and not any(map(_is_number, mask)):
        entries = list(mask)
    else:
        entries = [mask]
    opened = [mask_files.open_mask(each) for each in _expanded(entries)]
    if len(opened) == 1 and isinstance(opened[0], cifti.DenseMaps):
        return [_on(opened[0], each) for each in surfaces]
    if len(opened) < len(surfaces) and [np.shape(each) for each in opened] == [(sum(sizes),)]:
        return np.split(np.asanyarray(opened[0]), sizes[:1])
    if len(opened) != len(surfaces):
        raise InputError(
            f"Give as many masks as surfaces, one a hemisphere; got {len(opened)} for "
            f"{len(surfaces)}. An array may also run over the left vertices and then the right."
        )
    if len(opened) == 2 and not sides:
        opened = [opened[place] for place in _order_of_masks(opened, sizes, order)]
    pairs = zip(opened, surfaces, strict=True)
    return [_on(each, onto) if isinstance(each, Source) else each for each, onto in pairs]


def _is_number(entry: Any) -> bool:
    return not isinstance(entry, (str, os.PathLike, *OBJECTS)) and np.ndim(entry) == 0


def _order_of_masks(masks: Sequence[Any], sizes: list[int], order: Sequence[int]) -> Sequence[int]:
    """By their own sides, or their sizes; arrays otherwise follow the surfaces as given."""
    names = [getattr(each, "name", "an array") for each in masks]
    sides = [hemispheres.side_of(_part(m)) if isinstance(m, Source) else "" for m in masks]
    if not any(sides):
        counts = [each.size if isinstance(each, Source) else np.size(each) for each in masks]
        sides = [SIDES[sizes.index(n)] if sizes.count(n) == 1 else "" for n in counts]
    found = hemispheres.left_and_right(sides, names)
    if found is None and any(isinstance(each, Source) for each in masks):
        raise InputError(
            f"Nothing says which of the masks {names[0]} and {names[1]} is the left one. "
            + hemispheres.NAME_THEM
        )
    return found or order


def _checked(surface: Surface, files: Sequence[Source], mask: Any) -> Hemisphere:
    """What a surface is, if its files and mask agree. The affine of vertex data means nothing."""
    count = len(surface.vertices)
    sources = [*files, mask] if isinstance(mask, Source) else list(files)
    parts = [*map(_part, sources), surface.part]
    structure = vertices.common_structure(parts)
    if isinstance(mask, freesurfer.Label):
        mask.onto(count, surface.name)
    sizes = [(file.name, file.size) for file in sources]
    if mask is not None and not isinstance(mask, Source):
        sizes.append(("The mask", np.size(mask)))
    for name, size in sizes:
        if size != count:
            raise InputError(
                f"{name} has {size} values but {surface.name} has {count} vertices. Give the "
                "surface that the data were sampled on. Subjects' own surfaces must first be "
                "resampled to a common one, as to fsaverage by mri_surf2surf."
            )
    side = surface.side or max(map(vertices.certain_side, parts))
    return Hemisphere(side, count, structure)


def _joined_mask(masks: Sequence[Any], halves: Sequence[Any], threshold: float | None) -> Mask:
    read = [mask_files.on_vertices(mask, threshold) for mask in masks]
    inside = [
        mask.inside & cifti.listed_vertices(files)
        if isinstance(files[0], cifti.Structure)
        else mask.inside
        for mask, files in zip(read, halves, strict=True)
    ]
    return Mask(np.concatenate(inside), " and ".join(dict.fromkeys(mask.note for mask in read)))


def _joined_geometry(surfaces: Sequence[Surface]) -> tuple[Array, Array]:
    if len(surfaces) == 1:
        return surfaces[0].vertices, surfaces[0].triangles
    points = [check_points(f"The vertices of {each.name}", each.vertices) for each in surfaces]
    left, right = (check_triangles(each.triangles, len(each.vertices)) for each in surfaces)
    # In a plane, methods would go by the points alone, and two flat maps may overlap.
    points = [np.pad(each, [(0, 0), (0, max(3 - each.shape[1], 0))]) for each in points]
    return np.vstack(points), np.vstack([left, right + len(points[0])])


def _format(file: Source) -> str:
    """That in which maps are written."""
    own = file.whole.format
    return {"cifti": "cifti", "freesurfer": "freesurfer", "mgh": "freesurfer"}.get(own, "gifti")
