"""False findings with paired images, and where most subjects are missing. Run r uses the seed r."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayesimg as bi
from benchmarks.common import choose, fmri_slice, replicate, report

DRAWS = 199


def _found(test: Any) -> bool:
    return bool(np.nansum(abs(test.significant)))


def _pairs(noise: str, seed: int) -> tuple[bi.Images, pd.DataFrame]:
    """Two images a person, which share a large effect of that person's and differ by chance."""
    rng = np.random.default_rng([seed, 1])
    if noise == "white":
        values = rng.normal(size=(24, 12, 12))
    else:
        scans = fmri_slice(18)
        values = np.full((len(scans), *scans.mask.shape), np.nan)
        values[:, scans.mask] = rng.permutation(scans.values)
    people = len(values) // 2
    own = rng.normal(0, 3 * np.nanstd(values), (people, *values.shape[1:]))
    table = pd.DataFrame({"subject": np.arange(people).repeat(2), "cond": ["a", "b"] * people})
    return bi.Images(values + own.repeat(2, axis=0)), table


def _paired(noise: str, seed: int) -> list[dict[str, Any]]:
    images, table = _pairs(noise, seed)
    row: dict[str, Any] = {"noise": noise}
    for model, formula in product(
        (bi.AdaptiveRegression, bi.ImageRegression), ("~ cond", "~ cond + C(subject)")
    ):
        try:
            model(images, formula, table)
            row[f"{model.__name__[:5]} {formula} refused"] = False
        except bi.InputError as error:
            row[f"{model.__name__[:5]} {formula} refused"] = "groups" in str(error)
    fit = bi.AdaptiveRegression(images, "~ cond", table, groups="subject").fit()
    row["groups"] = _found(fit.test(draws=DRAWS, seed=seed))
    row["groups, scale 0"] = _found(fit.at_scale(0).test(draws=DRAWS, seed=seed))
    return [row]


def paired(runs: int) -> None:
    """12 pairs of white noise, and 15 random pairs of real fMRI slices."""
    report(replicate(_paired, product(("white", "fMRI"), range(runs))), ["noise"])


def _gappy(left: str, seed: int) -> list[dict[str, Any]]:
    values = np.random.default_rng([seed, 1]).normal(size=(60, 32, 32))
    place, group = np.arange(60), np.arange(60) % 2
    lost = {"8": place >= 8, "5 and 5": place >= 10, "4 and 30": (place > 8) & (group == 1)}[left]
    values[lost, :24] = np.nan
    formula = "~ 1" if left == "8" else "~ group"
    fit = bi.AdaptiveRegression(bi.Images(values), formula, {"group": group}).fit()
    row: dict[str, Any] = {"subjects left": left}
    for scale, correction in product((0, 10), ("sign-flip", "bonferroni")):
        test = fit.at_scale(scale).test(correction=correction, draws=DRAWS, seed=seed)
        row[f"{correction}, scale {scale}"] = _found(test)
    return [row]


def gaps(runs: int) -> None:
    """60 subjects, most of whom lack three quarters of the 32 x 32 pixels."""
    cases = product(("8", "5 and 5", "4 and 30"), range(runs))
    report(replicate(_gappy, cases), ["subjects left"])


if __name__ == "__main__":
    choose({"paired": (paired, 400), "gaps": (gaps, 400)}, __doc__)
