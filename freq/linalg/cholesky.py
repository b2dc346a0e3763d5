"""Cholesky factors of sparse symmetric matrices, as dense blocks along the diagonal.

After a reverse Cuthill-McKee ordering a spline's normal matrix is block tridiagonal. Dense blocks
let BLAS solve for a thousand right-hand sides at once, and give the part of the inverse that a
trace needs (Takahashi's recursion); SciPy's sparse and banded solvers do neither.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from freq.errors import SingularError
from freq.linalg import kernels
from freq.types import Array

_SMALLEST_BLOCK = 32


class Profile:
    """Where the lower triangle of any matrix with a given pattern is kept in a flat *store*.

    Entry (a, b) of the reordered matrix lies at ``offsets[a] + b``.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        size = pattern.shape[0]
        pattern = (abs(pattern) + sparse.eye_array(size)).tocsr()
        self.order = reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.intp)
        self.rank = np.argsort(self.order)
        neighbours = self.rank[pattern.indices]
        self.first = np.minimum.reduceat(neighbours, pattern.indptr[:-1])[self.order]
        last = np.maximum.reduceat(neighbours, pattern.indptr[:-1])[self.order]
        reach = np.maximum.accumulate(last) + 1
        cuts = [0, min(_SMALLEST_BLOCK, size)]
        while cuts[-1] < size:
            cuts.append(min(max(reach[cuts[-1] - 1], cuts[-1] + _SMALLEST_BLOCK), size))
        self.blocks = [slice(start, stop) for start, stop in pairwise(cuts)]
        left = np.repeat([0, *cuts[:-2]], np.diff(cuts))
        widths = np.repeat(cuts[1:], np.diff(cuts)) - left
        self._starts = np.r_[0, widths.cumsum()]
        self.offsets = self._starts[:-1] - left
        self.diagonal = self.offsets + np.arange(size)
        self.size = int(self._starts[-1])
        self.cost = float(widths @ widths.astype(float)) / 2  # of a factor, in multiplications

    def locate(self, matrix: sparse.sparray) -> tuple[Array, Array]:
        """The places in a store of the lower triangle of `matrix`, and the values."""
        entries = matrix.tocoo()
        row, column = self.rank[entries.row], self.rank[entries.col]
        lower = row >= column
        return self.offsets[row[lower]] + column[lower], entries.data[lower]

    def panels(self, store: Array) -> Iterator[tuple[Array, Array]]:
        """Views of each diagonal block's left neighbour and of the block."""
        for block in self.blocks:
            height = block.stop - block.start
            panel = store[self._starts[block.start] : self._starts[block.stop]].reshape(height, -1)
            yield panel[:, :-height], panel[:, -height:]


class Cholesky:
    """H = LL', computed in place from the store of H. Vectors are in the caller's order."""

    def __init__(self, profile: Profile, store: Array) -> None:
        self._profile = profile
        self._store = store
        self.order = profile.order
        self.rows = (store, profile.offsets, profile.first)
        diagonal = store[profile.diagonal]
        self._steps: list[tuple[slice, slice, Array, Array]] = []
        previous, inverse = slice(0, 0), np.zeros((0, 0))
        for block, (beside, square) in zip(profile.blocks, profile.panels(store), strict=True):
            beside[:] = beside @ inverse.T
            lower, failed = lapack.dpotrf(square - beside @ beside.T, lower=True, clean=True)
            if failed or not (lower.diagonal() ** 2 > 1e-14 * diagonal[block]).all():
                raise SingularError("the normal matrix is not positive definite")
            square[:] = lower
            inverse = lapack.dtrtri(lower, lower=True)[0]
            self._steps.append((previous, block, beside, inverse))
            previous = block

    def solve(self, right: Array) -> Array:
        """H⁻¹ times a vector or the columns of a matrix."""
        return self.colour(self.whiten(right))

    solve_roughly = solve

    def whiten(self, gradient: Array) -> Array:
        """L⁻¹ times its argument: the transpose of `colour`."""
        out = gradient[self.order]
        if out.ndim == 1:
            return kernels.solve_lower(*self.rows, out)
        for previous, block, beside, inverse in self._steps:
            out[block] = inverse @ (out[block] - beside @ out[previous])
        return out

    def colour(self, noise: Array) -> Array:
        """L⁻ᵀ times its argument: white noise gets the covariance H⁻¹."""
        if noise.ndim == 1:
            return kernels.solve_upper(*self.rows, noise)[self._profile.rank]
        out = noise.copy()
        for previous, block, beside, inverse in reversed(self._steps):
            out[block] = inverse.T @ out[block]
            out[previous] -= beside.T @ out[block]
        return out[self._profile.rank]

    def inverse(self) -> Array:
        """The entries of H⁻¹ that lie within the profile, as a store."""
        store = np.empty_like(self._store)
        carried: Array | float = 0.0
        steps = list(zip(self._steps, self._profile.panels(store), strict=True))
        for index in reversed(range(len(steps))):
            (_, _, beside, inverse), (left, square) = steps[index]
            square[:] = inverse.T @ inverse + carried
            if index:
                link = beside @ self._steps[index - 1][3]
                left[:] = -square @ link
                carried = -link.T @ left
        return store
