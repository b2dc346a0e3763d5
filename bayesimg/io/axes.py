"""What the dims and coordinates of a DataArray mean."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement
from bayesimg.io.crs import LONGITUDE_LATITUDE, parse_crs
from bayesimg.io.georeferencing import affine_of
from freq.types import Array

BANDS = r"bands?|channels?|wavelengths?|variable|rgba?"
# In order of preference, if an array has several.
_STACKS = (
    r"(subject|participant|patient|sub|subj)s?(_?id)?|id",
    r"replicates?|samples?|scans?|images?|members?|realizations?|runs?|sessions?",
    r"(valid_)?times?|t|dates?|years?|months?|days?|steps?",
    BANDS,
)
_LONGITUDE = r"lon|long|longitude"
_LATITUDE = r"lat|latitude"
_SPACE = {
    "x": rf"x|{_LONGITUDE}|rlon|easting|xc|xdim|cols?|columns?|west_east",
    "y": rf"y|{_LATITUDE}|rlat|northing|yc|ydim|rows?|south_north",
    "z": r"z",
}
_STANDARD_NAMES = {"x": r".*longitude|projection_x_.*", "y": r".*latitude|projection_y_.*"}
_DEGREES = {"x": r"degrees?_?e(ast)?", "y": r"degrees?_?n(orth)?"}
_UNEVEN = 0.01  # of a step


def is_named(dim: Hashable, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, str(dim), re.IGNORECASE))


def direction(array: xr.DataArray, dim: Hashable) -> str:
    """Which of x, y and z the dim's name or CF attributes say that it is; empty if none."""
    attrs = array[dim].attrs
    for axis, names in _SPACE.items():
        if is_named(dim, names):
            return axis
    for axis in "xy":
        if (
            is_named(attrs.get("axis"), axis)
            or is_named(attrs.get("standard_name"), _STANDARD_NAMES[axis])
            or is_named(attrs.get("units"), _DEGREES[axis])
        ):
            return axis
    return ""


def stacking_dim(array: xr.DataArray, stacked: bool) -> Hashable | None:
    """The dim along which the images lie. Only if `stacked` need nothing mark it as such."""
    others = [dim for dim in array.dims if not direction(array, dim)]
    marked = [dim for pattern in _STACKS for dim in others if is_named(dim, pattern)]
    marked += [
        dim
        for dim in others
        if array[dim].dtype.kind not in "iuf" or is_named(array[dim].attrs.get("axis"), "t")
    ]
    if stacked and array.ndim > 2:
        bare = [dim for dim in others if dim not in array.coords]
        marked += bare if len(bare) == 1 else others
    # One date beside many subjects is only a label.
    marked.sort(key=lambda dim: array.sizes[dim] == 1)
    return marked[0] if marked else None


def placement(array: xr.DataArray, dims: tuple[Hashable, ...], name: str) -> Placement:
    """Of the `dims` of space. Its `space_code` is 1 if they have coordinates."""
    shape = tuple(array.sizes[dim] for dim in dims)
    labelled = all(dim in array.coords for dim in dims)
    affine = np.eye(4)
    for axis, dim in enumerate(dims):
        affine[axis, [axis, 3]] = _step_and_start(array, dim, name)
    directions = [direction(array, dim) for dim in dims]
    if len(dims) == 3 and sorted(directions) == ["", "x", "y"]:
        directions[directions.index("")] = "z"
    oriented = sorted(directions) == list("xyz"[: len(dims)])
    if oriented and (len(dims) == 3 or any(dim in array.coords for dim in dims)):
        affine[: len(dims)] = affine[np.argsort(directions)]
    if len(dims) == 2 and oriented:
        transform = None if labelled else _transform(array)
        if transform is not None:
            affine = affine_of(transform)[:, [0, 1, 2, 3] if directions[0] == "y" else [1, 0, 2, 3]]
        crs = _crs(array, dims, name) if labelled or transform is not None else ""
        if crs or transform is not None:
            return Placement(affine, shape, space_code=1, format="geotiff", reference=crs)
    return Placement(affine, shape, space_code=int(labelled), format="npy")


