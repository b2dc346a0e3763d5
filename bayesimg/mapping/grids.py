"""The pixels to predict at: a raster's, or those of a grid over the stations or a boundary."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesimg._errors import InputError, check_count, check_memory, check_positive
from bayesimg.geometry.domain import Domain, Placement
from bayesimg.io.georeferencing import crs_of, moved
from bayesimg.mapping.boundary import Boundary
from bayesimg.mapping.ground import CHECK, POLE, Ground
from bayesimg.mapping.rasters import as_geotiff, north_up, with_crs
from freq.types import Array

_PIXELS_ACROSS = 200  # a boundary's longer side by default, which shows its shape
_BYTES_A_PIXEL = 300  # its place, covariates and a dozen maps, some of them twice


@dataclass(frozen=True, eq=False)
class Grid:
    """`points` are the pixels of the `domain` in the stations' coordinates.

    `placement` puts the domain's axes on a map, if it has two. Maps are written with the rows and
    columns of a raster whose grid is `given`, and otherwise north up.
    """

    domain: Domain
    points: Array
    placement: Placement | None
    given: bool = False

    @classmethod
    def of_raster(cls, placement: Placement, ground: Ground) -> Grid:
        _check_size(placement.shape, "Crop the raster, or make its pixels larger.")
        placement = with_crs(placement, ground)
        everywhere = np.ones(placement.shape, bool)
        if not placement.affine[0, 1]:  # an array whose first axis runs east
            everywhere, placement = north_up(everywhere, placement)
        affine = placement.affine
        spacing = np.copysign(np.linalg.norm(affine[:2, :2], axis=0), affine[[1, 0], [0, 1]])
        domain = Domain(everywhere, ("y", "x"), affine[[1, 0], 3], spacing, placement=placement)
        x, y = moved(affine, *np.argwhere(everywhere).T)
        return cls(domain, ground.points_at(x, y, crs_of(placement)), placement, given=True)

    @classmethod
    def of_domain(cls, domain: Domain, ground: Ground) -> Grid:
        """From one that has the stations' axes."""
        if not ground.is_map:
            return cls(domain, domain.points, None)
        affine = np.eye(4)
        affine[:2, :2] = np.diag(domain.spacing)
        affine[:2, 3] = domain.origin
        affine[:2] = affine[[ground.east, 1 - ground.east]]
        return cls(domain, domain.points, with_crs(as_geotiff(affine, domain.mask.shape), ground))

    @classmethod
    def over(cls, area: Boundary | None, ground: Ground, size: Any, resolution: Any) -> Grid:
        """Pixels that tile a box around the `area`, or without one those in the stations' hull."""
        frame = ground.frame
        low, high = frame.bounds(ground.stations) if area is None else _box(area, ground)
        if size is not None:
            shape = np.full(2, check_count("size, or --grid,", size, 2))
            spacing = (high - low) / shape
        else:
            step = (high - low).max() / _PIXELS_ACROSS if resolution is None else resolution
            spacing = np.full(2, check_positive("resolution, or --resolution,", step))
            low = np.floor(low / spacing) * spacing  # so that maps of one resolution line up
            shape = np.ceil((high - low) / spacing)
        _check_size(shape, "Give a larger resolution, in the units of the coordinates.")
        everywhere = np.ones(shape.astype(int), bool)
        domain = Domain(everywhere, ground.sites.domain.axis_names, low + spacing / 2, spacing)
        if ground.geographic:
            domain = domain.subset(np.abs(domain.points[:, 1 - ground.east]) <= POLE)
        if area is None:
            domain = domain.subset(frame.in_hull(ground.stations, domain.points))
        if not domain.mask.any():
            raise InputError("No pixel lies among the stations. Give a smaller resolution.")
        return cls.of_domain(frame.outward(domain), ground)

    def subset(self, kept: Array) -> Grid:
        return replace(self, domain=self.domain.subset(kept), points=self.points[kept])

    def image(self, values: Array) -> tuple[Array, Placement]:
        """A value for each pixel, as a raster."""
        if self.placement is None:
            raise InputError("Only a fit in two coordinates makes a raster. Use the table.")
        image = np.full(self.domain.mask.shape, np.nan)
        image[self.domain.mask] = values
        return (image, self.placement) if self.given else north_up(image, self.placement)


def _check_size(shape: Any, remedy: str) -> None:
    rows, columns = map(float, shape)
    check_memory(_BYTES_A_PIXEL * rows * columns, f"A grid of {rows:,.0f} x {columns:,.0f}", remedy)


def _box(area: Boundary, ground: Ground) -> tuple[Array, Array]:
    points = area.rim(ground)
    if ground.geographic:  # an area around a pole reaches farther than its rim
        poles = ground.points_at(np.zeros(2), np.array([-POLE, POLE]), None)
        points = np.vstack([points, poles[area.holds(poles, ground)]])
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise InputError(f"The boundary is empty, or has no place in the stations' CRS. {CHECK}")
    return points.min(axis=0), points.max(axis=0)
