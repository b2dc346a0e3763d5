"""What an analysis leaves in its output folder."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from typer import echo

from bayesimg._errors import check_choice, warn
from bayesimg.cli import run
from bayesimg.cli.run import staged as staged
from bayesimg.comparison.comparison import Comparison, compare
from bayesimg.geometry.domain import Domain
from bayesimg.io import maps
from bayesimg.io.tables import write_table
from bayesimg.models.fit import Fit
from bayesimg.results.band import Band
from bayesimg.results.wald import WaldTest

_MANY_DRAWN, _MOST_DRAWN = 5e7, 5e8  # numbers in one chain's maps
_MOST_BYTES = 200  # of a term in a file's name, which may have 255


def analyse(fit: Fit, folder: Path, **settings: Any) -> Comparison:
    """Compare the bands of a fit, print how they compare, and write all the results.

    `folder` comes from `staged`, which writes the report and the saved file as it closes.
    """
    from bayesimg.plots.figures import save_figure

    echo(f"{fit.summary()}\n")
    comparison = compared(fit, **settings)
    echo(comparison.summary())
    summaries = [fit.summary(), comparison.summary(), *(t.summary() for t in comparison.tests)]
    run.write_summary("\n\n".join(summaries), folder / "summary.txt")
    for name, table in ({"comparison": comparison.table} | fit._tables()).items():
        write_table(table, folder / f"{name}.csv")

    images = {"estimate": fit.estimate, "se": fit.se} | fit._other_maps()
    for place, (name, band) in enumerate(comparison.bands.items()):
        images |= band_maps(band, f"{_slug(name)}_" if place else "")
    write_maps(images, fit, folder)
    save_figure(fit.plot(), folder / "fit.png")
    for term, prefix in _prefixes(fit).items():
        save_figure(comparison.plot(term), folder / f"{prefix}comparison.png")
    run.save(comparison, folder / "fit.nc")
    run.write_report(comparison, folder / "report.html")
    return comparison


def compared(
    fit: Fit, *, sampler: str, draws: int, tests: Sequence[WaldTest] = (), **settings: Any
) -> Comparison:
    """The bands alone: their draws can be gigabytes."""
    check_choice("--sampler", sampler, ("auto", "nuts", "laplace", "none"))
    numbers = draws * fit._estimate.size
    if sampler == "auto" and numbers > _MOST_DRAWN:
        warn("Draws of maps this large take gigabytes, so none are made without --sampler laplace.")
        sampler = "none"
    sampler = fit._sampler(sampler)
    if sampler == "none":
        return compare(fit, *tests, draws=draws, kinds=[], **settings)
    settings["sampler"] = sampler
    chains = 1 if sampler == "laplace" and numbers > _MANY_DRAWN else 4
    bands = compare(fit, draws=draws, chains=chains, **settings).bands
    return Comparison(fit, bands.values(), [], tests=tests)


def band_maps(band: Band, prefix: str = "") -> dict[str, xr.DataArray]:
    return {prefix + part: getattr(band, part) for part in ("lower", "upper", "significant")}


def write_maps(
    images: Mapping[str, xr.DataArray], fit: Fit, folder: Path, table: str = "maps"
) -> None:
    """A file for each map and term; or if the input was a table, a column of one."""
    each = {name: image for name, image in images.items() if "term" not in image.dims}
    for term, prefix in _prefixes(fit).items():
        each |= {prefix + n: a.sel(term=term) for n, a in images.items() if "term" in a.dims}
    if placement := fit._domain.placement:
        for name, image in each.items():
            maps.write(folder, name, image.to_numpy(), placement)
    else:
        write_table(_as_table(each, fit._domain), folder / f"{table}.csv")


def _as_table(images: Mapping[str, xr.DataArray], domain: Domain) -> pd.DataFrame:
    """Every row of the input keeps its place, also one that was left out."""
    on_grid = domain.locations is None
    columns = {n: domain.flatten(a) if on_grid else a.to_numpy() for n, a in images.items()}
    places = pd.DataFrame(
        domain.points if on_grid else domain.locations, None, [*domain.axis_names]
    )
    return pd.concat([places, pd.DataFrame(columns)], axis=1)


def _prefixes(fit: Fit) -> dict[str, str]:
    """Of each term's files; distinct even on a disk that ignores case."""
    if fit._terms in (("Intercept",), ("surface",)):
        return {fit._terms[0]: ""}
    slugs = [_slug(term) or "term" for term in fit._terms]
    clash = len({slug.lower() for slug in slugs}) < len(slugs)
    numbered = enumerate(zip(fit._terms, slugs, strict=True))
    return {term: f"{place}_{slug}_" if clash else f"{slug}_" for place, (term, slug) in numbered}


def _slug(name: str) -> str:
    slug = re.sub(r"\W+", "_", name).strip("_")[:80]
    return slug.encode()[:_MOST_BYTES].decode(errors="ignore")
