"""A coarse outline that covers a shape and leaves its gaps open.

A staircase outline would force a triangle for every step. Here each ring is pushed a little
outwards and replaced by the cheapest chain of chords that cuts neither the shape nor a *wall*:
the middle of a gap between parts that are close in space but far apart along the boundary.
"""

from typing import Any

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import Voronoi

from freq.types import Array

Shape = Any  # a Shapely polygon or multipolygon

_SPECK = 4  # pixels
_SHARP_TURN = np.radians(130)


def rings(shape: Shape) -> Array:
    return shapely.get_rings(shapely.get_parts(shape))


def mask_shape(mask: Array, spacing: Array, edge: float) -> Shape:
    """A thin cover of the pixel centres, in which pixels that share a side are joined."""
    padded = _fill_pinholes(_attach_specks(np.pad(mask, 1)), spacing, edge)
    row, change = np.nonzero(np.diff(padded, axis=1))
    runs = shapely.box(row[::2] - 1.5, change[::2] - 0.5, row[::2] - 0.5, change[1::2] - 0.5)
    shape = shapely.union_all(runs).simplify(0).buffer(-0.4, join_style="mitre")
    return shapely.transform(shape, lambda xy: xy * spacing)


def _attach_specks(mask: Array) -> Array:
    """Join a few pixels to what they touch at a corner; larger parts that do so stay apart."""
    labels, _ = ndimage.label(mask)
    speck = mask & (np.bincount(labels.ravel()) <= _SPECK)[labels]
    joined = mask.copy()
    for here, across in ((np.s_[:-1], np.s_[1:]), (np.s_[1:], np.s_[:-1])):
        corner = mask[:-1, here] & mask[1:, across] & ~mask[:-1, across] & ~mask[1:, here]
        corner &= speck[:-1, here] | speck[1:, across]
        joined[:-1, across] |= corner
        joined[1:, here] |= corner
    return joined


def _fill_pinholes(mask: Array, spacing: Array, edge: float) -> Array:
    """A hole far smaller than a triangle is a few missing pixels, not a gap."""
    labels, _ = ndimage.label(~mask, np.ones((3, 3)))
    extents = np.array([[s.stop - s.start for s in box] for box in ndimage.find_objects(labels)])
    small = np.bincount(labels.ravel())[1:] <= _SPECK
    small |= (extents * spacing).max(axis=1) < edge / 4
    small[labels[0, 0] - 1] = False
    return mask | np.r_[False, small][labels]


def coarse_outline(shape: Shape, edge: float, step: float, margin: float) -> Shape:
    """Cover `shape` by a polygon with sides of about `edge`, some `margin` outside it.

    `step` is the width of the narrowest gap to be seen. Where no coarse outline is valid the
    result is `shape` itself.
    """
    walls = _walls(shape, step, margin)
    cores = walls(0.3)
    shapely.prepare([shape, cores])
    for offset in (margin, margin / 2, margin / 4):
        room = shape.buffer(offset, join_style="mitre", mitre_limit=1.5).difference(walls(0.45))
        reach = shape.buffer(2 * offset)
        shapely.prepare(reach)
        parts = []
        for part in shapely.get_parts(shapely.orient_polygons(room)):
            if part.intersects(shape):
                chains = [_chords(ring, shape, cores, reach, edge, step) for ring in rings(part)]
                parts.append(shapely.Polygon(chains[0], chains[1:]))
        outline = shapely.MultiPolygon(parts)
        if outline.is_valid and outline.covers(shape) and not outline.intersects(cores):
            return outline
    return shape


