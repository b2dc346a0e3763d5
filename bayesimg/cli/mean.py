"""The commands `mean` and `demo`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option, echo

import bayesimg as bi
from bayesimg.cli import options, output
from bayesimg.geometry.domain import Placement
from bayesimg.io import nifti


def mean(
    images: options.ImageFiles,
    out: options.Out,
    slice_: options.Slice = None,
    mask: options.Mask = None,
    resample_mask: options.ResampleMask = False,
    band: options.RasterBand = None,
    zeros: options.Zeros = "auto",
    nodata: options.Nodata = None,
    mask_threshold: options.MaskThreshold = None,
    min_coverage: options.MinCoverage = None,
    independent: options.Independent = False,
    loss: options.Loss = "huber",
    k: options.K = "auto",
    penalty: Annotated[str, Option(metavar="gcv|NUMBER", help="On roughness.")] = "gcv",
    degree: options.Degree = 5,
    smoothness: options.Smoothness = 1,
    triangles: options.Triangles = None,
    level: options.Level = 0.95,
    draws: options.Draws = 1000,
    sampler: options.Sampler = "auto",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """A robust mean image, with its bootstrap and posterior bands."""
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
        mesh = options.mesh_for(data, triangles)
        settings = (options.number_or_word(k), options.number_or_word(penalty))
        model = bi.MeanImage(
            data, mesh, degree, smoothness, loss, *settings, independent=independent
        )
        output.analyse(model.fit(), folder, level=level, draws=draws, sampler=sampler, seed=seed)


def demo(
    out: options.Out = Path("demo"),
    draws: options.Draws = 1000,
    sampler: options.Sampler = "auto",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate 100 scans, ten of them with stripes, and analyse them as `mean` does."""
    with output.staged(out, overwrite) as folder:
        simulated, truth = bi.simulate_mean(seed=seed)
        affine = np.diag([4.0, 4.0, 4.0, 1.0])
        affine[:2, 3] = -78
        placement = Placement(affine, (40, 40, 1), (slice(None), slice(None), 0), 2, "mm")
        # Less 4.8 the mean has regions of both signs to find.
        scans = simulated._domain.to_map(simulated.values - 4.8, "", subject=simulated.subjects)
        truth = truth - 4.8
        (folder / "scans").mkdir()
        for number, scan in enumerate(scans.to_numpy(), 1):
            nifti.write(folder / "scans" / f"sub-{number:03}.nii.gz", scan, placement)
        nifti.write(folder / "truth.nii.gz", truth.to_numpy()[0], placement)
        echo("Simulated 100 scans; the first ten have stripes.\n")
        model = bi.MeanImage(bi.load_images(sorted((folder / "scans").iterdir())))
        comparison = output.analyse(model.fit(), folder, draws=draws, sampler=sampler, seed=seed)
        echo("\nPixels at which the band misses the true mean:")
        for name, band in comparison.bands.items():
            missed = (truth.to_numpy() < band.lower) | (truth.to_numpy() > band.upper)
            echo(f"  {name:<21} {int(missed.sum())}")
