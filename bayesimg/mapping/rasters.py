"""Rasters that lie on a map: their grids, and their values at points or on another grid."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Domain, Placement
from bayesimg.geometry.images import Images, stack_of
from bayesimg.io.crs import within_half_a_turn
from bayesimg.io.georeferencing import WARP_FIRST, control_of, crs_of, moved
from bayesimg.io.readers import open_sources
from bayesimg.io.resampling import Resampled, resample
from bayesimg.mapping.ground import Ground
from bayesimg.models.concurrent.overlay import Layer, is_mapped, split_band
from freq.types import Array

_PLANE = (slice(None), slice(None), 0)


@dataclass(frozen=True, eq=False)
class Raster:
    """One image, NaN where it has no data."""

    values: Array
    placement: Placement

    @classmethod
    def read(cls, name: str, given: Any) -> Raster:
        layer = Layer.read(name, given).without_fills(None, None)
        if len(layer.values) != 1:
            raise InputError(f"{name} has {len(layer.values)} images. Give one.")
        return cls(layer.values[0], _on_a_map(name, layer.domain.placement))

    @property
    def crs(self) -> Any:
        return crs_of(self.placement)

    def at(self, points: Array, ground: Ground) -> Array:
        """The value of the pixel that each point lies in; NaN beyond the raster."""
        x, y = places_on(self.placement, points, ground)
        indices = np.floor(np.array(moved(np.linalg.inv(self.placement.affine), x, y)) + 0.5)
        within = ((indices >= 0) & (indices < np.reshape(self.values.shape, (2, 1)))).all(axis=0)
        found = np.full(len(points), np.nan)
        found[within] = self.values[*indices[:, within].astype(int)]
        return found

    def over(self, grid: Placement, ground: Ground, categories: bool) -> Resampled:
        return resample(self.values[None], with_crs(self.placement, ground), grid, categories)


def read_grid(given: Any) -> Placement:
    """From a raster's header alone, however many bands it has."""
    if isinstance(given, Images):
        return _on_a_map("like", stack_of(given).domain.placement)
    file, *others = open_sources(*split_band([given]))
    if others:
        raise InputError(f"like, or --like, matches {len(others) + 1} rasters. Name one.")
    return _on_a_map(file.name if isinstance(given, str | os.PathLike) else "like", file.whole)


def with_crs(placement: Placement, ground: Ground) -> Placement:
    """A raster that names no CRS is taken to be in the stations'."""
    if placement.reference or ground.crs is None:
        return placement
    return replace(placement, reference=ground.crs.to_wkt())


def places_on(placement: Placement, points: Array, ground: Ground) -> tuple[Array, Array]:
    """The x and y of points as a raster counts them, whichever way it goes round the globe."""
    crs = crs_of(with_crs(placement, ground))
    x, y = ground.places_of(points, crs)
    if crs is not None and crs.is_geographic:
        middle = moved(placement.affine, *(np.array(placement.shape) - 1) / 2)[0]
        x = within_half_a_turn(x, float(middle))
    return x, y


def as_geotiff(affine: Array, shape: tuple[int, ...], reference: str = "") -> Placement:
    return Placement(affine, shape, _PLANE, format="geotiff", reference=reference)


def north_up(image: Array, placement: Placement) -> tuple[Array, Placement]:
    """The same pixels in rows from north to south, and columns from west to east."""
    affine = placement.affine.copy()
    if abs(affine[0, 0]) > abs(affine[0, 1]):
        image = image.T
        affine = affine[:, [1, 0, 2, 3]]
    for axis, backwards in enumerate([affine[1, 0] > 0, affine[0, 1] < 0]):
        if backwards:
            image = np.flip(image, axis)
            affine[:, 3] += (image.shape[axis] - 1) * affine[:, axis]
            affine[:, axis] *= -1
    return image, as_geotiff(affine, image.shape, placement.reference)


def _on_a_map(name: str, placement: Placement | None) -> Placement:
    if placement is not None and control_of(placement):
        raise InputError(f"{name} is placed by control points or RPCs. {WARP_FIRST}")
    if placement is None or not is_mapped(Domain(np.ones(0, bool), (), placement=placement)):
        raise InputError(
            f"Nothing says where {name[0].lower() + name[1:]} lies. Give a georeferenced raster, "
            "or a DataArray with two coordinates."
        )
    return as_geotiff(placement.affine, placement.shape, placement.reference)
