"""The losses and penalties as PyMC distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesimg.posterior import compat
from freq.types import Array

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor.sparse  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.distributions.dist_math import check_parameters  # noqa: E402


def huber_value(residual: Any, k: Any) -> Any:
    """The PyTensor form of `freq.losses.huber_value`."""
    score = pt.clip(residual, -k, k)
    return score * (residual - score / 2)


def sparse_dot(matrix: sparse.sparray, vector: Any) -> Any:
    constant = pytensor.sparse.as_sparse_variable(sparse.csr_matrix(matrix))
    return pytensor.sparse.structured_dot(constant, vector[:, None])[:, 0]


class Huber:
    """Huber's distribution: normal within `k` of `mu`, with exponential tails beyond.

    The density is proportional to ``exp(-rho_k(x - mu) / sigma**2)``, and is normalised, so every
    parameter can have a prior. Use it as any PyMC distribution: ``Huber("y", mu, k, observed=y)``,
    or ``Huber.dist(mu, k)``.

    Parameters
    ----------
    mu : tensor_like
    k : tensor_like
        In the units of the data; infinity gives the normal distribution.
    sigma : tensor_like
    weight : tensor_like
        Multiplies the log density; 0 leaves a value out. Random draws ignore it.
    """

    def __new__(
        cls,
        name: str,
        mu: Any = 0.0,
        k: Any = 1.345,
        sigma: Any = 1.0,
        weight: Any = 1.0,
        **kw: Any,
    ) -> Any:
        return pm.CustomDist(name, *_floats(mu, k, sigma, weight), **_HUBER, **kw)

    @classmethod
    def dist(
        cls, mu: Any = 0.0, k: Any = 1.345, sigma: Any = 1.0, weight: Any = 1.0, **kw: Any
    ) -> Any:
        return pm.CustomDist.dist(*_floats(mu, k, sigma, weight), **_HUBER, **kw)


def _floats(*parameters: Any) -> list[Any]:
    return [pt.as_tensor_variable(p, dtype="float64").astype("float64") for p in parameters]


def _huber_logp(value: Any, mu: Any, k: Any, sigma: Any, weight: Any) -> Any:
    # The tails' mass is nil beyond 40 sigma, and an infinite k has no gradient.
    c = pt.minimum(k, 40 * sigma) / sigma
    mass = sigma * (np.sqrt(2 * np.pi) * pt.erf(c / np.sqrt(2)) + 2 * pt.exp(-(c**2) / 2) / c)
    logp = -weight * (huber_value(value - mu, k) / sigma**2 + pt.log(mass))
    return check_parameters(logp, k > 0, sigma > 0, weight >= 0, msg="k, sigma > 0; weight >= 0")


def _huber_random(
    mu: Array, k: Array, sigma: Array, weight: Array, rng: np.random.Generator, size: Any = None
) -> Array:
    shape = np.broadcast(mu, k, sigma, weight).shape if size is None else size
    c = np.minimum(k / sigma, 40)
    centre, tail = np.sqrt(2 * np.pi) * (special.ndtr(c) - 0.5), np.exp(-(c**2) / 2) / c
    mass = rng.random(shape) * (centre + tail)
    inner = special.ndtri(0.5 + np.minimum(mass, centre) / np.sqrt(2 * np.pi))
    distance = np.where(mass < centre, inner, c + rng.standard_exponential(shape) / c)
    return mu + sigma * distance * rng.choice([-1, 1], shape)


def _huber_start(rv: Any, size: Any, mu: Any, *others: Any) -> Any:
    return pt.zeros_like(rv) + mu


_HUBER = {
    "logp": _huber_logp,
    "random": _huber_random,
    "support_point": _huber_start,
    "class_name": "Huber",
}


class Roughness:
    """An improper normal prior, flat on the functions that have no energy.

    The vector is the terms' coefficients end to end; term l has the log density
    ``rank_l / 2 * log(precision_l) - precision_l / 2 * |root_l θ_l|²``.
    """

    def __new__(
        cls,
        name: str,
        roots: Sequence[sparse.csr_array],
        ranks: Sequence[int],
        precision: Any,
        start: Array,
        **kw: Any,
    ) -> Any:
        root = sparse.block_diag(roots, "csr")
        term = np.repeat(np.arange(len(roots)), [r.shape[0] for r in roots])

        def logp(value: Any, start: Any, precision: Any) -> Any:
            if not len(term):
                return 0 * value.sum()
            scaled = pt.log(pt.switch(precision > 0, precision, 1))
            energy = (precision[term] * sparse_dot(root, value) ** 2).sum()
            return ((np.array(ranks) * scaled).sum() - energy) / 2

        return pm.CustomDist(
            name,
            *_floats(start, precision),
            logp=logp,
            support_point=lambda rv, size, start, precision: start,
            signature="(n),(p)->(n)",
            class_name="Roughness",
            **kw,
        )


class LowRankNormal:
    """Independent rows ``mu + sum_k xi_k scales_k components_k + sigma * noise``.

    The xi are integrated out, so the log density is by row. `components` (component, pixel) are
    orthogonal with mean square 1.
    """

    def __new__(
        cls, name: str, mu: Any, sigma: Any, scales: Any, components: Array, **kw: Any
    ) -> Any:
        rank, pixels = components.shape

        def logp(value: Any, mu: Any, sigma: Any, scales: Any) -> Any:
            noise, effects = sigma.flatten()[0] ** 2, pixels * scales.flatten()[:rank] ** 2
            along = pt.dot(value - mu, components.T) ** 2 / pixels
            squares = ((value - mu) ** 2).sum(axis=-1) - pt.dot(along, effects / (noise + effects))
            determinant = pixels * pt.log(2 * np.pi * noise) + pt.log1p(effects / noise).sum()
            return -(squares / noise + determinant) / 2

        def random(mu: Array, sigma: Array, scales: Array, rng: Any, size: Any = None) -> Array:
            rows = mu.shape[:-1] if size is None else tuple(size)
            return rng.normal(mu + rng.normal(0, scales, (*rows, rank)) @ components, sigma.item())

        return pm.CustomDist(
            name,
            *_floats(mu, sigma, scales),
            logp=logp,
            random=random,
            signature="(n),(),(k)->(n)",
            class_name="LowRankNormal",
            **kw,
        )
