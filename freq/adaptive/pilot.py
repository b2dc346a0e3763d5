"""The first scale of adaptive regression: each voxel alone, its noise, and whether it has a fit."""

from enum import IntEnum

import numpy as np

from freq.adaptive.families import Family, apply
from freq.adaptive.voxelwise import Regressions, regular_inverse, solve
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.linalg import blocks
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


def weigh(family: Family, values: Array, sizes: Array, noise: Array) -> tuple[Array, Array]:
    """The precision and totals of `values` (visit, voxel, subject), where NaN is missing.

    `sizes` (subject) serves counts, and `noise` (visit, visit, voxel) Gaussian values.
    """
    present, known = ~np.isnan(values), np.nan_to_num(values)
    if family.link:
        return (present * sizes)[None], known
    present = present[..., :1] if present.all() else present
    both, eye = present[:, None] & present, np.eye(len(values))[..., None, None]
    precision = both * blocks.invert(np.where(both, noise[..., None], eye), 0.0)
    return precision, apply(precision, known)


def fit_alone(
    family: Family, values: Array, sizes: Array, start: Array, max_iter: int
) -> tuple[Array, Array, Array]:
    """Each voxel's parameters (term, voxel), noise covariance and status."""
    visits, voxels, _ = values.shape
    terms = len(start)
    present = ~np.isnan(values)
    theta, status = np.repeat(start[:, None], voxels, axis=1), np.zeros(voxels, np.int8)

    def mark(where: Array, why: Status) -> None:
        status[where & (status == Status.FITTED)] = why

    level = values / sizes
    top = np.fmax.reduce(np.abs(level), axis=(0, 2))
    spread = np.fmax.reduce(level, axis=(0, 2)) - np.fmin.reduce(level, axis=(0, 2))
    noise = np.eye(visits)[..., None] * spread**2
    needed = terms + FEWEST_DEGREES_OF_FREEDOM + visits - 1
    mark(present.sum(axis=2).min(axis=0) < needed, Status.TOO_FEW_DATA)
    mark(spread <= _ROUNDING * top, Status.CONSTANT)
    first = Regressions(family, theta, *weigh(family, values, sizes, noise))
    inflation = np.abs(np.einsum("aajn->ajn", first.inflation)).max(axis=(0, 2))
    mark(~(inflation < _UNBOUNDED), Status.TOO_FEW_DATA)

    active = np.flatnonzero(status == Status.FITTED)
    for _ in range(max_iter):
        if not active.size:
            break
        data, before = values[:, active], noise[..., active]
        precision, totals = weigh(family, data, sizes, before)
        theta[:, active] = solve(family, theta[:, active], precision, totals, max_iter)
        if family.link:
            break
        errors = data - family.predictor(theta[:, active])[0]
        noise[..., active] = after = _noise(errors, precision, before, terms)
        scale = np.sqrt(np.einsum("aaj->aj", before))
        moving = (np.abs(after - before) / (scale[:, None] * scale)).max(axis=(0, 1)) > 1e-9
        moving &= _varies(after, top[active]) & (visits > 1 or not family.linear)
        active = active[moving]
    else:
        theta[:, active] = np.nan

    mark(np.isnan(theta).any(axis=0), Status.SEPARATED if family.link else Status.UNCONVERGED)
    if not family.link:
        mark(~_varies(noise, top), Status.CONSTANT)
    last = Regressions(family, theta, *weigh(family, values, sizes, noise))
    if family.link:
        variance = np.where(present, last.predictor_variance, 0).max(axis=(0, 2))
        mark(~(variance < _UNBOUNDED), Status.SEPARATED)
    # As when one group's values are all alike: some contrast would have no error.
    shrunk = np.einsum("stj,stj->j", last.inverse, regular_inverse(last.covariance()))
    mark(~(shrunk < _UNBOUNDED**2), Status.CONSTANT)
    return np.where(status == Status.FITTED, theta, np.nan), noise, status


def _noise(errors: Array, precision: Array, noise: Array, terms: int) -> Array:
    """The update (17) of Li et al.; a missing visit enters by its conditional moments."""
    known = np.nan_to_num(errors)
    if len(errors) == 1:
        return ((known**2).sum(axis=2) / ((~np.isnan(errors)).sum(axis=2) - terms))[None]
    filled, subjects = apply(noise[..., None], apply(precision, known)), errors.shape[2]
    unknown = noise - np.einsum("abj,bcj,cdj->adj", noise, precision.mean(axis=3), noise)
    total = np.einsum("ajn,bjn->abj", filled, filled) + subjects * unknown
    return (total + total.swapaxes(0, 1)) / (2 * (subjects - terms))


def _varies(noise: Array, top: Array) -> Array:
    """Whether every visit has noise of its own, beyond rounding."""
    return np.einsum("aaj->aj", regular_inverse(noise)).max(axis=0) * (_ROUNDING * top) ** 2 < 1
