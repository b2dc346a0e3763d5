"""Linear finite elements on a triangulated surface, penalised by the Laplace-Beltrami operator.

The penalty is that of Lila, Aston and Sangalli (2016), with a lumped mass matrix.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayesimg._errors import InputError, check_points
from bayesimg.bases.nodal import NodalBasis, indicators
from bayesimg.geometry.adjacency import numbered
from bayesimg.geometry.domain import Domain
from freq.linalg.nodes import Nodes

# The least area, over the longest side squared: an angle of 3 degrees. A thinner triangle would be
# stiff enough to stall the solver.
_THINNEST = 0.025
_SAME = 1e-3  # of the spacing of vertices


class SurfaceBasis(NodalBasis):
    """The basis of a model of surfaces, with a hat function for each analysed vertex.

    The energy is the integral of the squared Laplacian over the triangles whose corners are all
    analysed. It is zero only for a constant on each connected piece.
    """

    title = "linear finite elements with a Laplace-Beltrami penalty"

    def __init__(self, domain: Domain) -> None:
        assert domain.triangles is not None
        self._points = domain.points
        count = len(self._points)
        triangles = domain.triangles[domain.mask[domain.triangles].all(axis=1)]
        triangles = numbered(domain.mask)[triangles]
        corners = self._points[triangles]
        sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)  # each faces its corner
        areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
        areas = np.maximum(areas, _THINNEST * (sides**2).sum(axis=2).max(axis=1))
        sound = areas > 0
        if not sound.any():
            raise InputError(
                "No triangle of the surface has an area and all its corners in the mask. Check "
                "the surface and the mask."
            )
        triangles, sides, areas = triangles[sound], sides[sound], areas[sound]

        def assembled(local: ArrayLike) -> sparse.csr_array:
            places = (np.repeat(triangles, 3), np.tile(triangles, 3).ravel())
            return sparse.csr_array((np.ravel(local), places), (count, count))

        stiffness = assembled(sides @ sides.transpose(0, 2, 1) / (4 * areas[:, None, None]))
        mass = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), count)
        meshed = np.flatnonzero(mass)
        root = sparse.diags_array(mass[meshed] ** -0.5) @ stiffness[meshed]
        links = assembled(np.ones((len(areas), 9))) + sparse.eye_array(count)
        constants = indicators(connected_components(links, directed=False)[1])
        nodes = Nodes(self._points, links.tocsr(), 2)
        super().__init__(root.tocsr(), constants, nodes, float(mass[meshed].mean()))

    def __repr__(self) -> str:
        return f"SurfaceBasis(linear, dimension {self.dimension})"

    def evaluate(self, points: ArrayLike, derivative: tuple[int, ...] = ()) -> sparse.csr_array:
        """The basis functions at `points`, which must be vertices; shape (point, dimension)."""
        where = check_points("points", points, 3)
        tree = KDTree(self._points)
        distance, vertex = tree.query(where)
        spacing = np.median(tree.query(self._points[:1000], [2])[0])
        if any(derivative) or (distance > _SAME * spacing).any():
            raise InputError(
                "A map on a surface has values at its vertices, and no derivatives along the axes "
                "of space. Give the coordinates of analysed vertices, or use fit.estimate."
            )
        return sparse.eye_array(self.dimension, format="csr")[vertex]
