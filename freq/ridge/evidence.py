"""How well a spline with normal errors explains values: the restricted likelihood.

Unlike cross-validation it can compare models of the errors, and it seldom interpolates by chance.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from freq.scales import mad, median_regression
from freq.types import Array

_NEIGHBOURS = 8
_WILD = 4  # MADs
_STEPS_A_DECADE = 6
_AFAR = 0.01  # weight of differences between distant rows, which matter if neighbours never differ
_MOST_DIFFERENCES = 3000


class Evidence(NamedTuple):
    """At the best penalty, with the scale and the polynomial part integrated out."""

    log_likelihood: float
    fitted: Array
    degrees_of_freedom: float


def tamed(points: Array, values: Array) -> Array:
    """With those far from all their neighbours replaced by the neighbours' median (Hampel)."""
    around = values[KDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))[1]]
    center = np.median(around, axis=1)
    local = 1.5 * np.median(np.abs(around - center[:, None]), axis=1)
    wild = np.abs(values - center) > _WILD * np.maximum(local, mad(values - center))
    return np.where(wild, center, values) - np.median(values)


def detrended(points: Array, values: Array, covariates: Array) -> Array:
    """Less a rough linear effect of the covariates, so that neighbours have similar values.

    The slopes come from differences between neighbours, in which a smooth surface cancels.
    """
    if not covariates.shape[1]:
        return values
    table = np.column_stack([covariates / covariates.std(axis=0), values])
    table -= table.mean(axis=0)
    rows = np.arange(0, len(points), len(points) // _MOST_DIFFERENCES + 1)
    near = table[rows, None] - table[nearest_others(points, rows)]
    differences = np.vstack([*near.swapaxes(0, 1), _AFAR * table])
    slopes = median_regression(differences[None, :, -1], differences[:, :-1].T)[:, 0]
    return values - table[:, :-1] @ slopes


def nearest_others(points: Array, rows: Array) -> Array:
    """The three rows nearest to each of `rows`."""
    near = KDTree(points).query(points[rows], 4)[1]
    # Among coincident sites a row need not be its own first neighbour.
    return np.where(near == rows[:, None], near[:, :1], near)[:, 1:]


def orthonormal_evidence(basis: Array, energy: Array, values: Array) -> Evidence:
    """For independent errors and a basis with orthonormal columns."""
    projected, rough = values @ basis, energy > 0
    rest = np.square(values - basis @ projected).sum()
    spare = len(values) - (~rough).sum()
    best, kept = _profile(1 / energy[rough], projected[rough], rest, spare)
    projected[rough] *= kept
    return Evidence(best, basis @ projected, float(kept.sum() + (~rough).sum()))


def mean_roughness(basis: Array, energy: Array, values: Array) -> float:
    """The posterior mean of the variance that the prior gives a function of energy 1."""
    projected, rough = values @ basis, energy > 0
    rest = np.square(values - basis @ projected).sum()
    spare = len(values) - (~rough).sum()
    penalties, scores, squares = _likelihoods(1 / energy[rough], projected[rough], rest, spare)
    return float(np.average(squares / spare / penalties, weights=np.exp(scores - scores.max())))


def evidence(
    basis: Array, energy: Array, values: Array, whitener: sparse.csr_array | None = None
) -> Evidence:
    """For any rows of such a basis, and errors that the triangular `whitener` makes independent."""
    rough = energy > 0
    columns = np.column_stack([basis[:, ~rough], basis[:, rough] / np.sqrt(energy[rough]), values])
    white = columns if whitener is None else whitener @ columns
    count = int((~rough).sum())
    flat, upper = np.linalg.qr(white[:, :count])
    across = flat.T @ white[:, count:]
    free = white[:, count:] - flat @ across
    design, target = free[:, :-1], free[:, -1]
    strength, vectors = np.linalg.eigh(design.T @ design)
    seen = strength > 1e-13 * strength[-1]
    strength, vectors = strength[seen], vectors[:, seen] / np.sqrt(strength[seen])
    projected = target @ design @ vectors
    rest = np.square(target - design @ (vectors @ projected)).sum()
    best, kept = _profile(strength, projected, rest, len(values) - count)

    best -= np.log(np.abs(np.diag(upper))).sum()
    if whitener is not None:
        best += np.log(whitener.diagonal()).sum()
    curved = vectors @ (kept * projected)
    polynomial = np.linalg.solve(upper, across[:, -1] - across[:, :-1] @ curved)
    fitted = columns[:, :-1] @ np.r_[polynomial, curved]
    return Evidence(float(best), fitted, float(kept.sum() + count))


def _profile(strength: Array, projected: Array, rest: float, spare: int) -> tuple[float, Array]:
    """The best log likelihood over penalties, and the share of each function that is then kept."""
    penalties, scores, _ = _likelihoods(strength, projected, rest, spare)
    best = penalties[scores.argmax()]
    return float(scores.max()), 1 - best / (best + strength)


def _likelihoods(
    strength: Array, projected: Array, rest: float, spare: int
) -> tuple[Array, Array, Array]:
    """Penalties from a flat fit to an interpolating one, their log likelihoods and sums of squares.

    The values are `projected` on orthonormal functions whose prior variances are in proportion to
    `strength`. `rest` is the sum of squares left over, and `spare` the count of both together.
    """
    decades = np.log10(strength.max() / strength.min()) + 3
    penalties = 100 * strength.max() / 10 ** np.arange(0, decades + 1, 1 / _STEPS_A_DECADE)
    removed = penalties[:, None] / (penalties[:, None] + strength)
    squares = np.maximum(rest + removed @ projected**2, np.finfo(float).tiny)
    return penalties, (np.log(removed).sum(axis=1) - spare * np.log(squares)) / 2, squares
