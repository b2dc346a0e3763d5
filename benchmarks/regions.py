"""Confidence regions around effects planted in real noise. Run r uses the seed r."""

import tempfile
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import bayesimg as bi
from benchmarks.common import choose, replicate, report, timed
from benchmarks.focal import QUICK, Noise, noise_of

SUBJECTS = 30
THRESHOLD = 4  # in standard errors around the peak
MODELS = ("mean", "regression", "adaptive")
TRUTHS = ("focal", "broad", "plateau")
HAIR = 0.001  # by which a plateau misses the threshold


def _bump(distance: Any, width: float) -> Any:
    return 0.5 ** (2 * distance / width) ** 2


def _shape(name: str, distance: Any, elsewhere: Any, seed: int) -> Any:
    """In units of the threshold. A plateau lies just above it in odd runs, and else just below."""
    level = 1 + HAIR * (1 if seed % 2 else -1)
    shapes = {
        "focal": np.maximum(3 * _bump(distance, 6), (1 - HAIR) * _bump(elsewhere, 6)),
        "broad": 2.5 * _bump(distance, 20),
        "plateau": np.maximum(3 * _bump(distance, 6), level * (distance < 12)),
        "flat": np.full(len(distance), level),
    }
    return shapes[name]


@cache
def _brain() -> Noise:
    """The volumes without the quiet half, which is background, or voxels that someone lacks."""
    whole = noise_of("volume", 0)
    sd = whole.images.values.std(axis=0)
    full = np.full((SUBJECTS, *whole.images.mask.shape), np.nan)
    full[:, whole.images.mask] = np.where(sd > np.nanmedian(sd), whole.images.values, np.nan)
    return Noise(bi.Images(full, ~np.isnan(full[0]), zeros="data"))


