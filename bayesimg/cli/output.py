"""What an analysis leaves in its output folder."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from typer import echo

from bayesimg._errors import InputError, check_choice, warn
from bayesimg.cli.options import Bands
from bayesimg.cli.run import Run
from bayesimg.cli.run import staged as staged
from bayesimg.comparison.comparison import Comparison, compare
from bayesimg.geometry.domain import Domain
from bayesimg.io import maps
from bayesimg.io.tables import write_table
from bayesimg.models.fit import Fit
from bayesimg.results.band import Band
from bayesimg.results.base import core_of
from bayesimg.results.wald import WaldTest
from bayesimg.sampling.run import chosen_sampler

_MANY_DRAWN, _MOST_DRAWN = 5e7, 5e8  # numbers in one chain's maps
_MOST_BYTES = 200  # of a term in a file's name, which may have 255


def analyse(fit: Fit, run: Run, bands: Bands, **settings: Any) -> Comparison:
    """Compare the bands of a fit, print how they compare, and write all the results."""
    echo(f"{fit.summary()}\n")
    comparison = compared(fit, bands, **settings)
    echo(comparison.summary())
    summaries = [fit.summary(), comparison.summary(), *(t.summary() for t in comparison.tests)]
    run.summaries["summary.txt"] = "\n\n".join(summaries)
    for name, table in ({"comparison": comparison.table} | core_of(fit).tables()).items():
        write_table(table, run.folder / f"{name}.csv")

    images = {"estimate": fit.estimate, "se": fit.se} | core_of(fit).other_maps()
    for place, (name, band) in enumerate(comparison.bands.items()):
        images |= band_maps(band, f"{_slug(name)}_" if place else "")
    write_maps(images, fit, run.folder)
    run.write_figure(fit.plot(), "fit.png")
    for term, prefix in _prefixes(fit).items():
        run.write_figure(comparison.plot(term), f"{prefix}comparison.png")
    run.saved["fit.nc"] = comparison
    run.reports["report.html"] = comparison
    return comparison


def compared(
    fit: Fit, bands: Bands, joint: bool = False, tests: Sequence[WaldTest] = ()
) -> Comparison:
    """The bands alone: their draws can be gigabytes."""
    sampler = check_choice("--sampler", bands.sampler, ("auto", "nuts", "laplace", "none"))
    numbers = bands.draws * core_of(fit).estimate.size
    kinds = [check_choice("--kind", kind, fit.kinds) for kind in dict.fromkeys(bands.kind or ())]
    if kinds and sampler == "none":
        raise InputError("--kind asks for posteriors, and --sampler none for none. Leave one out.")
    if sampler == "auto" and numbers > _MOST_DRAWN and not kinds:
        warn("Draws of maps this large take gigabytes, so none are made without --sampler laplace.")
        sampler = "none"
    sampler = chosen_sampler(core_of(fit), sampler, kinds)
    run_all = partial(
        compare, fit, level=bands.level, draws=bands.draws, seed=bands.seed, joint=joint
    )
    chains = 1 if sampler == "laplace" and numbers > _MANY_DRAWN else 4
    if sampler == "none":
        found = run_all(kinds=[])
    else:
        found = run_all(kinds=kinds or None, sampler=sampler, chains=chains)
    return Comparison(fit, found.bands.values(), [], tests=tests)


def band_maps(band: Band, prefix: str = "") -> dict[str, xr.DataArray]:
    return {prefix + part: getattr(band, part) for part in ("lower", "upper", "significant")}


def write_maps(
    images: Mapping[str, xr.DataArray], fit: Fit, folder: Path, table: str = "maps"
) -> None:
    """A file for each map and term; or if the input was a table, a column of one."""
    each = {name: image for name, image in images.items() if "term" not in image.dims}
    for term, prefix in _prefixes(fit).items():
        each |= {prefix + n: a.sel(term=term) for n, a in images.items() if "term" in a.dims}
    domain = core_of(fit).domain
    if placement := domain.placement:
        for name, image in each.items():
            maps.write(folder, name, image.to_numpy(), placement)
    else:
        write_table(_as_table(each, domain), folder / f"{table}.csv")


def _as_table(images: Mapping[str, xr.DataArray], domain: Domain) -> pd.DataFrame:
    """Every row of the input keeps its place, also one that was left out."""
    on_grid = domain.locations is None
    columns = {n: domain.flatten(a) if on_grid else a.to_numpy() for n, a in images.items()}
    points = domain.points if on_grid else domain.locations
    places = pd.DataFrame(points, columns=[*domain.axis_names])
    return pd.concat([places, pd.DataFrame(columns)], axis=1)


def _prefixes(fit: Fit) -> dict[str, str]:
    """Of each term's files; distinct even on a disk that ignores case."""
    terms = core_of(fit).terms
    if terms in (("Intercept",), ("surface",)):
        return {terms[0]: ""}
    slugs = [_slug(term) or "term" for term in terms]
    clash = len({slug.lower() for slug in slugs}) < len(slugs)
    numbered = enumerate(zip(terms, slugs, strict=True))
    return {term: f"{place}_{slug}_" if clash else f"{slug}_" for place, (term, slug) in numbered}


def _slug(name: str) -> str:
    slug = re.sub(r"\W+", "_", name).strip("_")[:80]
    return slug.encode()[:_MOST_BYTES].decode(errors="ignore")
