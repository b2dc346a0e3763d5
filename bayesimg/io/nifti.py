"""NIfTI, Analyze, MGH and the other volume formats of nibabel."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement
from bayesimg.io.source import Source
from freq.types import Array

_ALIGNED = 2  # the NIfTI code for a space that is only known to be some other file's
_LONGEST_NIFTI1_AXIS = 32767


class Volumes(Source):
    """The volumes of a file, or of an image in memory."""

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        with self._reading():
            self._image: Any = nib.load(given) if isinstance(given, Path) else given
            shape, header = tuple(int(size) for size in self._image.shape), self._image.header
            affine = header.get_best_affine() if self._image.affine is None else self._image.affine
            code, unit = _ALIGNED, "mm"
            if isinstance(header, nib.Nifti1Header):
                code = int(header["sform_code"]) or int(header["qform_code"]) or _ALIGNED
                unit = header.get_xyzt_units()[0]
        if sum(size > 1 for size in shape[3:]) > 1 or min(shape) < 1:
            raise InputError(f"{name} has shape {shape}, which is no series of volumes. Split it.")
        self._check_real(self._image.get_data_dtype())
        if not np.isfinite(affine).all() or not np.linalg.det(affine[:3, :3]):
            raise InputError(f"{name} has a singular affine. Repair the voxel sizes in its header.")
        self.count = int(np.prod(shape[3:]))
        kind = "mgh" if isinstance(self._image, nib.MGHImage) else "nifti"
        self.whole = Placement(np.array(affine, dtype=float), shape[:3], (), code, unit, kind)

    def _values(self) -> Array:
        data = np.asanyarray(self._image.dataobj).reshape((*self.shape, -1), order="F")
        return np.moveaxis(data, -1, 0)


def write(path: Path, values: Array, placement: Placement) -> None:
    """Save a map as float32 in the volume that it came from, with NaN elsewhere."""
    volume = placement.embed(values)
    if path.suffix == ".mgz":
        nib.save(nib.MGHImage(volume, placement.affine), path)
        return
    kind = nib.Nifti2Image if max(volume.shape) > _LONGEST_NIFTI1_AXIS else nib.Nifti1Image
    image = kind(volume, placement.affine)
    image.set_sform(placement.affine, placement.space_code)
    image.header.set_xyzt_units(placement.unit)
    nib.save(image, path)
