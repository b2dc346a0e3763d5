"""The hierarchical model of volumes and surfaces as a PyMC graph."""

from typing import Any

import numpy as np

from bayesimg import _compat as compat
from bayesimg.models.spline.hierarchical_graph import Coupling, DependentImages
from bayesimg.models.spline.hierarchy_nodal import NodalHierarchy
from bayesimg.sampling.products import sparse_dot
from bayesimg.sampling.variables import new_graph, started
from freq.spline.student import FINITE_MEAN, share_covariance
from freq.types import Array

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor.tensor as pt  # noqa: E402


def nodal_graph(hierarchy: NodalHierarchy) -> pm.Model:
    values = hierarchy.whitened.values
    missing = values[~hierarchy.used]
    maps = hierarchy.fit.maps
    coords = {dim: labels for dim, labels in hierarchy.coords.items() if len(labels)}
    with new_graph(coords) as graph:
        if hierarchy.learns_weight:
            weight = hierarchy.priors.register("prior_subjects")
        else:
            weight = pm.Data("prior_subjects", hierarchy.weight)
        vague = hierarchy.vague_maps.repeat(maps.shape[1])
        theta = started(pm.Normal, "theta", 0, vague, start=maps.ravel(), dims="coefficient")
        beta = pm.Deterministic("beta", theta.reshape(maps.shape), dims=("term", "pixel"))
        imputed: Any = missing
        if missing.size:
            imputed = pm.Normal("imputed", missing, hierarchy.vague, dims="missing")
        process = NodalStudentProcess(hierarchy)
        y = process.variable("y", beta, weight, imputed, observed=values, dims=("subject", "pixel"))
        Coupling(process).variable("coupling", y, beta, weight, imputed)
    return graph


class NodalStudentProcess(DependentImages):
    """Whole images, with their covariance integrated out."""

    signature = "(t,p),(),(m)->(p)"

    def __init__(self, hierarchy: NodalHierarchy) -> None:
        super().__init__(hierarchy.design, hierarchy.used)
        self._kernel = hierarchy.process.kernel
        self._whitener = hierarchy.whitened.whitener

    def logp(self, value: Any, *parameters: Any) -> Any:
        beta, weight, imputed = (each[0] for each in parameters)
        return self._densities(self._completed(value, imputed), beta, weight)[0]

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        beta, weight, _ = (each[0] for each in parameters)
        normal = rng.standard_normal((len(self._design), beta.shape[1]))
        white = np.sqrt(weight) * share_covariance(weight + FINITE_MEAN, normal, rng)
        return self._design @ beta + self._kernel.colour(white)

    def _densities(self, value: Any, beta: Any, weight: Any) -> tuple[Any, Any]:
        size = len(self._kernel.scale)
        identity = np.eye(len(self._design))
        white = sparse_dot(self._whitener, value - pt.dot(self._design, beta))
        root = pt.linalg.cholesky(identity + pt.dot(white, white.T) / weight)
        spare = (pt.linalg.solve_triangular(root, identity, lower=True) ** 2).sum(axis=0)
        log_prior_volume = size * pt.log(weight) + self._kernel.log_determinant
        log_volume = log_prior_volume + 2 * pt.log(pt.diagonal(root)).sum()
        return self._student(weight, size, log_prior_volume, log_volume, pt.log(spare))
