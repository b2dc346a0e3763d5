"""Maps, written in the format and space that the images came in."""

from pathlib import Path

from bayesimg.geometry.domain import Placement
from bayesimg.io import arrays, cifti, freesurfer, gifti, nifti, raster
from freq.types import Array

_FORMATS = {
    "nifti": (".nii.gz", nifti.write),
    "mgh": (".mgz", nifti.write),
    "cifti": (".dscalar.nii", cifti.write),
    "geotiff": (".tif", raster.write),
    "tiff": (".tif", raster.write),
    "npy": (".npy", arrays.write),
}


def write(folder: Path, stem: str, values: Array, placement: Placement) -> None:
    if placement.format in _FORMATS:
        suffix, writer = _FORMATS[placement.format]
        writer(folder / f"{stem}{suffix}", values, placement)
        return
    halves = placement.split(values)
    for half, part in halves:
        letter = half.side[:1]
        name = f"{stem}_hemi-{letter.upper()}" if len(halves) > 1 else stem
        gifti.write(folder / f"{name}.func.gii", part, half.structure)
        if placement.format == "freesurfer":
            freesurfer.write(folder / (f"{letter}h.{stem}.mgz" if letter else f"{stem}.mgz"), part)
