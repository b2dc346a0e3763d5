"""GeoTIFF, plain TIFF and PNG, through rasterio."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bayesimg._errors import InputError, check_count
from bayesimg.geometry.domain import Placement
from bayesimg.io.source import Source
from freq.types import Array

SUFFIXES = (".tif", ".tiff", ".png")
# From (row, column) of a pixel's centre to (column, row) of its corner, as GDAL counts.
_TO_CORNER = np.array([[0, 1, 0, 0.5], [1, 0, 0, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]])


class Raster(Source):
    """Each band of each page is an image, unless one `band` is chosen; they count from 1."""

    def __init__(self, path: Path, band: int | None) -> None:
        self.name = str(path)
        # Naming the driver keeps GDAL from following a disguised file to others.
        self._driver = "PNG" if path.suffix.lower() == ".png" else "GTiff"
        with self._reading(), _open(path.resolve(), driver=self._driver) as file:
            # rasterio sorts them as text, which puts page 10 before page 2.
            self._pages = sorted(file.subdatasets, key=len) or [path.resolve()]
            self._check_real(np.dtype(file.dtypes[0]))
            kinds = dict(zip(file.indexes, (c.name for c in file.colorinterp), strict=True))
            self._bands = [index for index, kind in kinds.items() if kind != "alpha"]
            plain = file.crs is None and file.transform.is_identity
            a, b, c, d, e, f = (
                (1, 0, -0.5, 0, -1, file.height - 0.5) if plain else file.transform[:6]
            )
            affine = np.array([[a, b, 0, c], [d, e, 0, f], [0, 0, 1, 0], [0, 0, 0, 1]]) @ _TO_CORNER
            crs = file.crs.to_wkt() if file.crs else ""
            self.whole = Placement(
                affine, file.shape, (), 0, "", "tiff" if plain else "geotiff", crs
            )
        self._colour = band is None and plain and kinds[1] == "red"
        self._palette = plain and kinds[1] == "palette"
        if band is not None:
            if check_count("band", band, 1) not in kinds:
                raise InputError(f"{path} has no band {band}: choose one from 1 to {len(kinds)}.")
            self._bands = [band]
        self.count = len(self._pages) * (1 if self._colour else len(self._bands))

    def _values(self) -> Array:
        return np.concatenate([self._page(page) for page in self._pages])

    def _page(self, page: Any) -> Array:
        with _open(page, driver=self._driver) as file:
            if file.shape != self.whole.shape:
                raise InputError(f"The pages of {self.name} differ in size. Split the file.")
            values = file.read(self._bands, masked=True).astype(float).filled(np.nan)
            scale, offset = np.array([file.scales, file.offsets])[:, np.array(self._bands) - 1]
            if self._palette:
                colours = np.array([rgba[:3] for rgba in file.colormap(1).values()]).T
                values = colours[:, np.nan_to_num(values[0]).astype(int)] + 0 * values
        if self._colour or self._palette:
            if (np.ptp(values, axis=0) > 0).any():
                raise InputError(f"{self.name} is in colour. Make it grey, or choose a band.")
            return values[:1]
        return values * scale[:, None, None] + offset[:, None, None]


@contextmanager
def _open(path: Any, *mode: str, **options: Any) -> Iterator[Any]:
    import rasterio

    # GDAL's fast path for a PNG takes a truncated file for a whole one.
    with warnings.catch_warnings(), rasterio.Env(GDAL_PNG_WHOLE_IMAGE_OPTIM="NO"):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, *mode, **options) as file:
            yield file


def georeferencing(placement: Placement) -> dict[str, Any]:
    from rasterio import CRS, Affine

    if placement.format != "geotiff":
        return {}
    corners = (placement.affine @ np.linalg.inv(_TO_CORNER))[:2, [0, 1, 3]]
    crs = CRS.from_wkt(placement.reference) if placement.reference else None
    return {"transform": Affine(*corners.ravel()), "crs": crs}


def warp(
    image: Array, source: Placement, target: Placement, *, categories: bool
) -> tuple[Array, str]:
    """A georeferenced image on another's grid, NaN where it has no data; and by what method."""
    from rasterio import CRS, warp

    ours, theirs = georeferencing(source), georeferencing(target)
    if (ours["crs"] is None) != (theirs["crs"] is None):
        raise InputError("Only one of the rasters has a CRS. Assign one to the other.")
    unnamed = CRS.from_epsg(3857)  # any will do, if it is the same on both sides
    out, method = np.full(target.shape, np.nan), "nearest" if categories else "bilinear"
    warp.reproject(
        image,
        out,
        src_transform=ours["transform"],
        src_crs=ours["crs"] or unnamed,
        dst_transform=theirs["transform"],
        dst_crs=theirs["crs"] or unnamed,
        src_nodata=np.nan,
        dst_nodata=np.nan,
        resampling=warp.Resampling[method],
    )
    return out, method


def write(path: Path, values: Array, placement: Placement) -> None:
    from rasterio import MemoryFile

    image = placement.embed(values)
    layout = {"height": len(image), "width": image.shape[1], "count": 1, "dtype": "float32"}
    layout |= {"driver": "GTiff", "nodata": np.nan, "compress": "deflate"}
    # Through memory, since GDAL only logs a disk that fills as it closes a file.
    with MemoryFile() as memory:
        with _open(memory.name, "w", **layout, **georeferencing(placement)) as file:
            file.write(image, 1)
        path.write_bytes(memory.read())
