"""Losses: value rho, score psi = rho', curvature psi' and weight psi(e) / e.

They take arrays in NumPy and numbers inside compiled kernels. The squared loss e²/2 is Huber's
with an infinite threshold.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable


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
