"""The command `report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayesimg as bi
from bayesimg.cli import options, output
from bayesimg.io.saved import load_analysis


def report(
    saved: Annotated[
        Path, Argument(metavar="FILE", help="A saved fit or comparison, or a folder of results.")
    ],
    out: Annotated[Path, Option(metavar="DIR|FILE.html", help="Where to write.")] = Path(),
    level: options.Level = 0.95,
    draws: options.Draws = 1000,
    sampler: options.Sampler = "auto",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """The HTML report of a saved fit.

    The options for bands serve only a fit that was saved without any.
    """
    folder, name = (out.parent, out.name) if out.suffix == ".html" else (out, "report.html")
    with output.staged(folder, overwrite, name) as scratch:
        found = load_analysis(saved / "fit.nc" if saved.is_dir() else saved)
        if isinstance(found, bi.Fit):
            found = output.compared(found, level=level, draws=draws, sampler=sampler, seed=seed)
        found.report(scratch / name)
