"""The command `regress`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

import bayesimg as bi
from bayesimg.cli import options, output
from bayesimg.io.tables import read_table


def regress(
    images: options.ImageFiles,
    table: Annotated[Path, Option(metavar="FILE", help="Covariates, one row an image.")],
    formula: Annotated[str, Option(help='Such as "~ age + group".')],
    out: options.Out,
    contrast: Annotated[
        list[str] | None,
        Option(metavar="NAME=SUM", help="One more map, a weighted sum of terms; may be repeated."),
    ] = None,
    slice_: options.Slice = None,
    mask: options.Mask = None,
    loss: options.Loss = "squared",
    k: options.K = "auto",
    penalty: Annotated[str, Option(metavar="cv|gcv|NUMBER", help="On roughness.")] = "cv",
    degree: options.Degree = 5,
    smoothness: options.Smoothness = 1,
    triangles: options.Triangles = None,
    level: options.Level = 0.95,
    joint: Annotated[bool, Option("--joint", help="Bands cover all the maps at once.")] = False,
    draws: options.Draws = 1000,
    sampler: options.Sampler = "nuts",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Coefficient maps of images on covariates, with bootstrap and posterior bands."""
    with output.staged(out, overwrite) as folder:
        data, mesh = options.load_planar(images, mask, slice_, triangles)
        model = bi.ImageRegression(
            data,
            formula,
            read_table(table),
            mesh,
            degree,
            smoothness,
            loss,
            options.number_or_word(penalty),
            k=options.number_or_word(k),
            seed=seed,
        )
        fit = model.fit()
        if contrast:
            fit = fit.contrast(*model.terms, **_named(contrast))
        model.design.to_csv(folder / "design.csv")
        output.analyse(
            fit, folder, level=level, joint=joint, draws=draws, sampler=sampler, seed=seed
        )


def _named(contrasts: list[str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for text in contrasts:
        match = re.fullmatch(r"\s*([\w-]+)\s*=(.+)", text)
        if not match or match[1] in named:
            raise bi.InputError(
                f"--contrast takes a new name and a sum, as 'd=a - b'; got {text!r}."
            )
        named[match[1]] = match[2]
    return named
