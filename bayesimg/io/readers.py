"""Which reader a file or an object goes to."""

import os
import re
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import xarray as xr

from bayesimg._errors import InputError, listed
from bayesimg.io import cifti, freesurfer, paths
from bayesimg.io.arrays import ArrayFile, Labelled
from bayesimg.io.drivers import identify
from bayesimg.io.georeferencing import WARP_FIRST, control_of
from bayesimg.io.gifti import VertexMaps
from bayesimg.io.netcdf import Variable
from bayesimg.io.nifti import Volumes
from bayesimg.io.raster import Raster
from bayesimg.io.source import Source

OBJECTS = (nib.spatialimages.SpatialImage, nib.GiftiImage, nib.Cifti2Image, xr.DataArray)
# FILE:VARIABLE, or GDAL's NETCDF:"FILE":VARIABLE.
_VARIABLE = re.compile(
    r'(?:NETCDF:|HDF5:)?"?(.+\.(?:nc4?|cdf|netcdf|h5|hdf5|he5|gpkg))"?:(.+)', re.IGNORECASE
)


def open_sources(source: Any, band: int | None) -> list[Source]:
    several = np.iterable(source) and not isinstance(source, (str, xr.Dataset, *OBJECTS))
    entries = list(source) if several else [source]
    for entry in entries:
        if isinstance(entry, xr.Dataset):
            names = listed(entry.data_vars)
            raise InputError(f"Give one array of the Dataset, as dataset[name]. It has {names}.")
    if not entries or not all(isinstance(e, (str, os.PathLike, *OBJECTS)) for e in entries):
        raise InputError(
            "Give paths, patterns, nibabel images or DataArrays; other arrays go to bi.Images."
        )
    found = [each for entry in entries for each in _expand(entry)]
    halves = paths.data_halves([each for each in found if isinstance(each, Path)])
    found = [each for each in found if not (isinstance(each, Path) and each in halves)]
    files: list[Source] = []
    for place, each in enumerate(found):
        if isinstance(each, xr.DataArray) and files and isinstance(files[0], Labelled):
            each = files[0].arrange(each)
        files.append(open_source(each, f"image {place}", band, len(found) == 1))
        if control_of(files[-1].whole) != control_of(files[0].whole):
            raise InputError(
                f"{files[-1].name} and {files[0].name} are not placed by the same control points "
                f"or RPCs, so their pixels lie in different places. {WARP_FIRST}"
            )
    return files


def open_source(given: Any, name: str, band: int | None, stacked: bool) -> Source:
    if isinstance(given, xr.DataArray):
        return Labelled(given, name, stacked, band)
    suffixes = ""
    if isinstance(given, Path):
        file, variable = _split_variable(str(given))
        path, drivers = identify(Path(file))
        if drivers == ("netCDF",):
            return Variable(path, variable, band)
        if drivers:
            return Raster(path, drivers, band, variable)
        name, suffixes = str(given), given.name.lower()
    else:
        name = given.get_filename() or name
    if band is not None:
        raise InputError(f"{name} is not a raster, and has no bands. Leave band out.")
    if suffixes.endswith(".npy"):
        return ArrayFile(given, stacked)
    if suffixes.endswith((".gii", ".gii.gz")) or isinstance(given, nib.GiftiImage):
        return VertexMaps(given, name)
    if cifti.is_cifti(given):
        return cifti.DenseMaps(given, name)
    if isinstance(given, Path) and (reader := freesurfer.reader_of(given)):
        return reader(given)
    return Volumes(given, name)


def _expand(entry: Any) -> list[Any]:
    if isinstance(entry, OBJECTS):
        return [entry]
    pattern, variable = _split_variable(os.fspath(entry))
    return [Path(f"{path}:{variable}") if variable else path for path in paths.expand(pattern)]


def _split_variable(text: str) -> tuple[str, str | None]:
    match = None if os.path.exists(text) else _VARIABLE.fullmatch(text)
    return (match[1], match[2].replace(os.sep, "/")) if match else (text, None)
