"""Whether the axes of a thin-plate spline are in unlike units, and what makes them comparable.

The sites' spreads cannot say: a transect is long and narrow in one unit. The values can, since an
axis whose numbers are too small leaves the spline no way to bend along it.
"""

from collections.abc import Sequence

import numpy as np

from bayesimg._errors import InputError
from bayesimg.bases.thin_plate import ThinPlateBasis, null_dimension, spread_knots
from freq.ridge.evidence import orthonormal_evidence, tamed
from freq.types import Array

_UNLIKE = 4.0  # ratio of two axes' spreads; the spline copes with less
_DECISIVE = 6.0  # in log likelihood
_FACTORS = (1.0, 1 / 3, 3.0, 1 / 9)  # tried around equal spreads
_MOST_ROWS, _MOST_KNOTS = 3000, 200  # of the trial fits
_ROUNDING = 1e-12  # a spread this far below an axis's size is none


def find_stretch(
    points: Array, values: Array, order: int, alike: Sequence[int] = ()
) -> tuple[float, ...]:
    """A factor for each axis, or none if the axes serve as they are.

    The axes in `alike` are known to share a unit, and keep it.
    """
    spread = points.std(axis=0)
    if (spread <= _ROUNDING * np.abs(points).max(axis=0)).any():
        return ()
    if alike:
        spread[list(alike)] = spread[list(alike)].max()
    groups = _groups(spread)
    if not groups.any():
        return ()
    if len(points) > _MOST_ROWS:
        some = np.random.default_rng(0).choice(len(points), _MOST_ROWS, replace=False)
        points, values = points[some], values[some]
    kept = groups[alike[0] if alike else 0]
    sizes = np.array([spread[groups == group].max() for group in groups])
    best = sizes[groups == kept][0] / sizes
    values = tamed(points * best, values)
    scores: dict[tuple[float, ...], float] = {}
    for group in np.setdiff1d(groups, kept):
        for factor in _FACTORS:
            stretch = tuple(np.where(groups == group, factor * best, best).tolist())
            if stretch not in scores:
                scores[stretch] = _score(points * stretch, values, order)
        best = np.array(max(scores, key=lambda stretch: scores[stretch]))
    # Beside the two axes of a map, a third is seldom in their unit.
    margin = 0 if alike else _DECISIVE
    decisive = max(scores.values()) > _score(points, values, order) + margin
    return tuple(best.tolist()) if decisive else ()


def _groups(spread: Array) -> Array:
    """A number for each axis, which those of similar spread share."""
    order = np.argsort(spread)
    apart = spread[order][1:] > _UNLIKE * spread[order][:-1]
    return np.r_[0, apart.cumsum()][np.argsort(order)]


def _score(points: Array, values: Array, order: int) -> float:
    most = max(_MOST_KNOTS, 2 * null_dimension(order, points.shape[1]))
    knots = spread_knots(points, most) if len(np.unique(points, axis=0)) > most else None
    try:
        basis = ThinPlateBasis(points, order, knots)
    except InputError:  # to within rounding the sites lie in one plane
        return -np.inf
    return orthonormal_evidence(basis.values, basis.energy, values).log_likelihood
