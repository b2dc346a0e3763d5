"""The thin plate's intervals and bands with covariates, weights and more. Run r has seed r."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

import bayesimg as bi
from benchmarks.common import choose, judge, replicate, report
from freq.types import Array

LEVEL = 0.9
NEW = 500
SLOPE = 1.0


def _waves(points: Array) -> Array:
    return np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1])


# Each is a distribution, and its scale given the points and the surface there.
NOISES: dict[str, tuple[Any, Callable[[Array, Array], Any]]] = {
    "normal": (stats.norm(), lambda points, level: 0.3),
    "t2": (stats.t(2), lambda points, level: 0.2),
    "lognormal": (stats.lognorm(1, -1), lambda points, level: 0.3),
    "growing eastwards": (stats.norm(), lambda points, level: 0.08 * 10 ** points[:, 0]),
    "exponential, growing with the level": (
        stats.expon(-1),
        lambda points, level: 0.2 * np.exp(1.2 * level),
    ),
}


def _predicting(noise: str, count: int, loss: str, seed: int) -> list[dict[str, Any]]:
    """Given the fit, the chance that a new value falls beyond each limit is known exactly."""
    rng = np.random.default_rng(seed)
    law, scale = NOISES[noise]
    sites, new = rng.random((count, 2)), rng.random((NEW, 2))
    values = _waves(sites) + scale(sites, _waves(sites)) * law.rvs(count, rng)
    interval = bi.ThinPlate(sites, values, loss).fit().prediction_interval(new, level=LEVEL)
    size = scale(new, _waves(new)) * np.ones(NEW)
    below = law.cdf((interval.lower.values - _waves(new)) / size)
    above = law.sf((interval.upper.values - _waves(new)) / size)
    quiet, _, noisy = np.array_split((1 - below - above)[np.argsort(size)], 3)
    least = size.mean() * np.ptp(law.interval(LEVEL))
    found = {
        "coverage": 1 - below.mean() - above.mean(),
        "below": below.mean(),
        "above": above.mean(),
        "quietest third": quiet.mean(),
        "noisiest third": noisy.mean(),
        "width": float((interval.upper - interval.lower).mean()) / least,
    }
    return [{"noise": noise, "rows": count, "loss": loss} | found]


def prediction(runs: int) -> None:
    """Widths are over that of an interval from the true surface and the true noise."""
    cases = [*product(NOISES, (60, 300), ["huber"])]
    cases += product(("lognormal",), [300], ("squared", "absolute", "tukey"))
    rows = replicate(_predicting, [(*case, seed) for case in cases for seed in range(runs)])
    report(rows, ["noise", "rows", "loss"])


def _field(points: Array, reach: float, rng: np.random.Generator) -> Array:
    """A Gaussian field of variance 1 with the Matérn correlation of order 3/2."""
    scaled = cdist(points, points) / reach
    covariance = (1 + scaled) * np.exp(-scaled) + 1e-9 * np.eye(len(points))
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(points))


def _estimating(covariate: str, noise: str, loss: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    count = 150
    sites = rng.random((count, 2))
    reach = {"independent": 1e-6, "like elevation": 0.06, "as smooth as the surface": 0.25}
    linear = _field(sites, reach[covariate], rng)
    weights = np.exp(rng.standard_normal(count)) if noise == "weighted" else None
    errors = rng.standard_t(3, count) if noise == "t3" else rng.standard_normal(count)
    if noise == "growing with the covariate":
        errors *= np.exp(linear / 2)
    errors /= 1 if weights is None else np.sqrt(weights)
    values = _field(sites, 0.25, rng) + SLOPE * linear + 0.3 * errors
    fit = bi.ThinPlate(sites, values, loss, covariates=linear, weights=weights).fit()
    effect = fit.effects().iloc[0]
    found = {
        "coverage": effect["lower"] <= SLOPE <= effect["upper"],
        "width": effect["upper"] - effect["lower"],
        "squared t": ((effect["estimate"] - SLOPE) / effect["se"]) ** 2,
    }
    return [{"covariate": covariate, "noise": noise, "loss": loss} | found]


def effects(runs: int) -> None:
    """95% intervals at 150 sites. The surface and the covariate are new random fields each run."""
    smooth = "like elevation"
    cases = [*product(("independent", smooth, "as smooth as the surface"), ["normal"], ["huber"])]
    cases += product([smooth], ("t3", "weighted", "growing with the covariate"), ["huber"])
    cases += product([smooth], ["t3"], ("squared", "logistic", "tukey", "absolute"))
    rows = replicate(_estimating, [(*case, seed) for case in cases for seed in range(runs)])
    report(rows, ["covariate", "noise", "loss"])


def _covering(case: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    count = 300
    sites = rng.random((count, 2))
    truth = _waves(sites)
    errors = 0.3 * rng.standard_t(3, count)
    settings: dict[str, Any] = {}
    if case in ("covariate", "all on the globe"):
        settings["covariates"] = _field(sites, 0.06, rng)
    if case in ("weights", "all on the globe"):
        settings["weights"] = np.exp(rng.standard_normal(count))
        errors /= np.sqrt(settings["weights"])
    if case == "chosen scales":
        settings["scales"] = "auto"
        truth = _waves(sites * [1.5, 0.4])
    if "globe" in case:
        settings["geometry"] = "sphere"
        longitude, latitude = np.pi * (2 * sites[:, 0] - 1), np.arcsin(2 * sites[:, 1] - 1)
        x, y = np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]
        truth = np.sin(3 * x) + y * np.sin(latitude)
        sites = np.degrees(np.column_stack([longitude, latitude]))
    truth += SLOPE * settings.get("covariates", 0)
    fit = bi.ThinPlate(sites, truth + errors, **settings).fit()
    found = (fit.band(seed=seed), fit.sample("calibrated", "laplace", seed=seed).band())
    return [{"case": case} | judge(band, truth) for band in found]


def bands(runs: int) -> None:
    """95% bands at 300 sites under t3 noise."""
    cases = ("covariate", "weights", "chosen scales", "globe", "all on the globe")
    report(replicate(_covering, product(cases, range(runs))), ["case", "band"])


def _beside_the_plane(surface: str, size: float, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    sites = rng.random((200, 2))
    truth = {"waves": _waves(sites), "a steep plane": 10 * sites[:, 0]}[surface]
    values = truth + rng.normal(0, 0.3, len(sites))
    fits = {
        geometry: bi.ThinPlate(size * sites, values, geometry=geometry).fit()
        for geometry in ("plane", "sphere")
    }
    errors = {name: 100 * np.mean((fit.estimate.values - truth) ** 2) for name, fit in fits.items()}
    return [{"surface": surface, "degrees": size} | errors]


def sphere(runs: int) -> None:
    """Mean squared errors times 100 in a small square at the equator."""
    cases = product(("waves", "a steep plane"), (0.01, 5.0), range(runs))
    report(replicate(_beside_the_plane, cases), ["surface", "degrees"])


if __name__ == "__main__":
    studies = {
        "prediction": (prediction, 100),
        "effects": (effects, 300),
        "bands": (bands, 200),
        "sphere": (sphere, 30),
    }
    choose(studies, __doc__)
