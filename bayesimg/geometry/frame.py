"""The coordinates that a spline is fitted in: longitudes without a seam, and axes in like units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull

from bayesimg.geometry.domain import Domain
from freq.types import Array

_LONGITUDE = {"lon", "lons", "long", "lng", "longitude", "longitudes", "longitud", "xlong"}
_LATITUDE = {"lat", "lats", "latitude", "latitudes", "latitud", "xlat"}
_PROJECTED = {"east", "north", "easting", "northing", "eastings", "northings"}
_ANONYMOUS = {"x", "y"}
_TURN = 360.0
_CLEARLY_WIDER = 1.25  # times the gap at the seam, and `_LEAST_GAP` degrees more
_LEAST_GAP = 20.0


@dataclass(frozen=True)
class Longitude:
    """The `axis` that holds longitudes, within half a turn of `middle` once they are joined up.

    If the sites lie across the seam, the user's longitudes start at `west`: -180 or 0.
    """

    axis: int
    middle: float
    west: float | None = None

    def joined(self, points: Array) -> Array:
        points = points.copy()
        offset = points[:, self.axis] - self.middle
        turns = np.where(np.abs(offset) > _TURN / 2, np.round(offset / _TURN), 0)
        points[:, self.axis] -= _TURN * turns
        return points


@dataclass(frozen=True)
class Frame:
    """From the user's coordinates to the spline's; each axis is multiplied by its `stretch`."""

    longitude: Longitude | None = None
    stretch: tuple[float, ...] = ()

    @property
    def crosses_seam(self) -> bool:
        return self.longitude is not None and self.longitude.west is not None

    def joined(self, points: Array) -> Array:
        """In the user's units, with no jump in longitude."""
        return points if self.longitude is None else self.longitude.joined(points)

    def inward(self, points: Array) -> Array:
        return self.joined(points) * (self.stretch or 1)

    def chart(self, points: Array) -> Array:
        """With as many axes as the space has dimensions, to tell how the points are arranged."""
        return self.inward(points)

    def check(self, points: Array) -> None:
        """Refuse points that the space does not have."""

    def bounds(self, sites: Array) -> tuple[Array, Array]:
        """The corners of a box around the sites, in joined coordinates."""
        joined = self.joined(sites)
        return joined.min(axis=0), joined.max(axis=0)

    def in_hull(self, sites: Array, joined: Array) -> Array:
        """Which of the `joined` points lie within the convex hull of the sites."""
        low, high = self.bounds(sites)
        points = (joined - low) / (high - low)
        inside = np.ones(len(points), bool)
        for *normal, offset in ConvexHull((self.joined(sites) - low) / (high - low)).equations:
            inside &= points @ normal + offset <= 1e-9
        return inside

    def outward(self, grid: Domain) -> Domain:
        """A grid over joined coordinates, labelled with the user's."""
        if self.longitude is None or self.longitude.west is None:
            return grid
        axis, west = self.longitude.axis, self.longitude.west
        return SeamGrid(grid.mask, grid.dims, grid.origin, grid.spacing, seam_axis=axis, west=west)

    def chain_rule(self, points: Array, derivative: tuple[int, ...]) -> dict[tuple[int, ...], Any]:
        """A derivative in the user's coordinates, as factors on those in the spline's."""
        return {derivative: float(np.prod(np.power(self.stretch or 1, derivative)))}


@dataclass(frozen=True, eq=False)
class SeamGrid(Domain):
    """A grid that runs on across the seam, but whose maps have the user's longitudes, rising."""

    seam_axis: int = 0
    west: float = -180.0

    @cached_property
    def plain(self) -> Domain:
        return Domain(self.mask, self.dims, self.origin, self.spacing)

    @cached_property
    def points(self) -> Array:
        points = self.plain.points.copy()
        points[:, self.seam_axis] = wrapped(points[:, self.seam_axis], self.west)
        return points

    @property
    def coords(self) -> dict[str, Any]:
        name, coords = self.dims[self.seam_axis], self.plain.coords
        return coords | {name: wrapped(coords[name], self.west)}

    def to_map(self, values: Array, name: str, **leading: Any) -> xr.DataArray:
        image = super().to_map(values, name, **leading).sortby(self.dims[self.seam_axis])
        image.to_numpy().flags.writeable = False
        return image

    def flatten(self, image: xr.DataArray) -> Array:
        name = self.dims[self.seam_axis]
        return super().flatten(image.sel({name: self.coords[name]}))


def wrapped(longitudes: Any, west: float) -> Any:
    """Within one turn from `west`."""
    return (longitudes - west) % _TURN + west


def seamless(domain: Domain) -> Domain:
    """The domain as a figure should show it, in one piece."""
    if isinstance(domain, SeamGrid):
        return domain.plain
    if domain.locations is None or domain.triangles is not None:
        return domain
    frame = Frame(find_longitude(domain.points, domain.names))
    if not frame.crosses_seam:
        return domain
    return replace(domain, locations=frame.joined(domain.locations))


def find_longitude(points: Array, names: Sequence[str]) -> Longitude | None:
    """The axis that is named as a longitude, or failing names one that is cut as only they are."""
    named = [axis for axis, name in enumerate(names) if is_longitude(name)]
    if len(named) == 1:
        return as_longitude(points, named[0])
    for axis in range(points.shape[1]):
        if names and not _words(names[axis]) & _ANONYMOUS:
            continue
        has_latitude = (np.abs(np.delete(points, axis, axis=1)) <= 90).all(axis=0).any()
        found = as_longitude(points, axis) if has_latitude else None
        if found and found.west is not None:
            # Joined up, they must make one region with no more of a gap at the seam than elsewhere.
            joined = np.unique(found.joined(points)[:, axis])
            at_seam = _TURN - np.ptp(points[:, axis])
            if np.ptp(joined) < 0.75 * _TURN and at_seam < np.ptp(joined) / 5:
                return found
    return None


def is_longitude(name: str) -> bool:
    return bool(_words(name) & _LONGITUDE)


def is_latitude(name: str) -> bool:
    return bool(_words(name) & _LATITUDE)


def map_axes(names: Sequence[str]) -> list[int]:
    """The two axes whose names make them a map, and so alike in their units; or none."""
    for kind in (_LONGITUDE | _LATITUDE, _PROJECTED):
        axes = [axis for axis, name in enumerate(names) if _words(name) & kind]
        if len(axes) == 2:
            return axes
    return []


def _words(name: str) -> set[str]:
    """As in "decimalLongitude", "LON_DD" and "Longitude (°E)"."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def as_longitude(points: Array, axis: int) -> Longitude | None:
    given = np.unique(points[:, axis])
    if len(given) < 2 or given[0] < -_TURN or given[-1] > _TURN:
        return None
    around = np.unique(given % _TURN)
    gaps = np.diff(around, append=around[0] + _TURN)
    if gaps.max() < _CLEARLY_WIDER * (_TURN - np.ptp(given)) + _LEAST_GAP:
        return Longitude(axis, float(given[0] + given[-1]) / 2)
    middle = float(around[gaps.argmax()] + gaps.max() / 2 + _TURN / 2) % _TURN
    if given[0] < 0:
        return Longitude(axis, middle, west=-_TURN / 2)
    return Longitude(axis, (middle + _TURN / 2) % _TURN - _TURN / 2, west=0.0)
