"""The check that a raster leads to local files only, from its text and before GDAL opens it."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from bayesimg._errors import InputError
from bayesimg.io.drivers import CONVERT, head_of, identify

_DESCRIPTION = re.compile(
    rb"<(VRTDataset|GDAL_WM|GDALTileIndex|WCS_GDAL|MRF_META|WMT_MS_|WMS_|TileMap|Capabilities)"
    rb"|stac_version",
    re.IGNORECASE,
)
_REMOTE = re.compile(r"""^\s*(\w+:"?)?([a-z][\w+]+://|[/\\]{2})|(^|[\s:"'{,=])[/\\]vsi""", re.I)
_NAMES_A_FILE = re.compile(r"source(filename|dataset)|dempath|.*_(dataset|file|dem)")
_VRT_KINDS = re.compile(
    r"vrt(warped|pansharpened)dataset|vrt(sourced|derived|warped|pansharpened|raw)rasterband"
)


def check_local(path: Path, drivers: tuple[str, ...], within: tuple[Path, ...] = ()) -> None:
    """Refuse a raster if it, its side-cars or its sources name a remote file or hold code."""
    if path.resolve() in within:
        raise InputError(f"{path} is one of its own sources. Build it again, or {CONVERT}.")
    within = (*within, path.resolve())
    if drivers == ("VRT",):
        _check_description(path, within)
    elif within[1:] and _DESCRIPTION.search(head_of(path)):
        # GDAL itself chooses the driver of a source.
        raise _refusal(within[0], f"leads to {path}, which is not what its name says")
    for name in {str(path), str(path.resolve())}:
        for car in map(Path, (f"{name}.aux.xml", f"{name}.AUX.XML")):
            if car.is_file():
                _check_description(car, within, side_car=True)
        for car in (Path(name + end) for end in (".msk", ".MSK", ".ovr", ".OVR")):
            if car.is_file():
                described = b"<VRTDataset" in head_of(car)
                check_local(car, ("VRT",) if described else ("GTiff",), within)


def _check_description(path: Path, within: tuple[Path, ...], side_car: bool = False) -> None:
    text = path.read_bytes().decode("utf-8-sig", "replace")
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise _refusal(path, "defines XML entities")
    try:
        root = ElementTree.fromstring(text.strip() or "<empty/>")
    except ElementTree.ParseError as error:
        raise InputError(f"Cannot read {path} as XML ({error}). Repair or remove it.") from error
    for element, name, value in _entries(root):
        is_file = bool(_NAMES_A_FILE.fullmatch(name))
        if _tag(element) == "mdi" or side_car:
            # Of metadata, which may cite web pages, GDAL opens only these.
            is_file = name in ("overview_file", "x_dataset", "y_dataset", "rpc_dem")
            if not is_file:
                continue
        if name == "pixelfunctioncode" or (name == "pixelfunctionlanguage" and value != "C"):
            raise _refusal(path, "holds code")
        if _REMOTE.search(value):
            raise _refusal(path, f"names {value}, which is not a local file")
        if name == "root_path" or (name == "subclass" and not _VRT_KINDS.fullmatch(value.lower())):
            raise _refusal(path, f"uses {value}, whose sources cannot be checked")
        if is_file and value:
            raw = name == "sourcefilename" and any(
                element in band and band.get("subClass") == "VRTRawRasterBand" for band in root
            )
            _check_source(path, value, element, raw, within)


def _entries(root: ElementTree.Element) -> Iterator[tuple[ElementTree.Element, str, str]]:
    """Every named value, since GDAL takes a setting from an attribute or an element alike."""
    for element in root.iter():
        keys = [value for name, value in element.items() if name.lower() == "key"]
        text = (element.text or "").strip()
        for name in (_tag(element), *keys):
            yield element, name.lower(), text
        for name, value in element.items():
            if not name.startswith("{"):  # a schema's address, which nothing fetches
                yield element, name.lower(), value.strip()


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _check_source(
    path: Path, name: str, element: ElementTree.Element, raw: bool, within: tuple[Path, ...]
) -> None:
    if part := re.fullmatch(r'(?:NETCDF|HDF5):"?(.+?)"?:/*[\w/ .-]+', name, re.IGNORECASE):
        name = part[1]
    if re.match(r"\w\w+:", name) or "<" in name:
        raise _refusal(path, f"names {name}, which is not a local file")
    settings = {key.lower(): value for key, value in element.items()}
    beside = path.resolve().parent / name.removeprefix(":::BASE:::")
    relative = settings.get("relativetovrt", "1" if raw else "0") != "0" or ":::BASE:::" in name
    # GDAL's readings of the flag differ from place to place, so both candidates must be sound.
    sources = {each for each in (beside, Path(name)) if each.is_file()}
    if (beside if relative else Path(name)) not in sources:
        raise InputError(f"{path} needs {name}, which is missing. Restore it, or build it again.")
    for source in () if raw else sources:
        if source.resolve() == within[-1] and part:
            continue  # a netCDF file that holds its own coordinates
        drivers = identify(source)[1]
        if not drivers:
            raise _refusal(path, f"names {name}, which is in a format that is not read")
        check_local(source, drivers, within)


def _refusal(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} {reason}. Only local rasters are read, and no code is run. If you trust the "
        f"file, {CONVERT}."
    )
