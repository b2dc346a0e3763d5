"""GeoTIFF and the other rasters and pictures that GDAL reads, through rasterio."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bayesimg._errors import InputError, check_count, listed
from bayesimg.geometry.domain import Placement
from bayesimg.io.drivers import CONVERT
from bayesimg.io.georeferencing import georeferencing, placement_of
from bayesimg.io.local_sources import check_local
from bayesimg.io.packing import Packing
from bayesimg.io.source import Source
from freq.types import Array

_SETTINGS = {
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # the fast path takes a truncated file for a whole one
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",  # so does libjpeg
    "AAIGRID_DATATYPE": "Float64",
    "GRIB_NORMALIZE_UNITS": "NO",  # or kelvins become degrees Celsius
    # A second line of defence, behind check_local.
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
}


class Raster(Source):
    """Each band of each page is an image, unless one `band` is chosen; they count from 1.

    `part` names one of the datasets in a container such as HDF5.
    """

    remedy = f"Check that it is complete and what its name says, or {CONVERT}."

    def __init__(
        self, path: Path, drivers: tuple[str, ...], band: int | None, part: str | None = None
    ) -> None:
        self.name = f"{path}:{part}" if part else str(path)
        self._drivers = drivers
        with self._reading():
            check_local(path, drivers)
            self._pages = self._find_pages(path, part)
            with open_raster(self._pages[0], drivers) as file:
                self._check_real(np.dtype(file.dtypes[0].replace("complex_int16", "complex64")))
                _check_whole(file)
                kinds = dict(zip(file.indexes, (c.name for c in file.colorinterp), strict=True))
                self.whole = placement_of(file)
                packings = list(map(Packing, file.scales, file.offsets))
        self._alphas = [index for index, kind in kinds.items() if kind == "alpha" and index != band]
        self._bands = [index for index in kinds if index not in self._alphas]
        picture = self.whole.format == "tiff" and not self.whole.reference
        self._colour = band is None and picture and kinds[1] == "red"
        self._palette = picture and kinds[1] == "palette"
        if band is not None:
            if check_count("band", band, 1) not in kinds:
                raise InputError(f"{path} has no band {band}: choose one from 1 to {len(kinds)}.")
            self._bands = [band]
        used = {packings[index - 1] for index in self._bands}
        self.packing = used.pop() if len(used) == 1 else None
        self.count = len(self._pages) * (1 if self._colour else len(self._bands))

    def _find_pages(self, path: Path, part: str | None) -> list[str]:
        # Not resolved, since world files and headers lie beside a link and not its target.
        whole = str(path.absolute())
        with open_raster(whole, self._drivers) as file:
            parts = file.tags(ns="SUBDATASETS")
        pages = [page for key, page in parts.items() if key.endswith("_NAME")]
        if self._drivers == ("GTiff",) and not part:
            return sorted(pages, key=lambda page: int(page.split(":")[1])) or [whole]
        named = {page.rpartition(":")[2].strip("/"): page for page in pages}
        if not named and (not part or "HDF5" in self._drivers):
            return [whole]
        return [named[choose_part(path, list(named), part)]]

    def _values(self) -> Array:
        return np.concatenate([self._page(page) for page in self._pages])

    def _page(self, page: str) -> Array:
        with open_raster(page, self._drivers) as file:
            if file.shape != self.whole.shape:
                raise InputError(f"The pages of {self.name} differ in size. Split the file.")
            values = np.array([_band(file, band) for band in self._bands])
            for alpha in self._alphas:
                values[:, file.read(alpha) == 0] = np.nan
            scale, offset = np.array([file.scales, file.offsets])[:, np.array(self._bands) - 1]
            if self._palette:
                colours = np.array([rgba[:3] for rgba in file.colormap(1).values()]).T
                values = colours[:, np.nan_to_num(values[0]).astype(int)] + 0 * values
        if self._colour or self._palette:
            if (np.ptp(values, axis=0) > 0).any():
                raise InputError(f"{self.name} is in colour. Make it grey, or choose a band.")
            return values[:1]
        return values * scale[:, None, None] + offset[:, None, None]


def choose_part(path: Path, names: Sequence[str], part: str | None) -> str:
    """The one of a file's variables that was asked for, or its only one."""
    if not names:
        raise InputError(f"{path} has no variables on a grid. Check the file's name.")
    if part is None and len(names) == 1:
        return names[0]
    if part is None or part.strip("/") not in names:
        asked = "" if part is None else f", but not {part!r}"
        raise InputError(
            f"{path} holds the variables {listed(names, 20)}{asked}. Choose one, as in "
            f"'{path}:{names[0]}'."
        )
    return part.strip("/")


def _band(file: Any, band: int) -> Array:
    """NaN where it is masked or nodata; GDAL heeds only the mask if there are both."""
    stored = file.read(band, masked=True)
    values = stored.astype(float).filled(np.nan)
    if (nodata := file.nodatavals[band - 1]) is not None:
        values[values == nodata] = np.nan
    return values


def _check_whole(file: Any) -> None:
    """GDAL reads what is missing from the end of an ENVI file as zeros."""
    header = file.tags(ns="ENVI") if file.driver == "ENVI" else {}
    if header and header.get("file_compression", "0") == "0":
        size = file.count * file.height * file.width * np.dtype(file.dtypes[0]).itemsize
        if Path(file.name).stat().st_size < size + int(header.get("header_offset", 0)):
            raise OSError("it is shorter than its header says")


@contextmanager
def _gdal() -> Iterator[None]:
    import rasterio

    with warnings.catch_warnings(), rasterio.Env(**_SETTINGS):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
        yield


@contextmanager
def open_raster(name: str, drivers: tuple[str, ...]) -> Iterator[Any]:
    """Naming the drivers keeps GDAL from following a disguised file to others."""
    from rasterio.io import DatasetReader

    with _gdal(), DatasetReader(name, driver=list(drivers)) as file:
        yield file


def write(path: Path, values: Array, placement: Placement) -> None:
    from rasterio import MemoryFile

    image = placement.embed(values)
    layout = {"height": len(image), "width": image.shape[1], "count": 1, "dtype": "float32"}
    layout |= {"driver": "GTiff", "nodata": np.nan, "compress": "deflate"}
    # Through memory, since GDAL only logs a disk that fills as it closes a file.
    with _gdal(), MemoryFile() as memory:
        with memory.open(**layout, **georeferencing(placement)) as file:
            file.write(image, 1)
        path.write_bytes(memory.read())
