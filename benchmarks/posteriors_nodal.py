"""The hierarchical posterior of volumes and surfaces, beside a voxelwise permutation band.

Run these studies through `benchmarks.posteriors`. But for `whole` and `speed`, they skip the fit,
which the posterior does not use, and take its mean and standard deviation from their closed forms.
The critical value hardly changes between splits, so it is drawn afresh only in some.
"""

import warnings
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, optimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import bayesimg as bi
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.images import stack_of
from bayesimg.geometry.neighbours import spacing
from bayesimg.models.spline.hierarchy_nodal import WEIGHT, neighbour_pairs
from benchmarks.common import fmri_volumes, peak_memory, shared, timed
from freq import scales
from freq.losses import SMOOTH_LOSSES
from freq.spline.nodal_student import (
    LeastSquares,
    NodalStudent,
    Whitened,
    learn_kernel,
    local_variance,
)
from freq.spline.problem import pilot_maps
from freq.types import Array

LEVEL = 0.95
CRITICAL_VALUES = 5  # in a study
BATCHES = 50  # of 10 draws, for each critical value
PERMUTATIONS = 500
WIDTHS = (3, 9)  # of the bumps at half their height, in voxels or edges
PEAK = 5  # in the voxelwise estimate's standard errors
BLOCK = (slice(8, 32), slice(6, 30), slice(12, 28))  # 9,216 voxels, with some of the brain's edge


@cache
def thalamus() -> bi.Images:
    folder = shared("data/thalamus")
    return bi.load_images(folder / "*hemi-L_thickness*", surface=folder / "hemi-L.surf.gii")


def volumes(runs: int) -> None:
    stack = stack_of(fmri_volumes()[0])
    study = partial(_study, stack.values, stack.domain, runs)
    _show({"15 against 15": study(30, 15), "random signs": study(30, 0)})


def surfaces(runs: int) -> None:
    stack = stack_of(thalamus())
    study = partial(_study, stack.values, stack.domain, runs)
    centred = stack.values - stack.values.mean(axis=0)
    _show(
        {
            "69 against 69": study(138, 69),
            "15 against 15": study(30, 15),
            "random signs": _study(centred, stack.domain, runs, 138, 0),
            "69 against 69, weight by likelihood": study(138, 69, learnt=True),
        }
    )


