"""Priors on positive parameters: log-normal defaults that users override by name."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesimg._errors import InputError, listed
from freq.types import Array


class Priors:
    """`defaults` maps each name to its medians and the standard deviation of its logarithm."""

    def __init__(
        self, defaults: dict[str, tuple[Array, float]], overrides: Mapping[str, Any] | None
    ) -> None:
        self._defaults = defaults
        self._overrides = dict(overrides or {})
        for name, prior in self._overrides.items():
            if name not in defaults:
                raise InputError(f"There is no prior {name!r}; there are {listed(defaults)}.")
            if not hasattr(getattr(getattr(prior, "owner", None), "op", None), "ndim_supp"):
                raise InputError(
                    f"The prior {name!r} must be a PyMC distribution without a name, such as "
                    f"pm.HalfNormal.dist(1.0); got {prior!r}."
                )
        sizes = np.cumsum([median.size for median, _ in defaults.values()])
        self.places = dict(zip(defaults, np.split(np.arange(sizes[-1]), sizes[:-1]), strict=True))

    def register(self, name: str, dims: str | tuple[str, ...] | None = None) -> Any:
        """Add a prior to the PyMC model in context."""
        import pymc as pm

        if name in self._overrides:
            return pm.modelcontext(None).register_rv(self._sized(name), name, dims=dims)
        median, spread = self._defaults[name]
        return pm.LogNormal(name, np.log(median), spread, dims=dims)

    def log_density(self) -> Callable[[Array], tuple[float, Array]]:
        """Of the parameters' logarithms, end to end, with its gradient."""
        parts = {name: self._log_density(name) for name in self._defaults}

        def total(logs: Array) -> tuple[float, Array]:
            pairs = [part(logs[self.places[name]]) for name, part in parts.items()]
            return sum(float(v) for v, _ in pairs), np.concatenate([g for _, g in pairs])

        return total

    def start(self, guess: Array) -> Array:
        """`guess`, in logarithms, moved into the support of any prior that excludes it."""
        guess = guess.copy()
        for name in self._overrides:
            import pymc as pm

            place = self.places[name]
            draws = np.reshape(pm.draw(self._sized(name), 200, random_seed=0), (200, -1))
            if (draws <= 0).any():
                raise InputError(f"The prior {name!r} must be on positive values.")
            guess[place] = np.clip(guess[place], *np.quantile(np.log(draws), [0.05, 0.95], axis=0))
        return guess

    def _sized(self, name: str) -> Any:
        from pymc.distributions.shape_utils import change_dist_size

        prior, shape = self._overrides[name], self._defaults[name][0].shape
        if tuple(prior.shape.eval()) not in ((), shape):
            raise InputError(f"The prior {name!r} must be a scalar or have shape {shape}.")
        return change_dist_size(prior, shape)

    def _log_density(self, name: str) -> Callable[[Array], Any]:
        median, spread = self._defaults[name]
        if name not in self._overrides:
            center = np.log(median).ravel()
            return lambda x: (
                -((x - center) ** 2).sum() / (2 * spread**2),
                (center - x) / spread**2,
            )

        import pymc as pm
        import pytensor.tensor as pt

        logs = pt.dvector()
        value = pm.logp(self._sized(name), pt.exp(logs).reshape(median.shape)).sum() + logs.sum()
        compiled, lock = pm.compile([logs], [value, pt.grad(value, logs)]), threading.Lock()

        def locked(x: Array) -> Any:
            with lock:  # a compiled function has one set of buffers for all chains
                return compiled(x)

        return locked