def arranged(array: xr.DataArray, coords: dict[str, Array | None]) -> xr.DataArray:
    """With its dims in the order of `coords`, and running the same way as those given."""
    frame = xr.DataArray(np.zeros((0,) * len(coords)), dims=tuple(coords))
    own = {direction(array, dim): dim for dim in array.dims} | {"": None}
    dims = [d if d in array.dims else own.get(direction(frame, d)) for d in coords]
    if None in dims:
        return array
    for dim, theirs in zip(dims, coords.values(), strict=True):
        ours = array[dim].to_numpy()
        if theirs is not None and dim in array.coords and ours.dtype.kind in "iuf":
            reversed_ = (ours[0] < ours[-1]) != (theirs[0] < theirs[-1])
            array = array.isel({dim: slice(None, None, -1 if reversed_ else 1)})
    return array.transpose(..., *dims)


def grid_mapping(array: xr.DataArray) -> Any:
    """The attributes of the coordinate that describes the CRS."""
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    found = [key for key in (named, "spatial_ref", "crs") if key in array.coords]
    return array[found[0]].attrs if found else {}


def _step_and_start(array: xr.DataArray, dim: Hashable, name: str) -> tuple[float, float]:
    given = array[dim].to_numpy()
    if given.dtype.kind in "iuf" and len(given) == 1 and array.ndim > 2:
        return 1.0, float(given[0])
    if given.dtype.kind in "iuf" and len(given) > 1:
        at = given.astype(float)
        if in_degrees(array, dim) and direction(array, dim) == "x":
            at = np.unwrap(at, period=360)
        step = (at[-1] - at[0]) / (len(at) - 1)
        rounding = np.spacing(np.abs(given).max()) if given.dtype.kind == "f" else 0
        astray = np.abs(at - at[0] - step * np.arange(len(at))).max()
        if step and astray <= max(_UNEVEN * abs(step), min(2 * rounding, abs(step) / 2)):
            return step, at[0]
    raise InputError(
        f"The coordinate {dim!r} of {name} is not two or more evenly spaced numbers. Sort it, "
        "interpolate to an even grid, or give the values to bi.Images(values, coords=points)."
    )


def in_degrees(array: xr.DataArray, dim: Hashable) -> bool:
    units = array[dim].attrs.get("units")
    named = is_named(dim, f"{_LONGITUDE}|{_LATITUDE}")
    return named or is_named(units, "|".join(_DEGREES.values()))


def _transform(array: xr.DataArray) -> tuple[float, ...] | None:
    """What places a rotated raster, which has no coordinates along its dims."""
    if text := grid_mapping(array).get("GeoTransform"):
        c, a, b, f, d, e = map(float, text.split() if isinstance(text, str) else text)
        transform: tuple[float, ...] = (a, b, c, d, e, f)
    elif np.size(array.attrs.get("transform", ())) in (6, 9):
        transform = tuple(map(float, array.attrs["transform"]))[:6]
    else:
        return None
    return None if transform == (1, 0, 0, 0, 1, 0) else transform


def _crs(array: xr.DataArray, dims: tuple[Hashable, ...], name: str) -> str:
    """As WKT, or ""."""
    mapping = grid_mapping(array)
    given = [mapping.get("crs_wkt"), mapping.get("spatial_ref"), array.attrs.get("crs")]
    if "epsg" in array.coords and not array["epsg"].ndim:
        given.append(array["epsg"].item())
    if all(in_degrees(array, dim) for dim in dims):
        given.append(LONGITUDE_LATITUDE)
    text = next((str(each) for each in given if each), "")
    if not text:
        return ""
    return str(parse_crs(text, f"The CRS of {name}", "Correct or delete the attribute.").to_wkt())
