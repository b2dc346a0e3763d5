"""The commands `mean` and `demo`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option, echo

import bayesimg as bi
from bayesimg.cli import options, output
from bayesimg.geometry.domain import Placement
from bayesimg.geometry.images import stack_of
from bayesimg.io import nifti


def mean(
    images: options.ImageFiles,
    out: options.Out,
    *,
    reading: options.Reading,
    independent: options.Independent = False,
    loss: options.Loss = "huber",
    k: options.K = "auto",
    penalty: Annotated[str, Option(metavar="gcv|NUMBER", help="On roughness.")] = "gcv",
    degree: options.Degree = 5,
    smoothness: options.Smoothness = 1,
    triangles: options.Triangles = None,
    bands: options.Bands,
    overwrite: options.Overwrite = False,
) -> None:
    """A robust mean image, with its bootstrap and posterior bands."""
    with output.staged(out, overwrite) as run:
        data = reading.load(images)
        mesh = options.mesh_for(data, triangles)
        threshold = options.number_or_word(k)
        roughness = options.number_or_word(penalty)
        model = bi.MeanImage(
            data, mesh, degree, smoothness, loss, threshold, roughness, independent=independent
        )
        output.analyse(model.fit(), run, bands)


def demo(
    out: options.Out = Path("demo"),
    draws: options.Draws = 1000,
    sampler: options.Sampler = "auto",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    kind: options.Kinds = None,
) -> None:
    """Simulate 100 scans, ten of them with stripes, and analyse them as `mean` does."""
    with output.staged(out, overwrite) as run:
        simulated, truth = bi.simulate_mean(seed=seed)
        affine = np.diag([4.0, 4.0, 4.0, 1.0])
        affine[:2, 3] = -78
        placement = Placement(affine, (40, 40, 1), (slice(None), slice(None), 0), 2, "mm")
        # Less 4.8 the mean has regions of both signs to find.
        domain = stack_of(simulated).domain
        scans = domain.to_map(simulated.values - 4.8, "", subject=simulated.subjects)
        truth = truth - 4.8
        (run.folder / "scans").mkdir()
        for number, scan in enumerate(scans.to_numpy(), 1):
            nifti.write(run.folder / "scans" / f"sub-{number:03}.nii.gz", scan, placement)
        nifti.write(run.folder / "truth.nii.gz", truth.to_numpy()[0], placement)
        echo("Simulated 100 scans; the first ten have stripes.\n")
        model = bi.MeanImage(bi.load_images(sorted((run.folder / "scans").iterdir())))
        bands = options.Bands(draws=draws, sampler=sampler, seed=seed, kind=kind)
        comparison = output.analyse(model.fit(), run, bands)
        echo("\nPixels at which the band misses the true mean:")
        for name, band in comparison.bands.items():
            missed = (truth.to_numpy() < band.lower) | (truth.to_numpy() > band.upper)
            echo(f"  {name:<21} {int(missed.sum())}")
