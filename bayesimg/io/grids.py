"""Whether two files share a grid, and which slice of it is meant."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement, voxels_apart
from bayesimg.io.georeferencing import control_of, crs_of
from bayesimg.io.source import Index, Source

_SAME_PLACE = 0.01  # voxels; headers store affines in single precision


def same_grid(first: Placement, second: Placement) -> bool:
    shape = first.volume_shape
    if shape != second.volume_shape:
        return False
    if control_of(first) != control_of(second) and "npy" not in (first.format, second.format):
        return False
    if not (first.located and second.located):
        return True  # a plain array or picture takes the place of its like
    both_maps = first.format == second.format == "geotiff"
    if both_maps and first.reference != second.reference and crs_of(first) != crs_of(second):
        return False
    return voxels_apart(first.in_millimetres, second.in_millimetres, shape) <= _SAME_PLACE


def check_same_grid(file: Source, first: Source, remedy: str) -> None:
    if not same_grid(file.whole, first.whole):
        raise InputError(
            f"{file.name} has {describe(file.whole)} but {first.name} has "
            f"{describe(first.whole)}, so their voxels lie in different places. {remedy}"
        )


def describe(grid: Placement) -> str:
    text = f"shape {grid.shape}"
    if control_of(grid):
        text += " and control points or RPCs of its own"
    elif grid.unoriented:
        sizes = np.abs(grid.affine.diagonal()[:3]).round(6).tolist()
        text += f", voxels of {sizes} and no orientation"
    elif grid.located:
        text += f" and the affine {(grid.in_millimetres[:3].round(6) + 0.0).tolist()}"
    crs = re.search(r'"([^"]*)"', grid.reference) if grid.format == "geotiff" else None
    return text + (f" in {crs[1]}" if crs else "")


def slice_index(choice: Any, names: list[str], file: Source) -> Index:
    index: list[slice | int] = [slice(None)] * 3
    shape = file.shape
    if choice is None:
        if 1 in shape:  # a volume one voxel thick is its own slice
            index[2 - shape[::-1].index(1)] = 0
        return tuple(index)
    if not (
        isinstance(choice, Sequence)
        and len(choice) == 2
        and choice[0] in names
        and (isinstance(choice[1], Integral) or _millimetres(choice[1]) is not None)
    ):
        raise InputError(
            "slice must be x, y or z and an index or a position, such as ('z', 30) or "
            f"('z', '-4.5mm'); got {choice!r}."
        )
    axis = names.index(choice[0])
    position = _millimetres(choice[1])
    at = int(choice[1]) if position is None else _nearest(position, choice[0], axis, file)
    if not 0 <= at < shape[axis]:
        raise InputError(
            f"There is no slice {choice[0]}={at}: choose one from 0 to {shape[axis] - 1}."
        )
    index[axis] = at
    return tuple(index)


def _millimetres(text: Any) -> float | None:
    match = isinstance(text, str) and re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*mm\s*", text)
    return float(match[1]) if match else None


def _nearest(position: float, name: str, axis: int, file: Source) -> int:
    if file.whole.unoriented:
        raise InputError(
            f"{file.name} has no orientation or origin in its header, so no slice lies at "
            f"{position:g} mm. Choose one by its index."
        )
    row = file.whole.in_millimetres["xyz".index(name)]
    last = np.subtract(file.shape, 1)
    if np.abs(row[:3]) @ last - abs(row[axis]) * last[axis] > abs(row[axis]) / 2:
        raise InputError(f"The slices of {file.name} are oblique. Choose one by its index.")
    at = round((position - row[3]) / row[axis])
    if not 0 <= at <= last[axis]:
        low, high = sorted([row[3], row[3] + row[axis] * last[axis]])
        raise InputError(
            f"There is no slice at {position:g} mm: {name} runs from {low:g} to {high:g}."
        )
    return at
