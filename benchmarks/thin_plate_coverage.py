"""Thin-plate splines: the paper's Table 1, its outliers, and coverage. Run r uses the seed r."""

import warnings
from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

import bayesimg as bi
from bayesimg.results.base import core_of
from bayesimg.studies.thin_plate import NOISES, SURFACES
from benchmarks.common import choose, judge, replicate, report

LOSSES = ("squared", "huber", "logistic", "absolute")


def _cell(surface: str, noise: str, seed: int) -> list[dict[str, Any]]:
    coords, values, truth = bi.simulate_thin_plate(100, surface, noise.split()[0], seed=seed)
    if noise == "skewed by 0.5":
        values = truth + stats.nct(3, 0.5).rvs(100, np.random.default_rng([seed, 1]))
    fits = {loss: bi.ThinPlate(coords, values, loss, scale=1).fit() for loss in LOSSES}
    fits["default"] = bi.ThinPlate(coords, values).fit()
    errors = {name: 100 * np.mean((fit.estimate.values - truth) ** 2) for name, fit in fits.items()}
    return [{"surface": surface, "noise": noise} | errors]


def table(runs: int, noises: Iterable[str] = NOISES) -> None:
    """Mean squared errors times 100, with their standard errors."""
    for case in product(SURFACES, noises):
        rows = replicate(_cell, [(*case, seed) for seed in range(runs)])[[*LOSSES, "default"]]
        cells = (f"{name} {e.mean():.3g} ({e.sem():.2g})" for name, e in rows.items())
        print(*case, *cells, sep=" | ", flush=True)


def _covering(surface: str, noise: str, loss: str, seed: int) -> list[dict[str, Any]]:
    coords, values, truth = bi.simulate_thin_plate(500, surface, noise.split()[0], seed=seed)
    if noise.endswith("uneven"):
        values = truth + (values - truth) * (0.4 + 1.2 * coords[:, 0])
    fit = bi.ThinPlate(coords, values, loss).fit()
    kinds = ("calibrated", "raw", "hierarchical")
    compared = bi.compare(fit, kinds=kinds, sampler="laplace", draws=500, seed=seed)
    rows = [judge(band, truth) for band in compared.bands.values()]
    single, grid = fit.band(method="pointwise", draws=100, seed=seed), fit.grid(25)
    inside = (single.lower <= truth) & (truth <= single.upper)
    rows += [judge(single, truth) | {"coverage": float(inside.mean())}]
    expected = core_of(grid).domain.to_map(SURFACES[surface](core_of(grid).domain.points), "truth")
    rows += [judge(grid.band(draws=500, seed=seed), expected) | {"band": "multiplier, on a grid"}]
    return [{"case": f"{surface}, {noise}, {loss}"} | row for row in rows]


def coverage(runs: int) -> None:
    """500 points. Pointwise intervals are judged by the share of points that they cover."""
    main = [*product(("bump", "waves"), ("gaussian", "t3"), ["huber"])]
    others = [("waves", "gaussian uneven", "huber")]
    for case in [*main, *others, ("waves", "t3", "squared"), ("waves", "t3", "absolute")]:
        seeds = range(runs if case in main else runs // 2)
        report(replicate(_covering, [(*case, seed) for seed in seeds]), ["case", "band"])


def _weighted(seed: int) -> list[dict[str, Any]]:
    coords, values, truth = bi.simulate_thin_plate(200, "waves", seed=seed)
    fit = bi.ThinPlate(coords, values).fit()
    return [judge(fit.band(method=m, draws=100, seed=seed), truth) for m in ("auto", "weighted")]


def weighted(runs: int) -> None:
    """200 points of the waves under Gaussian noise, and 100 replicates."""
    report(replicate(_weighted, [(seed,) for seed in range(runs)]), ["band"])


def ozone(runs: int) -> None:
    data = bi.load_ozone()
    warnings.simplefilter("ignore", bi.BayesimgWarning)  # of the six missing values
    for loss, penalty in product(LOSSES, ("rcv", "gcv")):
        fit = bi.ThinPlate(
            data[["longitude", "latitude"]], data["ozone"], loss, penalty=penalty
        ).fit()
        print(f"{loss}, {penalty}: {fit.outliers.sum()} outliers, {fit.degrees_of_freedom:.0f} dof")


if __name__ == "__main__":
    studies = {"table": (table, 200), "coverage": (coverage, 300), "weighted": (weighted, 100)}
    studies["skewed"] = (partial(table, noises=["skewed by 0.5"]), 200)
    choose(studies | {"ozone": (ozone, 1)}, __doc__)