def _walls(shape: Shape, step: float, margin: float) -> Any:
    """A function from a share of the gaps' width to the region that keeps that share open."""
    samples = [shapely.get_coordinates(ring.segmentize(step / 2))[:-1] for ring in rings(shape)]
    sides = [np.linalg.norm(xy - np.roll(xy, 1, axis=0), axis=1) for xy in samples]
    ring = np.repeat(np.arange(len(samples)), [len(xy) for xy in samples])
    along = np.concatenate([np.cumsum(side) for side in sides])
    perimeter = np.array([side.sum() for side in sides])[ring]
    points = np.concatenate(samples)

    diagram = Voronoi(points)
    ends = np.array(diagram.ridge_vertices)
    finite = (ends >= 0).all(axis=1)
    a, b = diagram.ridge_points[finite].T
    ends = diagram.vertices[ends[finite]]
    clearance = np.linalg.norm(ends - points[a, None], axis=2).min(axis=1)
    detour = np.abs(along[a] - along[b])
    detour = np.where(ring[a] == ring[b], np.minimum(detour, perimeter[a] - detour), np.inf)
    keep = (clearance < 4 * margin) & (detour > 4 * clearance + 4 * margin)
    lines, clearance = shapely.linestrings(ends[keep]), clearance[keep]
    outside = ~shapely.intersects(shape, lines)
    lines = lines[outside]

    # A round hole has no such ridge, so its centre is a wall too.
    holes = [shapely.Polygon(h) for part in shapely.get_parts(shape) for h in part.interiors]
    if holes:
        radii = shapely.maximum_inscribed_circle(shapely.difference(holes, shape))
        lines = np.concatenate([lines, shapely.get_point(radii, 0)])
    clearance = shapely.distance(lines, shape)
    return lambda share: shapely.union_all(shapely.buffer(lines, share * clearance, quad_segs=2))


def _chords(ring: Any, shape: Shape, walls: Shape, reach: Shape, edge: float, step: float) -> Array:
    """The closed chain through points of `ring` that is nearest to sides of length `edge`."""
    pitch = min(max(step / 2, edge / 12), ring.length / 12)
    points = shapely.get_coordinates(ring.simplify(step / 20).segmentize(pitch))[:-1]
    count = len(points)
    along = np.cumsum(np.linalg.norm(np.diff(np.tile(points, (2, 1)), axis=0), axis=1))
    along = np.r_[0, along]
    # Less than half of the ring, so that no chord passes on the wrong side of a small island.
    last = np.searchsorted(along, along[:count] + min(2.5 * edge, 0.3 * ring.length), "right") - 1
    spans = np.maximum(last - np.arange(count), 1)
    start = np.repeat(np.arange(count), spans)
    span = np.concatenate([np.arange(1, s + 1) for s in spans])
    ends = np.stack([points[start], points[(start + span) % count]], axis=1)
    chords = shapely.linestrings(ends)
    length = shapely.length(chords)
    free = (length < 1.4 * edge) & ~shapely.intersects(shape, chords)
    free[free] = ~shapely.intersects(walls, chords[free]) & shapely.covers(reach, chords[free])
    free |= span == 1
    cost = np.full((count, spans.max() + 1), np.inf)
    cost[start[free], span[free]] = 1 + 3 * np.log(length[free] / edge) ** 2
    heading = np.zeros_like(cost)
    heading[start, span] = np.arctan2(*(ends[:, 1] - ends[:, 0]).T[::-1])

    # The start is forced to be a vertex, so start again from the flattest one chosen freely.
    chain = _cheapest_cycle(cost, heading, 0)
    sides = heading[chain, (np.roll(chain, -1) - chain) % count]
    flattest = 1 + np.argmax(np.round(np.cos(np.diff(sides)), 6))
    return points[_cheapest_cycle(cost, heading, chain[flattest])]


def _cheapest_cycle(cost: Array, heading: Array, first: int) -> Array:
    """Entry ``[i, s]`` describes the chord from point i to i + s, with the shape on its left."""
    cost, heading = np.roll(cost, -first, axis=0), np.roll(heading, -first, axis=0)
    count, width = cost.shape
    spans = np.arange(width)
    # Both are indexed by where a chord ends and by its span.
    best, before = np.full((count + width, width), np.inf), np.zeros((count + width, width), int)
    best[spans, spans] = cost[0]
    for i in range(1, count):
        change = heading[i] - heading[(i - spans) % count, spans, None]
        turn = (change + np.pi) % (2 * np.pi) - np.pi
        total = np.round(best[i, :, None] + 20 * (turn > _SHARP_TURN), 9)
        best[i + spans, spans] = total.min(axis=0) + cost[i]
        before[i + spans, spans] = total.argmin(axis=0)
    chain = []
    at, span = count, int(np.round(best[count], 9).argmin())
    while at:
        at, span = at - span, before[at, span]
        chain.append(at)
    return (first + np.array(chain[::-1])) % count
