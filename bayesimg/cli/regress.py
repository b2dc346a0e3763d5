"""The command `regress`."""

from typing import Annotated

from typer import Option

import bayesimg as bi
from bayesimg.cli import options, output


def regress(
    images: options.ImageFiles,
    table: options.Table,
    formula: options.Formula,
    out: options.Out,
    contrast: options.Contrasts = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    match: options.Match = None,
    drop_missing: options.DropMissing = False,
    independent: options.Independent = False,
    slice_: options.Slice = None,
    mask: options.Mask = None,
    resample_mask: options.ResampleMask = False,
    band: options.RasterBand = None,
    zeros: options.Zeros = "auto",
    nodata: options.Nodata = None,
    mask_threshold: options.MaskThreshold = None,
    min_coverage: options.MinCoverage = None,
    loss: options.Loss = "squared",
    k: options.K = "auto",
    penalty: Annotated[str, Option(metavar="cv|gcv|NUMBER", help="On roughness.")] = "cv",
    degree: options.Degree = 5,
    smoothness: options.Smoothness = 1,
    triangles: options.Triangles = None,
    level: options.Level = 0.95,
    joint: options.Joint = False,
    draws: options.Draws = 1000,
    sampler: options.Sampler = "auto",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Coefficient maps of images on covariates, with bootstrap and posterior bands."""
    with output.staged(out, overwrite) as folder:
        data = options.load(
            images,
            mask,
            slice_,
            band=band,
            resample_mask=resample_mask,
            zeros=zeros,
            nodata=nodata or None,
            mask_threshold=mask_threshold,
            min_coverage=min_coverage,
        )
        model = bi.ImageRegression(
            data,
            formula,
            bi.read_table(table, encoding, sheet=sheet, decimal=decimal),
            options.mesh_for(data, triangles),
            degree,
            smoothness,
            loss,
            options.number_or_word(penalty),
            k=options.number_or_word(k),
            seed=seed,
            match=options.matching(match),
            drop_missing=drop_missing,
            independent=independent,
        )
        fit = options.with_contrasts(model.fit(), contrast)
        output.analyse(
            fit, folder, level=level, joint=joint, draws=draws, sampler=sampler, seed=seed
        )
