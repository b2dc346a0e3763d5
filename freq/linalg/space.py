"""A basis at the pixels, with its penalty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from freq.linalg import kernels
from freq.linalg.multigrid import Energy
from freq.linalg.nodes import Nodes
from freq.types import Array

LARGEST_SPECTRUM = 4000  # basis functions; the decomposition is dense


class Spectrum(NamedTuple):
    """Coefficient vectors (columns) that diagonalise both B'B and the penalty.

    The `seen` ones are orthonormal at the pixels and have the given `energy`, which is exactly 0
    in the null space. The `unseen` ones vanish at the pixels and have energy 1.
    """

    seen: Array
    energy: Array
    unseen: Array


class Region(NamedTuple):
    """Where a space lies, for a penalty that varies over it.

    `pixel` is a pixel's area or volume, in so many `dimensions`. `reach` (row of the penalty's
    root, pixel) is not zero at the pixels where that row measures roughness.
    """

    dimensions: int
    pixel: float
    reach: sparse.csr_array

    @property
    def side(self) -> float:
        return self.pixel ** (1 / self.dimensions)

    @property
    def grain(self) -> float:
        """The penalty, per unit of a pixel's curvature, that smooths over about one pixel."""
        return self.side**4 / self.pixel


@dataclass(frozen=True, eq=False)
class Space:
    """The basis at the pixels (B), the root of its penalty (R), and the rank of that penalty.

    `unit` is the penalty, per unit of total curvature, that leaves a fit about an eighth of the
    basis's degrees of freedom. It carries the coordinates' units, so searches need none.
    `smooths` is false if no function in the space has any energy. A space with `nodes` has one
    coefficient a pixel, which is its value there.
    """

    values: sparse.csr_array
    root: sparse.csr_array
    rank: int
    unit: float
    smooths: bool
    region: Region | None = None
    nodes: Nodes | None = None

    @classmethod
    def identified(
        cls,
        values: sparse.csr_array,
        root: sparse.csr_array,
        null_space: sparse.csr_array,
        slope_root: Callable[[], sparse.csr_array],
        unit: float,
    ) -> Space:
        """Pin the functions that neither the pixels nor the penalty see.

        An island of one pixel, or of one row, says nothing about a slope. The added rows of R
        choose the flattest of the equally good fits, and change neither fitted values nor energy.
        """
        rank = values.shape[1] - null_space.shape[1]
        unseen = null_space @ _kernel(values @ null_space)
        if unseen.shape[1]:
            slope = slope_root()
            pins = (slope.T @ (slope @ unseen) + 1e-9 * unseen).T
            size = (unit * values.shape[0] * (pins**2).sum(axis=1)) ** -0.5
            root = sparse.vstack([root, sparse.diags_array(size) @ pins], "csr")
        return cls(values, root, rank + unseen.shape[1], unit, rank > 0)

    @property
    def size(self) -> int:
        return self.values.shape[1]

    @property
    def nodal(self) -> bool:
        return self.nodes is not None

    @cached_property
    def energy(self) -> Energy:
        assert self.nodes is not None
        return Energy(self.root.T.tocsr() @ self.root, self.nodes)

    def relaxed(self, share: Array) -> Space:
        """With only this `share` of the penalty around each pixel."""
        if (share == 1).all():
            return self
        assert self.region is not None
        reach = self.region.reach
        placed = np.flatnonzero(np.diff(reach.indptr))
        least = np.ones(self.root.shape[0])
        least[placed] = np.minimum.reduceat(share[reach.indices], reach.indptr[placed])
        return replace(self, root=(sparse.diags_array(np.sqrt(least)) @ self.root).tocsr())

    def at_pixels(self, coefficients: Array) -> Array:
        return coefficients.copy() if self.nodal else kernels.product(self.rows, coefficients)

    def project(self, images: Array) -> Array:
        """The transpose of `at_pixels`."""
        return images.copy() if self.nodal else kernels.product(self._columns, images)

    @cached_property
    def rows(self) -> kernels.Rows:
        return kernels.compressed(self.values)

    @cached_property
    def _columns(self) -> kernels.Rows:
        return kernels.compressed(self.values.T.tocsr())

    @cached_property
    def spectrum(self) -> Spectrum:
        gram, weight = self.values.T @ self.values, self.unit * self.values.shape[0]
        energy = weight * (self.root.T @ self.root)
        # Against their sum, which is regular even where triangles hold too few pixels.
        pencil = (energy.toarray(order="F"), (gram + energy).toarray(order="F"))
        rough, vectors = linalg.eigh(*pencil, overwrite_a=True, overwrite_b=True)
        rough[: self.size - self.rank] = 0
        count = int((rough < 1 - 1e-9).sum())
        smooth = 1 - rough[:count]
        return Spectrum(
            vectors[:, :count] / np.sqrt(smooth),
            np.maximum(rough[:count], 0) / smooth / weight,
            vectors[:, count:] * np.sqrt(weight),
        )


def _kernel(matrix: sparse.csr_array) -> sparse.csr_array:
    """Columns that span the null space, found for each group of coupled columns apart."""
    gram = (matrix.T @ matrix).tocsr()
    tiny, group = 1e-12 * gram.diagonal().max(), connected_components(gram, directed=False)[1]
    identity = sparse.eye_array(len(group), format="csc")
    sizes = np.bincount(group)
    found = [identity[:, np.flatnonzero((sizes[group] == 1) & (gram.diagonal() < tiny))]]
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(group == label)
        strength, directions = np.linalg.eigh(gram[members][:, members].toarray())
        directions[np.abs(directions) < 1e-12] = 0
        found.append(identity[:, members] @ sparse.csc_array(directions[:, strength < tiny]))
    return sparse.hstack(found, "csr")
