"""Many small regressions at once, one for each square block of an image.

Matrices have shape (term, term, *blocks) and vectors (term, *blocks).
"""

from typing import NamedTuple

import numpy as np

from freq.types import Array

RIDGE = 1e-11  # relative; it keeps a block regular where a covariate is flat
_SINGULAR = 1e-10  # the share of a term's information that the terms before it must leave
_UNIDENTIFIED = 1e8  # a variance, in units of the noise's, that only the ridge keeps finite


class Sums(NamedTuple):
    """X'X, X'y and y'y of each block."""

    gram: Array
    cross: Array
    squares: Array

    @classmethod
    def of(cls, design: Array, values: Array, side: int) -> "Sums":
        """From arrays (term, replicate, *image) and (replicate, *image), zero where unused."""
        gram = np.array([[binned(first * second, side) for second in design] for first in design])
        cross = np.array([binned(term * values, side) for term in design])
        return cls(gram, cross, binned(values**2, side))

    def fit(self) -> tuple[Array, Array, Array, Array]:
        """The inverse of X'X, the coefficients, the residual squares and their degrees of freedom.

        The first term must be the intercept.
        """
        ridge = ridge_for(self.gram)
        inverse = invert(self.gram, ridge)
        coefficients = times(inverse, self.cross)
        rank = np.rint(len(inverse) - ridge * np.trace(inverse))
        squares = np.maximum(self.squares - (coefficients * self.cross).sum(axis=0), 0)
        return inverse, coefficients, squares, np.maximum(self.gram[0, 0] - rank, 0)


def binned(images: Array, side: int) -> Array:
    """Sums over the first axis and over blocks."""
    _, high, wide = images.shape
    rows = images.reshape(-1, high // side, side, wide).sum(axis=(0, 2))
    return sum(rows[:, start::side] for start in range(side)) + 0.0


def enlarged(blocks: Array, side: int) -> Array:
    return blocks.repeat(side, axis=-2).repeat(side, axis=-1)


def times(matrices: Array, vectors: Array) -> Array:
    """`vectors` may have leading axes."""
    return np.einsum("stij,...tij->...sij", matrices, vectors)


def invert(matrices: Array, ridge: float) -> Array:
    """Of matrices that need no pivoting, plus `ridge` on the diagonal. LAPACK's calls cost more."""
    out = matrices + ridge * np.eye(len(matrices))[..., None, None]
    for k in range(len(out)):
        pivot = out[k, k].copy()
        row = out[k] / out[k, k]
        column = out[:, k].copy()
        out -= column[:, None] * row
        out[k], out[:, k] = row, column / pivot
        out[k, k] = -1 / pivot
    return -out


def ridge_for(gram: Array) -> float:
    return RIDGE * float(gram[0, 0].max())


def contrast_variances(contrasts: Array, inverse: Array, information: float) -> Array:
    """Shape (contrast, *blocks); infinite where the data say nothing about a contrast.

    `information` is that of a full block about its intercept.
    """
    variances = np.einsum("cs,stij,ct->cij", contrasts, inverse, contrasts)
    bound = _UNIDENTIFIED / information * (contrasts**2).sum(axis=1)
    return np.where(variances < bound[:, None, None], np.maximum(variances, 0), np.inf)


def whitening(gram: Array) -> tuple[Array, Array]:
    """The lower triangles W with W G W' = I, of matrices G (size, size, pixel); and where they
    exist. LAPACK's calls cost more, and one singular matrix fails them all."""
    white = np.zeros_like(gram)
    regular = np.ones(gram.shape[2], bool)
    for k in range(len(gram)):
        shared = np.einsum("stj,tj->sj", white[:k], gram[k])
        left = gram[k, k] - (shared**2).sum(axis=0)
        regular &= left > _SINGULAR * gram[k, k]
        white[k] = -np.einsum("stj,sj->tj", white[:k], shared)
        white[k, k] = 1
        white[k] /= np.sqrt(np.where(regular, left, np.inf))
    return white, regular