def blocks(runs: int) -> None:
    """Harder designs on a part of the volumes, and smoothed Gaussian noise."""
    stack = stack_of(fmri_volumes()[0])
    inside = np.zeros_like(stack.domain.mask)
    inside[BLOCK] = True
    kept = inside[stack.domain.mask]
    values = stack.values[:, kept]
    domain = stack.domain.subset(kept)
    holed = values.copy()
    holed[::2, : kept.sum() // 4] = np.nan
    rows = {
        "15 against 15": _study(values, domain, runs, 30, 15),
        "8 against 22": _study(values, domain, runs, 30, 8),
        "6 against 6": _study(values, domain, runs, 12, 6),
        "half lack a quarter": _study(holed, domain, runs, 30, 15),
    }
    cube = Domain(np.ones((20, 20, 20), bool), tuple("xyz"), np.zeros(3), np.ones(3))
    white = np.random.default_rng(0).normal(size=(600, *cube.mask.shape))
    for sd, learnt in ((0, False), (1.5, False), (4, False), (1.5, True)):
        noise = ndimage.gaussian_filter(white, sd, axes=(1, 2, 3), mode="wrap")
        name = f"Gaussian, smoothed by {sd}" + ", weight by likelihood" * learnt
        rows[name] = _study(noise.reshape(len(noise), -1), cube, runs, 30, 15, learnt)
    _show(rows)


def whole(runs: int) -> None:
    """As users get it, from the images to a band of 1,000 draws: random halves of the thalamus."""
    rng = np.random.default_rng(0)
    false = 0
    for seed in range(runs):
        table = {"group": rng.permutation(138) % 2}
        with warnings.catch_warnings(action="ignore"):
            fit = bi.ImageRegression(thalamus(), "~ group", table, penalty=1.0).fit()
            band = fit.contrast("group").sample("hierarchical", draws=250, seed=seed).band()
        false += bool(((band.lower > 0) | (band.upper < 0)).any())
    print(f"false findings in {false} of {runs} splits")


def speed(repeats: int) -> None:
    """1,000 draws, and their band."""
    groups = {"group": np.arange(138) % 2}
    models = {
        "thalamus, two groups": partial(bi.ImageRegression, thalamus(), "~ group", groups),
        "volumes, mean": partial(bi.MeanImage, fmri_volumes()[0]),
    }
    for name, model in models.items():
        with warnings.catch_warnings(action="ignore"):
            draw = partial(model(penalty=1.0).fit().sample, "hierarchical", draws=250)
            draw(draws=4)  # compiles
            seconds, posterior = timed(draw, repeats)
        banding, band = timed(posterior.band)
        found = int(((band.lower > 0) | (band.upper < 0))[-1].sum())
        print(f"{name}: {seconds:.1f} s, band {banding:.1f} s, finds {found}; {peak_memory()}")


def _show(rows: dict[str, Any]) -> None:
    print(pd.DataFrame(rows).T.round(3).to_string(), flush=True)


def _study(
    pool: Array, domain: Domain, runs: int, subjects: int, group: int, learnt: bool = False
) -> pd.Series:
    """Random `subjects` of the `pool`: a `group` of them against the rest, or with none, signs.

    Both bands move with a planted bump, so each covers it exactly when it finds nothing without it.
    Widths and power are compared at the pixels that all subjects have.
    """
    rng = np.random.default_rng(0)
    design = np.ones((subjects, 1))
    if group:
        design = np.c_[design, np.arange(subjects) < group]
    complete = ~np.isnan(pool).any(axis=0)
    pairs = neighbour_pairs(domain)
    lengths = np.linalg.norm(np.subtract(*domain.points[pairs.T]), axis=1) / spacing(domain)
    graph = coo_array((lengths, tuple(pairs.T)), (len(complete),) * 2).tocsr()

    def sample(images: Array) -> Array:
        values = images[rng.permutation(len(images))[:subjects]]
        return values if group else values * rng.choice([-1, 1], (subjects, 1))

    def voxelwise(values: Array) -> tuple[Array, Array]:
        solving = np.linalg.pinv(design)
        maps = solving @ values
        squares = (values**2).sum(axis=0) - (design.T @ design @ maps * maps).sum(axis=0)
        return maps[-1], np.sqrt(squares / (subjects - len(maps)) * (solving[-1] ** 2).sum())

    shared_pixels = np.ascontiguousarray(pool[:, complete])
    maxima = [
        np.abs(np.divide(*voxelwise(sample(shared_pixels)))).max() for _ in range(PERMUTATIONS)
    ]
    permuted = np.quantile(maxima, LEVEL)
    rows = []
    for run in range(runs):
        values = sample(pool)
        fit = LeastSquares(_screened(values, design, domain), design)
        if run % -(-runs // CRITICAL_VALUES) == 0:
            kernel = learn_kernel(fit, domain.points, pairs, domain.local_mean)
            process = NodalStudent(fit, kernel)
            weight = _likeliest(process) if learnt else WEIGHT * subjects
            critical = _critical_value(process, weight, rng)
        half = critical * _sd(fit, weight, local_variance(fit, domain.local_mean))
        estimate, se = voxelwise(values[:, complete])
        row = {
            "weight": weight,
            "false": (np.abs(fit.maps[-1]) > half).any(),
            "false, permuted": (np.abs(estimate) > permuted * se).any(),
            "width ratio": np.nanmean(half[complete]) / (permuted * se.mean()),
        }
        center = rng.choice(np.flatnonzero(se > np.median(se)))
        distance = dijkstra(graph, False, np.flatnonzero(complete)[center], limit=max(WIDTHS))
        for width in WIDTHS:
            shape = 0.5 ** ((2 * distance[complete] / width) ** 2)
            bump = PEAK * se[center] * shape
            top = shape >= 0.5
            row[f"finds {width}"] = (fit.maps[-1, complete] + bump > half[complete])[top].any()
            row[f"permuted {width}"] = (estimate + bump > permuted * se)[top].any()
        rows.append(row)
    return pd.DataFrame(rows).mean()


def _screened(values: Array, design: Array, domain: Domain) -> Array:
    """NaN where the default loss rejects a value."""
    residuals = values - design @ pilot_maps(values.T, design.T, SMOOTH_LOSSES["huber"])
    scale = scales.local_scale(residuals.T, domain.local_mean, design.shape[1])
    return np.where(np.abs(residuals) <= scales.REJECT_BEYOND * scale, values, np.nan)


def _likeliest(process: NodalStudent) -> float:
    whitened = Whitened(process)
    best = optimize.minimize_scalar(
        lambda log: -whitened.log_marginal(np.exp(log))[0], bounds=(0, 9)
    )
    return float(np.exp(best.x))


def _sd(fit: LeastSquares, weight: float, variance: Array) -> Array:
    """Of the last term's map."""
    terms = len(fit.maps)
    units = np.broadcast_to(np.eye(terms)[..., None], (terms, *fit.maps.shape))
    gain = (fit.spread(units)[:, -1] ** 2).sum(axis=0)
    squares = weight * variance + (fit.residuals**2).sum(axis=0)
    return np.where(fit.judged, np.sqrt(gain * squares / (weight + fit.spare)), np.nan)


def _critical_value(process: NodalStudent, weight: float, rng: np.random.Generator) -> float:
    fit = process.fit
    weights = np.full(10, weight)
    sd = _sd(fit, weight, process.kernel.variance)
    maxima = []
    for _ in range(BATCHES):
        maps = process.maps(weights, process.noise(weights, len(fit.maps), rng), rng)
        maxima.append(np.nanmax(np.abs(maps[:, -1] - fit.maps[-1]) / sd, axis=1))
    return float(np.quantile(maxima, LEVEL))
