"""The area that predictions are clipped to: polygons, or the pixels of a mask."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from bayesimg._errors import warn
from bayesimg.geometry.masks import as_mask
from bayesimg.io.crs import LONGITUDE_LATITUDE, TURN, crs_name, parse_crs
from bayesimg.io.geojson import area_of, is_geojson, read_area
from bayesimg.io.georeferencing import moved
from bayesimg.mapping.ground import POLE, Ground
from bayesimg.mapping.rasters import Raster
from freq.types import Array

_NAME = "the boundary"
_PIECES = 1000  # of a boundary's length; a straight edge bends in another CRS
_OVERSHOOT = 1e-3  # degrees by which rounded outlines of the world pass a pole


@dataclass(frozen=True, eq=False)
class Polygons:
    """In the `crs` that their source names. Without one, `standard` GeoJSON is in degrees."""

    polygons: Any
    crs: Any
    standard: bool

    def settled(self, ground: Ground) -> "Polygons":
        """With the CRS that they are taken to be in; None stands for the stations'."""
        if self.crs is not None or not self.standard or ground.crs is None:
            return self
        x, y = np.abs(shapely.get_coordinates(self.polygons)).max(axis=0)
        if x <= TURN + _OVERSHOOT and y <= POLE + _OVERSHOOT:
            return replace(self, crs=parse_crs(LONGITUDE_LATITUDE, ""))
        warn(
            "The boundary names no CRS, and is not in degrees as GeoJSON then should be. It is "
            f"taken to be in the stations' CRS, {crs_name(ground.crs)}."
        )
        return self

    def holds(self, points: Array, ground: Ground) -> Array:
        """A point on an edge is inside."""
        x, y = ground.places_of(points, self.crs)
        geographic = ground.geographic if self.crs is None else self.crs.is_geographic
        shapely.prepare(self.polygons)
        turns = (-TURN, 0, TURN) if geographic else (0,)
        return np.max([shapely.intersects_xy(self.polygons, x + by, y) for by in turns], axis=0)

    def rim(self, ground: Ground) -> Array:
        """Points that reach as far as the area does."""
        dense = shapely.segmentize(self.polygons, self.polygons.length / _PIECES)
        x, y = shapely.get_coordinates(dense).T
        return ground.points_at(x, y, self.crs)


@dataclass(frozen=True, eq=False)
class MaskRaster:
    """Its values are 1 inside."""

    raster: Raster

    @property
    def crs(self) -> Any:
        return self.raster.crs

    def settled(self, ground: Ground) -> "MaskRaster":
        return self

    def holds(self, points: Array, ground: Ground) -> Array:
        return self.raster.at(points, ground) == 1

    def rim(self, ground: Ground) -> Array:
        pixels = np.argwhere(self.raster.values == 1)
        corners = np.vstack([pixels - 0.5, pixels + 0.5])
        return ground.points_at(*moved(self.raster.placement.affine, *corners.T), self.crs)


Boundary = Polygons | MaskRaster


def read_boundary(given: Any) -> Boundary | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike) and is_geojson(path := Path(given).expanduser()):
        return Polygons(*read_area(path), standard=True)
    if isinstance(given, Mapping):
        return Polygons(*area_of(given, _NAME), standard=True)
    if hasattr(given, "__geo_interface__"):  # of Shapely, or of GeoPandas with its CRS beside it
        own = getattr(given, "crs", None)
        crs = None if own is None else parse_crs(own, f"The CRS of {_NAME}")
        return Polygons(area_of(given.__geo_interface__, _NAME).polygons, crs, standard=False)
    raster = Raster.read(_NAME.capitalize(), given)
    inside = as_mask(raster.values, name=_NAME).inside
    return MaskRaster(replace(raster, values=inside.astype(float)))
