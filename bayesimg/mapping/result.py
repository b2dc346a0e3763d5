"""What users see of a thin plate on a grid."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import xarray as xr

from bayesimg._errors import warn
from bayesimg.io import raster
from bayesimg.io.atomic import publishing
from bayesimg.io.georeferencing import crs_of
from bayesimg.mapping.batches import Asked, Predicted
from bayesimg.mapping.grids import Grid
from bayesimg.mapping.ground import Ground
from bayesimg.mapping.support import Support
from bayesimg.results.base import Result, Summarised, Summary
from bayesimg.results.regions import Regions
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Mapped(NamedTuple):
    """`rows` say how the grid and its covariates came about, for a summary."""

    grid: Grid
    ground: Ground
    covariates: pd.DataFrame | None
    predicted: Predicted
    support: Support
    asked: Asked
    rows: dict[str, str]

    @property
    def columns(self) -> dict[str, Array]:
        return self.predicted.columns | self.support.columns


class SurfaceMap(Result[Mapped], Summarised):
    """A thin plate's predictions on a grid, from `predict_grid`.

    Attributes
    ----------
    maps : xarray.Dataset
        `estimate` and its `se`; the band's `lower`, `upper` and `significant`; `prediction_lower`
        and `prediction_upper` for a new measurement; the `distance` to the nearest station, in km
        if they are in degrees; and `extrapolated`, which is 1 where no band can be trusted. All
        are NaN where nothing is predicted.
    table : pandas.DataFrame
        The same with a row for each predicted pixel, its place in the stations' coordinates, and
        its covariates.
    crs : rasterio.CRS, or None
        Of the grid.
    regions : Regions, or None without a threshold
    warnings : tuple of str
    """

    def __init__(self, mapped: Mapped) -> None:
        self._set(_core=mapped)

    @cached_property
    def maps(self) -> xr.Dataset:
        domain = self._core.grid.domain
        attrs = {} if self.crs is None else {"crs": self.crs.to_wkt()}
        maps = {name: domain.to_map(values, name) for name, values in self._core.columns.items()}
        return xr.Dataset({name: image.assign_attrs(attrs) for name, image in maps.items()})

    @property
    def table(self) -> pd.DataFrame:
        core = self._core
        places = pd.DataFrame(core.grid.points, columns=list(core.ground.sites.domain.axis_names))
        return pd.concat([places, pd.DataFrame(core.columns), core.covariates], axis=1)

    @property
    def crs(self) -> Any:
        placement = self._core.grid.placement
        return placement and crs_of(placement)

    @property
    def regions(self) -> Regions | None:
        return self._core.predicted.regions

    def summary(self) -> Summary:
        """The grid, what was left out, and how much is extrapolated."""
        core = self._core
        band = f"{core.asked.level:g}, for all pixels at once"
        if core.predicted.judged < len(core.grid.points):
            band += f"; its critical value is from {core.predicted.judged:,} of them"
        rows = {
            "band": band,
            "prediction limits": f"{core.asked.prediction_level:g}, for one new measurement",
            "extrapolated": core.support.description("pixels"),
        }
        return Summary.of("Surface on a grid", core.rows | rows)

    def plot(self) -> Figure:
        """The estimate, the band's half-width and the distance to a station, with the stations.

        Where the surface is extrapolated it is hatched.
        """
        from bayesimg.mapping.figure import plot_surface

        core = self._core
        return plot_surface(core.grid, core.ground, core.columns, core.support.unit)

    def write_maps(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write each of the `maps` as a GeoTIFF, such as ``estimate.tif``; nodata is NaN."""
        with publishing(folder, overwrite) as scratch:
            for name, values in self._core.columns.items():
                raster.write(scratch / f"{name}.tif", *self._core.grid.image(values))
        if self.crs is None:
            warn("The GeoTIFFs have no CRS, since nothing names one. Give crs, or --crs.")
