"""A band around maps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesimg._errors import InputError, check_count, warn
from bayesimg.geometry.domain import Domain
from bayesimg.results.base import Saveable, by_term
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Band(Saveable):
    """Limits ``center ± critical_value * se``, from `Fit.band` or `Posterior.band`.

    Maps have dims ``("term", *space)`` and are NaN outside the domain. Where the data cannot
    support a band its limits are infinite.

    Attributes
    ----------
    lower, upper, center, se : xarray.DataArray
        `center` and `se` are the band's own, and can differ from the fit's.
    significant : xarray.DataArray
        1 where the band lies above zero, -1 where below, and otherwise 0.
    critical_value : float, or a Series by term if there are several
    level : float
    method : str
    warnings : tuple of str
        The fit's, and those raised in making the band.
    """

    level: float
    method: str
    _domain: Domain
    _terms: tuple[str, ...]
    _center: Array
    _se: Array
    _critical: Array
    _made: dict[str, Any]

    def __init__(
        self,
        domain: Domain,
        terms: Sequence[str],
        center: Array,
        se: Array,
        critical: Array,
        level: float,
        method: str,
    ) -> None:
        self._set(_domain=domain, _terms=tuple(terms), level=level, method=method)
        self._set(_center=center, _se=se, _critical=critical, _made={})

    def __repr__(self) -> str:
        return (
            f"Band({100 * self.level:g}% {self.method}, mean width {self._widths.mean():.3g}, "
            f"{np.count_nonzero(self._signs)} of {self._signs.size} pixels significant)"
        )

    @property
    def critical_value(self) -> Any:
        return by_term(self._critical, self._terms, "critical_value")

    @cached_property
    def center(self) -> xr.DataArray:
        return self._map(self._center, "center")

    @cached_property
    def se(self) -> xr.DataArray:
        return self._map(self._se, "se")

    @cached_property
    def lower(self) -> xr.DataArray:
        return self._map(self._center - self._half, "lower")

    @cached_property
    def upper(self) -> xr.DataArray:
        return self._map(self._center + self._half, "upper")

    @cached_property
    def significant(self) -> xr.DataArray:
        return self._map(self._signs, "significant")

    def plot(self) -> Figure:
        """The limits and the significant regions, one row a term."""
        from bayesimg.plots.figures import plot_band

        return plot_band(self)

    @property
    def _half(self) -> Array:
        return self._critical[:, None] * self._se

    @property
    def _signs(self) -> Array:
        return np.where(np.abs(self._center) > self._half, np.sign(self._center), 0.0)

    @property
    def _clearness(self) -> Array:
        return np.nan_to_num(np.abs(self._center) / np.maximum(self._se, 1e-300))

    @property
    def _widths(self) -> Array:
        """Each term's mean width, over the pixels that have a band."""
        finite = np.isfinite(self._half)
        total, count = 2 * self._half.sum(axis=1, where=finite), finite.sum(axis=1)
        return np.divide(total, count, out=np.full(len(count), np.inf), where=count > 0)

    def _map(self, values: Array, name: str) -> xr.DataArray:
        return self._domain.to_map(values, name, term=self._terms)


def check_draws(draws: int, level: float) -> int:
    """Fewer draws than this have no quantile at `level`."""
    needed = int(np.ceil(round(1 / (1 - level), 6)))
    if check_count("draws", draws, 1) < needed:
        raise InputError(f"A level of {level:g} takes at least {needed} draws; got {draws}.")
    return draws


def check_judged(se: Array, needed: int) -> None:
    """Say where a standard error, shape (term, pixel), is infinite for want of data."""
    unjudged = np.isinf(se)
    cause = (
        f"fewer than {needed} subjects have usable data there, their images do not differ, or one "
        "subject with extreme covariates decides a term"
    )
    if unjudged.all(axis=1).any():
        raise InputError(f"No pixel can have a band: {cause}. Add subjects, or check the data.")
    if unjudged.any():
        warn(
            f"{unjudged.any(axis=0).sum()} pixels have no band (infinite limits, never "
            f"significant): {cause}. Leave them out with a mask."
        )
