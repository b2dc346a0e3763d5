"""Losses: value rho, score psi = rho', curvature psi' and weight psi(e) / e.

The functions take arrays in NumPy and numbers inside compiled kernels; the classes are for solvers
that take any loss. The squared loss e²/2 is Huber's with an infinite threshold.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.extending import register_jitable

from freq.types import Array


@register_jitable
def huber_score(residual: Any, k: Any) -> Any:
    return np.minimum(np.maximum(residual, -k), k)


@register_jitable
def huber_value(residual: Any, k: Any) -> Any:
    score = huber_score(residual, k)
    return score * (residual - score / 2)


@register_jitable
def huber_curvature(residual: Any, k: Any) -> Any:
    return 1.0 * (np.abs(residual) <= k)


def huber_weight(residual: Any, k: Any) -> Any:
    return 1 / np.maximum(np.abs(residual) / k, 1)


@dataclass(frozen=True)
class HuberLoss:
    k: float = np.inf

    def value(self, residual: Array) -> Array:
        return huber_value(residual, self.k)

    def score(self, residual: Array) -> Array:
        return huber_score(residual, self.k)

    def curvature(self, residual: Array) -> Array:
        return huber_curvature(residual, self.k)

    def weight(self, residual: Array) -> Array:
        return huber_weight(residual, self.k)


@dataclass(frozen=True)
class LogisticLoss:
    """4 s² log cosh(e / 2s): with s = 1, Kalogridis's 2e + 4 log(1 + exp(-e)) less a constant."""

    scale: float = 1.0

    def value(self, residual: Array) -> Array:
        size = np.abs(residual) / self.scale
        return self.scale**2 * (2 * size + 4 * np.log1p(np.expm1(-size) / 2))

    def score(self, residual: Array) -> Array:
        return 2 * self.scale * np.tanh(residual / (2 * self.scale))

    def curvature(self, residual: Array) -> Array:
        return 1 - np.tanh(residual / (2 * self.scale)) ** 2

    def weight(self, residual: Array) -> Array:
        half = np.maximum(np.abs(residual) / (2 * self.scale), 1e-9)
        return np.tanh(half) / half


@dataclass(frozen=True)
class KinkedLoss:
    """Slope `low` below zero and `high` above: (-1, 1) is |e|, and (q - 1, q) the quantile loss."""

    low: float = -1.0
    high: float = 1.0

    def value(self, residual: Array) -> Array:
        return residual * self.score(residual)

    def score(self, residual: Array) -> Array:
        return np.where(residual < 0, self.low, self.high)


Loss = HuberLoss | LogisticLoss | KinkedLoss
