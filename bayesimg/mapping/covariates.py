"""A fit's covariates on a grid: each from a raster, or one value for all pixels."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, listed, warn
from bayesimg.geometry.sites import Covariates
from bayesimg.io.resampling import Resampled
from bayesimg.mapping.grids import Grid
from bayesimg.mapping.ground import Ground
from bayesimg.mapping.rasters import Raster
from bayesimg.models.thin_plate.covariates import MEAN as MEAN
from freq.types import Array

_FEWEST_COMPARED = 5  # stations on a raster
_DISAGREEMENT = 0.5  # of the stations' sd; an elevation model of 4 km pixels is within a tenth


def read_covariates(given: Any, own: Covariates | None) -> dict[str, Any]:
    """By name in the fit's order: a `Raster`, a number, or the name of a category."""
    given = {} if given is None else given
    if own is None:
        if not isinstance(given, Mapping) or given:
            raise InputError("The fit has no covariates. Leave them out here, or fit it with them.")
        return {}
    if not isinstance(given, Mapping) or set(given) != set(own.columns):
        raise InputError(
            f"The fit has the covariates {listed(map(repr, own.columns))}. Give just those, each "
            f"with a raster or one value, as in covariates={{{own.columns[0]!r}: 'raster.tif'}}."
        )
    found: dict[str, Any] = {}
    for name, levels in zip(own.columns, own.levels, strict=True):
        source = given[name]
        word = source if isinstance(source, str) else None
        if word == MEAN and not levels:
            found[name] = float(_at_stations(name, own).mean())
        elif isinstance(source, Real) or word in levels:
            found[name] = source
        elif word == MEAN:
            raise InputError(f"{name!r} has no mean. Give a raster, or one of {listed(levels)}.")
        else:
            found[name] = Raster.read(f"Covariate {name!r}", source)
    return found


def _at_stations(name: str, own: Covariates) -> Array:
    return own.design[:, own.names.index(name)]


def on_grid(
    sources: dict[str, Any], grid: Grid, ground: Ground
) -> tuple[pd.DataFrame | None, dict[str, str]]:
    """A row for each pixel, with NaN where a raster has no data; and how each column came about."""
    own = ground.sites.covariates
    if own is None:
        return None, {}
    table = pd.DataFrame(index=range(len(grid.points)))
    notes = {}
    for (name, source), levels in zip(sources.items(), own.levels, strict=True):
        if not isinstance(source, Raster):
            table[name] = source
            notes[name] = f"{source} everywhere"
            continue
        found = _resampled(name, source, grid, ground, bool(levels))
        values = found.values[0][grid.domain.mask]
        notes[name] = "the raster's own pixels"
        if found.method != "exact":
            rows, columns = source.values.shape
            notes[name] = f"resampled ({found.method}) from {rows} x {columns}"
        if levels:
            values = _known_classes(name, values, levels)
        else:
            _compare(name, source.at(ground.stations, ground), _at_stations(name, own))
        table[name] = values
    return table, notes


def _resampled(name: str, raster: Raster, grid: Grid, ground: Ground, classes: bool) -> Resampled:
    ground.require_map()
    assert grid.placement is not None
    try:
        return raster.over(grid.placement, ground, classes)
    except InputError as error:
        raise InputError(f"Covariate {name!r} cannot be brought to the grid. {error}") from error


def _known_classes(name: str, codes: Array, levels: tuple[str, ...]) -> Array:
    """The category that each code stands for, or None."""
    numbers = pd.to_numeric(pd.Series(levels, levels), errors="coerce").dropna()
    classes = pd.Series(codes).map({code: level for level, code in numbers.items()})
    if len(unknown := np.unique(codes[classes.isna() & ~np.isnan(codes)])):
        warn(
            f"No station has the classes {listed(f'{code:.15g}' for code in unknown)} of the "
            f"raster of {name!r}, so their pixels have no prediction. The stations have "
            f"{listed(levels)}."
        )
    return classes.to_numpy()


def _compare(name: str, sampled: Array, stated: Array) -> None:
    """A raster in feet beside a column in metres would give a plausible and wrong map."""
    seen = ~np.isnan(sampled)
    if seen.sum() < _FEWEST_COMPARED:
        return
    if (apart := np.median(np.abs(sampled - stated)[seen])) > _DISAGREEMENT * stated.std():
        warn(
            f"At the stations, the raster of {name!r} typically differs from their own values by "
            f"{apart:.3g}: its median is {np.median(sampled[seen]):.4g} and theirs "
            f"{np.median(stated[seen]):.4g}. Check that both are in one unit, and the CRS."
        )
