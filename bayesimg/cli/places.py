"""Where the command `smooth` predicts, and the files that it writes of that."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import pandas as pd
from typer import Option

import bayesimg as bi
from bayesimg._errors import listed, warn
from bayesimg.cli.options import Bands, group, separated
from bayesimg.cli.run import Run
from bayesimg.cli.stations import Sheet
from bayesimg.io.crs import parse_crs
from bayesimg.mapping.covariates import MEAN
from bayesimg.results.base import core_of

_MOST_ROWS = 1_048_575  # of a spreadsheet, below the header


@group
class Places(NamedTuple):
    """The options that say where to predict."""

    at: Annotated[
        Path | None, Option(metavar="FILE", help="A table of points, for predictions.csv.")
    ] = None
    at_coords: Annotated[
        str | None, Option(metavar="X,Y", help="Its coordinates, if not named as in --coords.")
    ] = None
    at_crs: Annotated[str | None, Option(metavar="CRS", help="Its CRS, if not --crs.")] = None
    at_sheet: Annotated[str | None, Option(metavar="SHEET", help="If it is a workbook.")] = None
    like: Annotated[
        str | None, Option(metavar="RASTER", help="Predict on this raster's grid, in its CRS.")
    ] = None
    grid: Annotated[int | None, Option(help="Or on a grid of so many points an axis.")] = None
    resolution: Annotated[
        float | None, Option(help="Or on pixels of this size, in the units of --coords.")
    ] = None
    boundary: Annotated[
        str | None, Option(metavar="FILE", help="Clip to this GeoJSON, or mask raster.")
    ] = None
    crs: Annotated[
        str | None,
        Option("--crs", metavar="CRS", help="Of the stations' --coords, such as EPSG:32633."),
    ] = None
    prediction_level: Annotated[
        float | None, Option(help="Of the limits for a new measurement; by default --level.")
    ] = None

    def check(self, sources: dict[str, Any]) -> None:
        """What can be refused before the fit, which may take minutes."""
        if self.at is None and (self.at_coords or self.at_crs or self.at_sheet):
            raise bi.InputError("--at-coords, --at-crs and --at-sheet need --at. Give that too.")
        if self.crs is not None:
            parse_crs(self.crs, "--crs")
        lacking = [name for name, source in sources.items() if source is None]
        if lacking and (self.like or self.resolution):
            raise bi.InputError(
                f"The grid needs values of {listed(map(repr, lacking))}. Give a raster or one "
                f"value for all pixels, as in --covariate {lacking[0]}=raster.tif, or ={MEAN}."
            )

    def write_points(
        self, fit: bi.ThinPlateFit, points: Sheet, weights: str | None, bands: Bands, run: Run
    ) -> None:
        found = bi.predict_points(
            fit,
            points.numbers,
            coords=separated(self.at_coords) if self.at_coords else None,
            points_crs=self.at_crs,
            weights=weights if weights in points.numbers.columns else None,
            **self._shared(fit, bands),
        ).reset_index(drop=True)
        own = points.text.shape[1]
        written = points.text.set_axis(found.columns[:own], axis=1)
        run.write_table(pd.concat([written, found.iloc[:, own:]], axis=1), "predictions")

    def write_grid(
        self, fit: bi.ThinPlateFit, sources: dict[str, Any], bands: Bands, run: Run
    ) -> str:
        """The grid's table and maps; it returns their summary."""
        held = _held(fit, sources)
        surface = bi.predict_grid(
            fit,
            self.like,
            covariates=sources | held,
            size=self.grid,
            resolution=self.resolution,
            **self._shared(fit, bands),
        )
        summary = str(surface.summary())
        asked = self.like or self.resolution or self.boundary
        mapped = bool(asked or surface.crs is not None) and not held
        if mapped:
            surface.write_maps(run.folder)
            run.write_figure(surface.plot(), "grid.png")
        if mapped and len(core_of(surface).grid.points) > _MOST_ROWS:
            summary += "\nThere is no grid.csv, since a spreadsheet could not hold its rows."
        else:
            run.write_table(surface.table, "grid")
        if surface.regions is not None:
            run.write_figure(surface.regions.plot(), "grid_regions.png")
        return summary

    def _shared(self, fit: bi.ThinPlateFit, bands: Bands) -> dict[str, Any]:
        return {
            "crs": self.crs,
            "boundary": self.boundary,
            "level": bands.level,
            "prediction_level": self.prediction_level,
            "draws": bands.draws,
            "seed": bands.seed,
            "threshold": bands.thresholds(fit.model.terms),
            "below": bands.below,
        }


def _held(fit: bi.ThinPlateFit, sources: dict[str, Any]) -> dict[str, str]:
    """What stands in on the grid for the covariates that have no values there."""
    own = core_of(fit).sites.covariates
    pairs = zip(own.columns, own.levels, strict=True) if own else ()
    held = {name: levels[0] if levels else MEAN for name, levels in pairs if sources[name] is None}
    if held:
        warn(
            f"grid.csv shows the surface with {listed(f'{n}={v}' for n, v in held.items())} "
            "everywhere, and no GeoTIFF is written. For a map, give each covariate a raster or a "
            f"value, as in --covariate {next(iter(held))}=raster.tif."
        )
    return held
