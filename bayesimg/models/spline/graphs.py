"""The raw graph of the spline models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesimg.models.spline.solution import SplineSolution

if TYPE_CHECKING:
    import pymc as pm


def raw_graph(solution: SplineSolution, sigma: float | None) -> pm.Model:
    import pymc as pm

    from bayesimg.sampling.distributions import observe_loss

    problem = solution.problem
    variance = solution.linear.dispersion if sigma is None else sigma**2
    with pm.Model(coords=_coords(solution)) as graph:
        beta = _maps(solution, solution.linear.penalties / variance)
        if problem.squared:
            root, summary = problem.sufficient_statistics()
            mu = (root * beta[None]).sum(axis=1)
            pm.Normal("y_summary", mu, variance**0.5, observed=summary, dims=("term", "pixel"))
        else:
            mu = pm.math.dot(solution.design.matrix, beta)
            data = {"weight": problem.weights.T, "observed": problem.values.T}
            observe_loss(
                problem.loss, "y", mu, problem.k, variance, dims=("subject", "pixel"), **data
            )
    return graph


def _maps(solution: SplineSolution, precision: Any) -> Any:
    """Add the coefficients' prior and the maps to the PyMC model in context."""
    import pymc as pm

    from bayesimg.sampling.distributions import Roughness, sparse_dot

    smoother = solution.problem.smoother
    theta = Roughness(
        "theta",
        roots=[space.root for space in smoother.spaces],
        ranks=[space.rank for space in smoother.spaces],
        precision=precision,
        start=solution.linear.coefficients.copy(),
        dims="coefficient",
    )
    maps = sparse_dot(smoother.basis, theta).reshape((smoother.n_terms, smoother.n_pixels))
    return pm.Deterministic("beta", maps, dims=("term", "pixel"))


def _coords(solution: SplineSolution) -> dict[str, Any]:
    return {
        "subject": list(solution.stack.subjects),
        "term": list(solution.design.terms),
        "pixel": np.arange(solution.problem.smoother.n_pixels),
        "coefficient": np.arange(solution.problem.smoother.size),
    }
