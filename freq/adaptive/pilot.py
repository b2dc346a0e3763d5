"""The first scale of adaptive regression: each voxel alone, its noise, and whether it has a fit."""

from enum import IntEnum
from typing import Protocol

import numpy as np

from freq.adaptive.families import Family
from freq.adaptive.voxelwise import Regressions, regular_inverse
from freq.types import Array

_ROUNDING = 2e-7  # relative; less variation than this can be that of single precision
_UNBOUNDED = 1e6  # a variance or a leverage's inflation that only rounding keeps finite


class Status(IntEnum):
    FITTED = 0
    CONSTANT = 1
    SEPARATED = 2
    ISOLATED = 3
    TOO_FEW_DATA = 4
    UNCONVERGED = 5


class Noise(Protocol):
    """A model of how a subject's images vary together.

    `values` have the voxel as the second of three axes, and NaN where one is missing. The model's
    parameters, `noise`, have the voxel as their last axis.
    """

    @property
    def family(self) -> Family:
        """The one that takes what `weigh` gives."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one voxel's totals."""

    def weigh(self, values: Array, noise: Array) -> tuple[Array, Array]:
        """The precision and totals."""

    def levels(self, values: Array) -> Array:
        """The values, or for counts their rates."""

    def enough(self, present: Array, terms: int) -> Array:
        """Whether each voxel has the subjects for a fit."""

    def white(self, values: Array, variance: Array) -> Array:
        """The noise of independent values."""

    def exceeds(self, noise: Array, floor: Array) -> Array:
        """Whether the noise is above a variance that rounding could cause."""

    def fit(
        self, values: Array, theta: Array, noise: Array, floor: Array, max_iter: int
    ) -> tuple[Array, Array]:
        """The parameters and the noise, from a start for each; NaN parameters if none are found."""


def fit_alone(
    model: Noise, values: Array, start: Array, max_iter: int
) -> tuple[Array, Array, Array]:
    """Each voxel's parameters (term, voxel), noise and status."""
    family = model.family
    voxels = values.shape[1]
    present = ~np.isnan(values)
    theta, status = np.repeat(start[:, None], voxels, axis=1), np.zeros(voxels, np.int8)

    def mark(where: Array, why: Status) -> None:
        status[where & (status == Status.FITTED)] = why

    level = model.levels(values)
    rounding = _ROUNDING * np.fmax.reduce(np.abs(level), axis=(0, 2))
    spread = np.fmax.reduce(level, axis=(0, 2)) - np.fmin.reduce(level, axis=(0, 2))
    noise = model.white(values, spread**2)
    mark(~model.enough(present, len(start)), Status.TOO_FEW_DATA)
    mark(spread <= rounding, Status.CONSTANT)
    first = Regressions(family, theta, *model.weigh(values, noise))
    mark(~(first.largest_inflation < _UNBOUNDED), Status.TOO_FEW_DATA)

    if (at := np.flatnonzero(status == Status.FITTED)).size:
        theta[:, at], noise[..., at] = model.fit(
            values[:, at], theta[:, at], noise[..., at], rounding[at] ** 2, max_iter
        )
    mark(np.isnan(theta).any(axis=0), Status.SEPARATED if family.link else Status.UNCONVERGED)
    if not family.link:
        mark(~model.exceeds(noise, rounding**2), Status.CONSTANT)
    last = Regressions(family, theta, *model.weigh(values, noise))
    if family.link:
        variance = np.where(present, last.predictor_variance, 0).max(axis=(0, 2))
        mark(~(variance < _UNBOUNDED), Status.SEPARATED)
    # As when one group's values are all alike: some contrast would have no error.
    shrunk = np.einsum("stj,stj->j", last.inverse, regular_inverse(last.covariance()))
    mark(~(shrunk < _UNBOUNDED**2), Status.CONSTANT)
    return np.where(status == Status.FITTED, theta, np.nan), noise, status


def pearson_dispersion(family: Family, theta: Array, sizes: Array, counts: Array) -> Array:
    """How many times the family's variance each voxel's counts have; NaN where `theta` is.

    `sizes` and `counts` are the family's precision and totals, and are zero for a missing value.
    """
    eta = family.predictor(theta)[0]
    present = sizes[0] > 0
    squares = family.residual(eta, sizes, counts) ** 2
    variances = family.weight(eta, sizes)[0]
    # A chance that rounds to 0 or 1 leaves neither a residual nor a variance.
    chi_squared = np.where(present & (squares != 0), squares / variances, 0).sum(axis=(0, 2))
    dispersion = chi_squared / (present.sum(axis=(0, 2)) - len(theta))
    return np.where(np.isnan(theta[0]), np.nan, dispersion)
