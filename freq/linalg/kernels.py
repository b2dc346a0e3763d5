"""Compiled sparse algebra. They release the GIL."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse

from freq.types import Array

# Sums may be reordered, so that they vectorise; infinite thresholds keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "nnan"}

Rows = tuple[Array, Array, Array]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if Numba finds a folder to write in."""
    try:
        return njit(function, cache=True, nogil=True, fastmath=_FAST_MATH)
    except RuntimeError:  # it found none
        return njit(function, nogil=True, fastmath=_FAST_MATH)


def compressed(matrix: sparse.csr_array) -> Rows:
    """A CSR matrix for the kernels; unsigned indices need no check for a negative one."""
    matrix = matrix.sorted_indices()
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


@kernel
def add_gram(
    store: Array, offsets: Array, rows: Rows, pixels: Array, term: Array, curvature: Array
) -> None:
    """Add the lower triangle of B'CB to `store`, where entry (a, b) lies at ``offsets[a] + b``.

    B has sorted rows; column a belongs to `term[a]`; C is (term, term, pixel). Neighbours in
    `pixels` whose rows have the same columns are summed in a dense block and scattered once.
    """
    indptr, indices, data = rows
    widest = np.diff(indptr).max()
    block, scaled = np.zeros((widest, widest)), np.empty((len(curvature), widest))
    for place, j in enumerate(pixels):
        columns, values = indices[indptr[j] : indptr[j + 1]], data[indptr[j] : indptr[j + 1]]
        for t in range(len(curvature)):
            for b in range(len(columns)):
                scaled[t, b] = curvature[t, term[columns[b]], j] * values[b]
        for a in range(len(columns)):
            value, t = values[a], term[columns[a]]
            for b in range(a + 1):
                block[a, b] += value * scaled[t, b]
        after = pixels[(place + 1) % len(pixels)]
        if place + 1 < len(pixels) and _same(columns, indices[indptr[after] : indptr[after + 1]]):
            continue
        for a in range(len(columns)):
            for b in range(a + 1):
                store[offsets[columns[a]] + columns[b]] += block[a, b]
                block[a, b] = 0


@kernel
def _same(first: Array, second: Array) -> bool:
    different = len(first) != len(second)
    for a in range(min(len(first), len(second))):
        different |= first[a] != second[a]
    return not different


@kernel
def quadratic_forms(store: Array, offsets: Array, rows: Rows, term: Array, terms: int) -> Array:
    """The transpose of `add_gram`: b'Mb for each pixel's row b and each pair of terms."""
    indptr, indices, data = rows
    out = np.zeros((terms, terms, len(indptr) - 1))
    for j in range(len(indptr) - 1):
        for p in range(indptr[j], indptr[j + 1]):
            a = indices[p]
            row, s = store[offsets[a] :], term[a]
            for q in range(indptr[j], p):
                out[s, term[indices[q]], j] += data[p] * data[q] * row[indices[q]]
            out[s, s, j] += data[p] ** 2 * row[a] / 2
    return out + out.transpose(1, 0, 2)


def product(rows: Rows, dense: Array) -> Array:
    """A sparse matrix times a vector or a matrix; SciPy's product is not vectorised.

    A matrix in single precision is multiplied in single precision.
    """
    dense = np.require(dense, np.result_type(dense, np.float32), ["C", "W"])
    if dense.ndim == 1:
        return multiply(rows, dense)
    if dense.shape[1] == 1 and dense.dtype == float:
        return multiply(rows, dense.ravel())[:, None]
    if dense.shape[1] == 4 and dense.dtype == float:
        return _multiply_four(rows, dense)
    return _multiply_many(rows, dense)


@kernel
def multiply(rows: Rows, vector: Array) -> Array:
    indptr, indices, data = rows
    out = np.empty(len(indptr) - 1)
    for a in range(len(out)):
        total = 0.0
        for p in range(indptr[a], indptr[a + 1]):
            total += data[p] * vector[indices[p]]
        out[a] = total
    return out


@kernel
def _multiply_many(rows: Rows, dense: Array) -> Array:
    out = np.zeros((len(rows[0]) - 1, dense.shape[1]), dense.dtype)
    for a in range(len(out)):
        _add_row(rows, a, dense, out, a)
    return out


@kernel
def _multiply_four(rows: Rows, dense: Array) -> Array:
    """So few columns do not vectorise, but their sums fit in registers."""
    indptr, indices, data = rows
    out = np.empty((len(indptr) - 1, 4))
    for a in range(len(out)):
        u = v = w = z = 0.0
        for p in range(indptr[a], indptr[a + 1]):
            u += data[p] * dense[indices[p], 0]
            v += data[p] * dense[indices[p], 1]
            w += data[p] * dense[indices[p], 2]
            z += data[p] * dense[indices[p], 3]
        out[a, 0], out[a, 1], out[a, 2], out[a, 3] = u, v, w, z
    return out


@kernel
def row_squares(rows: Rows, dense: Array, groups: int) -> Array:
    """Sums of squares of the product, which is not formed, by group of columns and by row."""
    out, row = np.zeros((groups, len(rows[0]) - 1)), np.zeros((1, dense.shape[1]), dense.dtype)
    parts = row.reshape(groups, -1)
    for a in range(out.shape[1]):
        _add_row(rows, a, dense, row, 0)
        for group in range(groups):
            total = dense.dtype.type(0)
            for b in range(parts.shape[1]):
                total += parts[group, b] * parts[group, b]
                parts[group, b] = 0
            out[group, a] = total
    return out


@njit(inline="always")
def _add_row(rows: Rows, a: int, dense: Array, out: Array, at: int) -> None:
    (indptr, indices, data), real = rows, dense.dtype.type
    start, stop = np.intp(indptr[a]), np.intp(indptr[a + 1])
    rest = stop - (stop - start) % 4
    for p in range(start, rest, 4):  # four at a time, to load and store `out` less often
        i, j, k, m = indices[p], indices[p + 1], indices[p + 2], indices[p + 3]
        u, v, w, z = real(data[p]), real(data[p + 1]), real(data[p + 2]), real(data[p + 3])
        for b in range(dense.shape[1]):
            out[at, b] += u * dense[i, b] + v * dense[j, b] + w * dense[k, b] + z * dense[m, b]
    for p in range(rest, stop):
        i, u = indices[p], real(data[p])
        for b in range(dense.shape[1]):
            out[at, b] += u * dense[i, b]


@kernel
def solve_lower(store: Array, offsets: Array, first: Array, vector: Array) -> Array:
    """L⁻¹ times a vector, where row a of L starts at column `first[a]`."""
    out = np.empty(len(vector))
    for a in range(len(vector)):
        row, known, total = store[offsets[a] + first[a] : offsets[a] + a], out[first[a] : a], 0.0
        for b in range(len(row)):
            total += row[b] * known[b]
        out[a] = (vector[a] - total) / store[offsets[a] + a]
    return out


@kernel
def solve_upper(store: Array, offsets: Array, first: Array, vector: Array) -> Array:
    """L⁻ᵀ times a vector."""
    out = vector.copy()
    for a in range(len(vector) - 1, -1, -1):
        value = out[a] = out[a] / store[offsets[a] + a]
        row, rest = store[offsets[a] + first[a] : offsets[a] + a], out[first[a] : a]
        for b in range(len(row)):
            rest[b] -= row[b] * value
    return out
