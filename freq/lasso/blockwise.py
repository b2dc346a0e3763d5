"""A band for concurrent maps from least squares in blocks, with no penalty and so no shrinkage.

For Haar's wavelets this is the debiased lasso. The noise's variance is pooled over nearby blocks,
and estimated again in each replicate.
"""

import numpy as np
from scipy import ndimage, special

from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.linalg import blocks
from freq.parallel import map_batches
from freq.types import Advance, Array

_POOLED = 5  # blocks along a side


class Blockwise:
    """`center` and `se` have shape (contrast, *blocks). Arrays are as for `blocks.Sums.of`."""

    def __init__(self, design: Array, values: Array, side: int, contrasts: Array) -> None:
        self._design = design
        self._side = side
        self._contrasts = contrasts
        sums = blocks.Sums.of(design, values, side)
        self._inverse, coefficients, squares, dof = sums.fit()
        self._own = squares, dof
        self._dof = _pooled(dof)
        self._gain = blocks.contrast_variances(contrasts, self._inverse, sums.gram[0, 0].max())
        self._noise = self._variance(squares)
        quiet = self._noise < 1e-10 * sums.squares.sum() / sums.gram[0, 0].sum()
        self._gain[:, quiet | (self._dof < FEWEST_DEGREES_OF_FREEDOM)] = np.inf
        self.center = np.tensordot(contrasts, coefficients, 1)
        self.se = np.sqrt(self._gain * self._noise)

    def misfits(self, sigma: float) -> int:
        """How many blocks have residuals beyond noise of this size, at a simultaneous 99.9%."""
        squares, dof = (each[self._own[1] > 0] for each in self._own)
        return int((squares > sigma**2 * special.chdtri(dof, 0.001 / max(len(dof), 1))).sum())

    def maxima(
        self, residuals: Array, generators: list[np.random.Generator], advance: Advance
    ) -> Array:
        """The largest |t| (contrast, replicate) when `residuals`, standardised, are resampled."""
        used = self._design[0] > 0
        judged = used & blocks.enlarged(np.isfinite(self._gain.min(axis=0)), self._side)
        # By the other blocks' noise alone: a wild value would otherwise hide its own size.
        squares, dof = (_pooled(each) - each for each in self._own)
        around = np.maximum(squares / np.maximum(dof, 1), self._noise / 100)
        pool = (residuals / blocks.enlarged(np.sqrt(around), self._side))[judged]
        pool -= pool.mean()

        def largest(rng: np.random.Generator) -> Array:
            errors = used * pool[rng.integers(len(pool), size=used.shape)]
            cross = np.array([blocks.binned(term * errors, self._side) for term in self._design])
            shift = blocks.times(self._inverse, cross)
            noise = self._variance(blocks.binned(errors**2, self._side) - (shift * cross).sum(0))
            squares = np.tensordot(self._contrasts, shift, 1) ** 2 / self._gain / noise
            return squares.max((1, 2))

        parts = map_batches(
            lambda p: [largest(g) for g in generators[p]], len(generators), 10, advance
        )
        return np.sqrt(np.concatenate(parts)).T

    def _variance(self, squares: Array) -> Array:
        return np.maximum(_pooled(squares) / np.maximum(self._dof, 1), 1e-200)


def _pooled(values: Array) -> Array:
    # A running sum would carry the rounding of a loud region into a quiet one.
    for axis in (0, 1):
        values = ndimage.correlate1d(values, np.ones(_POOLED), axis, mode="constant")
    return values
