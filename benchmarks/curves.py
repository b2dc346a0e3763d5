"""How often the corridors of `freq` cover a mean curve. Run r uses the seed r."""

from typing import Any

import numpy as np
from scipy import interpolate, stats

import freq
from benchmarks.common import choose, fmri_slice, replicate, report

CORRIDORS = (freq.sign_flip_corridor, freq.weighted_corridor, freq.wild_corridor)


def _judged(curves: Any, truth: Any, seed: int) -> list[dict[str, Any]]:
    """Cubic B-splines with a knot at every third point, beside Bonferroni's t intervals."""
    subjects, points = curves.shape
    knots = np.r_[0, 0, 0, np.linspace(0, 1, points // 3), 1, 1, 1]
    basis = interpolate.BSpline.design_matrix(np.linspace(0, 1, points), knots, 3)
    differences = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    fit = freq.m_estimate(curves, basis, differences.T @ differences)
    limits = {make.__name__: make(fit, draws=500, seed=seed)[:2] for make in CORRIDORS}
    half = stats.t.isf(0.025 / points, subjects - 1) * stats.sem(curves)
    limits["bonferroni"] = (curves.mean(axis=0) - half, curves.mean(axis=0) + half)
    effect = truth > truth.max() / 2
    return [
        {
            "corridor": name,
            "coverage": ((lower <= truth) & (truth <= upper)).all(),
            "width": (upper - lower).mean(),
            "power": (lower > 0)[..., effect].mean() if effect.any() else np.nan,
        }
        for name, (lower, upper) in limits.items()
    ]


def _simulated(seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    x = np.linspace(0, 1, 60)
    truth = np.sin(2 * np.pi * x)
    effects = rng.normal(0, 0.4, (40, 3)) @ np.cos(np.pi * np.outer(range(3), x))
    return _judged(truth + effects + rng.normal(0, 0.5, effects.shape), truth, seed)


def simulated(runs: int) -> None:
    """40 subjects, each with a smooth deviation of its own and white noise."""
    report(replicate(_simulated, [(seed,) for seed in range(runs)]), ["corridor"])


def real(runs: int) -> None:
    """A line through 30 real fMRI maps, centred and with random signs, plus a bump."""
    images = fmri_slice(18)
    line = images.values[:, images.coords[:, 0] == np.median(images.coords[:, 0])]
    noise = line - line.mean(axis=0)
    place = np.arange(line.shape[1]) - line.shape[1] / 2

    def run(effect: str, width: float, seed: int) -> list[dict[str, Any]]:
        signs = np.random.default_rng([seed, 1]).choice([-1, 1], (len(noise), 1))
        bump = (
            np.median(noise.std(axis=0)) * np.exp(-((place / width) ** 2) / 2) * (effect != "null")
        )
        return [{"effect": effect} | row for row in _judged(signs * noise + bump, bump, seed)]

    effects = {"null": 1, "focal": 3, "broad": 12}  # widths in pixels
    cases = [(*effect, seed) for effect in effects.items() for seed in range(runs)]
    report(replicate(run, cases), ["effect", "corridor"])


if __name__ == "__main__":
    choose({"simulated": (simulated, 500), "real": (real, 500)}, __doc__)
