"""Adaptive regression: the paper's tables, edges and coverage. Run r uses the seed r."""

from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, optimize

import bayesimg as bi
from benchmarks.common import choose, judge, replicate, report

FORMULA = "~ group + age"


def _phantom(noise: str, n: int, fwhm: float, seed: int) -> list[dict[str, Any]]:
    images, table, truth = bi.simulate_adaptive(n, noise, fwhm=fwhm, seed=seed)
    effect, rows = truth.values[1], []
    for variance, scales in (("paper", (0, 5, 10)), ("auto", (10,))):
        whole = bi.AdaptiveRegression(images, FORMULA, table, variance=variance).fit()
        for fit in (whole.contrast("group").at_scale(scale) for scale in scales):
            error, se = fit.estimate.values[0] - effect, fit.se.values[0]
            rejected = fit.test(correction="none").significant.values != 0
            for size in np.unique(effect):
                region = effect == size
                maps = {"bias": error, "mse x 100": 100 * error**2, "se": se, "rejected": rejected}
                case = {"variance": variance, "scale": fit.scale, "effect": size}
                rows.append(case | {name: each[region].mean() for name, each in maps.items()})
    return rows


def tables(runs: int) -> None:
    """Tables 1 and 2; and the first case again with smoother noise."""
    for case in [*product(("gaussian", "skewed"), (60, 80), [1.5]), ("gaussian", 60, 2.0)]:
        print(case)
        rows = replicate(_phantom, [(*case, seed) for seed in range(runs)])
        report(rows, ["variance", "scale", "effect"])


def _estimates(noise: str, seed: int) -> list[dict[str, Any]]:
    images, table, truth = bi.simulate_adaptive(60, noise, seed=seed)
    fit = bi.AdaptiveRegression(images, FORMULA, table).fit()
    maps = (fit.at_scale(0).estimate, fit.estimate, truth)
    return [dict(zip(("alone", "adaptive", "truth"), (m.values[1] for m in maps), strict=True))]


def edges(runs: int) -> None:
    """Against the Gaussian kernel that has the same variance far from any edge."""
    for noise in ("gaussian", "skewed"):
        rows = replicate(_estimates, [(noise, seed) for seed in range(runs)])
        alone, adaptive, truth = (np.stack(rows[name]) for name in ("alone", "adaptive", "truth"))
        jump = ndimage.morphological_gradient(truth[0], 3)
        flat = ndimage.distance_transform_edt(jump == 0) > 3

        def smoothed(width: float, alone: Any = alone) -> Any:
            return ndimage.gaussian_filter(alone, width, axes=(1, 2))

        target = adaptive.var(axis=0)[flat].mean()
        width = optimize.brentq(
            lambda w, f=flat, t=target: smoothed(w).var(0)[f].mean() - t, 0.3, 3
        )
        for name, near in {"all": jump > 0, **{j: jump == j for j in np.unique(jump)[1:]}}.items():
            errors = (
                np.mean((e - truth)[:, near] ** 2) ** 0.5 for e in (adaptive, smoothed(width))
            )
            print(noise, f"edges {name}: adaptive %.3f, Gaussian %.3f" % tuple(errors), flush=True)


def _covering(noise: str, fwhm: float, seed: int) -> list[dict[str, Any]]:
    images, table, truth = bi.simulate_adaptive(60, noise, fwhm=fwhm, seed=seed)
    effect, rows = truth.sel(term=["group"]), []
    for variance in ("auto", "leverage"):
        fit = (
            bi.AdaptiveRegression(images, FORMULA, table, variance=variance).fit().contrast("group")
        )
        bands = {variance: fit.band(draws=500, seed=seed)}
        if variance == "auto":
            bands["scale 0"] = fit.at_scale(0).band(draws=500, seed=seed)
            bands |= bi.compare(fit, methods=[], sampler="laplace", draws=100, seed=seed).bands
        found = {name: band.significant.values[0] for name, band in bands.items()}
        rows += [
            judge(bands[name], effect) | {"band": name} | _flags(found[name], effect)
            for name in bands
        ]
    return rows


def _flags(signs: Any, effect: Any) -> dict[str, float]:
    real = effect.values[0] > 0
    return {"false flag": float(signs[~real].any()), "power": np.mean(signs[real] > 0)}


def coverage(runs: int) -> None:
    """Of the phantom's group effect, with 60 subjects."""
    for case in (("gaussian", 1.5), ("skewed", 1.5), ("gaussian", 0.0)):
        print(case)
        report(replicate(_covering, [(*case, seed) for seed in range(runs)]), ["band"])


if __name__ == "__main__":
    studies = {"tables": (tables, 100), "edges": (edges, 100), "coverage": (coverage, 200)}
    choose(studies, __doc__)
