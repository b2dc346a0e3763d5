"""The regularised horseshoe (Piironen and Vehtari 2017) on the wavelet coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from bayesimg.models.concurrent.posterior import BayesianLasso
from bayesimg.models.concurrent.solution import ConcurrentSolution
from bayesimg.sampling.priors import Priors
from bayesimg.sampling.variables import Law, started
from freq.types import Array

_LOG_SD = 1.0  # of the log-normal priors: a factor of 7 either way is plausible


class Horseshoe(BayesianLasso):
    """A prior that leaves most coefficients near zero, and the others nearly alone. ::

        theta_j ~ N(0, s_j²),   1 / s_j² = 1 / (global_scale local_scale_j)² + 1 / slab_scale²
        local_scale_j ~ half-Cauchy(1)

    Each term has its own global scale and slab. `learns_noise` gives sigma a prior too.
    """

    def __init__(
        self, solution: ConcurrentSolution, priors: Mapping[str, Any] | None, learns_noise: bool
    ) -> None:
        super().__init__(solution)
        self._learns_noise = learns_noise
        self._whole = solution.mode.coefficients
        terms = len(self._mode)
        self._term = np.repeat(np.arange(terms), self._mode[0].size)
        information = self._information.reshape(terms, -1)
        # The scale at which as many coefficients are expected to stand out as the lasso keeps.
        seen = np.count_nonzero(information, axis=1)
        kept = np.clip(np.count_nonzero(self._mode, axis=(1, 2)), 0.5, seen / 2)
        self._global = kept / (seen - kept) * np.sqrt(seen / information.sum(axis=1))
        # The coefficient with which one of the largest wavelets would explain the whole response.
        squares = np.square(solution.design).reshape(terms, -1).sum(axis=1)
        response = max(np.square(solution.values).sum(), solution.count * self._sigma**2)
        slab = 2**self._basis.coarsest * np.sqrt(response / squares)
        defaults = {
            "global_scale": (self._global, _LOG_SD),
            "slab_scale": (slab, _LOG_SD),
            # Only to check a user's; see register.
            "local_scale": (np.ones(self._mode.size), _LOG_SD),
        }
        noise = {"sigma": (np.array(self._sigma), _LOG_SD)} if learns_noise else {}
        self._priors = Priors(noise | defaults, priors)

    def register(self) -> tuple[Any, Any]:
        """Add the priors to the PyMC model in context; gives sigma, or None, and theta."""
        priors = self._priors
        mode = self._mode.ravel()
        sigma = priors.register("sigma") if self._learns_noise else None
        overall = priors.register("global_scale", "term")[self._term]
        slab = priors.register("slab_scale", "term")[self._term]
        if priors.overrides("local_scale"):
            local = priors.register("local_scale", "coefficient")
        else:
            start = np.hypot(1, mode / self._global[self._term])
            local = HalfCauchy(start).variable(
                "local_scale", 1.0, dims="coefficient", default_transform=transforms.log
            )
        scale = ((overall * local) ** -2 + slab**-2) ** -0.5
        pull = self._basis.analyse(self._problem.pull(self._whole)).ravel()
        information = self._information.ravel()
        transform = Standardised(information, information * mode + pull / self._sigma**2)
        theta = started(
            pm.Normal, "theta", 0, scale, start=mode, dims="coefficient", transform=transform
        )
        return sigma, theta


class HalfCauchy(Law):
    """PyMC's, with a start."""

    signature = "()->()"

    def __init__(self, start: Array) -> None:
        self._start = start

    def logp(self, value: Any, *parameters: Any) -> Any:
        return pm.logp(pm.HalfCauchy.dist(*parameters), value)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        return parameters[0] * np.abs(rng.standard_cauchy(size))

    def start(self, *parameters: Any) -> Any:
        return self._start


class Standardised(transforms.Transform):
    """A normal coefficient, less its posterior mean and over its posterior sd, given its scale.

    Both are those that it would have if the other coefficients were the lasso's, when its log
    likelihood is ``evidence * theta - information * theta² / 2``. A faint coefficient is thus
    non-centred and a clear one centred, so that neither makes a funnel with its scale. Being a
    transform, it changes the sampler's coordinates and not the model.
    """

    name = "standardised"
    ndim_supp = 0

    def __init__(self, information: Array, evidence: Array) -> None:
        self._information = information
        self._evidence = evidence

    def forward(self, value: Any, *inputs: Any) -> Any:
        variance = self._variance(inputs)
        return (value - variance * self._evidence) / pt.sqrt(variance)

    def backward(self, value: Any, *inputs: Any) -> Any:
        variance = self._variance(inputs)
        return variance * self._evidence + pt.sqrt(variance) * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._variance(inputs)) / 2

    def _variance(self, inputs: tuple[Any, ...]) -> Any:
        scale = inputs[-1]
        return 1 / (scale**-2 + self._information)
