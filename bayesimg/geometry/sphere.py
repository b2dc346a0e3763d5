"""Longitudes and latitudes in degrees, as points on a sphere."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial import ConvexHull, KDTree
from scipy.special import cosdg, sindg

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.frame import (
    Frame,
    Longitude,
    as_longitude,
    is_latitude,
    is_longitude,
    wrapped,
)
from freq.types import Array

RADIUS = 180 / np.pi  # so that distances are in degrees of arc
_MOST_LONGITUDE = 720  # more is no angle, but metres or the like
_POLES = np.array([[0.0, 0.0, -1.0], [0.0, 0.0, 1.0]])


@dataclass(frozen=True)
class Globe(Frame):
    """The spline's coordinates are three, on a sphere of `RADIUS`. The `longitude` serves grids."""

    longitude: Longitude

    @classmethod
    def of(cls, sites: Array, names: Sequence[str]) -> "Globe":
        """Longitudes come first, unless the names of the columns say otherwise."""
        if sites.shape[1] != 2:
            raise InputError(
                f"geometry='sphere' takes two coordinates, longitude and latitude in degrees; got "
                f"{sites.shape[1]}. Give any other, such as elevation, as a covariate."
            )
        axis = int(bool(names) and (is_latitude(names[0]) or is_longitude(names[1])))
        _check_degrees(sites[:, axis], sites[:, 1 - axis])
        within_a_turn = np.where(np.abs(sites) > 360, sites % 360, sites)
        return cls(
            as_longitude(within_a_turn, axis) or Longitude(axis, float(sites[:1, axis].sum()))
        )

    def check(self, points: Array) -> None:
        _check_degrees(*self._angles(points))

    def inward(self, points: Array) -> Array:
        return RADIUS * self._directions(points)

    def chart(self, points: Array) -> Array:
        """Lambert's projection, which keeps areas, along the points' own principal axes."""
        directions = self._directions(points)
        middle = directions.mean(axis=0)
        # Points all round the globe have no middle that rounding would not move.
        middle = middle / np.linalg.norm(middle) if middle @ middle > 1e-12 else directions[0]
        flat = directions @ np.linalg.svd(middle[None])[2][1:].T
        bearing = np.arctan2(flat[:, 1], flat[:, 0])
        chord = RADIUS * np.linalg.norm(directions - middle, axis=1, keepdims=True)
        flat = chord * np.column_stack([np.cos(bearing), np.sin(bearing)])
        return flat @ np.linalg.eigh(flat.T @ flat)[1]

    def bounds(self, sites: Array) -> tuple[Array, Array]:
        """Around a pole they take in all longitudes, and the pole too unless it is a gap."""
        low, high = super().bounds(sites)
        axis = self.longitude.axis
        directions = np.unique(self._directions(sites), axis=0)
        walls = _walls(directions)
        tree = KDTree(directions)
        spacing = tree.query(directions, [2])[0].max()
        for pole, corner in zip(_POLES, (low, high), strict=True):
            if (walls @ pole <= 1e-12).all():
                low[axis] = -180 if sites[:, axis].min() < 0 else 0
                high[axis] = low[axis] + 360
                if len(walls) or tree.query(pole)[0] <= 2 * spacing:
                    corner[1 - axis] = 90 * pole[2]
        if (low == high).any():
            raise InputError(
                "The sites lie on one meridian or parallel, so they span no grid. Give the points "
                "to predict at."
            )
        return low, high

    def pole_among(self, sites: Array) -> float | None:
        """The latitude of the pole that sites of one hemisphere surround, if they do."""
        walls = _walls(self._directions(sites))
        inside = [90 * pole[2] for pole in _POLES if (walls @ pole <= 1e-12).all()]
        return inside[0] if len(inside) == 1 else None

    def in_hull(self, sites: Array, joined: Array) -> Array:
        """The hull has great circles for edges; sites in no one hemisphere span the whole globe."""
        directions = self._directions(joined)
        inside = np.ones(len(joined), bool)
        for wall in _walls(self._directions(sites)):
            inside &= directions @ wall <= 1e-12
        return inside

    def outward(self, grid: Domain) -> Domain:
        axis = self.longitude.axis
        whole_turn = np.isclose(grid.spacing[axis] * (grid.mask.shape[axis] - 1), 360)
        return grid if whole_turn else super().outward(grid)

    def chain_rule(self, points: Array, derivative: tuple[int, ...]) -> dict[tuple[int, ...], Any]:
        """For a first derivative, which is by the degree of longitude or latitude."""
        longitude, latitude = self._angles(points)
        if derivative[self.longitude.axis]:
            x, y, z = self._directions(points).T
            tangent = [-y, x, 0 * z]
        else:
            down = -sindg(latitude)
            tangent = [down * cosdg(longitude), down * sindg(longitude), cosdg(latitude)]
        return dict(zip([(1, 0, 0), (0, 1, 0), (0, 0, 1)], tangent, strict=True))

    def _angles(self, points: Array) -> tuple[Array, Array]:
        return points[:, self.longitude.axis], points[:, 1 - self.longitude.axis]

    def _directions(self, points: Array) -> Array:
        """Sines of degrees are exact at a pole, so all its longitudes give the very same point."""
        longitude, latitude = self._angles(points)
        longitude = np.where(np.abs(longitude) < 180, longitude, wrapped(longitude, -180))
        across = cosdg(latitude)
        axes = [across * cosdg(longitude), across * sindg(longitude), sindg(latitude)]
        return np.column_stack(axes) + 0.0  # which turns -0 into 0


def _check_degrees(longitude: Array, latitude: Array) -> None:
    if np.abs(longitude).max(initial=0) > _MOST_LONGITUDE:
        raise InputError(
            f"A longitude of {longitude[np.abs(longitude).argmax()]:g} is not in degrees. For "
            "projected coordinates use geometry='plane'."
        )
    if np.abs(latitude).max(initial=0) > 90:
        swapped = "The columns may be swapped. " * bool(np.abs(longitude).max() <= 90)
        raise InputError(
            f"A latitude of {latitude[np.abs(latitude).argmax()]:.10g} lies beyond a pole. "
            f"{swapped}Give longitude and then latitude, in degrees, or name the columns so."
        )


def _walls(directions: Array) -> Array:
    """Outward normals of the great circles that bound the points; none if no hemisphere does."""
    # The nearest point to the centre within their hull in space is the middle of such a hemisphere.
    shares = optimize.nnls(np.vstack([directions.T, np.ones(len(directions))]), [0, 0, 0, 1])[0]
    middle = shares @ directions
    if middle @ middle < 1e-12:
        return np.zeros((0, 3))
    middle /= np.linalg.norm(middle)
    # Seen from the centre, great circles are straight lines on the plane that touches there.
    axes = np.linalg.svd(middle[None])[2][1:]
    flat = directions @ axes.T / (directions @ middle)[:, None]
    if np.linalg.matrix_rank(flat - flat.mean(axis=0), rtol=1e-9) < 2:
        raise InputError(
            "The sites lie on one great circle, so they span no grid. Give points to predict at."
        )
    edges = ConvexHull(flat).equations
    return edges[:, :2] @ axes + edges[:, 2:] * middle
