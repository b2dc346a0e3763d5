"""The weighted likelihood of an adaptive regression, whitened at its mode in each voxel.

Tests hold its log density equal to that of `pymc_model()`.
"""

import numpy as np

from freq.adaptive.families import Family
from freq.adaptive.voxelwise import Regressions
from freq.types import Array


class WhitenedVoxels:
    """Arrays are as in `freq.adaptive.families`, and `mode` is (term, voxel)."""

    def __init__(self, family: Family, mode: Array, precision: Array, totals: Array) -> None:
        self._family, self._mode, self._data = family, mode, (precision, totals)
        self.size, self._at_mode = mode.size, Regressions(family, mode, precision, totals)
        self._root = np.linalg.cholesky(self._at_mode.inverse.T)

    def coefficients(self, white: Array) -> Array:
        """Shape (draw, term, voxel)."""
        white = white.reshape(-1, *self._mode.shape)
        return self._mode + np.einsum("jst,dtj->dsj", self._root, white)

    @property
    def white_scores(self) -> Array:
        """Shape (size, subject)."""
        influence = self._at_mode.influence().transpose(1, 0, 2)
        return np.linalg.solve(self._root, influence).transpose(1, 0, 2).reshape(self.size, -1)

    def log_density(self, white: Array) -> tuple[float, Array]:
        if self._family.linear:  # exactly normal
            return -float(white @ white) / 2, -white
        with np.errstate(all="ignore"):
            eta, jacobian = self._family.predictor(self.coefficients(white)[0])
            value = self._family.gain(self._at_mode.eta, eta, *self._data).sum()
            score = np.einsum("tajn,ajn->tj", jacobian, self._family.residual(eta, *self._data))
        if not np.isfinite(value):
            return -np.inf, np.zeros(self.size)
        return float(value), np.einsum("jst,sj->tj", self._root, score).ravel()
