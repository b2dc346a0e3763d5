"""Which pixels lie near each other: on a grid, along a surface, or among scattered points."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesimg._errors import InputError, check_memory
from bayesimg.geometry import geodesics
from bayesimg.geometry.adjacency import box, shifted
from bayesimg.geometry.adjacency import numbered as numbered
from bayesimg.geometry.domain import Domain
from freq.inference.clusters import Graph
from freq.inference.clusters import clusters as labelled
from freq.linalg.kernels import Rows
from freq.types import Array

CONNECTIVITIES = {"faces": 1, "edges": 2, "corners": 3}  # the most axes that a step may go along
_ADJACENT = 8  # nearest neighbours, among scattered points


def spacing(domain: Domain) -> float:
    """A grid's finest step, a surface's median edge, or the median gap between points."""
    if domain.locations is None:
        return float(np.abs(domain.spacing[np.array(domain.mask.shape) > 1]).min(initial=np.inf))
    if domain.triangles is None:
        gaps = KDTree(domain.points).query(domain.points, [2])[0]
    else:
        ends = domain.locations[geodesics.edges(domain.triangles)]
        gaps = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    if not np.any(gaps > 0):
        raise InputError("The points have no distances between them. Check the coordinates.")
    return float(np.median(gaps[gaps > 0]))


def within(domain: Domain, radius: float) -> Rows:
    """Each pixel's distances to those up to `radius` away, in rising order from its own."""
    dim = 2 if domain.triangles is not None else domain.points.shape[1]
    pixels = len(domain.points)
    each = min((1 + 1.6 * radius / spacing(domain)) ** dim, pixels)
    check_memory(20 * each * pixels, f"Neighbourhoods of radius {radius:.3g}", "Use fewer scales.")
    if domain.locations is None:
        steps = np.abs(domain.spacing)
        offsets = box(np.minimum(radius // steps, domain.mask.shape).astype(int))
        lengths = np.linalg.norm(offsets * steps, axis=1)
        order = np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths <= radius)]
        table = shifted(domain.mask, offsets[order])
        found = table >= 0
        counts, others = found.sum(axis=1), table[found]
        distances = np.broadcast_to(lengths[order], found.shape)[found]
    elif domain.triangles is not None:
        counts, others, distances = geodesics.within(
            domain.locations, domain.triangles, numbered(domain.mask), radius
        )
    else:
        tree = KDTree(domain.points)
        pairs = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
        pairs = pairs[np.lexsort((pairs["i"] != pairs["j"], pairs["v"], pairs["i"]))]
        counts = np.bincount(pairs["i"])
        others = pairs["j"]
        distances = pairs["v"].copy()
    return np.r_[0, counts.cumsum()].astype(np.uint32), others.astype(np.uint32), distances


def touching(domain: Domain, connectivity: str = "corners") -> Array:
    """Pairs (pair, 2) of pixels that adjoin on a grid, share an edge of a surface, or are close."""
    if domain.locations is None:
        offsets = box(np.ones(domain.mask.ndim, int))
        offsets = offsets[np.count_nonzero(offsets, axis=1) <= CONNECTIVITIES[connectivity]]
        table = shifted(domain.mask, offsets[: len(offsets) // 2])
        return np.column_stack([np.nonzero(table >= 0)[0], table[table >= 0]])
    if domain.triangles is None:
        count = len(domain.points)
        ranks = range(1, min(_ADJACENT + 1, count) + 1)
        _, near = KDTree(domain.points).query(domain.points, ranks)
        pairs = np.column_stack([np.arange(count).repeat(near.shape[1]), near.ravel()])
        return pairs[pairs[:, 0] != pairs[:, 1]]
    pairs = numbered(domain.mask)[geodesics.edges(domain.triangles)]
    return pairs[(pairs >= 0).all(axis=1)]


def longest_step(domain: Domain) -> float:
    """How far from a pixel its local mean reaches, at most."""
    if domain.locations is None:
        return float(np.linalg.norm(domain.spacing[np.array(domain.mask.shape) > 1]))
    first, second = domain.local_mean.nonzero()
    return float(np.linalg.norm(domain.points[first] - domain.points[second], axis=1).max())


def components(domain: Domain, signs: Array, connectivity: str) -> Array:
    """Labels of the connected regions of one sign; -1 where that is 0."""
    graph = Graph.of(touching(domain, connectivity), np.ones(len(signs)))
    return labelled(signs * 1.0, graph, 0.0).labels


def describe(domain: Domain, labels: Array, signs: Array, strength: Array) -> pd.DataFrame:
    """Labelled regions, largest first: `pixels`, `sign`, and where the peak is.

    The index holds the peaks' pixels.
    """
    inside = np.flatnonzero(labels >= 0)
    inside = inside[np.argsort(-strength[inside], kind="stable")]
    _, top, sizes = np.unique(labels[inside], return_index=True, return_counts=True)
    order = np.lexsort((top, -sizes))
    peaks = inside[top[order]]
    table = pd.DataFrame({"pixels": sizes[order], "sign": signs[peaks].astype(int)}, peaks)
    return pd.concat([table, domain.world.iloc[peaks]], axis=1)


def clusters(domain: Domain, signs: Array, strength: Array) -> pd.DataFrame:
    """The connected regions of one sign, as `describe` lists them."""
    return describe(domain, components(domain, signs, "corners"), signs, strength)
