"""Splines on the voxels of a mask: trilinear B-splines, penalised by second differences.

This is the P-spline of Eilers and Marx (1996), with a knot at every voxel and with differences that
are weighted to integrate the energy. A difference only joins voxels that share faces, so nothing is
smoothed across a gap, however narrow.
"""

from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from bayesimg._errors import InputError, check_count, check_points
from bayesimg.bases.nodal import NodalBasis, indicators
from bayesimg.geometry.adjacency import numbered, shifted
from bayesimg.geometry.domain import Domain
from freq.linalg.nodes import Nodes
from freq.types import Array

_AXES = np.eye(3, dtype=int)


class _Differences(NamedTuple):
    """A derivative at each place where the mask has room for it, and each voxel's share in it.

    `shares` is (voxel, place), and averages the places that are nearest to a voxel.
    """

    matrix: sparse.csr_array
    shares: sparse.csr_array


class VolumeBasis(NodalBasis):
    """The basis of a model of volumes, with a function for each voxel of the mask.

    The energy is the integral over the voxels of the squares of all nine second derivatives. It is
    exact for a quadratic, and zero only for a plane on each connected piece of the mask.
    """

    title = "trilinear B-splines with a penalty on second differences"

    def __init__(self, domain: Domain) -> None:
        self._origin = domain.origin
        self._spacing = domain.spacing
        self._voxels = np.argwhere(domain.mask)
        self._mask = domain.mask
        self._numbers = np.pad(numbered(domain.mask), 2, constant_values=-1)
        piece = ndimage.label(domain.mask)[0][domain.mask] - 1
        links = domain.local_mean.copy()
        links.data = 1.0 * (np.repeat(piece, np.diff(links.indptr)) == piece[links.indices])
        links.eliminate_zeros()
        volume = float(np.abs(self._spacing).prod())
        nodes = Nodes(self._voxels * np.abs(self._spacing), links, 3)
        super().__init__(np.sqrt(volume) * self._root(), self._planes(piece), nodes, volume)

    def __repr__(self) -> str:
        return f"VolumeBasis(trilinear, dimension {self.dimension})"

    def evaluate(self, points: ArrayLike, derivative: tuple[int, ...] = ()) -> sparse.csr_array:
        """The basis functions at `points`, shape (point, dimension); zero outside the voxels.

        `derivative` gives the orders along the three axes, two in all at most. Derivatives are
        differences at the voxels, interpolated between them.
        """
        place = (check_points("points", points, 3) - self._origin) / self._spacing
        orders = [check_count("An order of derivative", order, 0) for order in derivative]
        if sum(orders) > 2 or (any(orders) and len(orders) != 3):
            raise InputError(
                f"derivative must be three orders with a sum of at most 2, such as (1, 0, 0); got "
                f"{derivative!r}."
            )
        values = self._interpolation(place)
        if not any(orders):
            return values
        differences = self._differences(*np.repeat(np.arange(3), orders))
        return values @ differences.shares @ differences.matrix

    def _interpolation(self, place: Array) -> sparse.csr_array:
        """Trilinear. A corner outside the mask continues the plane of the point's own voxel."""
        nearest = np.clip(np.rint(place), -1, np.subtract(self._numbers.shape, 4)).astype(int)
        inside = np.flatnonzero(self._at(nearest) >= 0)
        nearest = nearest[inside]
        away = place[inside] - nearest
        side = np.where(away < 0, -1, 1)
        slopes = [self._differences(axis) for axis in range(3)]
        identity = sparse.eye_array(self.dimension, format="csr")
        own = identity[self._at(nearest)]
        gradient = [own @ slope.shares @ slope.matrix for slope in slopes]
        total = sparse.csr_array(own.shape)
        for corner in product((0, 1), repeat=3):
            weight = np.where(corner, np.abs(away), 1 - np.abs(away)).prod(axis=1)
            steps = [side * part for part in product(*[range(c + 1) for c in corner])]
            joined = np.all([self._at(nearest + step) >= 0 for step in steps], axis=0)
            there = identity[np.maximum(self._at(nearest + steps[-1]), 0)]
            shift = steps[-1] * self._spacing
            continued = own + sum(gradient[axis] * shift[:, [axis]] for axis in range(3))
            total += there * (weight * joined)[:, None] + continued * (weight * ~joined)[:, None]
        return (sparse.eye_array(len(place), format="csr")[:, inside] @ total).tocsr()

    def _at(self, voxels: Array) -> Array:
        """Their numbers, or -1 outside the mask."""
        return self._numbers[*(voxels + 2).T]

    def _differences(self, *axes: int) -> _Differences:
        stencil = {(0, 0, 0): 1.0}
        for axis in axes:
            moved = {tuple(_AXES[axis] + at): value for at, value in stencil.items()}
            places = dict.fromkeys([*stencil, *moved])
            step = self._spacing[axis]
            stencil = {at: (moved.get(at, 0) - stencil.get(at, 0)) / step for at in places}
        columns = shifted(self._mask, np.array([*stencil]))
        columns = columns[(columns >= 0).all(axis=1)]
        shape = (len(columns), len(self._voxels))
        starts = len(stencil) * np.arange(len(columns) + 1, dtype=np.int32)

        def with_entries(entries: ArrayLike) -> sparse.csr_array:
            return sparse.csr_array((np.tile(entries, shape[0]), columns.ravel(), starts), shape)

        weights = np.array([*stencil.values()])
        # A voxel at the middle of a second difference takes that one alone.
        near = with_entries(np.where(np.abs(weights) == np.abs(weights).max(), 1, 1e-12)).T.tocsr()
        near.data /= np.repeat(near.sum(axis=1), np.diff(near.indptr))
        return _Differences(with_entries(weights), near)

    def _root(self) -> sparse.csr_array:
        parts = []
        for first, second in combinations_with_replacement(range(3), 2):
            differences = self._differences(first, second)
            weight = differences.shares.sum(axis=0) * (1 if first == second else 2)
            parts.append(sparse.diags_array(np.sqrt(weight)) @ differences.matrix)
        return sparse.vstack([*parts, *self._ties()], "csr")

    def _ties(self) -> list[sparse.csr_array]:
        """Rows that join the slopes on either side of a part too thin for a second difference."""
        count = len(self._voxels)
        ahead = shifted(self._mask, _AXES).T
        direction, start = np.nonzero(ahead >= 0)
        end = ahead[direction, start]
        length = np.abs(self._spacing)[direction]
        faces = sparse.csr_array((length, (start.astype(np.int32), end)), (count, count))
        ties = []
        for axis in range(3):
            has_slope = ahead[axis] >= 0
            sources = np.flatnonzero(has_slope)
            if not sources.size:
                continue
            # Neighbouring slopes are tied by a second difference already.
            patch = connected_components(faces[sources][:, sources], directed=False)[1]
            distance, _, nearest = dijkstra(faces, False, sources, True, min_only=True)
            slope = np.searchsorted(sources, nearest)
            meet = (nearest[start] >= 0) & (patch[slope[start]] != patch[slope[end]])
            one, other = start[meet], end[meet]
            apart = distance[one] + length[meet] + distance[other]
            matrix = self._differences(axis).matrix
            ties.append(sparse.diags_array(1 / apart) @ (matrix[slope[one]] - matrix[slope[other]]))
        return ties

    def _planes(self, piece: Array) -> sparse.csr_array:
        """1 on each piece, and each coordinate that varies on it."""
        members = indicators(piece)
        sizes = np.bincount(piece)
        columns = [members]
        for axis in self._voxels.T:
            centred = axis - (np.bincount(piece, axis) / sizes)[piece]
            varies = np.bincount(piece, centred**2) > 0
            columns.append((sparse.diags_array(centred) @ members)[:, np.flatnonzero(varies)])
        return sparse.hstack(columns, "csr")
