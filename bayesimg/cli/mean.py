"""The commands `mean` and `demo`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from scipy import ndimage
from typer import Option, echo

import bayesimg as bi
from bayesimg.cli import options, output, testing
from bayesimg.geometry.domain import Placement
from bayesimg.geometry.images import stack_of
from bayesimg.io import nifti
from freq.types import Array

_DEMO_LEVEL = 2.4  # less this, the mean has regions of both signs to find
_DEMO_BLUR = 1.5  # pixels
_DEMO_BLOTCHES = 0.8  # standard deviation


def mean(
    images: options.ImageFiles,
    out: options.Out,
    *,
    reading: options.Reading,
    surface: options.Surface = None,
    groups: options.Groups = None,
    table: Annotated[
        Path | None, Option(metavar="FILE", help="With the column of --groups.")
    ] = None,
    independent: options.Independent = False,
    loss: options.Loss = "huber",
    k: options.K = "auto",
    penalty: Annotated[str, Option(metavar="auto|gcv|NUMBER", help="On roughness.")] = "auto",
    degree: options.Degree = 5,
    smoothness: options.Smoothness = 1,
    triangles: options.Triangles = None,
    bands: options.Bands,
    asked: options.Testing,
    overwrite: options.Overwrite = False,
) -> None:
    """A robust mean image, with its bootstrap and posterior bands; and on request a test."""
    plan = testing.planned(asked, bands)
    with output.staged(out, overwrite) as run:
        data = reading.load(images, surface)
        mesh = options.mesh_for(data, triangles)
        threshold = options.number_or_word(k)
        roughness = options.number_or_word(penalty)
        model = bi.MeanImage(
            data,
            mesh,
            degree,
            smoothness,
            loss,
            threshold,
            roughness,
            independent=independent,
            groups=groups,
            data=None if table is None else bi.read_table(table),
        )
        fit = model.fit()
        tests = testing.run_planned(fit, asked, plan)
        output.analyse(fit, run, bands, tests=tests)
        testing.write(tests, fit, run)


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
        scans, truth = _demo_scans(seed)
        affine = np.diag([4.0, 4.0, 4.0, 1.0])
        affine[:2, 3] = -78
        placement = Placement(affine, (40, 40, 1), (slice(None), slice(None), 0), 2, "mm")
        (run.folder / "scans").mkdir()
        for number, scan in enumerate(scans, 1):
            nifti.write(run.folder / "scans" / f"sub-{number:03}.nii.gz", scan, placement)
        nifti.write(run.folder / "truth.nii.gz", truth[0], placement)
        echo("Simulated 100 scans; the first ten have stripes.\n")
        model = bi.MeanImage(bi.load_images(sorted((run.folder / "scans").iterdir())))
        bands = options.Bands(draws=draws, sampler=sampler, seed=seed, kind=kind)
        comparison = output.analyse(model.fit(), run, bands)
        run.write_figure(comparison.plot(truth=truth), "comparison.png")
        echo("\nPixels at which the band misses the true mean:")
        for name, band in comparison.bands.items():
            missed = (truth < band.lower) | (truth > band.upper)
            echo(f"  {name:<23} {int(missed.sum())}")


def _demo_scans(seed: int) -> tuple[Array, Array]:
    """The cubic mean of Long et al., and the truth; the noise also has blotches, as scans do.

    A smooth mean lets the fit pool many pixels, and the bands disagree on what that gains.
    """
    images, truth = bi.simulate_mean(mean="cubic", seed=seed)
    scans = stack_of(images).domain.to_map(images.values, "", subject=images.subjects).to_numpy()
    white = np.random.default_rng([seed, 1]).standard_normal(scans.shape)
    blotches = ndimage.gaussian_filter(white, _DEMO_BLUR, axes=(1, 2), mode="wrap")
    scans = scans + _DEMO_BLOTCHES * blotches / blotches.std()
    return scans - _DEMO_LEVEL, truth.to_numpy() - _DEMO_LEVEL
