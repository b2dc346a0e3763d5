"""Draws in coordinates that are whitened at the mode, where a posterior is nearly N(0, I)."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import xarray as xr

from bayesimg import _compat as compat
from bayesimg._progress import on_terminal, progress
from bayesimg.geometry.domain import Domain
from bayesimg.models.fit import Fit
from bayesimg.results.diagnostics import diagnose
from bayesimg.results.posterior import Posterior, Sampling
from freq.parallel import map_batches, thread_count
from freq.types import Array

_TUNE = 200  # little is left to adapt after whitening
_NUMBERS_A_BATCH = 2**21


class Density(Protocol):
    size: int

    def log_density(self, white: Array) -> tuple[float, Array]:
        """Up to a constant, with its gradient."""


class Whitened(Density, Protocol):
    """A model's graph in whitened coordinates. Arrays of draws have the draw first."""

    def coefficients(self, white: Array) -> Array: ...

    def maps(self, coefficients: Array) -> Array: ...

    def normals(self, white: Array, rng: np.random.Generator) -> Array:
        """Raw draws as the standard variables that `calibrated` takes."""

    def calibrated(self) -> Callable[[Array], Array]:
        """The function from those to calibrated maps."""


def sample_kinds(
    fit: Fit,
    kinds: Sequence[str],
    settings: Sampling,
    whitened: Callable[[], Whitened],
    hierarchical: Callable[[], Posterior],
) -> list[Posterior]:
    found = {"hierarchical": hierarchical()} if "hierarchical" in kinds else {}
    if others := [kind for kind in kinds if kind not in found]:
        drawn = sample(whitened(), fit._domain, fit._terms, others, settings)
        found |= dict(zip(others, drawn, strict=True))
    return [found[kind] for kind in kinds]


def sample(
    target: Whitened, domain: Domain, terms: Sequence[str], kinds: Sequence[str], settings: Sampling
) -> list[Posterior]:
    """The raw and calibrated posteriors named in `kinds`, from one run."""
    # Before sampling, so that a fit that cannot be calibrated says so at once.
    calibrate = target.calibrated() if "calibrated" in kinds else None
    rng = np.random.default_rng(settings.seed)
    white, groups = white_draws(target, settings, rng)

    diagnostics, raw = None, {}
    if "raw" in kinds or groups:
        theta = each_draw(target.coefficients, white, settings)
        raw["posterior"] = xr.Dataset(
            {"theta": settings.labelled(theta, coefficient=np.arange(theta.shape[2]))}
        )
    if groups:
        with progress("Checking convergence"):
            diagnostics = diagnose(raw["posterior"], groups["sample_stats"])

    def posterior(kind: str) -> Posterior:
        if kind == "raw" or calibrate is None:
            beta, others = (
                each_draw(target.maps, theta.reshape(len(white), -1), settings),
                groups | raw,
            )
        else:
            beta, others = each_draw(calibrate, target.normals(white, rng), settings), groups
        return Posterior(domain, terms, beta, kind, settings.sampler, diagnostics, others)

    return [posterior(kind) for kind in kinds]


def each_draw(function: Callable[[Array], Array], draws: Array, settings: Sampling) -> Array:
    """Apply `function` in batches of bounded size; the result starts with chain and draw."""
    out = np.empty((len(draws), *function(draws[:1]).shape[1:]))

    def batch(part: slice) -> None:
        out[part] = function(draws[part])

    map_batches(batch, len(draws), int(np.clip(_NUMBERS_A_BATCH // out[0].size, 1, 250)))
    return out.reshape(settings.chains, settings.draws, *out.shape[1:])


def white_draws(
    target: Density, settings: Sampling, rng: np.random.Generator, *, rough: bool = False
) -> tuple[Array, dict[str, xr.Dataset]]:
    """All chains' draws, shape (draw, size), and the sampler's statistics if it has any.

    NUTS runs on the model's own log density, which saves compiling a graph for every data set.
    A target that is only `rough`ly whitened gets more warm-up, and longer trajectories: its bulk
    would make a U-turn long before its few slow directions have moved.
    """
    if settings.sampler == "laplace":
        return rng.standard_normal((settings.chains * settings.draws, target.size)), {}
    compat.arviz()
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    compiled = from_pyfunc(
        target.size,
        lambda: target.log_density,
        lambda *seeds: lambda white: {"white": white.copy()},
        [np.dtype(float)],
        [(target.size,)],
        ["white"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).normal(size=target.size),
    )
    trace = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune or _TUNE * (1 + rough),
        mindepth=6 * rough,
        chains=settings.chains,
        cores=min(thread_count(), settings.chains),
        seed=int(rng.integers(2**32)),
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=on_terminal(),
    )
    # On an interrupt nutpie returns what it has, padded with NaN, as if it had finished.
    statistics = compat.group(trace, "sample_stats")
    if statistics["logp"].notnull().sum() < settings.draws * settings.chains:
        raise KeyboardInterrupt
    white = compat.group(trace, "posterior")["white"].to_numpy()
    return white.reshape(-1, target.size), {"sample_stats": statistics}
