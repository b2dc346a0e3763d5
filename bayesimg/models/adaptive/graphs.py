"""The graph of an adaptive regression: its weighted likelihood, as a function of the images."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayesimg._errors import check_memory
from bayesimg.models.adaptive.neighbourhoods import ByVisit, Neighbourhoods, neighbourhoods
from bayesimg.models.adaptive.view import AdaptiveView
from bayesimg.sampling.student import StudentT
from bayesimg.sampling.variables import Law, NoDrawsError, new_graph
from freq.types import Array

_COPIES_A_PAIR = 6  # arrays over all pairs of neighbours that a gradient holds at once
_SLIGHT = 1e-9  # stands for no excess dispersion, where a gamma or beta has no parameters


def raw_graph(view: AdaptiveView, student: StudentT | None) -> pm.Model:
    solution = view.solution
    data = neighbourhoods(view, robust=student is not None)
    places = np.flatnonzero(view.judged)
    coords = {
        "term": list(view.terms),
        "pixel": places,
        "subject": [solution.measures.subjects[row] for row in data.subjects],
        "visit": np.arange(len(solution.measures.layout)),
    }
    with new_graph(coords) as graph:
        if len(view.voxels) < len(solution.stack.domain.points):
            # Pixels count from 0 in any region, so this tells a fit which region is meant.
            pm.Data("voxel", view.voxels[places], dims="pixel")
        beta = _flat_maps(view)
        x = data.columns(view)
        if solution.mean is None:
            eta = (pt.expand_dims(beta, tuple(range(1, x.ndim - 1))) * x).sum(axis=0)
        else:
            eta = solution.mean.build(beta, x) + np.zeros(x.shape[1:])
        eta = data.unpacked(eta)
        observed = {"observed": data.observed, "dims": ("subject", "visit", "pixel")}
        if student is None:
            _FAMILIES[solution.settings.family](data).variable("y", eta, **observed)
        else:
            size = _COPIES_A_PAIR * 8 * data.weights.nnz * x[0].size
            check_memory(size, "A Student-t likelihood on these voxels", "Give a smaller region.")
            WeightedStudentT(data).variable("y", eta, *student.parameters(1.0), **observed)
    return graph


def _flat_maps(view: AdaptiveView) -> Any:
    """Add beta, at the fitted voxels, to the PyMC model in context.

    A `Posterior` has the marked voxels too, as NaN. So that its trace suits the graph, beta's type
    leaves its width open, and a value of that greater width is cut down to the fitted voxels.
    """
    places = np.flatnonzero(view.judged)
    beta = Flat().variable("beta", view.estimate[:, places], dims=("term", "pixel"))
    if view.judged.all():
        return beta
    numbers_first = pt.argsort(pt.isnan(beta[0]).astype("int8"), kind="mergesort")
    return beta[:, numbers_first[np.arange(len(places))]]


class Flat(Law):
    """PyMC's, with the start as its parameter."""

    signature = "(t,p)->(t,p)"
    open_shape = True

    def logp(self, value: Any, *parameters: Any) -> Any:
        return pt.zeros_like(value).sum(axis=(-2, -1))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        raise NoDrawsError(
            "The prior on beta is flat, which is improper, so it has no draws and no prior "
            "predictive checks. For posterior ones, the trace must hold beta at the graph's pixels."
        )


class _Weighted(Law):
    """One density a subject, whose first parameter is the predictor.

    A draw is a set of images in which each voxel has its own parameters and independent noise.
    """

    signature = "(v,p)->(v,p)"

    def __init__(self, data: Neighbourhoods) -> None:
        self._data = data


class WeightedNormal(_Weighted):
    def logp(self, value: Any, *parameters: Any) -> Any:
        (eta,) = parameters
        data = self._data
        y = data.extended(value)
        eta = data.packed(eta)
        weighed = data.weighed(y)
        gain = data.by_subject(eta * data.pooled_values(weighed)) - data.pooled_squares(eta) / 2
        rest = (data.by_subject(y * weighed) + data.present.sum(axis=1) * np.log(2 * np.pi)) / 2
        return gain.sum(axis=1) + data.total(data.log_root_determinant() - rest)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        (eta,) = parameters
        return eta + self._data.errors(rng, (*size, *eta.shape[-2:]))


