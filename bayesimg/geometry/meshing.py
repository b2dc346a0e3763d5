"""How many triangles a mask, a polygon or a cloud of points gets, and under what outline.

Each entry point first moves to coordinates without units, so that rescaling the input rescales
the mesh and changes nothing else.
"""

from collections.abc import Callable

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from bayesimg._errors import InputError
from bayesimg.geometry.outline import Shape, coarse_outline, mask_shape
from bayesimg.geometry.triangulation import Triangulation, triangulate
from freq.types import Array

_DIGITS = 9  # kept of unit-free coordinates, so that rounding cannot break a tie differently


def triangle_count(n_pixels: int, n_subjects: int = 100, degree: int = 5) -> int:
    """The rules of Yu et al. (2021, section 4), with constants from their range of 0.3 to 2.

    Splines take the finest mesh, because bands allow for the penalty's bias but cannot allow for
    detail that the mesh misses.
    """
    if degree == 0:
        count = min(0.3 * n_subjects**-0.25 * n_pixels, n_pixels / 2)
    else:
        count = min(2 * n_subjects ** (1 / (2 * degree + 2)) * np.sqrt(n_pixels), n_pixels / 10)
    return max(int(count), 2)


def mesh_mask(mask: Array, spacing: Array, target: int) -> Triangulation:
    unit = np.sqrt(np.abs(spacing).prod())
    pixel = np.round(np.abs(spacing) / unit, _DIGITS)

    def outline(edge: float) -> Shape:
        margin = max(0.7 * pixel.max(), 0.12 * edge)
        return coarse_outline(mask_shape(mask, pixel, edge), edge, pixel.min(), margin)

    vertices, triangles = _mesh(outline, float(mask.sum()), target)
    return vertices * spacing / pixel, triangles


def mesh_polygon(shape: Shape, target: int) -> Triangulation:
    origin, unit = np.array(shape.bounds[:2]), np.sqrt(shape.area)
    scaled = shapely.transform(shape, lambda xy: (xy - origin) / unit).simplify(1e-12)

    def exact(edge: float) -> Shape:
        return scaled.segmentize(1.3 * edge)

    def coarse(edge: float) -> Shape:
        return coarse_outline(scaled, edge, edge / 12, 0.08 * edge)

    plain = shapely.get_num_coordinates(scaled) < 2 * target + 10
    meshes = [_mesh(exact, 1.0, target)] if plain else []
    if not meshes or len(meshes[0][1]) > 1.5 * target:
        meshes.append(_mesh(coarse, 1.0, target))
    vertices, triangles = min(meshes, key=lambda mesh: len(mesh[1]))
    return vertices * unit + origin, triangles


def mesh_points(points: Array, target: int) -> Triangulation:
    """Points on a lattice are meshed as its pixels; others as the region that lies near them."""
    points = np.unique(points, axis=0)
    if len(points) < 3 or np.linalg.matrix_rank(points - points.mean(axis=0)) < 2:
        raise InputError("The points lie on one line. A mean image needs points that span an area.")
    origin = points.min(axis=0)
    mask, spacing = _lattice(points - origin)
    if mask is None:
        distance = KDTree(points).query(points, min(7, len(points)))[0][:, -1]
        cell = max(np.quantile(distance, 0.9) / 3, np.ptp(points, axis=0).max() / 1000)
        spacing = np.full(2, cell)
        origin = origin - 4 * cell
        index = np.rint((points - origin) / cell).astype(int)
        empty = np.ones(index.max(axis=0) + 5, dtype=bool)
        empty[*index.T] = False
        mask = ndimage.distance_transform_edt(empty) <= 3
    vertices, triangles = mesh_mask(mask, spacing, target)
    return vertices + origin, triangles


def _lattice(offsets: Array) -> tuple[Array | None, Array]:
    """The mask and spacing of the regular grid that the points fill, if there is one."""
    spacing = np.empty(2)
    for axis, values in enumerate(offsets.T):
        gaps = np.diff(np.unique(values))
        # Coordinates read from text are rounded, so the smallest gap is only a first guess.
        gaps = gaps[gaps > 1e-6 * values.max()]
        spacing[axis] = values.max() / np.rint(gaps / gaps.min()).sum()
    index = np.rint(offsets / spacing)
    off_lattice = np.abs(offsets / spacing - index).max() > 0.05
    if off_lattice or index.max(axis=0).prod() > 200 * len(index):
        return None, spacing
    mask = np.zeros(index.max(axis=0).astype(int) + 1, dtype=bool)
    mask[*index.astype(int).T] = True
    # Points sprinkled over a fine lattice are scattered points, not specks of an image.
    return (mask if ndimage.label(mask)[1] <= max(1, len(index) / 20) else None), spacing


def _mesh(outline: Callable[[float], Shape], area: float, target: int) -> Triangulation:
    """Adjust the length of a side until there are just under `target` triangles."""
    edge = ideal = np.sqrt(4 / np.sqrt(3) * area / target)
    tried = []
    for _ in range(6):
        tried.append(triangulate(outline(edge), edge))
        ratio = len(tried[-1][1]) / target
        if 0.92 <= ratio <= 1 or edge == 1.6 * ideal:
            break
        # Where the outline takes all the triangles, the interior must not be starved for it.
        edge = min(edge * np.sqrt(ratio / 0.96), 1.6 * ideal)

    def miss(mesh: Triangulation) -> float:
        excess = len(mesh[1]) - target
        return max(3 * excess, -excess)

    return min(tried, key=miss)
