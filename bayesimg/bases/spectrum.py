"""The eigenfunctions of a kernel at its knots, apart from the functions that have no energy."""

from typing import NamedTuple

import numpy as np

from freq.linalg.tridiagonal import Tridiagonal
from freq.parallel import batches
from freq.types import Array

_NEGLIGIBLE = 1e-14  # of the largest eigenvalue; no penalty lets such rough functions in
ROWS_IN_CACHE = 32  # of a few thousand columns


class Splines(NamedTuple):
    """The coefficients of one or more, on the kernels and on the free columns."""

    radial: Array
    polynomial: Array


class Spectrum:
    """Functions that are orthonormal at the knots under the weights `root`².

    The first span the `free` columns, and times `root` their values are `flat`. The others have the
    inverse energies `strength`, which fall; they are `complete` if none is left out as too rough.
    The `kernel` between the knots is overwritten.
    """

    def __init__(self, kernel: Array, root: Array, free: Array) -> None:
        self._root = root
        self.flat, self._upper = np.linalg.qr(root[:, None] * free)
        parts = batches(len(kernel), ROWS_IN_CACHE)
        size = 0.0
        for rows in parts:
            kernel[rows] *= root[rows, None]
            kernel[rows] *= root
            size = max(size, np.abs(kernel[rows]).sum(axis=1).max())

        # Projected off the free columns, which then take eigenvalues below all the others.
        self._across = kernel @ self.flat
        inner = self.flat.T @ self._across - size * np.eye(free.shape[1])
        half = self._across - self.flat @ inner / 2
        left = np.hstack([self.flat, half])
        right = np.hstack([half, self.flat])
        for rows in parts:
            # Only the lower triangle is read, and LAPACK wants it by columns.
            lower = kernel[rows, : rows.stop] - left[rows] @ right[: rows.stop].T
            kernel[: rows.stop, rows] = lower.T
        self._form = Tridiagonal(kernel.T)

        self._kept = np.flatnonzero(self._form.eigenvalues > _NEGLIGIBLE * size)[::-1]
        self.strength = self._form.eigenvalues[self._kept]
        self.complete = len(self._kept) + free.shape[1] == len(kernel)

    def functions(self) -> tuple[Array, Splines]:
        """Their values at the knots, and their coefficients. This is the costly part."""
        vectors = self._form.eigenvectors()[:, self._kept]
        radial = np.hstack([0 * self.flat, vectors / self.strength])
        values = np.hstack([self.flat, vectors]) / self._root[:, None]
        return values, self._splines(np.eye(self.flat.shape[1], radial.shape[1]), radial)

    def reflected(self, values: Array) -> Array:
        """Values at the knots, as `smooth` takes them."""
        return self._form.reflected(self._rough(self._root * values))

    def smooth(self, values: Array, reflected: Array, shift: float) -> tuple[Array, Splines]:
        """The fit that keeps strength / (strength + `shift`) of each function, and its spline."""
        radial = self._rough(self._form.solve(shift, reflected))
        spline = self._splines((self._root * values) @ self.flat, radial)
        return values - shift * radial / self._root, spline

    def _rough(self, vector: Array) -> Array:
        return vector - self.flat @ (vector @ self.flat)

    def _splines(self, on_flat: Array, radial: Array) -> Splines:
        polynomial = np.linalg.solve(self._upper, on_flat - self._across.T @ radial)
        return Splines((self._root * radial.T).T, polynomial)
