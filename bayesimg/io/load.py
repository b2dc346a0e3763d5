"""From files to `Images`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import xarray as xr

from bayesimg._errors import InputError, check_memory
from bayesimg.display.progress import progress
from bayesimg.geometry.images import Images
from bayesimg.io import grids
from bayesimg.io.arrays import Labelled
from bayesimg.io.gifti import read_surface
from bayesimg.io.readers import OBJECTS, open_source, open_sources
from bayesimg.io.source import Index, Source
from freq.types import Array

_WHOLE: Index = (slice(None),) * 3


def load_images(
    source: Any,
    mask: Any = None,
    slice: tuple[str, int | str] | None = None,
    *,
    surface: Any = None,
    band: int | None = None,
    resample_mask: bool = False,
) -> Images:
    """Read one image a subject.

    Parameters
    ----------
    source : path, glob pattern, nibabel image or DataArray, or a list of them
        NIfTI, Analyze, MGH, GIFTI, GeoTIFF, TIFF, PNG or .npy. A pattern's files are sorted
        naturally (2 before 10); a list keeps its order. Each volume, page or band of a file is a
        subject.
    mask : path, nibabel image or boolean array, optional
        On the images' grid; an array may have the shape of the volume or of the slice. By default
        the pixels that are zero or NaN in every image are left out.
    slice : (axis, index or position), optional
        Such as ``("z", 30)``: "x" runs left to right, "y" back to front and "z" upwards, however
        the file is stored. The index counts the file's slices from 0, and ``("z", "12mm")`` is
        the slice nearest to that position.
    surface : path, GIFTI image, or (vertices, triangles), optional
        For files with a value on each vertex.
    band : int, optional
        The one band to read of each raster, counted from 1.
    resample_mask : bool
        Take a mask from another grid, by nearest neighbours.

    Returns
    -------
    Images
        With coordinates in the files' units.
    """
    files = open_sources(source, band)
    first = files[0]
    for other in files[1:]:
        grids.check_same_grid(other, first, "Resample the images to one grid first.")
    if surface is not None:
        if slice is not None:
            raise InputError("A surface has no slices. Leave slice out.")
        return _on_surface(files, mask, *read_surface(surface))
    if first.whole.format == "gifti":
        raise InputError(f"{first.name} holds values on vertices. Add surface=, or --surface.")
    index = grids.slice_index(slice, _axis_names(first), first)
    images = _on_grid(files, index, _read_mask(mask, first, index, resample_mask))
    if mask is not None and resample_mask:
        images._mask_note += ", by nearest neighbours"
    return images


def load_raster(source: Any, band: int | None = None) -> Images:
    """Read a 2-D image in which zero is a value; nodata and NaN are masked.

    Parameters
    ----------
    source : path, nibabel image or DataArray, or a list of them for replicates
    band : int, optional
        Counted from 1; needed if there are several.
    """
    files = open_sources(source, band)
    for file in files:
        if file.count > 1:
            raise InputError(
                f"{file.name} holds {file.count} bands or images. Choose one with band=, or as "
                "FILE:BAND."
            )
        grids.check_same_grid(file, files[0], "Resample the replicates to one grid first.")
    return _on_grid(files, grids.slice_index(None, [], files[0]), None, keep_zeros=True)


def _read(files: Sequence[Source], index: Index) -> Array:
    shape, count = files[0].shape, sum(file.count for file in files)
    kept = np.prod(
        [size for size, at in zip(shape, index, strict=True) if not isinstance(at, int)],
        dtype=float,
    )
    largest = max(file.count for file in files) * np.prod(shape, dtype=float)
    what = f"Reading {count} images of shape {files[0].whole.shape}, from {files[0].name},"
    check_memory(8 * (largest + 3 * count * kept), what, "Choose a slice, or crop the images.")
    values = []
    with progress("Reading images", len(files)) as advance:
        for file in files:
            values.append(file.read(index))
            advance(1)
    return np.concatenate(values)


def _axis_names(file: Source) -> list[str]:
    return ["xyz"[int(axis)] for axis in nib.io_orientation(file.affine)[:, 0]]


def _on_grid(files: Sequence[Source], index: Index, mask: Any, keep_zeros: bool = False) -> Images:
    first, values = files[0], _read(files, index)
    directions = nib.io_orientation(first.affine)
    kept = [axis for axis in range(3) if not isinstance(index[axis], int)]
    corner = first.affine @ [*(at if isinstance(at, int) else 0 for at in index), 1]
    if keep_zeros and not (mask := ~np.isnan(values).all(axis=0)).any():
        raise InputError(f"{first.name} has no data: every pixel is nodata or NaN.")
    images = Images(
        values,
        mask,
        spacing=(nib.affines.voxel_sizes(first.affine) * directions[:, 1])[kept],
        origin=corner[directions[kept, 0].astype(int)],
        subjects=_subject_names(files),
    )
    names = first.dims if isinstance(first, Labelled) else _axis_names(first)
    dims = tuple(names[axis] for axis in kept)
    images._domain = replace(images._domain, dims=dims, placement=first.placement(index))
    return images


def _on_surface(files: Sequence[Source], mask: Any, vertices: Array, triangles: Array) -> Images:
    first = files[0]
    if np.prod(first.shape) != len(vertices):
        raise InputError(
            f"{first.name} has {np.prod(first.shape)} values but the surface has {len(vertices)} "
            "vertices. Give the surface that the data were sampled on."
        )
    inside = _read_mask(mask, first, _WHOLE, False)
    images = Images(
        _read(files, _WHOLE).reshape(-1, len(vertices), order="F"),
        None if inside is None else np.ravel(inside, order="F"),
        coords=vertices,
        triangles=triangles,
        subjects=_subject_names(files),
    )
    placement = replace(first.whole, shape=(len(vertices),), format="gifti")
    images._domain = replace(images._domain, placement=placement)
    return images


def _subject_names(files: Sequence[Source]) -> list[str]:
    if len(files) == 1 and isinstance(files[0], Labelled) and files[0].labels:
        return files[0].labels
    places = [os.path.abspath(file.name) for file in files]
    folder = os.path.commonpath([os.path.dirname(path) for path in places])
    return [
        os.path.relpath(path, folder) + (f"[{volume}]" if file.count > 1 else "")
        for path, file in zip(places, files, strict=True)
        for volume in range(file.count)
    ]


def _read_mask(mask: Any, first: Source, index: Index, resample: bool) -> Any:
    if isinstance(mask, str | os.PathLike):
        mask = Path(mask).expanduser()
    elif not isinstance(mask, OBJECTS):
        return np.asarray(mask)[index] if np.shape(mask) == first.shape else mask
    if isinstance(mask, xr.DataArray) and isinstance(first, Labelled):
        mask = mask.transpose(*first.dims, ..., missing_dims="ignore")
    file = open_source(mask, "the mask", None, False)
    if file.count > 1:
        raise InputError(f"The mask {file.name} has {file.count} volumes. Give a single one.")
    check_memory(16.0 * np.prod(file.shape, dtype=float), f"Reading {file.name}", "Crop it.")
    if resample and not grids.same_grid(file.whole, first.whole):
        return grids.resampled_mask(file, first)[index]
    grids.check_same_grid(
        file, first, "Resample the mask: add resample_mask=True, or --resample-mask."
    )
    return file.read(index)[0]
