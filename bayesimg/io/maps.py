"""Maps, written in the format and space that the images came in."""

from pathlib import Path

from bayesimg.geometry.domain import Placement
from bayesimg.io import arrays, gifti, nifti, raster
from freq.types import Array

_FORMATS = {
    "nifti": (".nii.gz", nifti.write),
    "mgh": (".mgz", nifti.write),
    "gifti": (".func.gii", gifti.write),
    "geotiff": (".tif", raster.write),
    "tiff": (".tif", raster.write),
    "npy": (".npy", arrays.write),
}


def write(folder: Path, stem: str, values: Array, placement: Placement) -> None:
    suffix, writer = _FORMATS[placement.format]
    writer(folder / f"{stem}{suffix}", values, placement)
