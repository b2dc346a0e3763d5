"""One replication of a study: a scenario's data, and how each method's band did on them."""

import time
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesimg._errors import InputError, collected_warnings
from bayesimg.models.fit import Fit
from bayesimg.results.posterior import Posterior
from bayesimg.studies.scenarios import Scenario

Row = dict[str, Any]
Method = str | Callable[[Any, float, int], Any]

KINDS = Fit._kinds


@dataclass(frozen=True)
class Plan:
    """Without `methods`, each fit gets its default band and the posteriors of `bi.compare`."""

    methods: Mapping[str, Method] | None
    levels: tuple[float, ...]
    draws: int
    seed: int


def replicate(scenario: Scenario, name: str, number: int, plan: Plan) -> list[Row]:
    """A row for each method, level and term; a failure is a row too."""
    entropy = [plan.seed, zlib.crc32(name.encode()), number]
    for_data, for_bands = np.random.SeedSequence(entropy).generate_state(2).tolist()
    try:
        with collected_warnings() as warned:
            fit, truth = scenario(for_data)
            fit = fit if hasattr(fit, "estimate") else fit.fit()
        truth = _aligned(truth, fit.estimate)
    except Exception as error:
        return [failure(error)]
    rows = []
    usual = ("auto", *getattr(fit, "_compared_kinds", ()))
    for label, method in (plan.methods or dict(zip(usual, usual, strict=True))).items():
        try:
            with collected_warnings() as own:
                found = _measure(method, fit, truth, for_bands, plan)
            rows += [{"method": label, "warned": bool(warned or own)} | row for row in found]
        except Exception as error:
            rows.append(failure(error) | {"method": label})
    return rows


def failure(error: BaseException) -> Row:
    return {"failure": f"{type(error).__name__}: {' '.join(str(error).split())}"}


def _aligned(truth: Any, estimate: Any) -> Any:
    if hasattr(truth, "dims"):
        truth = truth.sel(term=estimate["term"]) if "term" in truth.indexes else truth
        truth = truth.transpose(*estimate.dims, ..., missing_dims="ignore")
    return np.broadcast_to(np.asarray(truth, dtype=float), estimate.shape)


def _measure(method: Method, fit: Any, truth: Any, seed: int, plan: Plan) -> list[Row]:
    rows, result, seconds = [], None, 0.0
    for level in plan.levels:
        if not isinstance(result, Posterior):  # whose draws serve every level
            start = time.perf_counter()
            result = _apply(method, fit, level, seed, plan)
            seconds = time.perf_counter() - start
        band: Any = result.band(level) if isinstance(result, Posterior) else result
        limits = band if isinstance(band, tuple | list) else (band.lower, band.upper)
        lower, upper = (_aligned(limit, fit.estimate) for limit in limits)
        for t, term in enumerate(fit.estimate["term"].to_numpy().tolist()):
            if not np.isnan(truth[t]).all():
                scores = judge(lower[t], upper[t], fit.estimate.to_numpy()[t], truth[t])
                rows.append({"level": level, "term": term, **scores, "seconds": seconds})
    if not rows:
        raise InputError("The truth is NaN everywhere.")
    return rows


def _apply(method: Method, fit: Fit, level: float, seed: int, plan: Plan) -> Any:
    if not isinstance(method, str):
        return method(fit, level, seed)
    name, _, sampler = method.partition(":")
    if name not in KINDS:
        return fit.band(level, method, plan.draws, seed)
    if sampler == "nuts":
        return fit.sample(name, "nuts", plan.draws, seed)
    return fit.sample(name, "laplace", plan.draws, seed, chains=1)


def judge(lower: Any, upper: Any, estimate: Any, truth: Any) -> Row:
    """One map's scores, over the pixels that have both an estimate and a truth."""
    known = ~np.isnan(estimate + truth)
    lower, upper, estimate, truth = (each[known] for each in (lower, upper, estimate, truth))
    if not known.any() or np.isnan(lower).any() or np.isnan(upper).any():
        raise InputError("The band is NaN where there is an estimate; use infinite limits there.")
    inside, width = (lower <= truth) & (truth <= upper), upper - lower
    found = np.where(truth > 0, lower > 0, upper < 0)[truth != 0]
    return {
        "coverage": bool(inside.all()),
        "pixel_coverage": float(inside.mean()),
        "width": float(width[np.isfinite(width)].mean()) if np.isfinite(width).any() else np.inf,
        "unbounded": float(np.isinf(width).mean()),
        "error": float(np.mean((estimate - truth) ** 2)),
        "power": float(found.mean()) if found.size else np.nan,
    }
