"""What a dispersion gains for the adaptive regression's posteriors. Run r uses the seed r."""

from itertools import product
from typing import Any

import numpy as np
from scipy import special

import bayesimg as bi
from benchmarks.common import choose, judge, replicate, report

GROUP = np.arange(40) % 2
SHAPE = (8, 8)
TRIALS = 20
EFFECT = 0.3
DISPERSIONS = {"none": np.ones(SHAPE), "1.5 to 8": np.geomspace(1.5, 8, 8) * np.ones(SHAPE)}


def _counts(family: str, dispersion: Any, rng: np.random.Generator) -> Any:
    """Negative binomial or beta-binomial, and independent between pixels."""
    eta = EFFECT * GROUP[:, None, None] + np.zeros(SHAPE)
    excess = dispersion - 1
    if family == "poisson":
        mean = 5 * np.exp(eta)
        return rng.poisson(rng.gamma(mean / excess, excess) if excess.all() else mean)
    chance = special.expit(eta)
    if excess.all():
        weight = (TRIALS - 1) / excess - 1
        chance = rng.beta(weight * chance, weight * (1 - chance))
    return rng.binomial(TRIALS, chance)


def _covering(family: str, truth: str, seed: int) -> list[dict[str, Any]]:
    images = bi.Images(_counts(family, DISPERSIONS[truth], np.random.default_rng(seed)))
    settings = {"family": family, "trials": TRIALS if family == "binomial" else None}
    rows = []
    for dispersion in ("fixed", "estimated"):
        model = bi.AdaptiveRegression(
            images, "~ group", {"group": GROUP}, dispersion=dispersion, **settings
        )
        fit = model.fit().contrast("group")
        for kind, scale in (("raw", 0), ("raw", 10), ("tempered", 10)):
            posterior = fit.at_scale(scale).sample(kind, "laplace", draws=250, seed=seed)
            inside = abs(posterior.mean - EFFECT) < special.ndtri(0.975) * posterior.sd
            case = {"family": family, "truth": truth, "dispersion": dispersion}
            case |= {"band": f"{kind}, scale {scale}", "pointwise": float(inside.mean())}
            rows.append(judge(posterior.band(), EFFECT) | case)
    return rows


def coverage(runs: int) -> None:
    """Of a group effect that is the same everywhere, by 95% intervals and bands."""
    cases = product(("poisson", "binomial"), DISPERSIONS, range(runs))
    rows = replicate(_covering, cases)
    report(rows, ["family", "truth", "band", "dispersion"])


if __name__ == "__main__":
    choose({"coverage": (coverage, 100)}, __doc__)
