"""Where on Earth a fit's stations are, so that rasters and boundaries can meet them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesimg._errors import InputError, listed
from bayesimg.geometry.frame import Frame, is_latitude, is_longitude
from bayesimg.geometry.images import extent
from bayesimg.geometry.sites import Sites
from bayesimg.geometry.sphere import Globe
from bayesimg.io.crs import (
    LONGITUDE_LATITUDE,
    TURN,
    check_related,
    crs_name,
    parse_crs,
    projected,
    within_half_a_turn,
)
from bayesimg.models.thin_plate.view import ThinPlateView
from freq.types import Array

POLE = 90.0  # degrees
CHECK = "Check crs, or --crs, and that the coordinates come east first."
_NORTHWARD = re.compile(r"(?i)(.*[\W_])?(y|north|northings?)([\W_].*)?")


@dataclass(frozen=True, eq=False)
class Ground:
    """*Points* have the axes of the `sites`, in their order; x and y run east and north.

    `crs` is None if nothing says what it is, and `origin` is a phrase for how it is known.
    """

    sites: Sites
    frame: Frame
    crs: Any = None
    origin: str = ""

    @classmethod
    def of(cls, view: ThinPlateView, crs: Any, others: dict[str, Any]) -> Ground:
        """With the `crs` given; or the one of degrees; or else the first that the `others` have."""
        sites = view.sites
        frame = view.solution.layout.frame
        bare = cls(sites, frame)
        if crs is not None:
            ground = cls(sites, frame, parse_crs(crs, "crs, or --crs"), "given")
        elif bare._in_degrees():
            degrees = parse_crs(LONGITUDE_LATITUDE, "")
            ground = cls(sites, frame, degrees, "assumed for longitude and latitude")
        elif name := next((name for name, each in others.items() if each is not None), None):
            ground = cls(sites, frame, others[name], f"assumed to be that of {name}")
        else:
            return bare
        ground._check_units()
        return ground

    @property
    def names(self) -> tuple[str, ...]:
        return self.sites.columns or self.sites.domain.axis_names

    @property
    def stations(self) -> Array:
        return self.sites.domain.points

    @property
    def is_map(self) -> bool:
        return len(self.names) == 2

    @property
    def geographic(self) -> bool:
        return self.crs is not None and bool(self.crs.is_geographic)

    @property
    def east(self) -> int:
        """The axis that runs east: the first, unless the names say otherwise."""
        if self.frame.longitude is not None:
            return self.frame.longitude.axis
        return int(is_latitude(self.names[0]) or bool(_NORTHWARD.fullmatch(self.names[0])))

    @property
    def description(self) -> str:
        system = "unknown" if self.crs is None else f"{crs_name(self.crs)}, {self.origin}"
        return f"{system}; {self.names[self.east]} runs east"

    def require_map(self) -> None:
        if not self.is_map:
            raise InputError(
                f"A CRS, a raster or a boundary goes with two coordinates, and the fit has "
                f"{listed(self.names)}. Give any others, such as elevation, as covariates."
            )

    def points_at(self, x: Array, y: Array, crs: Any) -> Array:
        """NaN where the stations' CRS has no such place. Without a `crs` they are in that one."""
        x, y = _converted(x, y, crs, self.crs)
        if self.geographic:
            longitudes = self.frame.joined(self.stations)[:, self.east]
            x = within_half_a_turn(x, (longitudes.min() + longitudes.max()) / 2)
            y = np.where(np.abs(y) <= POLE, y, np.nan)
        return np.column_stack([y, x] if self.east else [x, y])

    def places_of(self, points: Array, crs: Any) -> tuple[Array, Array]:
        """The x and y of points in another `crs`."""
        return _converted(points[:, self.east], points[:, 1 - self.east], self.crs, crs)

    def _in_degrees(self) -> bool:
        if not self.is_map:
            return False
        named = is_longitude(self.names[self.east]) and is_latitude(self.names[1 - self.east])
        return isinstance(self.frame, Globe) or (named and self._could_be_degrees())

    def _could_be_degrees(self) -> bool:
        x, y = np.abs(self.places_of(self.stations, None)).max(axis=1)
        return bool(x <= 2 * TURN and y <= POLE)

    def _check_units(self) -> None:
        self.require_map()
        span = f"{listed(self.names)} span {extent(self.stations)}"
        if self.geographic and not self._could_be_degrees():
            raise InputError(
                f"The stations' CRS is {crs_name(self.crs)} ({self.origin}), but {span}, which are "
                f"no longitudes and latitudes. {CHECK}"
            )
        if not self.geographic and self._in_degrees():
            raise InputError(
                f"{span} in degrees, but {crs_name(self.crs)} is not in degrees. crs, or --crs, is "
                "the stations' own, such as EPSG:4326. For maps in another, give a raster in it as "
                "like, or --like."
            )


def _converted(x: Array, y: Array, source: Any, target: Any) -> tuple[Array, Array]:
    if source is None or target is None or source == target:
        return x, y
    check_related(source, target)
    if source.is_geographic:
        x = within_half_a_turn(x, 0)
    return projected(source, target, x, y)
