"""Which reader a file or an object goes to."""

import os
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import xarray as xr

from bayesimg._errors import InputError
from bayesimg.io import paths, raster
from bayesimg.io.arrays import ArrayFile, Labelled
from bayesimg.io.gifti import VertexMaps
from bayesimg.io.nifti import Volumes
from bayesimg.io.source import Source

OBJECTS = (nib.spatialimages.SpatialImage, nib.GiftiImage, xr.DataArray)


def open_sources(source: Any, band: int | None) -> list[Source]:
    entries = (
        list(source)
        if np.iterable(source) and not isinstance(source, (str, *OBJECTS))
        else [source]
    )
    if not entries or not all(isinstance(e, (str, os.PathLike, *OBJECTS)) for e in entries):
        raise InputError(
            "Give paths, patterns, nibabel images or DataArrays; other arrays go to bi.Images."
        )
    found = [each for e in entries for each in ([e] if isinstance(e, OBJECTS) else paths.expand(e))]
    halves = paths.data_halves([each for each in found if isinstance(each, Path)])
    found = [each for each in found if not (isinstance(each, Path) and each in halves)]
    return [open_source(each, f"image {n}", band, len(found) == 1) for n, each in enumerate(found)]


def open_source(given: Any, name: str, band: int | None, stacked: bool) -> Source:
    suffixes = ""
    if isinstance(given, Path):
        name, suffixes = str(given), given.name.lower()
    elif not isinstance(given, xr.DataArray):
        name = given.get_filename() or name
    if suffixes.endswith(raster.SUFFIXES):
        return raster.Raster(given, band)
    if band is not None:
        raise InputError(f"{name} is not a TIFF or PNG, and has no bands. Leave band out.")
    if isinstance(given, xr.DataArray):
        return Labelled(given, name, stacked)
    if suffixes.endswith(".npy"):
        return ArrayFile(given, stacked)
    if suffixes.endswith((".gii", ".gii.gz")) or isinstance(given, nib.GiftiImage):
        return VertexMaps(given, name)
    return Volumes(given, name)
