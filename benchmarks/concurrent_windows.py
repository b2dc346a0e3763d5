"""The concurrent regression's default band and its overall questions, under correlated noise.

Neither needs the lasso, so these studies leave it out.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, stats

from benchmarks import olinda
from benchmarks.common import choose, replicate, report
from freq.windows.local import LocalSlopes
from freq.windows.overall import against_copies, overall_slopes
from freq.windows.scene import Scene

_PLANTED = 0.2
_DRAWS = 300
_COPIES = 39
_CROP = 128


def _band(local: LocalSlopes, rng: np.random.Generator) -> tuple[Any, Any]:
    """Its center and half-width."""
    se, critical = local.band(0.95, rng.spawn(_DRAWS), False, None, lambda _: None)
    return local.estimate, critical[:, None, None] * se


def _questions(local: LocalSlopes, slope: float, rng: np.random.Generator) -> dict[str, Any]:
    found = overall_slopes(local)
    half = stats.t.ppf(0.975, found.dof[0]) * found.se[0]
    matters, varies = against_copies(local, [1], rng.spawn(_COPIES), lambda _: None)
    covered = abs(found.slope[0] - slope) <= half
    return {"overall covers": covered, "matters": matters <= 0.05, "varies": varies <= 0.05}


def _null(seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    case = ("elevation", "blue", "elevation, classes and gaps")[seed % 3]
    response = olinda.response(("ndvi", "nir", "swir")[seed // 3 % 3]).copy()
    seams = bool(rng.integers(2))
    covariates = [olinda.turned(case.split(",")[0], rng, seams)]
    if "classes" in case:
        green = ndimage.median_filter(olinda.turned("ndvi", rng, seams), 5)
        classes = np.digitize(green, np.quantile(green, [0.4, 0.7]))
        covariates += [1.0 * (classes == 1), 1.0 * (classes == 2)]
        clouds = olinda.field(rng, 6, olinda.SIDE) > 1
        response[clouds | (rng.random(response.shape) < 0.05)] = np.nan
    local = LocalSlopes(Scene(response[None], [image[None] for image in covariates]), None)
    center, half = _band(local, rng)
    found = ((np.abs(center) > half) & ~np.isnan(response)).any(axis=(1, 2))
    row = {"any pixel": found[1], "of a class": found[2:].mean() if len(found) > 2 else np.nan}
    row |= {"window": local.side} | _questions(local, 0, rng)
    return [{"covariates": name} | row for name in (case, "all")]


def null(runs: int) -> None:
    """Real responses against turned and shifted real covariates."""
    report(replicate(_null, [(seed,) for seed in range(runs)]), ["covariates"])


def _smooth(case: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([6, seed])
    top, left = rng.integers(olinda.SIDE - _CROP, size=2)
    y = olinda.response(("ndvi", "nir", "swir")[seed % 3])[top : top + _CROP, left : left + _CROP]
    away = np.indices(y.shape) - rng.uniform(0, _CROP, (2, 1, 1))
    x = np.hypot(*away) if case == "distance" else np.tensordot(rng.normal(size=2), away, 1)
    local = LocalSlopes(Scene(y[None], [x[None]]), None)
    center, half = _band(local, rng)
    row = {"covariate": case, "any pixel": (np.abs(center[1]) > half[1]).any()}
    return [row | _questions(local, 0, rng)]


def smooth(runs: int) -> None:
    """Parts of the real responses against the distance from a point, or a steady rise."""
    report(replicate(_smooth, product(("distance", "ramp"), range(runs))), ["covariate"])


def _plain_windows(y: Any, x: Any, side: int) -> tuple[Any, ...]:
    """The peer: differences from the four neighbours, windows that do not overlap, errors
    clustered by 16 blocks with a jackknife's correction, and Bonferroni's bound."""
    count = len(y) // side

    def by_block(image: Any) -> Any:
        rough = image - ndimage.correlate(image, np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4)
        parts = rough.reshape(count, 4, side // 4, count, 4, side // 4).transpose(0, 3, 1, 4, 2, 5)
        parts = parts.reshape(count**2, 16, -1)
        return parts - parts.mean(axis=(1, 2), keepdims=True)

    y, x = by_block(y), by_block(x)
    squares = (x * x).sum(axis=2)
    known = np.sort(squares, axis=1)[:, -2] > 1e-9
    cross, squares = (x * y).sum(axis=2)[known], squares[known]
    total = squares.sum(axis=1, keepdims=True)
    slope = cross.sum(axis=1, keepdims=True) / total
    se = np.linalg.norm((cross - squares * slope) / (total - squares), axis=1)
    center = np.zeros(count**2)
    half = np.full(count**2, np.inf)
    center[known] = slope[:, 0]
    half[known] = se * stats.t.isf(0.025 / known.sum(), 15)
    squares = np.ones((side, side))
    return tuple(np.kron(each.reshape(count, count), squares) for each in (center, half))


def _scores(center: Any, half: Any, truth: Any, x: Any) -> dict[str, Any]:
    """Coverage is of all pixels. Width and power leave out the sea, where elevation is flat."""
    land = ndimage.morphological_gradient(x, 3) > 0
    return {
        "coverage": (np.abs(center - truth) <= half).all(),
        "median width": 2 * np.median(half[land]),
        "found": (center > half)[land & (truth > 0)].mean(),
    }


def _planted(name: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([1, seed])
    x = olinda.turned(name, rng, seams=bool(seed % 2))
    y = olinda.response("ndvi") + _PLANTED * x
    chosen = LocalSlopes(Scene(y[None], [x[None]]), None)
    rows = []
    for side in (32, 64, None):
        local = LocalSlopes(chosen.scene, side)
        local.white = chosen.white
        center, half = _band(local, rng)
        bands = {"ours": (center[1], half[1])}
        if side:
            bands["plain"] = _plain_windows(y, x, side)
        case = {"covariate": name, "window": side or "chosen"}
        rows += [case | {"band": label} | _scores(*b, _PLANTED, x) for label, b in bands.items()]
    return rows


def planted(runs: int) -> None:
    """The same with a constant slope added to the real NDVI."""
    rows = replicate(_planted, product(("elevation", "blue"), range(runs)))
    report(rows, ["covariate", "window", "band"])


def _box_mean(image: Any, side: int) -> Any:
    """Over the plain square around each pixel, as far as it lies in the image."""
    edge = np.r_[0.5, np.ones(side - 1), 0.5]
    sums = np.array([image, np.ones_like(image)])
    for axis in (1, 2):
        sums = ndimage.correlate1d(sums, edge, axis, mode="constant")
    return sums[0] / sums[1]


def _stepped(name: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([2, seed])
    x = olinda.turned(name, rng, seams=bool(seed % 2))
    truth = 2 * _PLANTED * olinda.slopes("step", olinda.SIDE)
    local = LocalSlopes(Scene((olinda.response("ndvi") + truth * x)[None], [x[None]]), None)
    center, half = _band(local, rng)
    averages = {"weighted": local.averaged(np.array([truth, truth]))[1]}
    averages["plain"] = _box_mean(truth, local.side)
    case = {"covariate": name, "window": local.side}
    return [case | {"average": n} | _scores(center[1], half[1], a, x) for n, a in averages.items()]


def stepped(runs: int) -> None:
    """With a slope that steps from 0 to 0.4, where the two meanings of its average differ."""
    rows = replicate(_stepped, product(("elevation", "blue"), range(runs)))
    report(rows, ["covariate", "average"])


def _simulated(noise: int, side: int, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([3, noise, side, seed])
    shape = ("none", "constant", "smooth", "step")[seed % 4]
    truth = olinda.slopes(shape, side)
    width = (0, 2, 5)[seed // 4 % 3]
    x = olinda.field(rng, width, side)
    y = 1 + truth * x + olinda.field(rng, noise, side)
    local = LocalSlopes(Scene(y[None], [x[None]]), None)
    center, half = _band(local, rng)
    row = {
        "coverage": (np.abs(center[1] - _box_mean(truth, local.side)) <= half[1]).all(),
        "of the intercept": (np.abs(center[0] - 1) <= half[0]).all(),
        "median width": 2 * np.median(half[1]),
        "window": local.side,
    } | _questions(local, truth.mean(), rng)
    return [{"side": side, "noise": noise, "covariate": width, "slope": shape} | row]


def simulated(runs: int) -> None:
    """`noise` is the standard deviation, in pixels, of the Gaussian that smooths it. The
    covariate's is 0, 2 or 5."""
    rows = replicate(_simulated, product((0, 1, 3, 5), (64, 128), range(runs)))
    cases = ["side", "noise", "covariate", "slope"]
    for by in (["side", "noise"], ["noise", "covariate"], ["slope"]):
        report(rows.drop(columns=[name for name in cases if name not in by]), by)


if __name__ == "__main__":
    studies = {"null": (null, 300), "planted": (planted, 200), "stepped": (stepped, 50)}
    choose(studies | {"smooth": (smooth, 150), "simulated": (simulated, 240)}, __doc__)
