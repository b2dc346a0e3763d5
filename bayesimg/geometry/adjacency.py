"""Which pixels of a mask adjoin, and the matrices that average each pixel with those."""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from freq.types import Array

_BATCH = 1024  # pixels, whose neighbours' places fit in the processor's cache


def numbered(mask: Array) -> Array:
    """Each pixel's place among those of the mask, and -1 outside it."""
    return np.where(mask, mask.cumsum(dtype=np.int32).reshape(mask.shape) - 1, np.int32(-1))


def box(reach: Array) -> Array:
    """The offsets of up to `reach` pixels along each axis, in C order."""
    return np.array(list(product(*(range(-r, r + 1) for r in reach))))


def shifted(mask: Array, offsets: Array) -> Array:
    """The pixel at each offset from each pixel, shape (pixel, offset); -1 if there is none."""
    reach = np.abs(offsets).max(axis=0)
    padded = np.pad(numbered(mask), np.column_stack([reach, reach]), constant_values=-1)
    numbers = padded.ravel()
    strides = np.cumprod([1, *padded.shape[:0:-1]])[::-1]
    at = np.flatnonzero(numbers >= 0)
    steps = offsets @ strides
    table = np.empty((len(at), len(steps)), numbers.dtype)
    for start in range(0, len(at), _BATCH):
        table[start : start + _BATCH] = numbers[at[start : start + _BATCH, None] + steps]
    return table


def box_mean(mask: Array) -> sparse.csr_array:
    """Over the 3 x 3, or 3 x 3 x 3, pixels around each of a grid."""
    table = shifted(mask, box(np.ones(mask.ndim, int)))
    found = table >= 0
    return _mean(found.sum(axis=1), table[found])


def ring_mean(mask: Array, triangles: Array) -> sparse.csr_array:
    """Over each vertex and those that share an edge with it."""
    count = int(mask.sum())
    sides = numbered(mask)[triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)]
    sides = sides[(sides >= 0).all(axis=1)]
    edges = sparse.csr_array((np.ones(len(sides)), tuple(sides.T)), shape=(count, count))
    rings = edges + edges.T + sparse.eye_array(count)
    return _mean(np.diff(rings.indptr), rings.indices)


def nearest_mean(points: Array) -> sparse.csr_array:
    """Over about as many of the nearest points as a grid's box holds."""
    tree = KDTree(points)
    count = min(3 ** points.shape[1], len(points))
    radius = tree.query(tree.data, [count])[0][:, 0]
    # The cap keeps a point on the border from reaching across a gap.
    near = tree.query_ball_point(tree.data, 1.01 * np.minimum(radius, np.median(radius)))
    return _mean(np.array([len(row) for row in near]), np.concatenate(near))


def _mean(counts: Array, members: Array) -> sparse.csr_array:
    index = sparse.get_index_dtype(maxval=len(members))
    starts = np.r_[0, counts.cumsum()].astype(index)
    entries = (np.repeat(1 / counts, counts), members.astype(index, copy=False), starts)
    return sparse.csr_array(entries, shape=(len(counts), len(counts)))
