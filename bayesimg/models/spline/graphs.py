"""The raw graph of the spline models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesimg.models.spline.solution import SplineSolution
from bayesimg.sampling.map_basis import MapBasis, TermBasis
from bayesimg.sampling.student import StudentT
from freq import scales
from freq.spline.problem import Problem
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm


def map_basis(solution: SplineSolution) -> MapBasis:
    linear = solution.linear
    pairs = zip(linear.problem.smoother.spaces, solution.bases, strict=True)
    parts = [TermBasis(s.values, s.root, s.rank, basis.null_space) for s, basis in pairs]
    precision = linear.penalties / linear.dispersion
    return MapBasis(solution.design.terms, parts, linear.coefficients, precision)


def raw_graph(
    solution: SplineSolution, sigma: float | None, student: StudentT | None, sufficient: bool
) -> pm.Model:
    import pymc as pm

    from bayesimg.sampling.distributions import loss_distribution, observe_images
    from bayesimg.sampling.roughness import Roughness
    from bayesimg.sampling.variables import new_graph

    problem = solution.problem
    basis = map_basis(solution)
    variance = solution.linear.dispersion if sigma is None else sigma**2
    weights = problem.weights.T if student is None else ~np.isnan(solution.stack.values)
    # A subject without any usable value would have a constant likelihood, which LOO cannot take.
    kept = np.flatnonzero(weights.any(axis=1))
    subjects = [solution.stack.subjects[row] for row in kept]
    with new_graph(basis.coords | {"subject": subjects}) as graph:
        theta = Roughness("theta", basis, solution.linear.penalties / variance, dims="coefficient")
        beta = pm.Deterministic("beta", basis.maps(theta), dims=("term", "pixel"))
        if sufficient:
            root, summary = problem.sufficient_statistics()
            mu = (root * beta[None]).sum(axis=1)
            pm.Normal("y_summary", mu, variance**0.5, observed=summary, dims=("term", "pixel"))
            return graph
        mu = pm.math.dot(solution.design.matrix[kept], beta)
        if student is None:
            each = loss_distribution(problem.loss, mu, problem.k, variance)
        else:
            each = student.dist(mu, _spread(solution), sigma)
        observed = problem.values.T[kept]
        y = observe_images("y", each, weights[kept], observed=observed, dims=("subject", "pixel"))
        if problem.squared and student is None:
            pm.Deterministic("y_summary", _summary(problem, y, kept), dims=("term", "pixel"))
    return graph


def _spread(solution: SplineSolution) -> Array:
    """The residuals' robust standard deviation around each pixel."""
    linear = solution.linear
    residuals = np.where(np.isnan(solution.stack.values.T), np.nan, linear.residuals)
    spread = scales.local_scale(residuals, solution.stack.domain.local_mean)
    return spread if spread.any() else np.full_like(spread, np.sqrt(linear.dispersion))


def _summary(problem: Problem, y: Any, subjects: Array) -> Any:
    """The u of `Problem.sufficient_statistics` for the images `y`, from R'u = X'Wy."""
    import pytensor.tensor as pt

    norms = np.linalg.norm(problem.design, axis=1)[:, None]
    solving = np.linalg.pinv(problem.sufficient_statistics()[0].T / norms)
    used = pt.switch(problem.weights.T[subjects] > 0, y, 0.0)
    totals = pt.dot(problem.design[:, subjects] / norms, used)
    return (totals[None] * np.moveaxis(solving, 0, -1)).sum(axis=1)
