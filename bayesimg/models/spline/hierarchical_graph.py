"""The hierarchical model as a PyMC graph. Tests hold the sampler's densities equal to its own."""

from abc import abstractmethod
from typing import Any

import numpy as np

from bayesimg import _compat as compat
from bayesimg.models.spline.hierarchy import DIMS, Hierarchy
from bayesimg.sampling.products import sparse_dot
from bayesimg.sampling.variables import Law, new_graph
from freq.spline.collapsed import Parameters, new_noise
from freq.spline.student import FINITE_MEAN
from freq.types import Array

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.logprob.transforms import Transform  # noqa: E402

_LOG_TWO_PI = np.log(2 * np.pi)


def hierarchical_graph(hierarchy: Hierarchy) -> pm.Model:
    values = hierarchy.collapsed.values
    missing = values[~hierarchy.used]
    coords = {dim: labels for dim, labels in hierarchy.coords.items() if len(labels)}
    with new_graph(coords) as graph:
        sigma, penalty, effect_sd, prior_subjects = (
            hierarchy.priors.register(name, dims or None, start=getattr(hierarchy.guess, name))
            for name, dims in DIMS.items()
        )
        maps = SmoothMaps(hierarchy)
        theta = maps.variable(
            "theta",
            maps.center,
            sigma / pt.sqrt(penalty),
            dims="coefficient",
            default_transform=_Standardised(maps, hierarchy),
        )
        by_term = theta.reshape((len(coords["term"]), -1))
        at_pixels = sparse_dot(hierarchy.split.basis, by_term)
        beta = pm.Deterministic("beta", at_pixels, dims=("term", "pixel"))
        imputed: Any = missing
        if missing.size:
            imputed = pm.Normal("imputed", missing, hierarchy.vague.values, dims="missing")
        process = StudentProcess(hierarchy)
        y = process.variable(
            "y",
            beta,
            prior_subjects,
            imputed,
            sigma,
            effect_sd,
            observed=values,
            dims=("subject", "pixel"),
        )
        Coupling(process).variable("coupling", y, beta, prior_subjects, imputed)
    return graph


class SmoothMaps(Law):
    """The coefficients: vague on coarse functions, and else with the sd `spread` / √energy."""

    signature = "(c),(t)->(c)"

    def __init__(self, hierarchy: Hierarchy) -> None:
        split = hierarchy.split
        unseen = hierarchy.space.spectrum.unseen
        self.synthesis = np.hstack([split.synthesis, unseen])
        self.analysis = np.linalg.inv(self.synthesis)
        self.log_volume = np.linalg.slogdet(self.synthesis)[1]
        softness = np.r_[np.zeros(split.n_coarse), split.energy**-0.5, np.ones(unseen.shape[1])]
        self._softness = softness
        self._vague = np.pad(hierarchy.vague.maps, [(0, 0), (0, len(softness) - split.n_coarse)])
        self.center = hierarchy.solution.linear.coefficients.copy()

    def sd(self, spread: Any) -> Any:
        """Of the coordinates, shape (term, coordinate)."""
        return self._vague + spread[..., None] * self._softness

    def coordinates(self, theta: Any) -> Any:
        return pt.dot(theta.reshape(self._vague.shape), self.analysis.T)

    def logp(self, value: Any, center: Any, spread: Any) -> Any:
        sd = self.sd(spread)
        density = -((self.coordinates(value) / sd) ** 2 + _LOG_TWO_PI) / 2 - pt.log(sd)
        return density.sum() - len(self._vague) * self.log_volume

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        coordinates = rng.normal(0, self.sd(parameters[1]), (*size, *self._vague.shape))
        return (coordinates @ self.synthesis.T).reshape(*size, -1)


class _Standardised(Transform):
    """Each coordinate less its rough posterior mean, over its rough sd, given the `spread`.

    Samplers then meet no funnel between a penalty and its map.
    """

    name = "standardised"
    ndim_supp = 1

    def __init__(self, maps: SmoothMaps, hierarchy: Hierarchy) -> None:
        split = hierarchy.split
        design = hierarchy.design
        self._maps = maps
        center = np.linalg.lstsq(design, hierarchy.collapsed.coordinates)[0]
        variances = np.r_[split.kernel.diagonal(), hierarchy.guess.fine_variances(split)]
        information = np.outer(1 / np.linalg.inv(design.T @ design).diagonal(), 1 / variances)
        unseen = [(0, 0), (0, len(maps.synthesis) - len(variances))]
        self._center = np.pad(center, unseen)
        self._information = np.pad(information, unseen)

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._moments(inputs[-1])
        return ((self._maps.coordinates(value) - mean) / sd).flatten()

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._moments(inputs[-1])
        coordinates = mean + sd * value.reshape(self._center.shape)
        return pt.dot(coordinates, self._maps.synthesis.T).flatten()

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, sd = self._moments(inputs[-1])
        return pt.log(sd).sum() + len(self._center) * self._maps.log_volume

    def _moments(self, spread: Any) -> tuple[Any, Any]:
        variance = 1 / (self._information + self._maps.sd(spread) ** -2)
        return variance * self._information * self._center, pt.sqrt(variance)


