"""A basis of the solutions of sparse linear conditions.

Both methods pick free unknowns and express the others through them, so a solution's coordinates
are simply its values at the free unknowns.
"""

from collections import defaultdict

import numpy as np
from scipy import linalg, sparse

from freq.types import Array

_REDUNDANT = 1e-9  # what is left of a condition of size 1 that the earlier ones imply
_WEAK = 1e-3


def eliminate(conditions: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Gauss-Jordan elimination in the order of the rows, with pivots chosen for sparsity.

    Returns the basis, shape (unknown, free), and the free unknowns.
    """
    size = conditions.shape[1]
    pending = np.bincount(conditions.indices, minlength=size).tolist()
    solved: dict[int, dict[int, float]] = {}
    users: defaultdict[int, set[int]] = defaultdict(set)

    def reduce(row: dict[int, float]) -> dict[int, float]:
        total: defaultdict[int, float] = defaultdict(float)
        for unknown, factor in row.items():
            for free, value in solved.get(unknown, {unknown: 1.0}).items():
                total[free] += factor * value
        return {free: value for free, value in total.items() if abs(value) > 1e-14}

    def strength(row: dict[int, float]) -> float:
        return max(map(abs, row.values()), default=0.0)

    def solve(row: dict[int, float]) -> None:
        pivot = max(row, key=lambda u: _rounded(row[u]) / (1 + pending[u] + len(users[u])))
        factor = -1 / row.pop(pivot)
        solved[pivot] = {free: factor * value for free, value in row.items()}
        for user in [*users.pop(pivot), pivot]:
            before, solved[user] = solved[user], reduce(solved[user])
            for free in before:
                users[free].discard(user)
            for free in solved[user]:
                users[free].add(user)

    weak = []
    for start, stop in zip(conditions.indptr[:-1], conditions.indptr[1:], strict=True):
        unknowns, values = conditions.indices[start:stop].tolist(), conditions.data[start:stop]
        for unknown in unknowns:
            pending[unknown] -= 1
        row = reduce(dict(zip(unknowns, (values / np.abs(values).max()).tolist(), strict=True)))
        if strength(row) > _WEAK:
            solve(row)
        elif strength(row) > _REDUNDANT:
            weak.append(row)
    # Dividing by a small pivot magnifies rounding, which must not reach other rank decisions.
    for row in sorted(weak, key=strength, reverse=True):
        if strength(row := reduce(row)) > _REDUNDANT:
            solve(row)

    rows = [solved.get(unknown, {unknown: 1.0}) for unknown in range(size)]
    values = np.array([value for row in rows for value in row.values()])
    columns = np.array([free for row in rows for free in row])
    basis = sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), (size, size))
    free = np.setdiff1d(np.arange(size), list(solved))
    return basis[:, free], free


def _rounded(value: float) -> float:
    """So that rounding, as from a change of units, does not decide between equal pivots."""
    return float(f"{abs(value):.6g}")


def factorise(conditions: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """The same by a dense pivoted QR, for conditions whose solutions are not local."""
    dense = conditions.toarray()
    dense /= np.abs(dense).max(axis=1, keepdims=True)
    upper, order = linalg.qr(dense, mode="r", pivoting=True, overwrite_a=True)
    rank = int((np.abs(upper.diagonal()) > _REDUNDANT).sum())
    bound = -linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:])
    bound[np.abs(bound) < 1e-14] = 0
    basis = sparse.vstack([sparse.csr_array(bound), sparse.eye_array(bound.shape[1])], "csr")
    return basis[np.argsort(order)], order[rank:]
