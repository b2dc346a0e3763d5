"""A variable of a netCDF file, read as its DataArray would be, and turned north up as by GDAL."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesimg.io import axes
from bayesimg.io.arrays import Labelled
from bayesimg.io.crs import LONGITUDE_LATITUDE
from bayesimg.io.local_sources import check_local
from bayesimg.io.raster import Raster, choose_part, open_raster
from freq.types import Array

_LISTS_OF_HELPERS = ("bounds", "climatology", "coordinates")


class Variable(Labelled):
    """Each step of time, or of whichever dim is not space, is an image, and counts as a band."""

    remedy = Raster.remedy

    def __init__(self, path: Path, variable: str | None, band: int | None) -> None:
        self.name = f"{path}:{variable}" if variable else str(path)
        group, _, variable = (variable or "").strip("/").rpartition("/")
        with self._reading(), _open(path, group) as self._file:
            names = _gridded(self._file)
            if not variable and band is not None and f"Band{band}" in names:
                variable, band = f"Band{band}", None  # as GDAL writes them
            array = self._file[choose_part(path, names, variable or None)]
            array = _north_up(_with_coords(array), "GDAL" in self._file.attrs)
            array = _with_crs(array, self._file, path)
            super().__init__(array, self.name, True, band)
        if len(self.labels) == 1 or not self.has_labels:
            self.labels = []  # the file's name says more

    def _values(self) -> Array:
        with self._file:  # xarray opens it again, and this closes it
            return super()._values()


def _open(path: Path, group: str) -> xr.Dataset:
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    options: dict[str, Any] = {"engine": "h5netcdf", "phony_dims": "sort", "group": group or None}
    if classic:
        options = {"engine": "scipy", "mmap": False}
    return xr.open_dataset(path.absolute(), decode_cf=False, cache=False, **options)


def _gridded(file: xr.Dataset) -> list[str]:
    """The variables with two dims or more, less those that only describe others."""
    helpers = {
        word
        for attrs in (file.attrs, *(each.attrs for each in file.variables.values()))
        for key in _LISTS_OF_HELPERS
        for word in str(attrs.get(key, "")).split()
    }
    return [
        str(name)
        for name, each in file.data_vars.items()
        if each.ndim > 1
        and each.dtype.kind in "biuf"
        and name not in helpers
        and not axes.is_named(name, r".*_(bnds|bounds)")
    ]


def _with_coords(array: xr.DataArray) -> xr.DataArray:
    """With its coordinates unpacked, and its times as dates if NumPy has their calendar."""
    for dim in array.indexes:
        alone = xr.Dataset(coords={dim: array[dim].variable})
        with warnings.catch_warnings(action="ignore"):
            try:
                decoded = xr.decode_cf(alone, decode_timedelta=False)
            except (ValueError, OverflowError, ImportError):
                decoded = xr.decode_cf(alone, decode_times=False)
        array = array.assign_coords({dim: decoded[dim]})
    return array


def _north_up(array: xr.DataArray, from_gdal: bool) -> xr.DataArray:
    """With the dims y and x last. Unless the file says which they are, they are last already."""
    found = {axes.direction(array, dim): dim for dim in array.dims}
    y, x = (found["y"], found["x"]) if {"x", "y"} <= set(found) else array.dims[-2:]
    bottom_up = array[y][0] < array[y][-1] if y in array.coords else from_gdal
    if bottom_up:
        array = array.isel({y: slice(None, None, -1)})
    if axes.in_degrees(array, x) and axes.in_degrees(array, y):
        array = array.assign_attrs(crs=array.attrs.get("crs", LONGITUDE_LATITUDE))
        if x in array.coords:
            array = array.assign_coords({x: np.unwrap(array[x].to_numpy(), period=360)})
    array = array.transpose(..., y, x)
    return array.rename({old: new for old, new in ((y, "y"), (x, "x")) if new not in array.dims})


def _with_crs(array: xr.DataArray, file: xr.Dataset, path: Path) -> xr.DataArray:
    name = str(array.attrs.get("grid_mapping", "")).partition(":")[0]
    if name not in file.variables:
        return array
    mapping = dict(file[name].attrs)
    if not {"crs_wkt", "spatial_ref"} & set(mapping):
        # GDAL knows the CRS that each of CF's lists of parameters means.
        check_local(path, ("netCDF",))
        with open_raster(f'NETCDF:"{path.absolute()}":{array.name}', ("netCDF",)) as raster:
            mapping["crs_wkt"] = raster.crs.to_wkt() if raster.crs else ""
    return array.assign_coords({name: xr.Variable((), 0, mapping)})
