"""The losses and penalties as PyMC distributions."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesimg import _compat as compat
from freq import losses
from freq.types import Array

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor.sparse  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.distributions.dist_math import check_parameters  # noqa: E402

_PYTENSOR_NAMES = {
    "subtract": "sub",
    "multiply": "mul",
    "divide": "true_div",
    "negative": "neg",
    "absolute": "abs",
}


class _Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A tensor that NumPy's elementwise functions take, so that a loss's formula builds a graph."""

    def __init__(self, tensor: Any) -> None:
        self.tensor = tensor

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any) -> "_Traced":
        operation = getattr(pt, _PYTENSOR_NAMES.get(function.__name__, function.__name__))
        return _Traced(operation(*(getattr(each, "tensor", each) for each in inputs)))


def _rho(loss: Any, residual: Any, k: Any) -> Any:
    return loss.rho(_Traced(residual), _Traced(k)).tensor


def sparse_dot(matrix: sparse.sparray, vector: Any) -> Any:
    return _sparse_product(matrix, vector[:, None])[:, 0]


def _sparse_product(matrix: sparse.sparray, dense: Any) -> Any:
    constant = pytensor.sparse.as_sparse_variable(sparse.csr_matrix(matrix))
    return pytensor.sparse.structured_dot(constant, dense)


def wavelet_maps(steps: Sequence[Any], coefficients: Any, shape: tuple[int, ...]) -> Any:
    """The PyTensor form of `WaveletBasis.synthesise`, shape (term, cell)."""
    terms = []
    for term in range(shape[0]):
        image = coefficients[term]
        for down, across in steps:
            corner = image[: down.shape[1], : across.shape[1]]
            made = _sparse_product(across, _sparse_product(down, corner).T).T
            covers = down.shape[0] >= shape[1]
            image = made if covers else pt.set_subtensor(corner, made)
        terms.append(image.flatten())
    return pt.stack(terms)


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
    logp = -weight * (_rho(losses.Huber, value - mu, k) / sigma**2 + pt.log(mass))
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


def _start_at_mu(rv: Any, size: Any, mu: Any, *others: Any) -> Any:
    return pt.zeros_like(rv) + mu


_HUBER = {
    "logp": _huber_logp,
    "random": _huber_random,
    "support_point": _start_at_mu,
    "class_name": "Huber",
}


@singledispatch
def observe_loss(
    loss: Any, name: str, mu: Any, k: Any, temperature: Any, weight: Any = 1.0, **kw: Any
) -> Any:
    """A variable whose log density is ``-weight * rho(x - mu; k) / temperature`` and a constant.

    This serves any smooth loss. Those below are distributions in full, with draws.
    """

    def logp(value: Any, mu: Any, k: Any, temperature: Any, weight: Any) -> Any:
        return -weight * (_rho(loss, value - mu, k) / temperature + pt.log(temperature) / 2)

    parameters = _floats(mu, k, temperature, weight)
    return pm.CustomDist(name, *parameters, logp=logp, class_name=type(loss).__name__, **kw)


@observe_loss.register(losses.Kinked)
def _(loss: losses.Kinked, name: str, mu: Any, k: None, temperature: Any, **kw: Any) -> Any:
    rate = np.sqrt(-loss.low * loss.high) / temperature
    return pm.AsymmetricLaplace(name, kappa=np.sqrt(-loss.high / loss.low), mu=mu, b=rate, **kw)


@observe_loss.register(losses.Squared)
def _(loss: Any, name: str, mu: Any, k: Any, temperature: Any, **kw: Any) -> Any:
    return pm.Normal(name, mu, temperature**0.5, **kw)


@observe_loss.register(losses.Huber)
def _(loss: Any, name: str, mu: Any, k: Any, temperature: Any, **kw: Any) -> Any:
    return Huber(name, mu, k, temperature**0.5, **kw)


@observe_loss.register(losses.Logistic)
def _(loss: Any, name: str, mu: Any, k: Any, temperature: Any, weight: Any = 1.0, **kw: Any) -> Any:
    return pm.CustomDist(
        name,
        *_floats(mu, k, 2 * k**2 / temperature, weight),
        logp=_logistic_logp,
        random=_logistic_random,
        support_point=_start_at_mu,
        class_name="LogCosh",
        **kw,
    )


def _logistic_logp(value: Any, mu: Any, scale: Any, shape: Any, weight: Any) -> Any:
    """The logit of a symmetric beta variable, whose log density is the logistic loss."""
    standard = (value - mu) / scale
    mass = pt.log(scale) + 2 * pt.gammaln(shape) - pt.gammaln(2 * shape)
    return -weight * (shape * (pt.softplus(standard) + pt.softplus(-standard)) + mass)


def _logistic_random(
    mu: Array, scale: Array, shape: Array, weight: Array, rng: np.random.Generator, size: Any = None
) -> Array:
    both = (2, *(np.broadcast(mu, scale, shape, weight).shape if size is None else size))
    # Logarithms of gamma variables, in a form that does not underflow for a small shape.
    logs = np.log(rng.standard_gamma(shape + 1, both)) - rng.standard_exponential(both) / shape
    return mu + scale * (logs[0] - logs[1])


def weighted_likelihood(name: str, family: str, eta: Any, precision: Array, **kw: Any) -> Any:
    """The PyTensor form of a `Family`, less a constant; the subject's axis comes first."""

    def logp(totals: Any, eta: Any) -> Any:
        cost = {
            "gaussian": lambda: eta * (eta[:, None] * precision).sum(axis=2) / 2,
            "binomial": lambda: pt.softplus(eta) * precision[:, 0],
            "poisson": lambda: pt.exp(eta) * precision[:, 0],
        }[family]()
        return (totals * eta - cost).sum(axis=(1, 2))

    return pm.CustomDist(
        name, eta, logp=logp, signature="(v,p)->(v,p)", class_name="WeightedLikelihood", **kw
    )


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
