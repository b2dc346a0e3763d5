"""How often the bands of a mean image cover the whole truth. Run r uses the seed r."""

from itertools import product
from typing import Any

import numpy as np

import bayesimg as bi
from benchmarks.common import brain_mask, choose, fmri_slice, judge, replicate, report

NOISES = {"none": 0.0, "stripes": 0.1, "cauchy": 0.15}


def _bands(fit: bi.Fit, truth: Any, seed: int, methods: list[str]) -> list[dict[str, Any]]:
    bands = [fit.band(method=method, seed=seed) for method in methods]
    posteriors = bi.compare(fit, methods=[], sampler="laplace", draws=250, seed=seed)
    error = 100 * float(np.nanmean((fit.estimate.to_numpy() - np.asarray(truth)) ** 2))
    return [judge(band, truth) | {"error": error} for band in [*bands, *posteriors.bands.values()]]


def _design(
    runs: int, cases: list[tuple[int, str, str]], methods: list[str], **settings: Any
) -> None:
    mask = brain_mask()
    # The mesh depends on the mask and the number of subjects alone, so it is made once.
    meshes = {n: bi.MeanImage(bi.simulate_mean(n, mask=mask)[0]).mesh for n, _, _ in cases}

    def run(n: int, mean: str, noise: str, seed: int) -> list[dict[str, Any]]:
        images, truth = bi.simulate_mean(n, mean, noise, NOISES[noise], mask=mask, seed=seed)
        fit = bi.MeanImage(images, meshes[n], **settings).fit()
        return [
            {"n": n, "mean": mean, "noise": noise} | r for r in _bands(fit, truth, seed, methods)
        ]

    for case in cases:
        rows = replicate(run, [(*case, seed) for seed in range(runs)])
        report(rows, ["n", "mean", "noise", "band"])


def defaults(runs: int) -> None:
    _design(runs, list(product([100], ["sine", "cubic"], NOISES)), ["auto"])


def few_subjects(runs: int) -> None:
    _design(runs, [(n, "sine", "none") for n in (8, 20)], ["auto"])


def paper(runs: int) -> None:
    _design(runs, [(100, "sine", "stripes")], ["auto", "weighted"], k=0.1)


def real_null(runs: int) -> None:
    """Real maps less their mean, with a random sign for each subject: the true mean is zero."""
    images = fmri_slice(18)
    centred = images.values - images.values.mean(axis=0)
    mesh = bi.MeanImage(images).mesh

    def run(seed: int) -> list[dict[str, Any]]:
        signs = np.random.default_rng([seed, 1]).choice([-1, 1], (len(images), 1))
        fit = bi.MeanImage(bi.Images(signs * centred, coords=images.coords), mesh).fit()
        return _bands(fit, 0, seed, ["auto"])

    report(replicate(run, [(seed,) for seed in range(runs)]), ["band"])


if __name__ == "__main__":
    studies = {"defaults": (defaults, 500), "few-subjects": (few_subjects, 150)}
    choose(studies | {"paper": (paper, 50), "real-null": (real_null, 150)}, __doc__)