class WeightedStudentT(_Weighted):
    """Multivariate over the visits, with the parameters eta, nu and a factor on the scales."""

    signature = "(v,p),(),()->(v,p)"

    def logp(self, value: Any, *parameters: Any) -> Any:
        eta, nu, factor = parameters
        nu = nu[:, None]
        factor = factor[:, None]
        data = self._data
        # No totals suffice for it, so each pair of neighbours has its own term.
        pairs = data.weights.tocoo()
        errors = data.extended(value)[..., pairs.col] - data.packed(eta)[..., pairs.row]
        squares = data.by_subject(errors * data.weighed(errors, pairs.col))
        visits = data.present.sum(axis=1)
        cost = (nu + visits[:, pairs.col]) / 2 * pt.log1p(squares / (nu * factor**2))
        # Looked up by the number of visits, since the gamma function is dear.
        counts = np.arange(data.present.shape[1] + 1)
        masses = pt.gammaln((nu + counts) / 2) - pt.gammaln(nu / 2)
        masses -= counts * pt.log(np.pi * nu * factor**2) / 2
        shares = np.transpose([data.total(visits == count) for count in counts])
        constant = (shares * masses).sum(axis=1) + data.total(data.log_root_determinant())
        return constant - (cost * pairs.data).sum(axis=1)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        eta, nu, factor = parameters
        nu = nu[..., None, None]
        widening = np.sqrt(nu / rng.chisquare(nu, (*size, 1, eta.shape[-1])))
        errors = self._data.errors(rng, (*size, *eta.shape[-2:]))
        return eta + factor[..., None, None] * widening * errors


class _WeightedCounts(_Weighted):
    """With a dispersion, the density is a double exponential family's (Efron 1986).

    That is the quasi-likelihood plus terms of the data alone, with which it nearly sums to one.
    """

    _data: ByVisit

    def _logp(self, counts: Any, eta: Any, cumulant: Any, constant: Any, saturated: Any) -> Any:
        """`saturated` is the most that any predictor could gain from each count."""
        data = self._data
        totals = data.pooled_values(counts * data.present)
        gain = totals * eta - data.pooled(data.precision[:, 0]) * cumulant
        if data.dispersion is not None:
            best = data.pooled_values(saturated * data.present)
            log_scale = data.pooled(data.present) * np.log(data.dispersion) / 2
            gain = best + (gain - best) / data.dispersion - log_scale
        return gain.sum(axis=(1, 2)) + data.total(data.by_subject(data.present * constant))

    def _log_shares(self, counts: Any) -> Any:
        """counts * log(counts / sizes), which is 0 for no counts."""
        return counts * pt.log(pt.switch(counts > 0, counts / self._sizes, 1.0))

    @property
    def _sizes(self) -> Array:
        return self._data.sizes[:, None, None]


class WeightedPoisson(_WeightedCounts):
    """Overdispersed draws are negative binomial."""

    def logp(self, value: Any, *parameters: Any) -> Any:
        (eta,) = parameters
        y = self._data.extended(value)
        constant = y * np.log(self._sizes) - pt.gammaln(y + 1)
        return self._logp(y, eta, pt.exp(eta), constant, self._log_shares(y) - y)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        (eta,) = parameters
        shape = (*size, *eta.shape[-2:])
        mean = self._sizes * np.exp(eta)
        if self._data.dispersion is not None:
            excess = np.maximum(self._data.dispersion - 1, _SLIGHT)
            mean = rng.gamma(mean / excess, excess, shape)
        return rng.poisson(mean, shape)


class WeightedBinomial(_WeightedCounts):
    """Overdispersed draws are beta-binomial, and vary at most as if all trials fell alike."""

    def logp(self, value: Any, *parameters: Any) -> Any:
        (eta,) = parameters
        y = self._data.extended(value)
        trials = self._sizes
        ways = pt.gammaln(trials + 1) - pt.gammaln(y + 1) - pt.gammaln(trials - y + 1)
        saturated = self._log_shares(y) + self._log_shares(trials - y)
        return self._logp(y, eta, pt.softplus(eta), ways, saturated)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        (eta,) = parameters
        if (self._sizes % 1).any():
            raise NoDrawsError("Binomial images can be drawn only for whole numbers of trials.")
        shape = (*size, *eta.shape[-2:])
        chance = special.expit(eta)
        if self._data.dispersion is not None:
            correlation = (self._data.dispersion - 1) / np.maximum(self._sizes - 1, 1)
            weight = 1 / np.clip(correlation, _SLIGHT, 1 - _SLIGHT) - 1
            chance = rng.beta(weight * chance, weight * special.expit(-eta), shape)
        return rng.binomial(self._sizes.astype(int), chance, shape)


_FAMILIES: dict[str, Any] = {
    "gaussian": WeightedNormal,
    "poisson": WeightedPoisson,
    "binomial": WeightedBinomial,
}
