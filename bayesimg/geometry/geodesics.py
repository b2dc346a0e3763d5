"""Short distances along a triangulated surface.

Paths run along edges, and straight across any two adjoining triangles laid flat. Edges alone would
make distances up to 41% too long.
"""

import heapq

import numpy as np
from scipy import sparse

from freq.linalg.kernels import Rows, compressed, kernel
from freq.types import Array


def edges(triangles: Array) -> Array:
    return np.unique(_sides(triangles), axis=0)


def within(
    vertices: Array, triangles: Array, numbers: Array, radius: float
) -> tuple[Array, Array, Array]:
    """How many vertices lie within `radius` of each, which, and how far; the nearest come first.

    Only vertices whose entry in `numbers` is not negative count, but paths may cross the others.
    """
    sides = _sides(triangles)
    order = np.lexsort(sides.T)
    sides, opposite = sides[order], triangles.ravel()[order]
    start, tip = vertices[sides[:, 0]], vertices[opposite]
    axis = vertices[sides[:, 1]] - start
    length = np.linalg.norm(axis, axis=1)
    axis /= np.maximum(length, 1e-300)[:, None]
    along = ((tip - start) * axis).sum(axis=1)
    height = np.linalg.norm(tip - start - along[:, None] * axis, axis=1)

    a = np.flatnonzero((sides[1:] == sides[:-1]).all(axis=1))
    b = a + 1
    rise = height[a] + height[b]
    crossing = along[a] * height[b] + along[b] * height[a]
    straight = (crossing > 0) & (crossing < rise * length[a])
    pairs = np.vstack([sides, np.sort(np.column_stack([opposite[a], opposite[b]]))[straight]])
    lengths = np.r_[length, np.hypot(along[a] - along[b], rise)[straight]]
    shortest = np.argsort(lengths, kind="stable")
    once = shortest[np.unique(pairs[shortest], axis=0, return_index=True)[1]]
    ends = np.vstack([pairs[once], pairs[once, ::-1]]).T
    graph = sparse.csr_array((np.tile(lengths[once], 2), tuple(ends)), (len(vertices),) * 2)
    return _search(compressed(graph), numbers, radius)


def _sides(triangles: Array) -> Array:
    """The ends of each side of each triangle, in the order of the corners opposite."""
    return np.sort(triangles[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2))


@kernel
def _search(graph: Rows, numbers: Array, radius: float) -> tuple[Array, Array, Array]:
    """Dijkstra's, from every vertex; SciPy's would fill a whole row for each."""
    starts, ends, lengths = graph
    counts, others, distances = np.zeros(numbers.max() + 1, np.intp), [], []
    reached_from = np.full(len(numbers), -1)
    for source in np.flatnonzero(numbers >= 0):
        heap = [(0.0, source)]
        while heap:
            distance, vertex = heapq.heappop(heap)
            if reached_from[vertex] == source:
                continue
            reached_from[vertex] = source
            if numbers[vertex] >= 0:
                counts[numbers[source]] += 1
                others.append(numbers[vertex])
                distances.append(distance)
            for at in range(starts[vertex], starts[vertex + 1]):
                if distance + lengths[at] <= radius and reached_from[ends[at]] != source:
                    heapq.heappush(heap, (distance + lengths[at], np.intp(ends[at])))
    return counts, np.array(others), np.array(distances)
