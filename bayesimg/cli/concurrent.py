"""The command `concurrent`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayesimg as bi
from bayesimg.cli import options, output
from bayesimg.geometry.images import Images


def concurrent(
    response: Annotated[
        list[str], Argument(metavar="RESPONSE...", help="FILE or FILE:BAND; more are replicates.")
    ],
    covariate: Annotated[
        list[str], Option(metavar="NAME=FILE[:BAND]", help="An image to regress on; repeat it.")
    ],
    out: options.Out,
    band: options.RasterBand = None,
    ndvi: Annotated[
        str | None, Option(metavar="RED,NIR", help="The response is the NDVI of these bands.")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option(metavar="NAME", help="A covariate of classes; may be repeated.")
    ] = None,
    wavelet: Annotated[str, Option(help="Any orthogonal one, such as coif1.")] = "haar",
    levels: Annotated[
        str | None, Option(metavar="FINEST,COARSEST", help="By default all but the finest.")
    ] = None,
    penalty: Annotated[str, Option(metavar="bic|aic|NUMBER", help="Of the lasso.")] = "bic",
    level: options.Level = 0.95,
    joint: options.Joint = False,
    draws: options.Draws = 1000,
    sampler: options.Sampler = "auto",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Intercept and slope maps of one image on others."""
    with output.staged(out, overwrite) as folder:
        if ndvi and band is not None:
            raise bi.InputError("--ndvi names its own bands. Leave --band out.")
        images = _ndvi(response, *_pair("--ndvi", ndvi)) if ndvi else _read(response, band)
        files = options.named("--covariate", covariate, "elevation=dem.tif")
        model = bi.ConcurrentRegression(
            images,
            {name: _read([file], None) for name, file in files.items()},
            wavelet,
            options.number_or_word(penalty),
            levels=_pair("--levels", levels) if levels else None,
            categorical=categorical or (),
        )
        fit = model.fit()
        output.analyse(
            fit, folder, level=level, joint=joint, draws=draws, sampler=sampler, seed=seed
        )
        fitted = fit.predict()
        each = (
            {f"fitted_{n}": image for n, image in enumerate(fitted, 1)} if fitted.ndim == 3 else {}
        )
        output.write_maps(each or {"fitted": fitted}, fit, folder)


def _pair(option: str, text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*(\d+)\s*,\s*(\d+)\s*", text)):
        raise bi.InputError(f"{option} takes two whole numbers, such as 3,4; got {text!r}.")
    return int(match[1]), int(match[2])


def _read(entries: list[str], band: int | None) -> Images:
    files, bands = [], {band} - {None}
    for entry in entries:
        match = None if Path(entry).exists() else re.fullmatch(r"(.+):(\d+)", entry)
        files.append(match[1] if match else entry)
        bands |= {int(match[2])} if match else set()
    if len(bands) > 1:
        raise bi.InputError("The replicates must all use one band. Give it once, with --band.")
    return bi.load_raster(files, next(iter(bands), None))


def _ndvi(entries: list[str], *bands: int) -> Images:
    first, second = (_read(entries, band) for band in bands)
    red, infrared = (
        each._domain.to_map(each.values, "", subject=each.subjects) for each in (first, second)
    )
    index = ((infrared - red) / (infrared + red).where(infrared + red != 0)).to_numpy()
    return first._with_values(index[:, first.mask])
