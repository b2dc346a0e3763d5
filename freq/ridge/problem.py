"""Penalised M-estimation on a dense orthonormal basis whose penalty is diagonal.

    minimise  (1/n) Σ_i a_i rho(y_i - (Bθ)_i)  +  λ Σ_j energy_j θ_j²

The a_i are 1, except in a weighted bootstrap. Energies rise, and the first column is constant.

Under precision weights, each row of B and y has been multiplied by the `root` of its weight. The
errors are then alike, and so are residuals and scores wherever they appear.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from freq.errors import SingularError
from freq.losses import Loss, Squared
from freq.parallel import map_batches
from freq.scales import mad
from freq.types import Array

ROWS_A_BATCH = 1024


class Solution(NamedTuple):
    """Where the loss has a kink, `scores` holds the subgradient that makes the fit stationary."""

    coefficients: Array
    residuals: Array
    scores: Array


@dataclass(frozen=True, eq=False)
class Ridge:
    basis: Array
    energy: Array
    values: Array
    loss: Loss
    max_iter: int = 500
    root: Any = 1.0

    @property
    def squared(self) -> bool:
        return isinstance(self.loss, Squared)

    @cached_property
    def measured(self) -> Array:
        """The values without their weights."""
        return self.values / self.root

    @cached_property
    def level(self) -> float:
        return float(np.median(self.measured))

    @cached_property
    def resolution(self) -> float:
        """The unit of tolerances; it stays above the rounding of values far from zero."""
        spread = max(mad(self.measured), 1e-4 * abs(self.level)) or 1.0
        return spread * float(np.median(self.root))

    def stiffness(self, penalty: float) -> Array:
        """The penalty's second derivatives, in the objective times n."""
        return 2 * len(self.values) * penalty * self.energy

    def leading(self, size: int) -> Ridge:
        """The problem on the `size` smoothest functions."""
        return replace(self, basis=self.basis[:, :size], energy=self.energy[:size])

    def constant(self, level: float) -> Array:
        first = level * np.ravel(self.root)[0] / self.basis[0, 0]
        return np.r_[first, np.zeros(len(self.energy) - 1)]

    def gram(self, weights: Array) -> Array:
        """B'WB. Since B'B = I, the rows that have the largest weight cost nothing."""
        top = weights.max()
        lighter = np.flatnonzero(weights < top)
        if 2 * len(lighter) < len(weights):
            return top * np.eye(len(self.energy)) - gram(self.basis, top - weights)
        return gram(self.basis, weights)

    def factor(self, weights: Array, penalty: float) -> Factor:
        normal = self.gram(weights)
        normal.flat[:: len(normal) + 1] += self.stiffness(penalty)
        return Factor(normal)


class Factor:
    """H = LL' for a dense H."""

    def __init__(self, normal: Array) -> None:
        self.lower, failed = lapack.dpotrf(normal.T, lower=True, clean=True, overwrite_a=True)
        if failed:
            raise SingularError("the normal matrix is not positive definite")

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=True)[0]

    @cached_property
    def root(self) -> Array:
        """L⁻¹: white noise in rows, times this, has the covariance H⁻¹."""
        return lapack.dtrtri(self.lower, lower=True)[0]


def gram(basis: Array, weights: Array) -> Array:
    """B'WB for weights that are not negative, with no copy of B."""
    rows = np.flatnonzero(weights)

    def batch(part: slice) -> Array:
        total = np.zeros((basis.shape[1],) * 2)
        for some in np.split(rows[part], range(ROWS_A_BATCH, len(rows[part]), ROWS_A_BATCH)):
            scaled = basis[some] * np.sqrt(weights[some, None])
            total += scaled.T @ scaled
        return total

    parts = map_batches(batch, len(rows), max(len(rows) // 8 + 1, ROWS_A_BATCH))
    return sum(parts, np.zeros((basis.shape[1],) * 2))


def row_variances(basis: Array, root: Array) -> Array:
    """The variance of each row of the basis times coefficients whose covariance is root'root."""

    def batch(part: slice) -> Array:
        rows = basis[part] @ root.T
        return np.einsum("ij,ij->i", rows, rows)

    return np.concatenate(map_batches(batch, len(basis), ROWS_A_BATCH))
