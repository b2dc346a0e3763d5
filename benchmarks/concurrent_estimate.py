"""The error of the concurrent regression's slope map, with and without a model of the noise."""

from itertools import product
from typing import Any

import numpy as np

import bayesimg as bi
from benchmarks import olinda
from benchmarks.common import choose, replicate, report

_SLOPES = ("constant", "smooth", "step")
_SIDE = 128
_FITS = {"paper's": {"noise": "independent"}, "default": {}, "8 shifts": {"shifts": 8}}


def _errors(y: Any, x: Any, truth: Any) -> dict[str, float]:
    errors = {}
    for label, settings in _FITS.items():
        fit = bi.ConcurrentRegression(y, {"x": x}, **settings).fit()
        errors[label] = np.sqrt(np.mean((fit.estimate[1].values - truth) ** 2))
    return errors


def _simulated(noise: int, shape: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([4, noise, seed])
    truth = olinda.slopes(shape, _SIDE)
    x = olinda.field(rng, (0, 2)[seed % 2], _SIDE)
    y = 1 + truth * x + 0.5 * olinda.field(rng, noise, _SIDE)
    return [{"noise": noise, "slope": shape} | _errors(y, x, truth)]


def simulated(runs: int) -> None:
    """`noise` is the standard deviation, in pixels, of the Gaussian that smooths it."""
    report(replicate(_simulated, product((0, 1, 3), _SLOPES, range(runs))), ["noise", "slope"])


def _real(name: str, shape: str, seed: int) -> list[dict[str, Any]]:
    x = olinda.turned(name, np.random.default_rng([5, seed]), seams=bool(seed % 2))
    truth = 0.4 * olinda.slopes(shape, olinda.SIDE)
    y = olinda.response("ndvi") + truth * x
    return [{"covariate": name, "slope": shape} | _errors(y, x, truth)]


def real(runs: int) -> None:
    """A slope planted in the real NDVI, on a turned and shifted real covariate."""
    rows = replicate(_real, product(("elevation", "blue"), _SLOPES, range(runs)))
    report(rows, ["covariate", "slope"])


if __name__ == "__main__":
    choose({"simulated": (simulated, 10), "real": (real, 4)}, __doc__)
