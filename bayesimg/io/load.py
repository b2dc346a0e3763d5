"""From files to `Images`."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bayesimg._errors import InputError
from bayesimg.display.progress import progress
from bayesimg.geometry.images import Images
from bayesimg.io.nifti import Volumes
from freq.types import Array

Source = str | os.PathLike[str]
Index = tuple[slice | int, ...]

_SAME_PLACE = 0.01  # voxels; headers store affines in single precision


def load_images(
    source: Source | Sequence[Source],
    mask: Any = None,
    slice: tuple[str, int] | None = None,
) -> Images:
    """Read one image a subject from NIfTI files or Analyze pairs.

    Parameters
    ----------
    source : path, glob pattern, or a list of them
        A pattern's files are sorted naturally (2 before 10); a list keeps its order. Each volume
        of a 4-D file is a subject.
    mask : path or boolean array, optional
        On the images' grid; an array may have the shape of the volume or of the slice. By default
        the pixels that are zero or NaN in every image are left out.
    slice : (axis, index), optional
        Such as ``("z", 30)``: "x" runs left to right, "y" back to front and "z" upwards, however
        the file is stored. The index counts the file's slices from 0.

    Returns
    -------
    Images
        With coordinates in the files' units, normally millimetres.
    """
    files = [Volumes(path) for path in _paths(source)]
    first = files[0]
    for other in files[1:]:
        _check_same_grid(other, first, "Resample the images to one grid first.")
    directions = nib.io_orientation(first.affine)
    names = ["xyz"[int(axis)] for axis in directions[:, 0]]
    index = _index(slice, names, first.shape)

    values = []
    with progress("Reading images", len(files)) as advance:
        for file in files:
            values.append(file.read(index))
            advance(1)
    kept = [axis for axis in range(3) if not isinstance(index[axis], int)]
    corner = first.affine @ [*(at if isinstance(at, int) else 0 for at in index), 1]
    images = Images(
        np.concatenate(values),
        None if mask is None else _read_mask(mask, first, index),
        spacing=(nib.affines.voxel_sizes(first.affine) * directions[:, 1])[kept],
        origin=corner[directions[kept, 0].astype(int)],
        subjects=_subject_names(files),
    )
    dims = tuple(names[axis] for axis in kept)
    images._domain = replace(images._domain, dims=dims, placement=first.placement(index))
    return images


def _paths(source: Source | Sequence[Source]) -> list[Path]:
    entries = [source] if isinstance(source, str | os.PathLike) else list(source)
    if not entries or not all(isinstance(entry, str | os.PathLike) for entry in entries):
        raise InputError("Give a path, a pattern or a list of paths; arrays go to bi.Images.")
    paths: list[Path] = []
    for entry in map(os.path.expanduser, entries):
        if os.path.isdir(entry):
            raise InputError(f"{entry} is a folder. Give a pattern, such as '{entry}/*.nii.gz'.")
        found = [entry] if os.path.exists(entry) else glob.glob(entry, recursive=True)
        if not found:
            raise InputError(f"No file matches {entry}. Check the path and the working folder.")
        paths += map(Path, sorted(found, key=_natural))
    # A header and its data are one image.
    given = set(paths)
    paths = [p for p in paths if not (".img" in p.suffixes and _header_of(p) in given)]
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise InputError(f"{path} is given {count} times. List each subject once.")
    return paths


def _header_of(path: Path) -> Path:
    return path.with_name(".hdr".join(path.name.rsplit(".img", 1)))


def _natural(text: str) -> tuple[list[Any], str]:
    parts = re.split(r"(\d+)", text)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], text


def _subject_names(files: Sequence[Volumes]) -> list[str]:
    paths = [os.path.abspath(file.name) for file in files]
    folder = os.path.commonpath([os.path.dirname(path) for path in paths])
    return [
        os.path.relpath(path, folder) + (f"[{volume}]" if file.count > 1 else "")
        for path, file in zip(paths, files, strict=True)
        for volume in range(file.count)
    ]


def _check_same_grid(file: Volumes, first: Volumes, remedy: str) -> None:
    if file.shape != first.shape:
        raise InputError(
            f"{file.name} has shape {file.shape} but {first.name} has {first.shape}. {remedy}"
        )
    apart = np.abs(file.affine - first.affine)[:3] @ [*first.shape, 1]
    if apart.max() > _SAME_PLACE * nib.affines.voxel_sizes(first.affine).min():
        raise InputError(
            f"{file.name} has the affine {file.affine[:3].round(3).tolist()} but {first.name} has "
            f"{first.affine[:3].round(3).tolist()}, so their voxels lie in different places. "
            f"{remedy}"
        )


def _index(choice: Any, names: list[str], shape: tuple[int, ...]) -> Index:
    index: list[slice | int] = [slice(None)] * 3
    if choice is None:
        if 1 in shape:  # a volume one voxel thick is its own slice
            index[2 - shape[::-1].index(1)] = 0
        return tuple(index)
    if not (
        isinstance(choice, Sequence)
        and len(choice) == 2
        and choice[0] in names
        and isinstance(choice[1], Integral)
    ):
        raise InputError(
            f"slice must be x, y or z and an index, such as ('z', 30); got {choice!r}."
        )
    axis, at = names.index(choice[0]), int(choice[1])
    if not 0 <= at < shape[axis]:
        raise InputError(
            f"There is no slice {choice[0]}={at}: choose one from 0 to {shape[axis] - 1}."
        )
    index[axis] = at
    return tuple(index)


def _read_mask(mask: Any, first: Volumes, index: Index) -> Array:
    if not isinstance(mask, str | os.PathLike):
        return np.asarray(mask)[index] if np.shape(mask) == first.shape else mask
    file = Volumes(Path(mask).expanduser())
    _check_same_grid(file, first, "Resample the mask to the images' grid first.")
    if file.count > 1:
        raise InputError(f"The mask {file.name} has {file.count} volumes. Give a single one.")
    return file.read(index)[0]
