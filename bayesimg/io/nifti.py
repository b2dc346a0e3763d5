"""NIfTI, Analyze, MGH and the other volume formats of nibabel."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement, voxels_apart
from bayesimg.io.source import Source
from freq.types import Array

_ALIGNED = 2  # the NIfTI code for a space that is only known to be some other file's
_AFNI_SPACES = {"ORIG": 1, "TLRC": 3, "MNI": 4}
_UNITS = {1: "meter", 2: "mm", 3: "micron"}
_LONGEST_NIFTI1_AXIS = 32767

# NIfTI's intent codes.
_STATISTICS = range(2, 25)  # their fifth axis holds the parameters of a distribution
_LABELS = (1002, 1003)
_TIME_SERIES = 2001
_CIFTI = range(3000, 3100)
_COMPONENTS = (*range(1004, 1011), 2003, 2004, *range(2006, 2010))  # matrices, vectors, warps


class Volumes(Source):
    """The volumes of a file, or of an image in memory.

    `bare_analyze` marks an Analyze file without a .mat, in which left and right are a convention.
    """

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        with self._reading():
            self._image: Any = _load(given) if isinstance(given, Path) else given
            self._axes = _space_first(self._image)
            shape = tuple(int(self._image.shape[axis]) for axis in self._axes)
            self.bare_analyze = _is_bare_analyze(self._image)
            self.whole = self._place(shape[:3])
        header = self._image.header
        self._intent = int(header["intent_code"]) if isinstance(header, nib.Nifti1Header) else 0
        if self._intent in _CIFTI:
            raise InputError(f"{name} is CIFTI, which must be an uncompressed .nii. Unzip it.")
        self.holds_labels = self._intent in _LABELS
        self.count = int(np.prod(shape[3:]))
        if self.count > 1:
            check_scalar(self._intent, name)
        if self._intent in _STATISTICS and np.prod(shape[4:]) > 1:
            raise InputError(
                f"The fifth axis of {name} holds a statistic and its parameters, not subjects. "
                "Save the first of them as a file of its own."
            )
        if sum(size > 1 for size in shape[3:]) > 1 or min(shape) < 1:
            raise InputError(f"{name} has shape {shape}, which is no series of volumes. Split it.")
        self._check_real(self._image.get_data_dtype())
        if not np.isfinite(self.whole.affine).all() or not np.linalg.det(self.whole.affine[:3, :3]):
            raise InputError(f"{name} has a singular affine. Repair the voxel sizes in its header.")
        self.doubt = _disagreement(self.whole)

    def unstack_time(self) -> None:
        """Take the last of three axes for time, if the header calls the file a time series."""
        if self._intent == _TIME_SERIES and len(self._axes) == 3 and self.shape[2] > 1:
            self.count = self.shape[2]
            self.whole = replace(self.whole, shape=(*self.shape[:2], 1))
            self.doubt = (
                f"the intent is a time series but there are three axes, so the last is read as "
                f"{self.count} images. If the file is one volume, set its intent to 'none'."
            )

    def _place(self, shape: tuple[int, ...]) -> Placement:
        image, header = self._image, self._image.header
        affine = np.array(header.get_best_affine() if image.affine is None else image.affine, float)
        kind = "mgh" if isinstance(image, nib.MGHImage) else "nifti"
        place = Placement(affine, shape, space_code=_ALIGNED, unit="mm", format=kind)
        if isinstance(image, nib.brikhead.AFNIImage):
            return replace(place, space_code=_AFNI_SPACES.get(header.get_space(), _ALIGNED))
        if self.bare_analyze and not np.any(header.get("origin", [])[:3]):
            return replace(place, space_code=0)
        if not isinstance(header, nib.Nifti1Header):
            return place
        place = replace(place, unit=_UNITS.get(int(header["xyzt_units"]) % 8, "unknown"))
        if not np.allclose(affine, header.get_best_affine(), atol=1e-4):
            return place  # moved in memory, and the header has yet to follow
        try:
            qform, qform_code = header.get_qform(coded=True)
        except (ValueError, nib.spatialimages.HeaderDataError):  # broken, beside a good sform
            qform, qform_code = None, 0
        space_code = int(header["sform_code"])
        return replace(place, space_code=space_code, qform=qform, qform_code=int(qform_code))

    def _values(self) -> Array:
        data = np.asanyarray(self._image.dataobj)
        if isinstance(self._image.header, nib.Nifti1Header):
            # Set only on an image in memory, whose array nibabel scales once it has been saved.
            slope, intercept = self._image.header.get_slope_inter()
            if slope is not None:
                data = data.astype(float) * slope + intercept
        data = np.ma.filled(data.astype(float), np.nan) if np.ma.is_masked(data) else data
        volumes = data.transpose(self._axes).reshape((*self.shape, -1), order="F")
        return np.moveaxis(volumes, -1, 0)


def check_scalar(intent: int, name: str) -> None:
    """Refuse several values a voxel that the header calls the parts of one."""
    if intent in _COMPONENTS:
        raise InputError(
            f"The header of {name} gives its intent as {nib.nifti1.intent_codes.label[intent]!r}, "
            "so it holds the components of one image, not subjects. Save one component or their "
            "magnitude; or if they are subjects, set the intent to 'none'."
        )


def _load(path: Path) -> Any:
    if path.name.lower().removesuffix(".gz").endswith(".img"):
        path = _header_of(path)
    image: Any = nib.load(path)
    if not isinstance(image, nib.AnalyzeImage) or len(image.file_map) == 1:
        return image
    # nibabel expects the files of a pair to be all compressed, or none.
    for part in image.file_map.values():
        part.filename = _zipped_or_not(part.filename)
    return image.from_file_map(image.file_map)


def _header_of(path: Path) -> Path:
    stem = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    header = _zipped_or_not(str(stem.with_suffix(".HDR" if stem.suffix.isupper() else ".hdr")))
    return Path(header) if os.path.exists(header) else path


def _zipped_or_not(name: str) -> str:
    plain = name.removesuffix(".gz")
    return next(filter(os.path.exists, (name, plain, plain + ".gz")), name)


def _space_first(image: Any) -> list[int]:
    """The order of axes that puts time last; MINC names its axes, and usually starts with time."""
    axes = list(range(len(image.shape)))
    if isinstance(image, nib.Minc1Image) and nib.is_proxy(image.dataobj):
        names = image.dataobj.minc_file._dim_names  # type: ignore[attr-defined]
        if "vector_dimension" in names:
            check_scalar(nib.nifti1.intent_codes.code["vector"], image.get_filename())
        axes.sort(key=lambda axis: not names[axis].endswith("space"))
    return axes


def _is_bare_analyze(image: Any) -> bool:
    if not isinstance(image, nib.AnalyzeImage) or isinstance(image, nib.Nifti1Pair):
        return False
    if image.affine is None:
        return True
    mat = getattr(image.file_map.get("mat"), "filename", None)
    from_header = np.allclose(image.affine, image.header.get_best_affine())
    return bool(image.get_filename()) and from_header and not (mat and os.path.exists(mat))


def _disagreement(place: Placement) -> str:
    """What to say of a qform that contradicts the sform."""
    if place.qform is None or not place.space_code:
        return ""
    if np.linalg.det(place.qform) * np.linalg.det(place.affine) < 0:
        problem = "are mirror images, so left and right are in doubt"
    elif (
        # One may lead to the scanner and the other to a template; and a qform has no shear.
        (place.space_code <= _ALIGNED or place.space_code == place.qform_code)
        and place.shear < 0.01
        and voxels_apart(place.affine, place.qform, place.volume_shape) > 0.5
    ):
        problem = "put the voxels in different places"
    else:
        return ""
    return (
        f"the qform and the sform {problem}. The sform is used, and maps keep both. Programs that "
        "prefer the qform will place them differently; correct the one that is wrong."
    )


def write(path: Path, values: Array, placement: Placement) -> None:
    """Save a map as float32 in the volume that it came from, with NaN elsewhere."""
    volume = placement.embed(values)
    if path.suffix == ".mgz":
        nib.save(nib.MGHImage(volume, placement.affine), path)
        return
    kind = nib.Nifti2Image if max(volume.shape) > _LONGEST_NIFTI1_AXIS else nib.Nifti1Image
    image = kind(volume, None)
    # The qform sets the voxel sizes, even where its code is 0.
    qform = placement.affine if placement.qform is None else placement.qform
    image.header.set_qform(qform, placement.qform_code)
    image.header.set_sform(placement.affine, placement.space_code)
    image.header.set_xyzt_units(placement.unit)
    nib.save(image, path)
