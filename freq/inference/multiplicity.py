"""Wald tests in many voxels, and p-values corrected for their number."""

import numpy as np
from scipy import special

from freq.inference.random_fields import expected_euler
from freq.linalg.blocks import whitening
from freq.types import Array

_TIED = 1e-4  # relative; replicates are in single precision, and with few subjects the data are one


def wald(estimates: Array, covariances: Array) -> Array:
    """(12) of Li et al., from arrays (voxel, contrast) and (voxel, contrast, contrast).

    NaN where a covariance is singular.
    """
    white, regular = whitening(np.ascontiguousarray(covariances.T))
    return np.where(regular, (np.einsum("klj,jl->kj", white, estimates) ** 2).sum(axis=0), np.nan)


def as_f(statistic: Array, rank: int, subjects: Array) -> tuple[Array, int, int]:
    """Hotelling's calibration: an F statistic and its degrees of freedom.

    A voxel with fewer `subjects` than the most gets the value that has its p-value.
    """
    spare = np.maximum(subjects.round(6) - rank, 1)  # or rounding could cost a whole one
    f = statistic * spare / (rank * np.maximum(subjects - 1, 1))
    most, fewer = int(spare.max()), spare < spare.max()
    f[fewer] = f_of(special.fdtrc(rank, spare[fewer], f[fewer]), rank, most)
    return f, rank, most


def f_of(p: Array, k: int, nu: int) -> Array:
    """The F whose upper tail is `p`, also where 1 - p would round to 1."""
    return nu / k * (1 / special.betaincinv(nu / 2, k / 2, np.maximum(p, np.finfo(float).tiny)) - 1)


def uncorrected(f: Array, k: int, nu: int) -> Array:
    return special.fdtrc(k, nu, f)


def bonferroni(p: Array) -> Array:
    return np.minimum(len(p) * p, 1)


def false_discovery(p: Array) -> Array:
    from scipy import stats  # slow to import

    return stats.false_discovery_control(p)


def random_field(f: Array, k: int, nu: int, curvatures: Array, p: Array) -> Array:
    """Or Bonferroni's correction of `p` where that is smaller, as it is on a rough field."""
    # At a low threshold holes cancel peaks, so take the largest value at or above each one.
    thresholds = np.r_[f, np.geomspace(0.01, 100, 200)]
    order, euler = np.argsort(-thresholds), expected_euler(thresholds, k, nu, curvatures)
    euler[order] = np.maximum.accumulate(euler[order])
    return np.clip(euler[: len(f)], p, bonferroni(p))


def resampled(statistic: Array, maxima: Array) -> Array:
    """The share of replicates whose maximum is as large, the data counting as one."""
    below = np.searchsorted(np.sort(maxima), statistic * (1 - _TIED))
    return (1 + len(maxima) - below) / (1 + len(maxima))
