"""The hierarchical model of the spline models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesimg._errors import InputError
from bayesimg.models.spline.solution import SplineSolution
from bayesimg.sampling.priors import Priors
from freq.linalg.space import LARGEST_SPECTRUM
from freq.parallel import serial_blas
from freq.spline.collapsed import Collapsed, completed

if TYPE_CHECKING:
    import pymc as pm


class Hierarchy:
    """Subject effects, and priors on the scales and penalties. ::

        y_i = sum_l x_il beta_l + sum_k xi_ik effect_sd_k phi_k + sigma e_i,   xi, e ~ N(0, 1)
        beta_l ~ exp(-penalty_l * energy(beta_l) / (2 sigma²))

    The phi_k are the residuals' principal components, held fixed. The model is Gaussian and needs
    whole images, so values that are missing, or that the Huber loss would reject, are filled once.
    """

    @serial_blas()
    def __init__(self, solution: SplineSolution, priors: Mapping[str, Any] | None) -> None:
        self._solution = solution
        problem = solution.problem
        design = solution.design.matrix
        space = problem.smoother.spaces[0]
        if not problem.smoother.one_space or space.size > LARGEST_SPECTRUM:
            raise InputError(
                f"The hierarchical model takes one mesh for all terms, with at most "
                f"{LARGEST_SPECTRUM} basis functions. Use one coarser mesh, or kind='calibrated'."
            )
        used = ~np.isnan(solution.stack.values) if problem.squared else solution.screening[1].T
        self.filled = int((~used).sum())
        values = completed(solution.stack.values, used, design @ solution.linear.maps, design)
        self.collapsed = collapsed = Collapsed(space, values, design)
        if min(collapsed.sigma_guess, collapsed.effect_guess[0]) < 1e-7 * problem.resolution.min():
            raise InputError("The images have no noise, so the hierarchical model does not apply.")
        size = np.full(collapsed.rank, np.linalg.norm(collapsed.effect_guess))
        defaults = {
            "sigma": (np.array(collapsed.sigma_guess), 1.0),
            "penalty": (problem.penalty_units, 4.0),
            "effect_sd": (size / np.sqrt(len(size)), 2.0),
        }
        self.priors = Priors(defaults, priors)
        self.guess = np.log(
            np.r_[collapsed.sigma_guess, problem.penalty_units, collapsed.effect_guess]
        )
        self.coords = _coords(solution) | {"component": np.arange(collapsed.rank)}

    def graph(self) -> pm.Model:
        import pymc as pm

        from bayesimg.sampling.distributions import LowRankNormal

        with pm.Model(coords=self.coords) as graph:
            sigma = self.priors.register("sigma")
            penalty = self.priors.register("penalty", dims="term")
            effect_sd = self.priors.register("effect_sd", dims="component")
            beta = _maps(self._solution, penalty / sigma**2)
            LowRankNormal(
                "y",
                mu=pm.math.dot(self.collapsed.design, beta),
                sigma=sigma,
                scales=effect_sd,
                components=self.collapsed.components,
                observed=self.collapsed.values,
                dims=("subject", "pixel"),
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
