"""NumPy's files, and xarray's labelled arrays."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement
from bayesimg.io.source import Source
from freq.types import Array

_SUBJECTS = ("subject", "band", "time")


class ArrayFile(Source):
    """One image, or if `stacked` and there are three axes or more, one along the first."""

    def __init__(self, path: Path, stacked: bool) -> None:
        self.name = str(path)
        with self._reading():
            self._array = np.lib.format.open_memmap(path, "r")
        self._check_real(self._array.dtype)
        shape = self._array.shape
        self.count, shape = (shape[0], shape[1:]) if stacked and len(shape) > 2 else (1, shape)
        if not 1 <= len(shape) <= 3 or not self._array.size:
            raise InputError(
                f"{path} has shape {self._array.shape}. Give one image a file, or one file of "
                "shape (subject, x, y) or (subject, x, y, z)."
            )
        self.whole = Placement(np.eye(4), shape, (), 0, "", "npy")

    def _values(self) -> Array:
        return np.asarray(self._array)


class Labelled(Source):
    """A DataArray, whose evenly spaced coordinates say where its pixels are."""

    def __init__(self, array: xr.DataArray, name: str, stacked: bool) -> None:
        self.name, affine = name, np.eye(4)
        lead: list[Any] = [dim for dim in array.dims if dim in _SUBJECTS][:1]
        if not lead and stacked and array.ndim > 2:
            lead = [dim for dim in array.dims if dim not in ("x", "y", "z")][:1] or [array.dims[0]]
        self._array = array.transpose(*lead, ...)
        self.dims = tuple(map(str, self._array.dims[len(lead) :]))
        self.labels = [str(label) for label in array[lead[0]].to_numpy()] if lead else []
        if len(self.dims) not in (2, 3):
            raise InputError(f"{name} has dims {array.dims}. Give a subject and 2 or 3 of space.")
        self._check_real(array.dtype)
        for axis, dim in enumerate(self._array.dims[len(lead) :]):
            at = array[dim].to_numpy()
            steps = np.diff(at) if at.dtype.kind in "iuf" and len(at) > 1 else np.zeros(1)
            if not steps.all() or np.ptp(steps) > 1e-2 * abs(steps[0]):
                raise InputError(
                    f"The coordinate {dim!r} of {name} is not two or more evenly spaced numbers. "
                    "Give the values to bi.Images(values, coords=points)."
                )
            affine[axis, [axis, 3]] = steps.mean(), at[0]
        if sorted(self.dims) == list("xyz"[: len(self.dims)]):
            affine[: len(self.dims)] = affine[np.argsort(self.dims)]
        self.count = len(self.labels) or 1
        self.whole = Placement(affine, self._array.shape[len(lead) :], (), 0, "", "npy")

    def _values(self) -> Array:
        return self._array.to_numpy()


def write(path: Path, values: Array, placement: Placement) -> None:
    np.save(path, placement.embed(values))
