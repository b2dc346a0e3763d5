"""The command `adaptive`."""

from typing import Annotated

from typer import Option, echo

import bayesimg as bi
from bayesimg._errors import check_choice, check_level
from bayesimg.cli import options, output
from bayesimg.io.tables import write_table
from bayesimg.methods.testing.corrections import CORRECTIONS

_Column = Annotated[str | None, Option(metavar="COLUMN", help="For repeated measures.")]
_Sizes = Annotated[str | None, Option(metavar="NUMBER|COLUMN", help="Behind the counts.")]


def adaptive(
    images: options.ImageFiles,
    table: options.Table,
    formula: options.Formula,
    out: options.Out,
    contrast: options.Contrasts = None,
    test: Annotated[
        list[str] | None,
        Option(metavar="SUM", help="Tested jointly if repeated; by default all but the intercept."),
    ] = None,
    correction: Annotated[str, Option(help=f"One of {', '.join(CORRECTIONS)}.")] = "sign-flip",
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    *,
    pairing: options.Pairing,
    reading: options.Reading,
    surface: options.Surface = None,
    scales: Annotated[int, Option(help="0 fits each voxel alone.")] = 10,
    family: Annotated[str, Option(help="gaussian, binomial or poisson.")] = "gaussian",
    trials: _Sizes = None,
    exposure: _Sizes = None,
    dispersion: Annotated[
        str, Option(help="Of counts, in the raw and tempered posteriors: fixed at 1, or estimated.")
    ] = "fixed",
    groups: _Column = None,
    visits: _Column = None,
    covariance: Annotated[
        str, Option(help="Between a person's images: auto, unstructured or exchangeable.")
    ] = "auto",
    variance: Annotated[
        str,
        Option(
            help="auto, leverage or paper. The first two share one estimate; paper changes the "
            "weights too, and gives the paper's."
        ),
    ] = "auto",
    bands: options.Bands,
    joint: options.Joint = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Edge-preserving coefficient maps of volumes or surfaces, with tests and clusters."""
    check_choice("--correction", correction, CORRECTIONS)
    alpha = round(1 - check_level(bands.level), 12)
    with output.staged(out, overwrite) as run:
        fit = bi.AdaptiveRegression(
            reading.load(images, surface),
            formula,
            bi.read_table(table, encoding, sheet=sheet, decimal=decimal),
            scales,
            family=family,
            trials=trials and options.number_or_word(trials),
            exposure=exposure and options.number_or_word(exposure),
            dispersion=dispersion,
            groups=groups,
            visits=visits,
            covariance=covariance,
            variance=variance,
            **pairing.arguments(),
        ).fit()
        result = fit.test(
            *test or (), correction=correction, alpha=alpha, draws=bands.draws, seed=bands.seed
        )
        fit = options.with_contrasts(fit, contrast)
        output.analyse(fit, run, bands, joint=joint, tests=[result])

        parts = ("statistic", "p", "corrected_p", "significant")
        maps = {f"wald-{part}": getattr(result, part) for part in parts}
        output.write_maps(maps, fit, run.folder)
        write_table(result.clusters, run.folder / "clusters.csv")
        run.write_figure(result.plot(), "wald.png")
        echo(f"\n{result}")
        if len(largest := result.clusters.head()):
            echo(largest.to_string(index=False, float_format="{:.4g}".format))
