"""The graphs of a thin-plate spline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from bayesimg._errors import solving
from bayesimg.models.thin_plate.hierarchical import RidgeHierarchy
from bayesimg.models.thin_plate.solution import REMEDIES, TERM, ThinPlateSolution
from bayesimg.sampling.map_basis import MapBasis, TermBasis
from bayesimg.sampling.student import StudentT
from freq.losses import SmoothLoss
from freq.ridge.repeats import error_scale

if TYPE_CHECKING:
    import pymc as pm


def map_basis(solution: ThinPlateSolution) -> MapBasis:
    basis = solution.basis
    part = TermBasis(
        values=solution.at_sites,
        root=sparse.diags_array(np.sqrt(basis.energy), format="csr"),
        rank=int(np.count_nonzero(basis.energy)),
        null_space=np.eye(len(basis.energy), basis.null_dimension),
    )
    precision = _precision(solution, solution.choice[0], solution.noise.temperature)
    return MapBasis([TERM], [part], solution.mode.coefficients, np.array([precision]))


def raw_graph(
    solution: ThinPlateSolution, sigma: float | None, student: StudentT | None
) -> pm.Model:
    from bayesimg.sampling.variables import new_graph

    basis = map_basis(solution)
    temperature = solution.noise.temperature if sigma is None else sigma**2
    with new_graph(basis.coords) as graph:
        mu = _surface(solution, basis, _precision(solution, solution.choice[0], temperature))
        if student is None:
            each = _under_loss(solution, mu, solution.scale or 1.0, temperature)
        else:
            # A fit's own residuals understate the noise, so these are left out one at a time.
            spread = error_scale(solution.pilot_errors, solution.tied)
            each = student.dist(mu, spread or np.sqrt(temperature), sigma, solution.root)
        graph.register_rv(each, "y", observed=solution.values, dims=("pixel",))
    return graph


def hierarchical_graph(
    solution: ThinPlateSolution, priors: Mapping[str, Any] | None, student: StudentT | None
) -> pm.Model:
    from bayesimg.sampling.variables import new_graph

    basis = map_basis(solution)
    with solving(REMEDIES):
        hierarchy = RidgeHierarchy(solution, priors)
    with new_graph(basis.coords) as graph:
        sigma = hierarchy.priors.register("sigma")
        penalty = hierarchy.priors.register("penalty", start=solution.choice[0])
        temperature = sigma**hierarchy.power
        precision = _precision(solution, penalty, temperature)
        mu = _surface(
            solution, basis, precision, flat_sd=hierarchy.flat_sd, flat_mean=hierarchy.flat_mean
        )
        if student is None:
            each = _under_loss(solution, mu, sigma, temperature)
        else:
            each = student.dist(mu, None, sigma, solution.root)
        graph.register_rv(each, "y", observed=solution.values, dims=("pixel",))
    return graph


def _precision(solution: ThinPlateSolution, penalty: Any, temperature: Any) -> Any:
    """The objective is a mean over the points, and its penalty has no half."""
    return 2 * len(solution.problem.values) * penalty / temperature


def _surface(solution: ThinPlateSolution, basis: MapBasis, precision: Any, **flat: float) -> Any:
    """Add the coefficients' prior and the surface to the PyMC model in context."""
    import pymc as pm

    from bayesimg.sampling.roughness import Roughness

    theta = Roughness("theta", basis, precision, dims="coefficient", **flat)
    maps = basis.maps(theta)
    pm.Deterministic("beta", maps, dims=("term", "pixel"))
    if (covariates := solution.layout.sites.covariates) is not None:
        pm.modelcontext(None).add_coord("covariate", covariates.names)
        pm.Deterministic("effects", solution.basis.slopes @ theta, dims="covariate")
    return maps[0]


def _under_loss(solution: ThinPlateSolution, mu: Any, scale: Any, temperature: Any) -> Any:
    from bayesimg.sampling.distributions import loss_distribution

    loss = solution.unit_loss
    root = solution.root
    if isinstance(loss, SmoothLoss):
        return loss_distribution(loss, mu, loss.k * scale / root, temperature / root**2)
    return loss_distribution(loss, mu, None, temperature / root)
