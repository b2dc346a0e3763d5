"""A fit's estimate, band and prediction limits at any number of points, in bounded memory."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, check_count, check_draws, check_level
from bayesimg._progress import progress
from bayesimg.geometry.domain import Domain
from bayesimg.models.thin_plate.fit import ThinPlateFit
from bayesimg.models.thin_plate.view import ThinPlateView
from bayesimg.results.band import band_of
from bayesimg.results.base import core_of
from bayesimg.results.limits import Limits
from bayesimg.results.regions import Regions, region_maps
from bayesimg.results.sets import CONTOUR, check_below, check_thresholds, contour_chooser, sets_of
from freq.inference.critical import fewest_draws
from freq.parallel import batches
from freq.types import Array

_NUMBERS_A_BATCH = 30_000_000  # values of the basis, which take 240 MB
_MOST_POINTS = 50_000  # for a small basis, with which the replicates take more memory
_ANY_LEVEL = 0.5  # a band's center and standard error do not depend on it


class Asked(NamedTuple):
    """The checked arguments that say what to work out."""

    level: float
    prediction_level: float
    draws: int
    seed: int
    thresholds: dict[str, float] | None
    below: bool

    @classmethod
    def checked(
        cls,
        view: ThinPlateView,
        level: Any,
        prediction_level: Any,
        draws: Any,
        seed: Any,
        threshold: Any,
        below: Any,
    ) -> "Asked":
        level = check_level(level)
        return cls(
            level=level,
            prediction_level=level if prediction_level is None else check_level(prediction_level),
            draws=check_draws(draws, level),
            seed=check_count("seed", seed, 0),
            thresholds=None if threshold is None else check_thresholds(threshold, view.terms),
            below=check_below(below),
        )


class Predicted(NamedTuple):
    """`columns` have an entry for each point. The band's critical value is for `judged` of them."""

    columns: dict[str, Array]
    regions: Regions | None
    judged: int


def view_of(fit: Any) -> ThinPlateView:
    if not isinstance(fit, ThinPlateFit):
        raise InputError(f"Give the fit of a bi.ThinPlate, and not a {type(fit).__name__}.")
    if any(core_of(fit).derivative):
        raise InputError("This fit is of a derivative. Give the surface's own, or use fit.at.")
    return core_of(fit)


class Batches:
    """`points` are the pixels of the `domain` in the fit's coordinates.

    Each has a row of any `covariates`, and of the `weights` of new measurements.
    """

    def __init__(
        self,
        fit: ThinPlateFit,
        domain: Domain,
        points: Array,
        covariates: pd.DataFrame | None,
        weights: Array | None = None,
    ) -> None:
        self._fit = fit
        self._domain = domain
        self._points = points
        self._covariates = covariates
        self._weights = weights
        self._size = min(_NUMBERS_A_BATCH // len(fit.coefficients), _MOST_POINTS)

    def predict(self, asked: Asked) -> Predicted:
        count = len(self._points)
        parts = []
        with progress("Predicting", count) as advance:
            for rows in batches(count, self._size):
                parts.append(self._pointwise(rows, asked.prediction_level))
                advance(rows.stop - rows.start)
        estimate, se, center, center_se, low, high = np.concatenate(parts, axis=-1)

        def limits(rows: Array) -> Limits:
            found = self._limits(rows, asked)
            return replace(found, domain=self._domain, center=center[None], se=center_se[None])

        whole = limits(np.arange(count))
        band = band_of(whole)
        maps = {name: getattr(band, name) for name in ("lower", "upper", "significant")}
        regions = None
        if asked.thresholds:
            near = contour_chooser(self._domain, whole.terms, asked.thresholds, asked.level)
            along = replace(limits(np.flatnonzero(near(0, center, center_se))), method=CONTOUR)
            regions = Regions(
                sets_of(along, asked.thresholds, asked.below, CONTOUR, estimate[None])
            )
            maps |= region_maps(regions)
        columns = {"estimate": estimate, "se": se}
        columns |= {name: self._domain.flatten(image)[0] for name, image in maps.items()}
        columns |= {"prediction_lower": low, "prediction_upper": high}
        return Predicted(columns, regions, min(count, self._size))

    def _covariates_at(self, rows: slice | Array) -> pd.DataFrame | None:
        return None if self._covariates is None else self._covariates.iloc[rows]

    def _pointwise(self, rows: slice, level: float) -> Array:
        points = self._points[rows]
        covariates = self._covariates_at(rows)
        there = self._fit.at(points, covariates=covariates)
        band = there.band(_ANY_LEVEL, draws=fewest_draws(_ANY_LEVEL))
        weights = None if self._weights is None else self._weights[rows]
        interval = there.prediction_interval(level=level, weights=weights)
        maps = there.estimate, there.se, band.center, band.se, interval.lower, interval.upper
        return np.array([np.ravel(each) for each in maps])

    def _limits(self, rows: Array, asked: Asked) -> Limits:
        """On a batch of these rows at most. The errors are smooth, so it finds their maximum."""
        if len(rows) > self._size:
            rows = np.random.default_rng(asked.seed).choice(rows, self._size, replace=False)
        there = self._fit.at(self._points[rows], covariates=self._covariates_at(rows))
        return core_of(there.band(asked.level, draws=asked.draws, seed=asked.seed))
