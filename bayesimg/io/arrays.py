"""NumPy's files, and xarray's labelled arrays."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesimg._errors import InputError, check_count, listed
from bayesimg.geometry.domain import Placement
from bayesimg.io import axes
from bayesimg.io.packing import packing_of, unpacked
from bayesimg.io.source import Source
from freq.types import Array


class ArrayFile(Source):
    """One image, or if `stacked` and there are three axes or more, one along the first."""

    def __init__(self, path: Path, stacked: bool) -> None:
        self.name = str(path)
        with self._reading():
            self._array = np.lib.format.open_memmap(path, "r")
        self._check_real(self._array.dtype)
        shape = self._array.shape
        self.count = 1
        if stacked and len(shape) > 2:
            self.count = shape[0]
            shape = shape[1:]
        if not 1 <= len(shape) <= 3 or not self._array.size:
            raise InputError(
                f"{path} has shape {self._array.shape}. Give one image a file, or one file of "
                "shape (subject, x, y) or (subject, x, y, z)."
            )
        self.whole = Placement(np.eye(4), shape, format="npy")

    def _values(self) -> Array:
        return np.asarray(self._array)


class Labelled(Source):
    """A DataArray, whose evenly spaced coordinates say where its pixels are.

    `dims` are those of space, and `labels` name the images along the `stacking_dim`, if there is
    one. Unless it `has_labels` of its own, they count from 0.
    """

    def __init__(
        self, array: xr.DataArray, name: str, stacked: bool, band: int | None = None
    ) -> None:
        self.name = name
        if band is not None:
            array = _one_band(array, band, name)
        lead = axes.stacking_dim(array, stacked)
        spare = [d for d in array.dims if d != lead and not axes.direction(array, d)]
        for dim in spare:
            if array.sizes[dim] == 1 and array.ndim > 2 + (lead is not None):
                array = array.squeeze(dim)
            elif axes.is_named(dim, axes.BANDS):
                raise InputError(
                    f"{name} has {array.sizes[dim]} bands for each {lead}. Choose one with band=."
                )
        self._array = array if lead is None else array.transpose(lead, ...)
        space = self._array.dims[lead is not None :]
        self.dims = tuple(map(str, space))
        self.stacking_dim = lead
        self.has_labels = lead in array.coords
        self.packing = packing_of(array, name)
        self.labels = [] if lead is None else [str(label) for label in array[lead].to_numpy()]
        if len(self.dims) not in (2, 3) or not array.size:
            raise InputError(f"{name} has dims {array.dims}. Give a subject and 2 or 3 of space.")
        self._check_real(array.dtype)
        self.count = len(self.labels) or 1
        self.whole = axes.placement(self._array, space, name)

    def arrange(self, other: xr.DataArray) -> xr.DataArray:
        """Another array, with its dims in this one's order and running the same way."""
        given = self._array.coords
        return axes.arranged(
            other, {d: given[d].to_numpy() if d in given else None for d in self.dims}
        )

    def _values(self) -> Array:
        return unpacked(self._array, self.name)


def _one_band(array: xr.DataArray, band: int, name: str) -> xr.DataArray:
    """By its number in the file, if the coordinate has kept that; otherwise by its place."""
    named = [dim for dim in array.dims if axes.is_named(dim, axes.BANDS)]
    dim: Any = named[0] if named else axes.stacking_dim(array, True)
    numbers = list(range(1, array.sizes.get(dim, 1) + 1))
    if dim == "band" and dim not in array.coords:
        array = array.assign_coords(band=numbers)
    elif dim == "band" and array[dim].dtype.kind in "iu" and array[dim].min() > 0:
        numbers = array[dim].to_numpy().tolist()
    if check_count("band", band, 1) not in numbers:
        raise InputError(f"{name} has no band {band}: choose one of {listed(numbers)}.")
    return array if dim is None else array.isel({dim: numbers.index(band)})


def write(path: Path, values: Array, placement: Placement) -> None:
    np.save(path, placement.embed(values))
