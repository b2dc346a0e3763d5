"""How scattered sites are arranged: along tracks, or in dense clusters."""

from itertools import combinations
from math import gamma, pi

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from freq.types import Array

_JUDGED = 2000  # sites; enough to tell the arrangement of all
_STEP = 3  # rows follow a track if they are within this many distances to the nearest site
_BREAK = 8  # usual steps; a longer one starts a new track
_APART = 1000  # extents between two tracks, so that nothing reaches from one to the other
_CLOSE = 0.2  # of the distance between evenly scattered sites
_IN_CLUSTERS = 0.3  # share of sites that close to another; 3% are by chance
_CANDIDATES = 8  # neighbours among which a track goes on
_STRAIGHT = 0.9  # share of the neighbours' spread that lies along one line
_STIFFNESS = 10  # how much a bend counts against a short step
_CHAINED = 0.75  # share of the links along tracks that both ends agree on; half do by chance


def extent(points: Array) -> float:
    """About the longest distance between the sites, whatever way they are turned."""
    return float(np.sqrt(12 * points.var(axis=0).sum()))


def even_spacing(points: Array) -> float:
    """The median distance to the nearest site if they were scattered evenly over their region."""
    count, dim = points.shape
    volume = np.sqrt(np.linalg.det(12 * np.atleast_2d(np.cov(points.T))))
    ball = pi ** (dim / 2) / gamma(dim / 2 + 1)
    return float((np.log(2) * volume / (count * ball)) ** (1 / dim))


def clustered(tree: KDTree) -> bool:
    return bool(np.mean(_nearest(tree) < _CLOSE * even_spacing(tree.data)) > _IN_CLUSTERS)


def in_lines(tree: KDTree) -> bool:
    """Whether most sites and their neighbours lie roughly along a line."""
    around = tree.data[tree.query(tree.data[:: tree.n // _JUDGED + 1], _CANDIDATES)[1]]
    around -= around.mean(axis=1, keepdims=True)
    spreads = np.linalg.eigvalsh(around.transpose(0, 2, 1) @ around)
    return bool(np.mean(spreads[:, -1] > _STRAIGHT * spreads.sum(axis=1)) > 0.5)


def find_tracks(tree: KDTree) -> Array | None:
    """The distance travelled to each site, with tracks set far apart; None if there are none.

    Tracks follow the rows, or if those are in another order, lines through neighbouring sites.
    """
    points = tree.data
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    step, near = np.median(steps), max(np.median(_nearest(tree)), even_spacing(points) / 2)
    if 0 < step <= min(_STEP * near, extent(points) / 10):
        steps[steps > _BREAK * step] = _APART * extent(points)
        return np.r_[0, steps.cumsum()]
    patch = tree.query(points[0], min(_JUDGED, tree.n))[1]
    if _links(points[patch]).nnz < 2 * _CHAINED * len(patch):
        return None
    links = _links(points)
    track = connected_components(links, directed=False)[1]
    by_degree = np.argsort(np.diff(links.indptr), kind="stable")
    ends = by_degree[np.unique(track[by_degree], return_index=True)[1]]
    return dijkstra(links, indices=ends, min_only=True) + _APART * extent(points) * track


def on_other_tracks(travelled: Array, distance: Array, near: Array) -> Array:
    """Which of each site's `near` sites, at this `distance`, lie on another track."""
    along = np.abs(travelled[near] - travelled[:, None])
    separate = along > _APART * distance.max() / 10
    # One unbroken track may wind to and fro.
    return separate if separate.any() else along > _STEP * distance


def _nearest(tree: KDTree) -> Array:
    return tree.query(tree.data[:: tree.n // _JUDGED + 1], [2])[0][:, 0]


def _links(points: Array) -> sparse.csr_array:
    """The distances between sites that each lie on the other's shortest straight way through."""
    distance, near = KDTree(points).query(points, range(2, _CANDIDATES + 2))
    heading = (points[near] - points[:, None]) / np.where(distance > 0, distance, np.inf)[..., None]
    pairs = np.array(list(combinations(range(_CANDIDATES), 2)))
    bend = np.linalg.norm(heading[:, pairs].sum(axis=2), axis=2)
    chosen = pairs[(distance[:, pairs].sum(axis=2) * (1 + _STIFFNESS * bend)).argmin(axis=1)]
    rows = np.arange(len(points))[:, None]
    places = (rows.repeat(2), near[rows, chosen].ravel())
    links = sparse.csr_array((distance[rows, chosen].ravel(), places), shape=(len(points),) * 2)
    return links.minimum(links.T)
