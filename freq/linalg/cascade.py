"""A separable transform of images, as a series of steps X -> D X A' on their top left corner."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from freq.linalg.kernels import kernel
from freq.types import Array

Cascade = tuple[Array, Array, Array]


def pack(steps: Sequence[Sequence[sparse.sparray]]) -> Cascade:
    """Pairs (D, A) with few entries a row: their columns and values end to end, and each one's
    start, entries a row, height and width."""
    columns = []
    values = []
    layout = []
    start = 0
    for matrix in (each.tocsr() for step in steps for each in step):
        counts = np.diff(matrix.indptr)
        used = np.arange(counts.max()) < counts[:, None]
        where, what = np.zeros(used.shape, np.uint32), np.zeros(used.shape)
        where[used], what[used] = matrix.indices, matrix.data
        columns.append(where.T.ravel())
        values.append(what.T.ravel())
        layout.append((start, counts.max(), *matrix.shape))
        start += used.size
    return np.concatenate(columns), np.concatenate(values), np.reshape(layout, (-1, 2, 4))


@kernel
def transformed(cascade: Cascade, images: Array, high: int, wide: int) -> Array:
    """`images` (image, rows, columns) after all the steps, which leave them `high` by `wide`."""
    columns, values, layout = cascade
    count, rows, width = images.shape
    out = np.empty((count, high, wide))
    image = np.empty((max(high, rows), max(wide, width)))
    half = np.empty_like(image)
    for n in range(count):
        _copy(images[n], image, rows, width)
        for step in layout:
            (down, taps, made, _), (across, more, length, taken) = step[0], step[1]
            for a in range(made):
                line = half[a, :taken]
                line[:] = 0
                for at in range(down + a, down + taps * made, made):
                    other, weight = image[columns[at]], values[at]
                    for b in range(taken):
                        line[b] += weight * other[b]
            for a in range(made):
                line, result = half[a, :taken], image[a, :length]
                result[:] = 0
                for at in range(across, across + more * length, length):
                    where, what = columns[at : at + length], values[at : at + length]
                    for b in range(length):
                        result[b] += what[b] * line[where[b]]
        _copy(image, out[n], high, wide)
    return out


@kernel
def _copy(source: Array, target: Array, high: int, wide: int) -> None:
    for a in range(high):
        for b in range(wide):
            target[a, b] = source[a, b]
