"""The regression's errors and coverage, in simulations and on real maps. Run r uses the seed r."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayesimg as bi
from benchmarks.common import choose, fmri_slice, judge, reference, replicate, report, shared

SLICES = (10, 18, 26)
DESIGNS = [(15, "~ group"), (15, "~ group + success"), (8, "~ group"), (8, "~ group + success")]


@cache
def _published(name: str, scale: tuple[int, int] = (1, 1)) -> bi.Mesh:
    meshes = reference("meshes")
    return bi.Mesh(meshes[f"{name}_vertices"] / scale, meshes[f"{name}_triangles"])


def _example(n: int, eigenvalues: tuple[float, float], seed: int) -> list[dict[str, Any]]:
    mesh = _published("slice5", (95, 79))
    mask = mesh.contains(np.argwhere(np.ones((96, 80))) / (95, 79)).reshape(96, 80)
    images, table, truth = bi.simulate_regression(n, eigenvalues, mask=mask, seed=seed)
    fit = bi.ImageRegression(images, "~ x1 + x2", table, mesh).fit()
    band, errors = fit.band(seed=seed), ((fit.estimate - truth) ** 2).mean(["x", "y"])
    return [
        {
            "n": n,
            "eigenvalues": str(eigenvalues),
            "term": term,
            "error x 1000": 1000 * float(errors[t]),
        }
        | judge(band, truth, t)
        for t, term in enumerate(fit.model.terms)
    ]


def example(runs: int) -> None:
    """Example 2 of Yu et al. on their slice 5, with noise of standard deviation 1."""
    for case in product((50, 100), ((0.1, 0.02), (0.2, 0.05))):
        rows = replicate(_example, [(*case, seed) for seed in range(runs * 50 // case[0])])
        report(rows, ["n", "eigenvalues", "band", "term"])


def _horseshoe(shape: str, seed: int) -> list[dict[str, Any]]:
    coarse, fine = _published("horseshoe"), _published("horseshoe_fine")
    points = np.argwhere(np.ones((100, 50))) * (4.5 / 99, 2 / 49) - 1
    points = points[coarse.contains(points) & fine.contains(points)]
    x, y = points.T
    # Distance along the horseshoe, so that the arms differ most where they face each other.
    along = np.where(x < 0, 0.5 * np.arctan2(y, -x), np.sign(y) * (np.pi / 4 + x))
    slope = along if shape == "smooth" else 2 * np.floor(along / 2)
    if shape == "jumps along edges":
        slope = pd.Series(slope).groupby(fine.locate(points)).transform(lambda v: v.mode()[0])
        slope = slope.to_numpy()
    rng = np.random.default_rng(seed)
    covariate = np.clip(rng.normal(size=50), -3, 3)
    components = [0.56 * np.sin(2 * np.pi * x), 0.61 * np.cos(2 * np.pi * y)]
    values = rng.normal(0, np.sqrt([0.1, 0.02]), (50, 2)) @ components
    images = bi.Images(rng.normal(values + np.outer(covariate, slope), 2), coords=points)
    rows = []
    for name, mesh, degree in (("splines", coarse, 5), ("constants", fine, 0)):
        fit = bi.ImageRegression(images, "~ x", {"x": covariate}, mesh, degree, 0).fit()
        error, bank = fit.estimate.values[1] - slope, (x > 1) & (np.abs(y) < 0.2)
        # Leakage would pull each bank towards the other, which lies 3.6 or more away.
        pull = -np.mean((error * np.sign(y))[bank])
        rows.append(
            {"slope": shape, "basis": name, "error x 1000": 1000 * np.mean(error**2), "pull": pull}
        )
    return rows


def horseshoe(runs: int) -> None:
    """Example 1's design, with coefficient maps of our own: the paper only pictures its maps."""
    report(
        replicate(_horseshoe, product(("smooth", "jumps", "jumps along edges"), range(runs))),
        ["slope", "basis"],
    )


@cache
def _real(z: int) -> tuple[bi.Images, bi.Mesh, pd.Series]:
    images = fmri_slice(z)
    table = pd.read_csv(shared("data/emotion_regulation/behaviour.txt"), sep="\t")
    return images, bi.MeanImage(images).mesh, table["Y_Reappraisal_Success"]


def _split(
    size: int, formula: str, seed: int, names: tuple[str, ...], draws: int
) -> list[dict[str, Any]]:
    z = SLICES[seed % len(SLICES)]
    images, mesh, success = _real(z)
    group = np.random.default_rng([seed, 1]).permutation(30) < size
    model = bi.ImageRegression(
        images, formula, {"group": group, "success": success}, mesh, penalty="cv"
    )
    fit = model.fit().contrast("group")
    kinds = [name for name in names if name in fit.kinds]
    bands = [fit.band(method=m, draws=draws, seed=seed) for m in names if m not in kinds]
    if kinds:
        settings = {"sampler": "laplace", "draws": draws // 4, "seed": seed}
        bands += bi.compare(fit, methods=[], kinds=kinds, **settings).bands.values()
    design = f"{size} against {30 - size}, {formula}"
    return [
        {"design": design, "z": z, "band": band.method, "flagged": not judge(band, 0)["coverage"]}
        for band in bands
    ]


def real_null(runs: int) -> None:
    """Random groups of real subjects, `runs` for each design, spread over three slices."""
    names = ("auto", "pointwise", "calibrated", "raw")
    rows = replicate(
        _split, [(*design, seed, names, 1000) for design in DESIGNS for seed in range(runs)]
    )
    report(rows.drop(columns="z"), ["band", "design"])
    report(rows.drop(columns="design"), ["band", "z"])


def real_null_slow(runs: int) -> None:
    """The same for the costly bands, with fewer draws, and `runs` in all."""
    names = ("recalibrated", "weighted")
    rows = replicate(_split, [(*DESIGNS[seed % 4], seed, names, 200) for seed in range(runs)])
    report(rows.drop(columns=["z", "design"]), ["band"])


if __name__ == "__main__":
    # Imported by name, so that each worker keeps its cached meshes between runs.
    from benchmarks import regression_coverage as module

    studies = {"example": (module.example, 500), "horseshoe": (module.horseshoe, 10)}
    studies |= {
        "real-null": (module.real_null, 500),
        "real-null-slow": (module.real_null_slow, 1000),
    }
    choose(studies, __doc__)
