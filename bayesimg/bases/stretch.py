"""Whether the axes of a thin-plate spline are in unlike units, and what makes them comparable.

The sites' spreads cannot say: a transect is long and narrow in one unit. The values can, since an
axis whose numbers are too small leaves the spline no way to bend along it.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from bayesimg._errors import InputError
from bayesimg.bases.thin_plate import ThinPlateBasis, null_dimension, spread_knots
from freq.ridge.evidence import detrended, orthonormal_evidence, tamed
from freq.types import Array

_UNLIKE = 4.0  # ratio of two axes' spreads; the spline copes with less
_DECISIVE = 6.0  # in log likelihood
_FACTORS = (1.0, 1 / 3, 3.0, 1 / 9)  # tried around equal spreads
_MOST_ROWS, _MOST_KNOTS = 3000, 200  # of the trial fits
_ROUNDING = 1e-12  # a spread this far below an axis's size is none
_WIDEST = np.log(1000)  # ratio to equal spreads; beyond it the spline is flat along an axis
_HOPELESS = 1e100  # a misfit that stands for infinity, which the search cannot work with
_STEP = np.log(2) / 8  # of the chosen ratios, so that rounding cannot move the choice


class Measurements(NamedTuple):
    """The distinct rows; `covariates` may have no columns."""

    points: Array
    values: Array
    covariates: pd.DataFrame
    weights: Array

    def for_trials(self, stretch: Array) -> "Measurements":
        """Not too many, and with no wild values, which a normal likelihood cannot bear."""
        rows = np.arange(len(self.points))
        if len(rows) > _MOST_ROWS:
            rows = np.random.default_rng(0).choice(len(rows), _MOST_ROWS, replace=False)
        points = self.points[rows]
        # A rare category may have been missed.
        covariates = self.covariates.iloc[rows]
        covariates = covariates.loc[:, np.count_nonzero(covariates, axis=0) > 1]
        values = detrended(points * stretch, self.values[rows], covariates.to_numpy())
        return Measurements(points, tamed(points * stretch, values), covariates, self.weights[rows])

    @property
    def spread(self) -> Array | None:
        """Along each axis; None if one has none."""
        spread = self.points.std(axis=0)
        return None if (spread <= _ROUNDING * np.abs(self.points).max(axis=0)).any() else spread


def likeliest_stretch(data: Measurements, order: int) -> tuple[float, ...]:
    """The factors that maximise the restricted likelihood; the first axis keeps its unit."""
    spread = data.spread
    if spread is None or len(spread) == 1:
        return ()
    data = data.for_trials(1 / spread)
    standard = data._replace(points=data.points / spread)
    # The same knots serve all trials, or the likelihood would jump between them.
    knots = _knots(standard.points, order)

    @cache
    def misfit(steps: tuple[float, ...]) -> float:
        return min(-_score(standard, np.exp(_STEP * np.array(steps)), order, knots), _HOPELESS)

    def moved(by: float, axis: int) -> tuple[float, ...]:
        steps = np.array(best) + round(by) * (np.arange(len(best)) == axis)
        return tuple(steps - steps[0])

    best = (0.0,) * len(spread)
    for axis in [1] if len(spread) == 2 else [*range(len(spread))] * 2:
        decades = np.linspace(-_WIDEST, _WIDEST, 7) / _STEP
        near = min(sorted(decades, key=abs), key=lambda by: misfit(moved(by, axis)))
        reach = near + np.array([-1, 1]) * np.log(10) / _STEP
        by = optimize.fminbound(lambda by, axis=axis: misfit(moved(by, axis)), *reach, xtol=1)
        best = min(moved(near, axis), moved(by, axis), key=misfit)
    return tuple((np.exp(_STEP * np.array(best)) * spread[0] / spread).tolist())


def find_stretch(data: Measurements, order: int, alike: Sequence[int] = ()) -> tuple[float, ...]:
    """A factor for each axis, or none if the axes serve as they are.

    The axes in `alike` are known to share a unit, and keep it.
    """
    spread = data.spread
    if spread is None:
        return ()
    if alike:
        spread[list(alike)] = spread[list(alike)].max()
    groups = _groups(spread)
    if not groups.any():
        return ()
    kept = groups[alike[0] if alike else 0]
    sizes = np.array([spread[groups == group].max() for group in groups])
    best = sizes[groups == kept][0] / sizes
    data = data.for_trials(best)
    scores: dict[tuple[float, ...], float] = {}
    for group in np.setdiff1d(groups, kept):
        for factor in _FACTORS:
            stretch = tuple(np.where(groups == group, factor * best, best).tolist())
            if stretch not in scores:
                scores[stretch] = _score(data, np.array(stretch), order)
        best = np.array(max(scores, key=lambda stretch: scores[stretch]))
    # Beside the two axes of a map, a third is seldom in their unit.
    margin = 0 if alike else _DECISIVE
    decisive = max(scores.values()) > _score(data, np.ones(len(spread)), order) + margin
    return tuple(best.tolist()) if decisive else ()


def _groups(spread: Array) -> Array:
    """A number for each axis, which those of similar spread share."""
    order = np.argsort(spread)
    apart = spread[order][1:] > _UNLIKE * spread[order][:-1]
    return np.r_[0, apart.cumsum()][np.argsort(order)]


def _knots(points: Array, order: int) -> Array | None:
    most = max(_MOST_KNOTS, 2 * null_dimension(order, points.shape[1]))
    return spread_knots(points, most) if len(np.unique(points, axis=0)) > most else None


def _score(data: Measurements, stretch: Array, order: int, knots: Array | None = None) -> float:
    points = data.points * stretch
    knots = _knots(points, order) if knots is None else knots * stretch
    try:
        basis = ThinPlateBasis(
            points, order, knots, covariates=data.covariates, weights=data.weights
        )
    except InputError:  # to within rounding the sites lie in one plane
        return -np.inf
    values = np.sqrt(data.weights) * data.values
    return orthonormal_evidence(basis.values, basis.energy, values).log_likelihood
