"""Points with their neighbours, and ever coarser selections of them for multigrid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from freq.linalg.kernels import Rows, compressed, kernel
from freq.types import Array

_LONG = 1.99  # times the shortest link; so thick slices are thinned within their planes first
_RINGS = 3  # of neighbours, in which a node may look for coarse ones to interpolate from
_MISSED = 1e-16  # squared distance from their span, as a share of that from themselves
_FARTHEST = 3.5  # sum of the weights' sizes, which grows with extrapolation
_THIN = 1e-3  # variance along a direction in which they tell no slope, as a share of the largest


@dataclass(frozen=True, eq=False)
class Nodes:
    """`points` of a region of some `dimension`, and a symmetric matrix of the `links` among them.

    Every node is linked to itself.
    """

    points: Array
    links: sparse.csr_array
    dimension: int

    @cached_property
    def coarser(self) -> tuple[Nodes, sparse.csr_array]:
        """Nodes about twice as far apart, and the matrix that interpolates from them to these.

        It follows the links, so it crosses no gap, and it reproduces planes.
        """
        short = self._short_links()
        owner = _claim(compressed(short))
        itself = np.arange(len(owner))
        weights, stranded = self._interpolation(short, np.flatnonzero(owner == itself))
        owner[stranded] = stranded
        chosen, label = np.unique(owner, return_inverse=True)
        members = sparse.csr_array((np.ones(len(owner)), (itself, label)))
        links = (members.T.tocsr() @ self.links @ members).tocsr()
        return Nodes(self.points[chosen], links, self.dimension), weights[:, chosen]

    def _short_links(self) -> sparse.csr_array:
        links = self.links.sorted_indices()
        start = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
        squares = _squared_lengths(compressed(links), self.points)
        shortest = np.minimum.reduceat(np.where(squares > 0, squares, np.inf), links.indptr[:-1])
        shortest = np.maximum(shortest, np.median(shortest))
        kept = squares <= _LONG**2 * np.maximum(shortest[start], shortest[links.indices])
        short = sparse.csr_array((kept.astype(float), links.indices, links.indptr), copy=True)
        short.eliminate_zeros()
        return short

    def _interpolation(
        self, short: sparse.csr_array, chosen: Array
    ) -> tuple[sparse.csr_array, Array]:
        """Each node takes the fewest rings of chosen nodes that determine a plane at it.

        Also returns the nodes for which none do, as at a thin part's end; they keep themselves.
        """
        identity = sparse.eye_array(len(self.points), format="csr")
        pending = np.arange(len(self.points))
        reached = short
        total = sparse.csr_array((len(pending), len(chosen)))
        for ring in range(_RINGS):
            reached = reached @ short if ring else reached
            weights, missed = self._plane_weights(pending, reached[:, chosen], self.points[chosen])
            done = (missed < _MISSED) & (abs(weights).sum(axis=1) < _FARTHEST)
            total += identity[pending[done]].T.tocsr() @ weights[done]
            pending = pending[~done]
            reached = reached[~done]
            if not pending.size:
                break
        return total @ identity[chosen] + identity[pending].T.tocsr() @ identity[pending], pending

    def _plane_weights(
        self, nodes: Array, parents: sparse.csr_array, coarse: Array
    ) -> tuple[sparse.csr_array, Array]:
        """Moving least squares; and by how much each node lies off its parents' span."""
        starts = parents.indptr[:-1]
        row = np.repeat(np.arange(len(nodes)), np.diff(parents.indptr))
        offset = coarse[parents.indices] - self.points[nodes[row]]
        squares = (offset**2).sum(axis=1)
        share = 1 / np.maximum(squares, 1e-60 * (squares.max() or 1))
        share /= np.add.reduceat(share, starts)[row]
        center = np.add.reduceat(share[:, None] * offset, starts)
        offset -= center[row]
        spread = np.add.reduceat(np.einsum("p,pa,pb->pab", share, offset, offset), starts)
        distance = np.add.reduceat(share * squares, starts)

        # On a regular grid nearly all nodes lie at their parents' centre, and need no slope.
        off = np.flatnonzero((center**2).sum(axis=1) > 1e-20 * distance)
        variance, axes = np.linalg.eigh(spread[off])
        used = variance > _THIN * variance[:, -1:] + 1e-12 * distance[off, None]
        used[:, : -self.dimension] = False
        along = np.einsum("jab,ja->jb", axes, center[off])
        lever = np.zeros_like(center)
        lever[off] = np.einsum("jab,jb->ja", axes, used * along / np.where(used, variance, 1))
        missed = np.zeros(len(nodes))
        missed[off] = (~used * along**2).sum(axis=1) / np.maximum(distance[off], 1e-300)
        # A curved surface always lies off the plane through its points.
        missed[off[used.sum(axis=1) == self.dimension]] = 0
        weights = share * (1 - (offset * lever[row]).sum(axis=1))
        return sparse.csr_array((weights, parents.indices, parents.indptr), parents.shape), missed


@kernel
def _claim(links: Rows) -> Array:
    """Each node's owner: in turn, a node that has none takes itself and its free neighbours."""
    starts, ends, _ = links
    owner = np.full(len(starts) - 1, -1)
    for node in range(len(owner)):
        if owner[node] < 0:
            for at in range(starts[node], starts[node + 1]):
                if owner[ends[at]] < 0:
                    owner[ends[at]] = node
    return owner


@kernel
def _squared_lengths(links: Rows, points: Array) -> Array:
    starts, ends, _ = links
    squares = np.zeros(len(ends))
    for node in range(len(points)):
        for at in range(starts[node], starts[node + 1]):
            for axis in range(points.shape[1]):
                squares[at] += (points[node, axis] - points[ends[at], axis]) ** 2
    return squares