class DependentImages(Law):
    """The subjects' images, with a covariance integrated out.

    That makes them dependent. The log density is each subject's given all the others, as LOO needs
    it, and `Coupling` adds what the joint density has beyond the sum of those.
    """

    def __init__(self, design: Array, used: Array) -> None:
        self._design = design
        self._missing = np.nonzero(~used)

    def start(self, beta: Any, *others: Any) -> Any:
        return pt.dot(self._design, beta[0])

    def coupling(self, value: Any, beta: Any, weight: Any, imputed: Any) -> Any:
        each, joint = self._densities(self._completed(value, imputed), beta, weight)
        return joint - each.sum()

    @abstractmethod
    def _densities(self, value: Any, beta: Any, weight: Any) -> tuple[Any, Any]:
        """The log density of each subject's dependent part given the others', and that of all."""

    def _completed(self, value: Any, imputed: Any) -> Any:
        value = pt.as_tensor_variable(value)
        return pt.set_subtensor(value[self._missing], imputed) if len(self._missing[0]) else value

    def _student(
        self, weight: Any, size: int, log_prior_volume: Any, log_volume: Any, log_spare: Any
    ) -> tuple[Any, Any]:
        """Those two, from the logs of |d K|, of |d K + E'E|, and of 1 - each leverage in that."""
        dof = weight + FINITE_MEAN + np.arange(len(self._design))  # given 0, 1, ... other subjects
        mass = pt.gammaln((dof + size) / 2) - pt.gammaln(dof / 2) - size * np.log(np.pi) / 2
        each = mass[-1] - log_volume / 2 + (dof[-1] + size - 1) / 2 * log_spare
        volumes = (dof[0] + size - 1) * log_prior_volume - (dof[-1] + size) * log_volume
        return each, mass.sum() + volumes / 2


class StudentProcess(DependentImages):
    """Slices, with the covariance of their coarse parts integrated out."""

    signature = "(t,p),(),(m),(),(k)->(p)"

    def __init__(self, hierarchy: Hierarchy) -> None:
        super().__init__(hierarchy.design, hierarchy.used)
        self._split = hierarchy.split

    def logp(self, value: Any, *parameters: Any) -> Any:
        beta, weight, imputed, sigma, effect_sd = (each[0] for each in parameters)
        split = self._split
        value = self._completed(value, imputed)
        errors = self._errors(value, beta)
        density = split.log_jacobian + self._coarse(errors, weight)[0]
        if len(split.energy):
            sd = np.sqrt(split.variance_factor) * effect_sd[split.component]
            fine = errors[:, split.n_coarse :] / sd
            density -= ((fine**2 + _LOG_TWO_PI) / 2 + pt.log(sd)).sum(axis=1)
        if split.n_remainder:
            detail = split.detail + self._remainder(beta)
            rest = self._remainder(value) - pt.dot(self._design, detail)
            noise = split.share * sigma**2
            density -= (rest**2).sum(axis=1) / (2 * noise)
            density -= split.n_remainder * (_LOG_TWO_PI + pt.log(noise)) / 2
        return density

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        beta, weight, _, sigma, effect_sd = (each[0] for each in parameters)
        split = self._split
        at = Parameters(sigma, np.zeros(0), effect_sd, weight)
        noise = new_noise(split, at, len(self._design), np.zeros((0, split.n_coarse)), rng)
        return self._design @ (beta + split.detail) + noise

    def _densities(self, value: Any, beta: Any, weight: Any) -> tuple[Any, Any]:
        return self._coarse(self._errors(value, beta), weight)

    def _coordinates(self, images: Any) -> Any:
        return pt.dot(sparse_dot(self._split.basis.T, images), self._split.analysis)

    def _errors(self, value: Any, beta: Any) -> Any:
        return self._coordinates(value) - pt.dot(self._design, self._coordinates(beta))

    def _remainder(self, images: Any) -> Any:
        coefficients = pt.dot(self._coordinates(images), self._split.synthesis.T)
        return images - sparse_dot(self._split.basis, coefficients)

    def _coarse(self, errors: Any, weight: Any) -> tuple[Any, Any]:
        """The log density of each subject's coarse part given the others', and that of all."""
        kernel = self._split.kernel
        size = len(kernel)
        coarse = errors[:, :size]
        root = pt.linalg.cholesky(weight * kernel + pt.dot(coarse.T, coarse))
        leverage = (pt.linalg.solve_triangular(root, coarse.T, lower=True) ** 2).sum(axis=0)
        log_volume = 2 * pt.log(pt.diagonal(root)).sum()
        log_prior_volume = size * pt.log(weight) + np.linalg.slogdet(kernel)[1]
        return self._student(weight, size, log_prior_volume, log_volume, pt.log1p(-leverage))


class Coupling(Law):
    """A standard normal variable of no interest, whose density carries the images' `coupling`.

    As a `pm.Potential`, that term would make PyMC warn that predictive draws are wrong.
    """

    signature = "(s,p),(t,p),(),(m)->()"

    def __init__(self, process: DependentImages) -> None:
        self._process = process

    def start(self, *parameters: Any) -> Any:
        return pt.zeros(())

    def logp(self, value: Any, *parameters: Any) -> Any:
        return self._process.coupling(*parameters) - (value**2 + _LOG_TWO_PI) / 2

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        return rng.standard_normal(size)
