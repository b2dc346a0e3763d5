"""Between a `Placement` and GDAL's account of where a raster lies."""

import json
from typing import Any

import numpy as np

from bayesimg.geometry.domain import Placement
from freq.types import Array

WARP_FIRST = "Warp each to a map grid first, as with 'gdalwarp -tps' or 'gdalwarp -rpc'."

# From (row, column) of a pixel's centre to (column, row) of its corner, as GDAL counts.
_TO_CORNER = np.array([[0, 1, 0, 0.5], [1, 0, 0, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]])
_MOST_MISFIT = 0.1  # pixels, by which a transform may miss the control points that it replaces


def placement_of(file: Any) -> Placement:
    """Of an open raster. One that no transform places is a "tiff", with its top row first.

    Control points or RPCs of such a raster are kept as JSON in `reference`.
    """
    transform, crs = file.transform, file.crs
    points, points_crs = file.gcps
    control: dict[str, Any] = {}
    if transform.is_identity and points:
        rows = [[point.row, point.col, point.x, point.y, point.z] for point in points]
        transform, crs = _fitted_transform(np.array(rows)[:, :4].astype(float)), points_crs
        control = {"gcps": rows, "crs": crs.to_wkt() if crs else ""}
    elif transform.is_identity and file.rpcs:
        transform, control = None, {"rpcs": file.rpcs.to_dict()}
    elif transform.is_identity and crs is None:
        transform = None
    if transform is None:
        upright = affine_of((1, 0, -0.5, 0, -1, file.height - 0.5))
        reference = json.dumps(control) if control else ""
        return Placement(upright, file.shape, format="tiff", reference=reference)
    reference = crs.to_wkt() if crs else ""
    return Placement(affine_of(transform), file.shape, format="geotiff", reference=reference)


def affine_of(transform: Any) -> Array:
    a, b, c, d, e, f = transform[:6]
    return np.array([[a, b, 0, c], [d, e, 0, f], [0, 0, 1, 0], [0, 0, 0, 1]]) @ _TO_CORNER


def moved(affine: Array, first: Any, second: Any) -> tuple[Array, Array]:
    """From rows and columns to x and y; or by the inverse of a placement's affine, back."""
    (a, b, _, c), (d, e, _, f) = affine[:2]
    return a * first + b * second + c, d * first + e * second + f


def transform_of(placement: Placement) -> Any:
    from rasterio import Affine

    return Affine(*(placement.affine @ np.linalg.inv(_TO_CORNER))[:2, [0, 1, 3]].ravel())


def crs_of(placement: Placement) -> Any:
    from rasterio import CRS

    named = placement.format == "geotiff" and placement.reference
    return CRS.from_wkt(placement.reference) if named else None


def control_of(placement: Placement) -> str:
    """The control points or RPCs of a raster that has yet to be warped, or ""."""
    return placement.reference if placement.format == "tiff" else ""


def georeferencing(placement: Placement) -> dict[str, Any]:
    """As arguments with which rasterio writes it."""
    from rasterio import CRS
    from rasterio.control import GroundControlPoint
    from rasterio.rpc import RPC

    if placement.format == "geotiff":
        return {"transform": transform_of(placement), "crs": crs_of(placement)}
    control = json.loads(control_of(placement) or "{}")
    if "gcps" in control:
        crs = CRS.from_wkt(control["crs"]) if control["crs"] else CRS()
        return {"gcps": [GroundControlPoint(*row) for row in control["gcps"]], "crs": crs}
    return {"rpcs": RPC(**control["rpcs"])} if control else {}


def _fitted_transform(points: Array) -> tuple[float, ...] | None:
    """The transform through rows of (row, column, x, y), if there is one."""
    pixels = np.column_stack([points[:, 1], points[:, 0], np.ones(len(points))])
    solution, _, rank, _ = np.linalg.lstsq(pixels, points[:, 2:])
    if rank < 3 or not np.linalg.det(solution[:2]):
        return None
    misfit = (points[:, 2:] - pixels @ solution) @ np.linalg.inv(solution[:2])
    return tuple(solution.T.ravel()) if np.abs(misfit).max() <= _MOST_MISFIT else None
