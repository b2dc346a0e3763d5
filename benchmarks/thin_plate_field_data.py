"""Thin-plate splines on data as they come from the field, and false alarms on clean data.

Run r uses the seed r. Each design gives sites, values and the true surface at the sites.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, signal

import bayesimg as bi
from benchmarks.common import choose, replicate, report

Rng = np.random.Generator
Data = tuple[Any, np.ndarray, np.ndarray]


def _hills(unit: np.ndarray) -> np.ndarray:
    return np.sin(4 * unit[:, 0]) + 2 * unit[:, 0] * np.cos(3 * unit[:, -1])


def _storm(unit: np.ndarray) -> np.ndarray:
    return 25 * np.maximum(np.exp(-((unit - 0.6) ** 2).sum(axis=1) / 0.06) - 0.3, 0)


def _terrain(rng: Rng, unit: np.ndarray) -> np.ndarray:
    """A normal field with an exponential correlation, which has no derivative anywhere."""
    distance = np.linalg.norm(unit[:, None] - unit, axis=2)
    root = np.linalg.cholesky(np.exp(-distance / 0.3) + 1e-9 * np.eye(len(unit)))
    return root @ rng.normal(size=len(unit))


def _tracks(rng: Rng, crossing: bool = True) -> np.ndarray:
    """Twelve straight tracks of 40 sites, in order."""
    along, tracks = np.linspace(0, 1, 40), []
    for track in range(12):
        start, end = rng.random(2) if crossing else [track / 11] * 2
        line = np.column_stack([along, start + (end - start) * along])
        tracks.append(line[:, ::-1] if crossing and track % 2 else line)
    return np.vstack(tracks)


def _drift(rng: Rng, shape: tuple[int, int], rho: float = 0.9) -> np.ndarray:
    """Autoregressive errors along each row, with a standard deviation of 0.3."""
    shocks = rng.normal(0, 0.3, shape)
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks).ravel()


def _noisy(rng: Rng, unit: np.ndarray, truth: Any = None, sd: Any = 0.2) -> Data:
    truth = _hills(unit) if truth is None else truth
    return unit, truth + sd * rng.normal(size=len(unit)), truth


def _copied(rng: Rng, copies: int, jitter: float = 0, rounded: float = 0) -> Data:
    rows = np.r_[:150, :copies]
    unit, values, truth = (part[rows] for part in _noisy(rng, rng.random((150, 2))))
    unit[150:] += jitter * rng.normal(size=(copies, 2))
    values[150:] += rounded * rng.normal(size=copies)
    return unit, values, truth


def _surveyed(rng: Rng, errors: str, crossing: bool = True, shuffled: bool = False) -> Data:
    unit = _tracks(rng, crossing)
    noise = {
        "drift": _drift(rng, (12, 40)),
        "offsets": rng.normal(0, 0.3, 12).repeat(40) + rng.normal(0, 0.1, 480),
        "filtered": 0.8 * ndimage.gaussian_filter1d(rng.normal(size=480), 2),
    }[errors]
    rows = rng.permutation(480) if shuffled else np.arange(480)
    return unit[rows], (_hills(unit) + noise)[rows], _hills(unit)[rows]


def _clustered(rng: Rng, shared: float) -> Data:
    unit = rng.random((40, 2)).repeat(8, axis=0) + rng.normal(0, 0.004, (320, 2))
    unit, values, truth = _noisy(rng, unit, sd=0.1)
    return unit, values + shared * rng.normal(size=40).repeat(8), truth


def _series(rng: Rng, rho: float) -> Data:
    time = np.linspace(0, 1, 400)
    return time, np.sin(7 * time) + _drift(rng, (1, 400), rho), np.sin(7 * time)


def _tied(rng: Rng, kind: str) -> Data:
    unit = rng.random((250, 2))
    storm, hills = _storm(unit), _hills(unit)
    values, truth = {
        "rain": (storm * rng.gamma(8, 1 / 8, 250), storm),
        "counts": (rng.poisson(storm / 3 + 0.05), storm / 3 + 0.05),
        "limit": (np.maximum(hills + rng.normal(0, 0.1, 250), 1), np.maximum(hills, 1)),
        "rounding": (np.round(hills + rng.normal(0, 0.1, 250)), hills),
    }[kind]
    return unit, values, truth


def _in_units(rng: Rng, units: list[float]) -> Data:
    unit, values, truth = _noisy(rng, rng.random((200, len(units))))
    return unit * units, values, truth


def _date_line(rng: Rng) -> Data:
    unit, values, truth = _noisy(rng, rng.random((150, 2)))
    east = (350 + 20 * unit[:, 0]) % 360 - 180
    return pd.DataFrame({"lon": east, "lat": 20 * unit[:, 1]}), values, truth


def _curve(rng: Rng, shape: Callable[[np.ndarray], np.ndarray], sd: float = 0.1) -> Data:
    time = np.sort(rng.random(300))
    return _noisy(rng, time[:, None], shape(time), sd)


def _rough(rng: Rng, unit: np.ndarray, sd: float) -> Data:
    return _noisy(rng, unit, _terrain(rng, unit), sd)


def _waves(rng: Rng, unit: np.ndarray, sd: float) -> Data:
    return _noisy(rng, unit, np.sin(18 * unit[:, 0]) * np.cos(14 * unit[:, 1]), sd)


def _transect(rng: Rng) -> Data:
    sites = rng.random((200, 2)) * [100, 2]
    return _noisy(rng, sites, np.sin(sites[:, 0] / 8) + np.cos((sites[:, 0] + sites[:, 1]) / 5))


def _replicates(rng: Rng, digits: int) -> Data:
    unit, values, truth = _noisy(rng, rng.random((60, 2)).repeat(3, axis=0))
    return unit, values.round(digits), truth


def _paper(rng: Rng, surface: str, noise: str) -> Data:
    return bi.simulate_thin_plate(100, surface, noise, seed=int(rng.integers(2**31)))


def _uneven(rng: Rng, dim: int) -> Data:
    unit = rng.random((200, dim))
    return _noisy(rng, unit, sd=0.05 + 0.6 * unit[:, 0])


_LATTICE = np.indices((20, 20)).reshape(2, -1).T / 19
FIELD: dict[str, Callable[[Rng], Data]] = {
    "a third copied": partial(_copied, copies=50),
    "all copied, sites rounded": partial(_copied, copies=150, jitter=1e-3),
    "near copies": partial(_copied, copies=70, jitter=1e-4, rounded=3e-3),
    "crossing tracks": partial(_surveyed, errors="drift"),
    "parallel tracks": partial(_surveyed, errors="drift", crossing=False),
    "shuffled tracks": partial(_surveyed, errors="drift", shuffled=True),
    "track offsets": partial(_surveyed, errors="offsets"),
    "filtered tracks": partial(_surveyed, errors="filtered", crossing=False),
    "clusters": partial(_clustered, shared=0.3),
    "series, 0.5": partial(_series, rho=0.5),
    "series, 0.9": partial(_series, rho=0.9),
    **{kind: partial(_tied, kind=kind) for kind in ("rain", "counts", "limit", "rounding")},
    "degrees and metres": partial(_in_units, units=[5, 5, 3000]),
    "seconds and km": partial(_in_units, units=[3e7, 40]),
    "date line": _date_line,
}
CLEAN: dict[str, Callable[[Rng], Data]] = {
    "paper, waves": partial(_paper, surface="waves", noise="gaussian"),
    "paper, bump, slash": partial(_paper, surface="bump", noise="slash"),
    "paper, bowl, mixture": partial(_paper, surface="bowl", noise="mixture"),
    "25 points": lambda rng: _noisy(rng, rng.random((25, 2))),
    **{f"uneven, {dim}-D": partial(_uneven, dim=dim) for dim in (1, 2, 3)},
    "t2, 1-D": lambda rng: _noisy(
        rng, rng.random((200, 1)), sd=0.2 / rng.exponential(1, 200) ** 0.5
    ),
    "replicates": partial(_replicates, digits=9),
    "rounded replicates": partial(_replicates, digits=1),
    "independent clusters": partial(_clustered, shared=0),
    "transect": _transect,
    "independent tracks": lambda rng: _noisy(rng, _tracks(rng)),
    "waves on tracks": lambda rng: _waves(rng, _tracks(rng), 0.1),
    "waves on lines": lambda rng: _waves(rng, _tracks(rng, crossing=False), 0.1),
    "waves, no noise": lambda rng: _waves(rng, rng.random((200, 2)), 0),
    "terrain": lambda rng: _rough(rng, rng.random((300, 2)), 0.05),
    "terrain on a lattice": lambda rng: _rough(rng, _LATTICE, 0),
    "terrain on tracks": lambda rng: _rough(rng, _tracks(rng), 0.05),
    "ridges on a lattice": lambda rng: _noisy(rng, _LATTICE, np.sin(15 * _LATTICE[:, 0]), 0.05),
    "fast sine": partial(_curve, shape=lambda t: np.sin(60 * t)),
    "sine, no noise": partial(_curve, shape=lambda t: np.sin(30 * t), sd=0),
    "step": partial(_curve, shape=lambda t: 2.0 * (t > 0.4)),
    "peak": partial(_curve, shape=lambda t: t + 2 * np.exp(-(((t - 0.5) / 0.02) ** 2))),
    "doppler": partial(_curve, shape=lambda t: 2 * np.sqrt(t - t**2) * np.sin(6.6 / (t + 0.05))),
}


def _run(case: str, loss: str, penalty: str, seed: int) -> list[dict[str, Any]]:
    coords, values, truth = (FIELD | CLEAN)[case](np.random.default_rng(seed))
    fit = bi.ThinPlate(coords, values, loss, penalty=penalty).fit()
    band = fit.band(draws=200, seed=seed)
    lower, upper = band.lower.values[0], band.upper.values[0]
    # Among ties, only the sites clear of the common value are judged.
    judged = truth > truth.min() + (
        0.05 * np.ptp(truth) if case in ("rain", "counts", "limit") else -1
    )
    held = ((lower <= truth) & (truth <= upper))[judged]
    row = {"case": case, "loss": loss, "dof": fit.degrees_of_freedom}
    row["error"] = np.sqrt(np.mean((fit.estimate.values[0] - truth)[judged] ** 2))
    return [
        row
        | {
            "sites held": held.mean(),
            "coverage": held.all(),
            "width": (upper - lower)[judged].mean(),
        }
    ]


def _study(cases: dict[str, Any], settings: list[tuple[str, str]], runs: int) -> None:
    work = [(case, *each, seed) for case in cases for each in settings for seed in range(runs)]
    report(replicate(_run, work), ["case", "loss"])


if __name__ == "__main__":
    default = [("huber", "rcv")]
    others = [("squared", "gcv"), ("logistic", "gcv"), ("absolute", "rcv")]
    studies = {
        "field": (partial(_study, FIELD, default), 40),
        "losses": (partial(_study, FIELD, others), 10),
        "clean": (partial(_study, CLEAN, default), 40),
    }
    choose(studies, __doc__)
