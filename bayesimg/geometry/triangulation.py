"""Even, well-shaped triangles inside a given outline."""

import numpy as np
import pythoncdt as cdt
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from bayesimg.geometry.outline import Shape, rings
from freq.types import Array

Triangulation = tuple[Array, Array]

_SMALLEST_ANGLE = 21.0
_ROUNDS = 40  # of refinement; only a needle in a user's polygon uses them up


def signed_areas(corners: Array) -> Array:
    u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / 2


def corner_angles(corners: Array) -> Array:
    """In degrees, for anticlockwise triangles of shape (triangle, corner, axis)."""
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    return np.degrees(np.arctan2(2 * signed_areas(corners)[:, None], (ahead * behind).sum(axis=2)))


def triangulate(outline: Shape, edge: float) -> Triangulation:
    """A hexagonal lattice inside the outline, relaxed, then refined where an angle is small."""
    chains = [shapely.get_coordinates(r)[:-1] for r in rings(shapely.orient_polygons(outline))]
    # Rings of a user's polygon may touch at a vertex.
    border, index = np.unique(np.concatenate(chains), axis=0, return_inverse=True)
    loops = np.split(index.ravel(), np.cumsum([len(chain) for chain in chains])[:-1])
    sides = np.concatenate([np.column_stack([loop, np.roll(loop, -1)]) for loop in loops])

    left, bottom, right, top = outline.bounds
    x, y = np.meshgrid(np.arange(left, right, edge), np.arange(bottom, top, edge * np.sqrt(0.75)))
    x[1::2] += edge / 2
    interior = outline.buffer(-0.5 * edge)
    inner = np.column_stack([x.ravel(), y.ravel()])[shapely.contains_xy(interior, x, y).ravel()]
    for _ in range(4):
        points = np.concatenate([border, inner])
        triangles = _delaunay(points, sides)
        pairs = (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())
        links = sparse.csr_array((np.ones(triangles.size), pairs))[len(border) :]
        moved = links @ points / links.sum(axis=1)[:, None]
        inner = np.where(shapely.contains_xy(interior, *moved.T)[:, None], moved, inner)
    return _refine(np.concatenate([border, inner]), sides)


def _delaunay(points: Array, sides: Array) -> Array:
    mesher = cdt.Triangulation(
        cdt.VertexInsertionOrder.AS_PROVIDED, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    mesher.insert_vertices(np.ascontiguousarray(points))
    mesher.insert_edges(np.ascontiguousarray(sides, dtype=np.uintc))
    mesher.erase_outer_triangles_and_holes()
    return mesher.triangles_array()["vertices"].astype(np.intp)


def _refine(points: Array, sides: Array) -> Triangulation:
    """Delaunay refinement: add a thin triangle's circumcentre, or halve the side in its way.

    PythonCDT's own refinement also splits a side for vertices *outside* the domain, which lines
    both banks of a narrow gap with triangles too small to hold a pixel.
    """
    needles = _needles(points, sides)
    for _ in range(_ROUNDS):
        triangles = _delaunay(points, sides)
        corners = points[triangles]
        thin = corner_angles(corners).min(axis=1) < _SMALLEST_ANGLE
        thin &= ~np.isin(triangles, needles).any(axis=1)
        if not thin.any():
            return points, triangles
        corners = corners[thin]
        arms = corners[:, 1:] - corners[:, :1]
        offset = np.linalg.solve(2 * arms, (arms**2).sum(axis=2, keepdims=True))[..., 0]
        centres, radii = corners[:, 0] + offset, np.linalg.norm(offset, axis=1)
        blocking = _blocking_side(corners.mean(axis=1), centres, radii, points[sides])

        free = np.flatnonzero(blocking < 0)
        crowd = KDTree(centres[free]).query_ball_point(centres[free], radii[free])
        free = free[[min(near) == i for i, near in enumerate(crowd)]]
        split = np.unique(blocking[blocking >= 0])
        middles = len(points) + np.arange(len(split))
        points = np.concatenate([points, points[sides[split]].mean(axis=1), centres[free]])
        sides = np.concatenate([sides, np.column_stack([middles, sides[split, 1]])])
        sides[split, 1] = middles
    return points, _delaunay(points, sides)


def _needles(points: Array, sides: Array) -> Array:
    """Corners of the outline so sharp that refining beside them would never end."""
    previous = np.zeros(len(points), dtype=int)
    previous[sides[:, 1]] = sides[:, 0]
    angle = corner_angles(points[np.column_stack([sides, previous[sides[:, 0]]])])[:, 0]
    return sides[(angle > 0) & (angle < 1.5 * _SMALLEST_ANGLE), 0]


def _blocking_side(sources: Array, centres: Array, radii: Array, sides: Array) -> Array:
    """For each centre, a side that hides it from its triangle or that it crowds; else -1."""
    lines = shapely.linestrings(sides)
    paths = shapely.linestrings(np.stack([sources, centres], axis=1))
    path, side = shapely.STRtree(lines).query(paths, "dwithin", distance=radii / 2)
    facing = signed_areas(np.concatenate([sides[side], sources[path, None]], axis=1)) > 0
    inside_circle = (sides[side] - centres[path, None]).prod(axis=1).sum(axis=1) < 0
    blocks = facing & (inside_circle | shapely.intersects(paths[path], lines[side]))
    path, side = path[blocks], side[blocks]
    farthest_first = np.argsort(-shapely.distance(shapely.points(sources[path]), lines[side]))
    blocking = np.full(len(centres), -1)
    blocking[path[farthest_first]] = side[farthest_first]
    return blocking
