"""The command `smooth`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesimg as bi
from bayesimg.cli import options, output
from bayesimg.design.covariates import check_columns
from bayesimg.results.regions import region_maps
from freq.losses import LOSSES


def smooth(
    table: Annotated[Path, Argument(metavar="TABLE", help="One row a measurement.")],
    coords: Annotated[str, Option(metavar="X,Y", help="The columns that say where.")],
    value: Annotated[str, Option(metavar="COLUMN", help="What to smooth.")],
    out: options.Out,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    loss: Annotated[str, Option(help=f"One of {', '.join(LOSSES)}.")] = "huber",
    scale: Annotated[str, Option(metavar="auto|NUMBER", help="Of the loss.")] = "auto",
    quantile: Annotated[float | None, Option(help="For the quantile loss.")] = None,
    order: Annotated[int, Option(help="Of the derivatives that are penalised.")] = 2,
    penalty: Annotated[str, Option(metavar="rcv|gcv|NUMBER", help="On roughness.")] = "rcv",
    rank: Annotated[int | None, Option(help="Knots; by default all sites, up to 3,000.")] = None,
    grid: Annotated[int | None, Option(help="Points along each axis of grid.csv.")] = None,
    nodata: options.Nodata = None,
    independent: Annotated[
        bool, Option("--independent", help="Do not look for copied rows or correlated errors.")
    ] = False,
    *,
    bands: options.Bands,
    overwrite: options.Overwrite = False,
) -> None:
    """A robust surface through scattered values, with its bands and outliers."""
    with output.staged(out, overwrite) as run:
        data = bi.read_table(table, encoding, sheet=sheet, decimal=decimal)
        axes = [name.strip() for name in coords.split(",")]
        check_columns(data, [*axes, value])
        data.index += 1  # as people count rows
        codes: Any = nodata or None  # as text, which the model reads
        fit = bi.ThinPlate(
            data[axes],
            data[value],
            loss=loss,
            scale=options.number_or_word(scale),
            order=order,
            penalty=options.number_or_word(penalty),
            quantile=quantile,
            rank=rank,
            nodata=codes,
            independent=independent,
        ).fit()
        surface = fit.grid(grid)
        output.analyse(fit, run, bands)
        band = output.band_maps(surface.band(bands.level, draws=bands.draws, seed=bands.seed))
        maps = {"estimate": surface.estimate, "se": surface.se} | band
        if threshold := bands.thresholds(fit.model.terms):
            regions = surface.regions(
                threshold, bands.level, below=bands.below, draws=bands.draws, seed=bands.seed
            )
            maps |= region_maps(regions)
            run.write_figure(regions.plot(), "grid_regions.png")
        output.write_maps(maps, surface, run.folder, "grid")
