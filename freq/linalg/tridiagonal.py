"""A symmetric matrix as Q T Q', with T tridiagonal and Q a product of reflections.

That gives eigenvalues and shifted solves in a third of the time that eigenvectors take, and is the
first step towards those.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from freq.errors import NotConvergedError, SingularError
from freq.parallel import serial_blas
from freq.types import Array

_BLOCK = 64  # columns of workspace, which is as many as LAPACK uses


class Tridiagonal:
    """From the lower triangle of a `matrix` of size 2 or more, which it may overwrite."""

    @serial_blas()
    def __init__(self, matrix: Array) -> None:
        packed, self._diagonal, self._beside, self._factors, _ = lapack.dsytrd(
            matrix, lower=True, lwork=_BLOCK * len(matrix), overwrite_a=True
        )
        # Q leaves the first row alone, and below it is stored as that of a QR decomposition. Read
        # from the second entry on, that row comes last, where zeros make it harmless with no copy.
        packed[0] = 0
        size = len(packed)
        entries = packed.ravel("F")[1 : 1 + size * (size - 1)]
        self._reflections = entries.reshape((size, size - 1), order="F")

    @cached_property
    def eigenvalues(self) -> Array:
        """In rising order."""
        values, failed = lapack.dsterf(self._diagonal, self._beside)
        _check_converged(failed)
        return values

    @serial_blas()
    def eigenvectors(self) -> Array:
        """In columns, in the order of the `eigenvalues`."""
        _, vectors, failed = lapack.dstevd(self._diagonal, self._beside)
        _check_converged(failed)
        return self._turned(vectors, "N")

    def reflected(self, vector: Array) -> Array:
        """Q' times it, which `solve` takes."""
        return self._turned(vector[:, None], "T")[:, 0]

    def solve(self, shift: float, reflected: Array) -> Array:
        """The x for which (matrix + shift * I) x is the vector that was `reflected`."""
        *_, solved, failed = lapack.dgtsv(
            self._beside, self._diagonal + shift, self._beside, reflected[:, None]
        )
        if failed:
            raise SingularError("the shifted matrix is singular")
        return self._turned(solved, "N")[:, 0]

    @serial_blas()
    def _turned(self, columns: Array, transpose: str) -> Array:
        count = columns.shape[1]
        # The least workspace applies reflections one by one, which is faster for a single column.
        work = 1 if count == 1 else _BLOCK * (count + _BLOCK + 1)
        rolled = np.roll(columns, -1, axis=0)
        turned, *_ = lapack.dormqr(
            "L", transpose, self._reflections, self._factors, rolled, work, overwrite_c=True
        )
        return np.roll(turned, 1, axis=0)


def _check_converged(failed: int) -> None:
    if failed:
        raise NotConvergedError("the eigenvalues of the kernel were not found")
