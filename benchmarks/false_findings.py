"""How often the tests find something where there is nothing. Run r uses the seed r."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, special

import bayesimg as bi
from benchmarks.common import choose, replicate, report
from benchmarks.flips import RESAMPLED, significant
from benchmarks.focal import noise_of

DRAWS = 39  # a level of 5% is exact with these, and they cost a fraction of the usual
FORMULAS = ("bonferroni", "rft", "fdr")
FAMILIES = ("gaussian", "binomial", "poisson", "repeated")
HARD = (
    "pairs",
    "unequal families",
    "8 subjects",
    "10 noisy against 50",
    "10 skewed against 50",
    "lesions, 10 against 50",
    "lesions and age",
    "ratio",
)


def _any(found: dict[str, Any]) -> dict[str, bool]:
    return {name: bool(np.any(each)) for name, each in found.items()}


def _real(kind: str, name: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([seed, 2])
    noise = noise_of(kind, seed)
    values = noise.images.values
    count = len(values)
    if name == "mean":
        # A null for one sample: half of the subjects, each less another's map. No sign is assumed.
        first, second = rng.permutation(count).reshape(2, -1)
        model: Any = bi.MeanImage(noise.with_values(values[first] - values[second]))
    else:
        table = {"x": 1.0 * (rng.permutation(count) < count // 2)}
        if name == "adaptive":
            model = bi.AdaptiveRegression(noise.images, "~ x", table)
        else:
            model = bi.ImageRegression(noise.images, "~ x", table)
    return [{"model": name} | _any(significant(model, RESAMPLED, seed, DRAWS))]


def real(kind: str, names: tuple[str, ...], runs: int) -> None:
    """Random halves of the real subjects."""
    for name in names:
        report(replicate(_real, product([kind], [name], range(runs))), ["model"])


def _simulated(case: str, seed: int) -> list[dict[str, Any]]:
    """60 subjects on 16 x 16 pixels with smooth effects of their own, unless the case says."""
    rng = np.random.default_rng([seed, 1])
    field = 3 * ndimage.gaussian_filter(rng.normal(size=(180, 16, 16)), 0.8, axes=(1, 2))
    values = field[:60]
    x = np.arange(60) < (10 if "10" in case else 30)
    formula = "~ x"
    tested = "x"
    settings: dict[str, Any] = {}
    if case in ("binomial", "poisson"):
        settings["family"] = case
        binary = rng.binomial(1, special.expit(values - 0.5))
        values = binary if case == "binomial" else rng.poisson(np.exp(values / 2 + 1))
    elif case.startswith("lesions"):
        settings["family"] = "binomial"
        values = values > np.linspace(0.5, 2, 16)  # from a third of the subjects to one in thirty
        x = rng.gamma(3, size=60) if "age" in case else x
    elif case in ("repeated", "pairs", "unequal families"):
        sizes = {"repeated": [2] * 60, "pairs": [2] * 15}.get(case, [1, 2, 3, 6] * 6)
        who = np.repeat(np.arange(len(sizes)), sizes)
        values = field[: len(who)] + field[120:][who]
        x = np.arange(len(who)) % 2 if case == "pairs" else who // 4 % 2
        settings["groups"] = who
    elif case == "8 subjects":
        values = values[:8]
        formula = "~ 1"
        tested = "Intercept"
    elif "noisy" in case:
        values = values * (1 + x[:, None, None])
    elif "skewed" in case:
        values = np.exp(values / 1.5)
    elif case == "ratio":
        values = values + 1 + x[:, None, None]
        tested = "x / Intercept - 1"
    table = {"x": x[: len(values)] * 1.0}
    fit = bi.AdaptiveRegression(
        bi.Images(values * 1.0, zeros="data"), formula, table, **settings
    ).fit()
    tests = {
        c: fit.test(tested, correction=c, draws=DRAWS, seed=seed) for c in RESAMPLED + FORMULAS
    }
    return [{"case": case} | _any({c: abs(test.significant) > 0 for c, test in tests.items()})]


def simulated(cases: tuple[str, ...], runs: int) -> None:
    """The adaptive regression."""
    for case in cases:
        report(replicate(_simulated, product([case], range(runs))), ["case"])


MODELS = ("mean", "regression", "adaptive")
STUDIES = {
    "volumes": (partial(real, "volume", MODELS), 500),
    "thalamus": (partial(real, "surface", MODELS), 500),
    "thalamus-mean": (partial(real, "surface", MODELS[:1]), 1500),
    "families": (partial(simulated, FAMILIES), 500),
    "repeated": (partial(simulated, FAMILIES[-1:]), 1500),
    "hard": (partial(simulated, HARD), 200),
}

if __name__ == "__main__":
    # Imported by name, so that each worker keeps its cached maps between runs.
    from benchmarks import false_findings as module

    choose(module.STUDIES, __doc__)
