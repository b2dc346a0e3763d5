"""NIfTI, Analyze and the other volume formats of nibabel."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement
from freq.types import Array

_ALIGNED = 2  # the NIfTI code for a space that is only known to be some other file's


class Volumes:
    """The volumes of one file; only its header is read until `read` is called."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        with self._reading():
            self._image: Any = nib.load(path)
            shape = tuple(int(size) for size in self._image.shape)
            self.affine = np.array(self._image.affine, dtype=float)
        self.shape = (*shape, 1, 1)[:3]
        if sum(size > 1 for size in shape[3:]) > 1:
            raise InputError(f"{path} has shape {shape}: more than a series of volumes. Split it.")
        if self._image.get_data_dtype().kind not in "biuf":
            raise InputError(f"{path} holds complex or colour values. Convert it to real numbers.")
        if not np.isfinite(self.affine).all() or not np.linalg.det(self.affine[:3, :3]):
            raise InputError(f"{path} has a singular affine. Repair the voxel sizes in its header.")
        self.count = int(np.prod(shape[3:]))

    def placement(self, index: tuple[slice | int, ...]) -> Placement:
        header, code, unit = self._image.header, _ALIGNED, "mm"
        if isinstance(header, nib.Nifti1Header):
            code = int(header["sform_code"]) or int(header["qform_code"]) or _ALIGNED
            unit = header.get_xyzt_units()[0]
        return Placement(self.affine, self._image.shape[:3], index, code, unit)

    def read(self, index: tuple[slice | int, ...]) -> Array:
        """Part of every volume, shape (volume, *part)."""
        with self._reading():
            # All of it, so that a truncated file fails whichever part is asked for.
            data = np.asanyarray(self._image.dataobj).reshape((*self.shape, -1), order="F")
            return np.moveaxis(data[index], -1, 0).astype(float)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # nibabel, gzip and zlib share no base class
            reason = " ".join(str(error).split())
            raise InputError(
                f"Cannot read {self.name} as an image ({reason}). Check that it is complete, and "
                "NIfTI or an Analyze pair."
            ) from error


def write(path: Path, values: Array, placement: Placement) -> None:
    """Save a map as float32 in the volume that it came from, with NaN elsewhere."""
    volume = np.full((*placement.shape, 1, 1)[:3], np.nan, dtype=np.float32)
    volume[placement.index] = values
    image = nib.Nifti1Image(volume.reshape(placement.shape), placement.affine)
    image.set_sform(placement.affine, placement.space_code)
    image.header.set_xyzt_units(placement.unit)
    nib.save(image, path)