def _planted(kind: str, model: str, shape: str, seed: int) -> tuple[Any, Any, Any, float]:
    """Images, each one's group, the true map and the threshold.

    A mean is added to centred maps with random signs, and a difference to half of the maps as they
    are.
    """
    rng = np.random.default_rng([seed, *(ord(word[0]) for word in (model, shape))])
    noise = _brain() if kind == "brain" else noise_of(kind, seed // 2)
    values = noise.images.values
    distance = noise.distances(rng)
    group = np.arange(SUBJECTS) % 2
    if model == "mean":
        values = rng.choice([-1, 1], (len(values), 1)) * (values - np.nanmedian(values, axis=0))
        group = np.ones(SUBJECTS)
    values = values[rng.permutation(len(values))[:SUBJECTS]]
    sd = np.median(np.nanstd(noise.images.values[:, distance < distance.min() + 4], axis=0))
    threshold = THRESHOLD * sd / np.sqrt(SUBJECTS) * (1 if model == "mean" else 2)
    truth = threshold * _shape(shape, distance, noise.distances(rng), seed)
    return noise.with_values(values + np.outer(group, truth)), group, truth, threshold


def _fit(model: str, images: bi.Images, group: Any) -> bi.Fit:
    if model == "mean":
        return bi.MeanImage(images, penalty=QUICK).fit()
    settings = {"penalty": QUICK} if model == "regression" else {}
    kind = bi.ImageRegression if model == "regression" else bi.AdaptiveRegression
    return kind(images, "~ group", {"group": group}, **settings).fit().contrast("group")


def _scores(inner: Any, outer: Any, true_set: Any) -> dict[str, Any]:
    holds = not (inner & ~true_set).any() and not (true_set & ~outer).any()
    return {"coverage": holds, "inner": inner.sum(), "true": true_set.sum(), "outer": outer.sum()}


def _judged(regions: bi.Regions, mask: Any, true_set: Any) -> dict[str, Any]:
    inner, outer = (each.to_numpy()[0][mask] == 1 for each in (regions.inner, regions.outer))
    return _scores(inner, outer, true_set) | {"critical": regions.critical_value}


def _run(kind: str, posteriors: Any, model: str, shape: str, seed: int) -> list[dict[str, Any]]:
    images, group, truth, threshold = _planted(kind, model, shape, seed)
    fit = _fit(model, images, group)
    found = [fit.regions(threshold, seed=seed), fit.band(seed=seed).regions(threshold)]
    for name in posteriors:
        sampler = "laplace" if name == "calibrated" else "auto"
        posterior = fit.sample(name, sampler, 500, seed, chains=2)
        found += [posterior.regions(threshold, method=way) for way in ("excursion", "contour")]
    case = {"model": model, "truth": shape}
    return [
        case | {"regions": each.method} | _judged(each, images.mask, truth > threshold)
        for each in found
    ]


def planted(kind: str, posteriors: Any, models: Any, truths: Any, runs: int) -> None:
    rows = replicate(partial(_run, kind, posteriors), product(models, truths, range(runs)))
    report(rows, ["model", "truth", "regions"])
    report(rows.drop(columns="model"), ["truth", "regions"])
    report(rows.drop(columns="truth"), ["model", "regions"])


def _crtoolbox(stack: Any, threshold: float, seed: int) -> tuple[Any, Any, float]:
    """Its inner and outer regions of a mean, and its critical value. It works through files."""
    from crtoolbox.generate import generate_CRs

    mean = stack.mean(axis=0)
    maps = [mean, stack.std(axis=0, ddof=1), *(stack - mean)]
    np.random.seed(seed)  # noqa: NPY002  (which is what it draws from)
    with tempfile.TemporaryDirectory() as folder:
        files = [str(Path(folder, f"{number}.npy")) for number in range(len(maps))]
        for file, values in zip(files, maps, strict=True):
            np.save(file, values)
        design = {"X": np.ones((len(stack), 1)), "L": np.ones((1, 1))}
        inner, outer, _, critical = generate_CRs(
            files[0], files[1], files[2:], folder, threshold, n_boot=1000, **design
        )
        return np.load(inner) > 0, np.load(outer) > 0, float(critical[0])


def _beside_peer(shape: str, seed: int) -> list[dict[str, Any]]:
    """Least squares, on the pixels that all subjects have, so that the estimates are the same."""
    images, _, truth, threshold = _planted("slice", "mean", shape, seed)
    complete = ~np.isnan(images.values).any(axis=0)
    mask = images.mask.copy()
    mask[images.mask] = complete
    stack = np.zeros((SUBJECTS, *mask.shape))
    stack[:, mask] = images.values[:, complete]
    true_set = truth[complete] > threshold
    fit = bi.MeanImage(bi.Images(stack, mask, zeros="data"), loss="squared", penalty=QUICK).fit()
    seconds, regions = timed(lambda: fit.regions(threshold, seed=seed))
    ours = {"regions": "contour", **_judged(regions, mask, true_set), "seconds": seconds}
    seconds, (inner, outer, critical) = timed(lambda: _crtoolbox(stack, threshold, seed))
    peer = {"regions": "crtoolbox", **_scores(inner[mask], outer[mask], true_set)}
    peer |= {"critical": critical, "seconds": seconds}
    return [{"truth": shape} | row for row in (ours, peer)]


def peer(runs: int) -> None:
    report(replicate(_beside_peer, product((*TRUTHS, "flat"), range(runs))), ["truth", "regions"])


def _sites(seed: int) -> tuple[Any, Any]:
    """400 sites with t noise, on a slope that levels off at 1."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(size=(400, 2))
    truth = np.sin(np.pi * np.minimum(sites[:, 0], 0.5)) + _bump(np.hypot(*(sites - 0.8).T), 0.3)
    return bi.ThinPlate(sites, truth + 0.2 * rng.standard_t(3, 400)), truth


def _layers(seed: int) -> tuple[Any, Any]:
    """Four pairs of images, with a slope of 0, 1 and 2 in strips."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(4, 32, 32))
    slope = np.broadcast_to(np.repeat([0.0, 0, 1, 2], 8), (32, 32))
    response = slope * x + rng.normal(0, 0.5, x.shape)
    return bi.ConcurrentRegression(response, {"x": x}), np.array([0 * slope, slope])


def _white(model: Any, seed: int) -> tuple[Any, Any]:
    """The mean of 30 images of white noise, with a sharp disc of height 1."""
    truth = 1.0 * (np.hypot(*(np.indices((32, 32)) - 15.5)) < 8)
    noise = np.random.default_rng(seed).normal(size=(SUBJECTS, 32, 32))
    return model(bi.Images(truth + noise)), truth


def _adaptive_mean(images: bi.Images) -> bi.AdaptiveRegression:
    return bi.AdaptiveRegression(images, "~ 1", None)


def simulated(runs: int) -> None:
    """Edges and plateaus where the band smooths, and in the models that have no subjects."""
    cases = [
        (_sites, [0.5, 1 + HAIR]),
        (_layers, [{"x": 0.5}, {"x": 1 - HAIR}]),
        ({"disc, mean": partial(_white, bi.MeanImage)}, [HAIR, 0.25, 0.5]),
        ({"disc, adaptive": partial(_white, _adaptive_mean)}, [HAIR, 0.25, 0.5]),
        ("adaptive/gaussian/60", [0.3, 0.4 - HAIR]),
    ]
    for scenario, thresholds in cases:
        ways = {}
        for threshold in thresholds:
            ways[f"contour {threshold}"] = partial(_own_regions, threshold)
            ways[f"band {threshold}"] = partial(_bands_regions, threshold)
        table = bi.study(scenario, ways, runs, levels=0.95).table
        shown = ["scenario", "method", "runs", "coverage", "inner", "true_set", "outer", "warned"]
        print(table[shown].round(3).to_string(index=False), flush=True)


def _own_regions(threshold: Any, fit: bi.Fit, level: float, seed: int) -> bi.Regions:
    return fit.regions(threshold, level, seed=seed)


def _bands_regions(threshold: Any, fit: bi.Fit, level: float, seed: int) -> bi.Regions:
    return fit.band(level, seed=seed).regions(threshold)


STUDIES = {
    "slices": (partial(planted, "slice", ["calibrated"], MODELS, (*TRUTHS, "flat")), 120),
    "surface": (partial(planted, "surface", ["calibrated"], MODELS, (*TRUTHS, "flat")), 60),
    "volumes": (partial(planted, "volume", ["calibrated"], MODELS, TRUTHS), 20),
    "brain": (partial(planted, "brain", [], ["adaptive"], ["broad"]), 40),
    "hierarchical": (partial(planted, "slice", ["hierarchical"], ["regression"], TRUTHS), 25),
    "crtoolbox": (peer, 100),
    "simulated": (simulated, 100),
}

if __name__ == "__main__":
    # Imported by name, so that each worker keeps its cached maps between runs.
    from benchmarks import regions as module

    choose(module.STUDIES, __doc__)
