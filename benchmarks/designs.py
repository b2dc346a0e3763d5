"""False findings and power with several images a person, and where most subjects are missing.

Run r uses the seed r.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayesimg as bi
from bayesimg.geometry.images import altered, stack_of
from benchmarks.common import choose, fmri_slice, replicate, report, shared

DRAWS = 199
FAMILIES = {
    ("fMRI", "pairs"): [2] * 15,
    ("fMRI", "unequal"): [8, 4, 3, 3, 2, 2, 2] + [1] * 6,
    ("thalamus", "pairs"): [2] * 30,
    ("thalamus", "unequal"): [40, 12, 8, 6] + [1, 2, 3, 4] * 7,
}
COVARIANCES = {"adaptive": "auto", "exchangeable": "exchangeable"}  # they differ for pairs
PERSON_EFFECT = 1.5  # times the images' own standard deviation
PLANTED = {"cond": 1.5, "group": 4.0}  # the same; people differ more than their images do
PLANTED_PIXELS = 50
PATCH = 400  # pixels, in the studies that take another part of the images in each run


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


@cache
def _scans(source: str) -> bi.Images:
    if source == "fMRI":
        return fmri_slice(18)
    folder = shared("data/thalamus")
    return bi.load_images(folder / "*hemi-L_thickness*", surface=folder / "hemi-L.surf.gii")


def _nearest(images: bi.Images, count: int, rng: np.random.Generator) -> np.ndarray:
    """Which pixels are the nearest to one that is drawn at random."""
    distance = np.linalg.norm(images.coords - rng.choice(images.coords), axis=1)
    return distance <= np.sort(distance)[count - 1]


def _noise(source: str, patch: bool, seed: int) -> bi.Images:
    scans = _scans(source)
    if not patch:
        return scans
    kept = _nearest(scans, PATCH, np.random.default_rng([seed, 4]))
    return altered(scans, domain=stack_of(scans).domain.subset(kept), values=scans.values[:, kept])


def _families(scans: bi.Images, sizes: list[int], seed: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Real images, dealt to people at random, plus an effect of each person's that is like them.

    `cond` alternates within a person, `time` counts a person's images, and `group` is between
    people. Only the few largest families say much about time.
    """
    rng = np.random.default_rng([seed, 2])
    people = len(sizes)
    who = np.repeat(np.arange(people), sizes)
    table = pd.DataFrame({"subject": who})
    table["time"] = table.groupby("subject").cumcount()
    table["cond"] = (table["time"] + rng.integers(2, size=people)[who]) % 2
    table["group"] = rng.permutation(people)[who] % 2
    centred = np.nan_to_num(scans.values - np.nanmean(scans.values, axis=0))
    effects = rng.normal(0, PERSON_EFFECT / np.sqrt(len(scans)), (people, len(scans))) @ centred
    values = rng.permutation(scans.values)[: len(table)] + effects[who]
    order = rng.permutation(len(table))
    return values[order], table.iloc[order].reset_index(drop=True)


def _like(scans: bi.Images, values: np.ndarray) -> bi.Images:
    return altered(scans, values=values, subjects=tuple(range(len(values))))


def _excludes_zero(fit: Any, seed: int) -> np.ndarray:
    band = fit.band(draws=DRAWS, seed=seed)
    return ((band.lower > 0) | (band.upper < 0)).to_numpy()


def _findings(
    model: str, images: bi.Images, table: pd.DataFrame, seed: int
) -> dict[str, dict[str, np.ndarray]]:
    """By term and by method, the pixels at which the default band leaves out zero."""
    terms = ["cond", "time", "group"] if table["time"].max() > 1 else ["cond", "group"]
    formula = f"~ {' + '.join(terms)}"
    if model == "spline":
        fits = {
            loss: bi.ImageRegression(images, formula, table, groups="subject", loss=loss).fit()
            for loss in ("squared", "huber")
        }
    else:
        settings = {"groups": "subject", "covariance": COVARIANCES[model]}
        fit = bi.AdaptiveRegression(images, formula, table, **settings).fit()
        fits = {"default": fit, "scale 0": fit.at_scale(0)}
    found = {name: _excludes_zero(fit.contrast(*terms), seed) for name, fit in fits.items()}
    return {
        term: {name: each[t, images.mask] for name, each in found.items()}
        for t, term in enumerate(terms)
    }


def _null(model: str, patch: bool, source: str, design: str, seed: int) -> list[dict[str, Any]]:
    scans = _noise(source, patch, seed)
    values, table = _families(scans, FAMILIES[source, design], seed)
    return [
        {"term": term} | {name: each.any() for name, each in found.items()}
        for term, found in _findings(model, _like(scans, values), table, seed).items()
    ]


def _null_mean(source: str, design: str, seed: int) -> list[dict[str, Any]]:
    """Centred images have a mean of zero only if each person's are given a random sign."""
    scans = _scans(source)
    values, table = _families(scans, FAMILIES[source, design], seed)
    who = table["subject"].to_numpy()
    signs = np.random.default_rng([seed, 3]).choice([-1, 1], who.max() + 1)
    centred = values - np.nanmean(scans.values, axis=0)
    fit = bi.MeanImage(_like(scans, signs[who, None] * centred), groups=who).fit()
    return [{"term": "mean", "default": _excludes_zero(fit, seed).any()}]


def _planted(model: str, source: str, design: str, seed: int) -> list[dict[str, Any]]:
    """Whether any of the planted pixels is found, and what share of them."""
    scans = _noise(source, True, seed)
    values, table = _families(scans, FAMILIES[source, design], seed)
    spot = _nearest(scans, PLANTED_PIXELS, np.random.default_rng([seed, 3]))
    effects = table[list(PLANTED)] @ pd.Series(PLANTED)
    values += np.outer(effects, spot * np.nanstd(scans.values, axis=0))
    found = _findings(model, _like(scans, values), table, seed)
    return [
        {"term": term}
        | {f"{name}: any": each[spot].any() for name, each in found[term].items()}
        | {f"{name}: share": each[spot].mean() for name, each in found[term].items()}
        for term in PLANTED
    ]


def _each_design(run: Callable[..., list[dict[str, Any]]], runs: int) -> None:
    for source, design in FAMILIES:
        rows = replicate(run, [(source, design, seed) for seed in range(runs)])
        report(rows.assign(data=source, design=design), ["data", "design", "term"])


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


def all_studies() -> dict[str, tuple[Callable[[int], None], int]]:
    studies = {"paired": (paired, 400), "gaps": (gaps, 400)}
    for model in (*COVARIANCES, "spline"):
        studies[f"{model}-families"] = (partial(_each_design, partial(_null, model, False)), 400)
        studies[f"{model}-patches"] = (partial(_each_design, partial(_null, model, True)), 400)
        studies[f"{model}-power"] = (partial(_each_design, partial(_planted, model)), 100)
    studies["mean-families"] = (partial(_each_design, _null_mean), 400)
    return studies


if __name__ == "__main__":
    # Imported by name, so that each worker keeps its cached maps between runs.
    from benchmarks import designs as module

    choose(module.all_studies(), __doc__)
