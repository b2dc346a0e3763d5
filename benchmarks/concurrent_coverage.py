"""The concurrent regression: the paper's examples, and the coverage of its bands."""

from functools import partial
from typing import Any

import numpy as np

import bayesimg as bi
from bayesimg.results.base import core_of
from benchmarks.common import choose, replicate, report


def _example(example: int, seed: int) -> list[dict[str, Any]]:
    response, covariate, _ = bi.simulate_concurrent(example, seed=seed)
    fit = bi.ConcurrentRegression(response, {"x": covariate}).fit()
    found = {"penalty": fit.penalty, "r_squared x 100": 100 * fit.r_squared}
    return [{"example": example} | found | core_of(fit).median_sd]


def examples(runs: int) -> None:
    """The median standard deviations are in units of sigma."""
    report(replicate(_example, [(e, seed) for e in (1, 2) for seed in range(runs)]), ["example"])


def _scenario(edge: float, noise: str, size: int, seed: int) -> tuple[Any, Any]:
    signal, covariate, truth = bi.simulate_concurrent(size=size, noise=0, edge=edge)
    rng = np.random.default_rng(seed)
    errors = rng.standard_t(5, signal.shape) if noise == "t5" else rng.normal(size=signal.shape)
    errors *= np.linspace(0.4, 1.6, size) if noise == "uneven" else 1
    return bi.ConcurrentRegression(signal + 0.1 * signal.std() * errors, {"x": covariate}), truth


def _show(cases: list[tuple[float, str, int]], methods: list[str], runs: int, draws: int) -> None:
    scenarios = {str(case): partial(_scenario, *case) for case in cases}
    table = bi.study(scenarios, methods, runs, levels=0.95, draws=draws).table
    columns = [
        "scenario",
        "method",
        "term",
        "runs",
        "coverage",
        "pixel_coverage",
        "width",
        "warned",
    ]
    print(table[columns].round(3).to_string(index=False), flush=True)


def coverage(runs: int) -> None:
    """Example 1. An edge at 0.5 lies between blocks, and the paper's 0.53 runs through them."""
    cases = [(0.5, "gaussian", 64), (0.5, "t5", 64), (0.5, "uneven", 64), (0.53, "gaussian", 64)]
    _show(cases, ["auto", "blockwise", "pointwise", "raw"], runs, 400)


def costly(runs: int) -> None:
    """At 32 x 32, with few draws."""
    _show(
        [(0.5, "gaussian", 32)], ["blockwise", "wild", "raw:nuts", "hierarchical:nuts"], runs, 100
    )


if __name__ == "__main__":
    choose(
        {"examples": (examples, 20), "coverage": (coverage, 300), "costly": (costly, 40)}, __doc__
    )
