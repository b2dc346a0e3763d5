"""Which of GDAL's drivers may open a file.

Left to guess, GDAL opens anything, and follows a description of a web service as readily as a
picture. So every file is opened by named drivers.
"""

import re
from pathlib import Path

from bayesimg._errors import InputError

CONVERT = "convert it to GeoTIFF, as with 'gdal_translate IN OUT.tif'"

_SUFFIXES = {
    "GTiff": ".tif .tiff .gtif .geotiff .btf",
    "PNG": ".png",
    "JPEG": ".jpg .jpeg",
    "JP2OpenJPEG": ".jp2 .j2k .jpx",
    "BMP": ".bmp",
    "GIF": ".gif",
    "WEBP": ".webp",
    "VRT": ".vrt",
    "netCDF": ".nc .nc4 .cdf .netcdf",
    "HDF5Image HDF5": ".h5 .hdf5 .he5",
    "GRIB": ".grb .grb2 .grib .grib2",
    "GPKG": ".gpkg",
    "SRTMHGT": ".hgt",
    "DTED": ".dt0 .dt1 .dt2",
    "USGSDEM": ".dem",
    "XYZ": ".xyz",
    "SAGA": ".sdat",
    "RST": ".rst",
    "AIG": ".adf",
    "GSAG GSBG GS7BG RRASTER": ".grd .gri",
}
_BY_SUFFIX = {end: tuple(key.split()) for key, ends in _SUFFIXES.items() for end in ends.split()}
_BY_CONTENT = {
    rb"EHFA_HEADER_TAG": "HFA",
    rb"\s*(?i:ncols|nrows)\s": "AAIGrid",
    rb"\s*(?i:north):": "GRASSASCIIGrid",
    rb"CDF[\x01\x02]": "netCDF",
    rb"II[*+]\0|MM\0[*+]": "GTiff",
}
_OTHER_READERS = (".nii", ".mgh", ".mgz", ".mnc", ".gii", ".npy", ".gz")
_RAW = (".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".flt", ".envi", ".dem", "")
_NOT_READ = (".hdf", ".hdf4", ".h4", ".ecw", ".sid", ".ers", ".ntf", ".pix", ".mrf", ".kea", ".gti")
_HEAD = 4096  # bytes; GDAL tells formats apart by fewer


def identify(path: Path) -> tuple[Path, tuple[str, ...]]:
    """The file that holds the pixels, and its drivers; none if it is not a raster."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_READERS:
        return path, ()
    if suffix in _NOT_READ:
        raise InputError(f"{path} is in a format that is not read. First {CONVERT}.")
    if suffix == ".hdr":
        driver = _header_driver(path)
        return (_data_beside(path), (driver,)) if driver else (path, ())
    if suffix in _BY_SUFFIX and suffix not in (".dem", ".grd"):
        return path, _BY_SUFFIX[suffix]
    head = head_of(path)
    for pattern, driver in _BY_CONTENT.items():
        if re.match(pattern, head):
            return path, (driver,)
    for stem in (path, path.with_suffix("")):
        if driver := _header_driver(Path(f"{stem}.hdr")) or _header_driver(Path(f"{stem}.HDR")):
            return path, (driver,)
    return path, _BY_SUFFIX.get(suffix, ())


def head_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD)
    except OSError:
        return b""  # the reader says why


def _header_driver(header: Path) -> str:
    """ENVI's and ESRI's headers are text, and Analyze's is not."""
    head = head_of(header)
    if re.match(rb"\s*ENVI", head):
        return "ENVI"
    return "EHdr" if b"\0" not in head and re.search(rb"(?im)^\s*ncols\s", head) else ""


def _data_beside(header: Path) -> Path:
    stem = header.with_suffix("")
    for end in (*_RAW, *map(str.upper, _RAW)):
        if (data := Path(f"{stem}{end}")).is_file():
            return data
    raise InputError(f"{header} is a raster's header, but no data file is beside it. Give that.")
