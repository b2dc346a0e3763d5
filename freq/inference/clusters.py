"""Clusters of a signed field on any graph, and their threshold-free enhancement (TFCE).

Pixels of opposite sign never join. Fields have the pixels as their last axis.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from freq.linalg.kernels import kernel
from freq.types import Array


class Graph(NamedTuple):
    """Pixel j adjoins ``others[starts[j]:starts[j + 1]]``, and has the extent `sizes[j]`."""

    starts: Array
    others: Array
    sizes: Array

    @classmethod
    def of(cls, pairs: Array, sizes: Array) -> "Graph":
        """From the `pairs` (pair, 2) of pixels that adjoin, in either order."""
        ones = np.ones(len(pairs), bool)
        one_way = sparse.csr_array((ones, tuple(pairs.T)), shape=(len(sizes),) * 2)
        both = one_way + one_way.T
        return cls(both.indptr.astype(np.uint32), both.indices.astype(np.uint32), sizes * 1.0)


class Clusters(NamedTuple):
    """Each pixel's cluster, or -1; and each cluster's size, and its mass above the threshold."""

    labels: Array
    sizes: Array
    masses: Array


def clusters(field: Array, graph: Graph, threshold: float) -> Clusters:
    """The connected sets in which the field lies beyond plus, or minus, the `threshold`."""
    return Clusters(*_clusters(field, threshold, *graph))


def enhanced(field: Array, graph: Graph, power: float) -> Array:
    """∫ extent(h)^power h² dh up to each pixel's height, with its sign (Smith and Nichols 2009).

    The extent is that of the pixel's cluster at the threshold h. It changes only at the heights of
    pixels, so the integral is exact and has no step size.
    """
    return _enhanced(field, _rising(np.abs(field)), power, *graph)


def _rising(heights: Array) -> Array:
    """The order of heights that are not negative, to single precision.

    Their bits sort as they do, and sorting those with the index attached is several times as fast
    as `argsort`.
    """
    keys = heights.astype(np.float32, copy=False).view(np.uint32).astype(np.uint64) << np.uint64(32)
    keys |= np.arange(len(keys), dtype=np.uint64)
    keys.sort()
    return keys.astype(np.uint32)


@kernel
def _clusters(
    field: Array, threshold: float, starts: Array, others: Array, sizes: Array
) -> tuple[Array, Array, Array]:
    labels = np.full(len(field), -1, np.int32)
    waiting = np.empty(len(field), np.uint32)
    extents = np.empty(len(field))
    masses = np.empty(len(field))
    count = 0
    for seed in range(len(field)):
        if abs(field[seed]) <= threshold or labels[seed] >= 0:
            continue
        sign = np.sign(field[seed])
        extents[count] = masses[count] = 0.0
        labels[seed] = count
        waiting[0] = seed
        left = 1
        while left:
            left -= 1
            pixel = waiting[left]
            extents[count] += sizes[pixel]
            masses[count] += sizes[pixel] * (sign * field[pixel] - threshold)
            for at in range(starts[pixel], starts[pixel + 1]):
                other = others[at]
                if sign * field[other] > threshold and labels[other] < 0:
                    labels[other] = count
                    waiting[left] = other
                    left += 1
        count += 1
    return labels, extents[:count], masses[:count]


@kernel
def _enhanced(
    field: Array, rising: Array, power: float, starts: Array, others: Array, sizes: Array
) -> Array:
    """Pixels join from the highest down. Each is the `successor` of the last to join the clusters
    that it touches, which gives the range of heights over which those had their extent."""
    count = len(field)
    joined = np.zeros(count, np.int8)  # the sign, once a pixel has joined
    leader = np.arange(count).astype(np.uint32)
    newest = leader.copy()
    successor = leader.copy()
    extent = np.empty(count)
    for place in range(count - 1, -1, -1):
        pixel = rising[place]
        if field[pixel] == 0:
            break
        sign = 1 if field[pixel] > 0 else -1
        own = pixel
        total = sizes[pixel]
        largest = 0.0
        for at in range(starts[pixel], starts[pixel + 1]):
            other = others[at]
            if joined[other] != sign:
                continue
            while leader[other] != other:
                leader[other] = leader[leader[other]]
                other = leader[other]
            if other == own:
                continue
            last = newest[other]
            successor[last] = pixel
            total += extent[last]
            if extent[last] > largest:  # the largest cluster keeps its leader, so paths stay short
                largest = extent[last]
                own, other = other, own
            leader[other] = own
        leader[pixel] = own
        newest[own] = pixel
        extent[pixel] = total
        joined[pixel] = sign

    scores = np.zeros(count)
    for pixel in rising:
        if not joined[pixel]:
            continue
        after = successor[pixel]
        cubes = float(field[pixel]) ** 3 - (float(field[after]) ** 3 if after != pixel else 0.0)
        weight = np.sqrt(extent[pixel]) if power == 0.5 else extent[pixel] ** power
        scores[pixel] = scores[after] + weight * cubes / 3
    return scores
