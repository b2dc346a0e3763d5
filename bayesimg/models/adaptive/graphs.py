"""The graph of an adaptive regression: its weighted likelihood, as a function of the images.

Arrays have the axes (subject, visit, voxel). A voxel's likelihood takes in its neighbours' values,
and those of neighbours outside the graph's region are held fixed.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse, special

from bayesimg._errors import check_memory
from bayesimg.models.adaptive.view import AdaptiveView
from bayesimg.sampling.products import sparse_dot
from bayesimg.sampling.student import StudentT
from bayesimg.sampling.variables import Law, NoDrawsError, new_graph
from freq import scales
from freq.adaptive import pilot
from freq.types import Array

_COPIES_A_PAIR = 6  # arrays over all pairs of neighbours that a gradient holds at once


def raw_graph(view: AdaptiveView, student: StudentT | None) -> pm.Model:
    solution = view.solution
    data = Neighbourhoods(view, robust=student is not None)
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
        x = solution.columns.transpose(0, 2, 1)[:, data.subjects, :, None]
        if solution.mean is None:
            eta = (beta[:, None, None] * x).sum(axis=0)
        else:
            eta = solution.mean.build(beta, x) + np.zeros(x.shape[1:])
        observed = {"observed": data.observed, "dims": ("subject", "visit", "pixel")}
        if student is None:
            _FAMILIES[solution.settings.family](data).variable("y", eta, **observed)
        else:
            size = _COPIES_A_PAIR * 8 * data.weights.nnz * data.present[..., 0].size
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


class Neighbourhoods:
    """The data of a view's fitted voxels, followed by those of their other neighbours.

    Attributes
    ----------
    weights : sparse, shape (fitted voxel, voxel)
    subjects : the rows of those that have any value here; another's likelihood would be constant.
    present : which values there are. The others hold their voxel's own fit.
    precision : shape (subject or 1, visit, visit, voxel), as in `freq.adaptive.families`.
    noise : shape (voxel, visit, visit); if `robust`, with variances that outliers do not inflate.
    """

    def __init__(self, view: AdaptiveView, robust: bool) -> None:
        solution = view.solution
        problem = solution.problem
        layout = solution.measures.layout
        own = view.voxels[view.judged]
        starts, columns, weights = problem.weights(solution.scales, own, view.scale)
        voxels = np.r_[own, np.setdiff1d(columns, own)]
        shape = (len(own), len(problem.usable))
        self.weights = sparse.csr_array((weights, columns.astype(int), starts), shape)[:, voxels]

        values = solution.stack.values[layout].swapaxes(1, 2)
        values = np.where(layout[:, None] < 0, np.nan, values)
        fitted = problem.family.predictor(solution.alone.estimates.T)[0]
        noise = solution.alone.noise
        if problem.family.link:
            fitted = problem.family.link.mean(np.nan_to_num(fitted)) * solution.measures.sizes
        if robust:
            noise = _rescaled(noise, values - fitted, solution.stack.domain.local_mean)

        self.subjects = np.flatnonzero(~np.isnan(values[:, voxels]).all(axis=(0, 1)))
        self.sizes = solution.measures.sizes[self.subjects]
        self.attended = layout.T[self.subjects] >= 0
        self.noise = noise[voxels]
        values = values[:, voxels][..., self.subjects]
        precision = pilot.weigh(problem.family, values, self.sizes, self.noise.T)[0]
        self.precision = np.moveaxis(precision, -1, 0)
        self.present = np.moveaxis(~np.isnan(values), -1, 0)
        filled = np.where(np.isnan(values), fitted[:, voxels][..., self.subjects], values)
        self.observed, self._outside = np.split(np.moveaxis(filled, -1, 0), [len(own)], axis=2)

    def extended(self, value: Any) -> Any:
        """From values at the fitted voxels to those at all."""
        whole = pt.concatenate([value, self._outside], axis=2) if self._outside.size else value
        return pt.switch(self.present, whole, 0.0)  # new observations may be NaN elsewhere

    def pooled(self, array: Array) -> Array:
        """Each neighbourhood's weighted sum along the last axis."""
        sums = array.reshape(-1, array.shape[-1]) @ self.weights.T
        return sums.reshape(*array.shape[:-1], -1)

    def total(self, each: Any) -> Any:
        """A subject's weighted sum over all neighbourhoods, of terms that only the data enter."""
        return (each * self.weights.sum(axis=0)).sum(axis=(1, 2))

    def log_root_determinant(self) -> Array:
        """Of the precision of the visits that are present, shape (subject, 1, voxel)."""
        absent = np.eye(self.present.shape[1])[..., None] * ~self.present[:, None]
        return np.linalg.slogdet(np.moveaxis(self.precision + absent, -1, 1))[1][:, None] / 2

    def errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Normal noise at the fitted voxels; NaN at a visit that never took place."""
        root = np.linalg.cholesky(self.noise[: shape[-1]])
        errors = np.einsum("jab,...bj->...aj", root, rng.standard_normal(shape))
        return np.where(self.attended[..., None], errors, np.nan)


def _rescaled(noise: Array, residuals: Array, local_mean: sparse.csr_array) -> Array:
    """The covariances with their correlations kept, and robust local standard deviations."""
    spread = np.transpose([scales.local_scale(visit, local_mean) for visit in residuals])
    with np.errstate(invalid="ignore", divide="ignore"):  # marked voxels have no variance
        factor = spread / np.sqrt(np.einsum("jaa->ja", noise))
        return noise * factor[:, None] * factor[..., None]


def _times(matrices: Array, vectors: Any) -> Any:
    return (vectors[:, None] * matrices).sum(axis=2)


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
        weighed = _times(data.precision, y)
        totals = sparse_dot(data.weights, weighed)
        gain = eta * (totals - _times(data.pooled(data.precision), eta) / 2)
        rest = data.total(y * weighed + data.present * np.log(2 * np.pi)) / 2
        return gain.sum(axis=(1, 2)) - rest + data.total(data.log_root_determinant())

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
        errors = data.extended(value)[..., pairs.col] - eta[..., pairs.row]
        squares = (errors * _times(data.precision[..., pairs.col], errors)).sum(axis=1)
        visits = data.present.sum(axis=1)
        cost = (nu + visits[:, pairs.col]) / 2 * pt.log1p(squares / (nu * factor**2))
        # Looked up by the number of visits, since the gamma function is dear.
        counts = np.arange(data.present.shape[1] + 1)
        masses = pt.gammaln((nu + counts) / 2) - pt.gammaln(nu / 2)
        masses -= counts * pt.log(np.pi * nu * factor**2) / 2
        shares = np.transpose([data.total(visits[:, None] == count) for count in counts])
        constant = (shares * masses).sum(axis=1) + data.total(data.log_root_determinant())
        return constant - (cost * pairs.data).sum(axis=1)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        eta, nu, factor = parameters
        nu = nu[..., None, None]
        widening = np.sqrt(nu / rng.chisquare(nu, (*size, 1, eta.shape[-1])))
        errors = self._data.errors(rng, (*size, *eta.shape[-2:]))
        return eta + factor[..., None, None] * widening * errors


class _WeightedCounts(_Weighted):
    def _logp(self, counts: Any, eta: Any, cumulant: Any, constant: Any) -> Any:
        data = self._data
        totals = sparse_dot(data.weights, counts * data.present)
        gain = totals * eta - data.pooled(data.precision[:, 0]) * cumulant
        return gain.sum(axis=(1, 2)) + data.total(data.present * constant)

    @property
    def _sizes(self) -> Array:
        return self._data.sizes[:, None, None]


class WeightedPoisson(_WeightedCounts):
    def logp(self, value: Any, *parameters: Any) -> Any:
        (eta,) = parameters
        y = self._data.extended(value)
        return self._logp(y, eta, pt.exp(eta), y * np.log(self._sizes) - pt.gammaln(y + 1))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        (eta,) = parameters
        return rng.poisson(self._sizes * np.exp(eta), (*size, *eta.shape[-2:]))


class WeightedBinomial(_WeightedCounts):
    def logp(self, value: Any, *parameters: Any) -> Any:
        (eta,) = parameters
        y = self._data.extended(value)
        trials = self._sizes
        ways = pt.gammaln(trials + 1) - pt.gammaln(y + 1) - pt.gammaln(trials - y + 1)
        return self._logp(y, eta, pt.softplus(eta), ways)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        (eta,) = parameters
        if (self._sizes % 1).any():
            raise NoDrawsError("Binomial images can be drawn only for whole numbers of trials.")
        return rng.binomial(self._sizes.astype(int), special.expit(eta), (*size, *eta.shape[-2:]))


_FAMILIES: dict[str, Any] = {
    "gaussian": WeightedNormal,
    "poisson": WeightedPoisson,
    "binomial": WeightedBinomial,
}
