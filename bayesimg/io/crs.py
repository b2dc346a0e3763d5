"""Coordinate reference systems from what users write, and points from one to another."""

import re
from typing import Any

import numpy as np

from bayesimg._errors import InputError
from freq.types import Array

LONGITUDE_LATITUDE = 4326  # EPSG's code
TURN = 360.0  # degrees

# As in urn:ogc:def:crs:EPSG:6.6:4326, and in the same name written as an address.
_OGC_NAME = re.compile(r"(?i).*\bdef[:/]crs[:/](\w+)[:/](?:[\d.]*[:/])?(\w+)")
_POINTS_A_CALL = 100_000  # rasterio answers in lists, which take four times an array's memory


def parse_crs(given: Any, name: str, remedy: str = "Give one such as EPSG:32633.") -> Any:
    """As rasterio's CRS. Not by `CRS.from_user_input`, which would also open files and URLs."""
    from rasterio import CRS, Env
    from rasterio.errors import CRSError

    text = given.to_wkt() if hasattr(given, "to_wkt") else str(given).strip()
    if named := _OGC_NAME.fullmatch(text):
        text = f"{named[1]}:{named[2]}"
    if re.fullmatch(r"(?i)(ogc:)?crs:?84|wgs ?84", text):
        text = str(LONGITUDE_LATITUDE)  # here longitude comes first in either
    try:
        with Env():
            if code := re.fullmatch(r"(?i)(?:\+init=)?(?:epsg:+)?(\d+)", text):
                return CRS.from_epsg(int(code[1]))
            if code := re.fullmatch(r"([A-Za-z]\w+):(\w+)", text):
                return CRS.from_authority(code[1], code[2])
            return (CRS.from_proj4 if text.startswith("+") else CRS.from_wkt)(text)
    except (CRSError, ValueError):
        raise InputError(
            f"{name}, {text[:60]!r}, is no EPSG code, PROJ string or WKT. {remedy}"
        ) from None


def crs_name(crs: Any) -> str:
    return str(crs.to_wkt().split('"')[1])


def check_related(source: Any, target: Any) -> None:
    if source != target and not all(c.is_geographic or c.is_projected for c in (source, target)):
        raise unrelated(source, target)


def unrelated(source: Any, target: Any) -> InputError:
    return InputError(
        f"Nothing relates the CRS {crs_name(source)!r} to {crs_name(target)!r}: one is local, or "
        "of another body. If they are the same, assign one CRS to both, as with 'rio edit-info "
        "--crs'."
    )


def projected(source: Any, target: Any, x: Array, y: Array) -> tuple[Array, Array]:
    """NaN where a point lies outside a projection, which makes GDAL refuse all that go with it."""
    from rasterio import warp

    def moved(points: Array) -> Array:
        count = points.shape[1]
        if count <= _POINTS_A_CALL:
            try:
                return np.array(warp.transform(source, target, *points))
            except Exception:  # GDAL's errors have no public base class
                if count <= 1:
                    return np.full(points.shape, np.nan)
        return np.hstack([moved(half) for half in np.array_split(points, 2, axis=1)])

    points = moved(np.array([x.ravel(), y.ravel()]))
    moved_x, moved_y = np.where(np.isfinite(points), points, np.nan).reshape(2, *x.shape)
    return moved_x, moved_y


def within_half_a_turn(longitudes: Any, middle: float) -> Any:
    """The same meridians, so that 350 degrees east meets 10 degrees west."""
    return longitudes - TURN * np.rint((longitudes - middle) / TURN)
