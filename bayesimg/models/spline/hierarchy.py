"""The generative model behind a mean image or a regression."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesimg._errors import InputError
from bayesimg.sampling.priors import Priors
from freq.linalg.space import LARGEST_SPECTRUM
from freq.parallel import serial_blas
from freq.spline.collapsed import Collapsed, completed

if TYPE_CHECKING:
    import pymc as pm

    from bayesimg.models.spline.solution import SplineModel


class Hierarchy:
    """Subject effects, and priors on the scales and penalties. ::

        y_i = sum_l x_il beta_l + sum_k xi_ik effect_sd_k phi_k + sigma e_i,   xi, e ~ N(0, 1)
        beta_l ~ exp(-penalty_l * energy(beta_l) / (2 sigma²))

    The phi_k are the residuals' principal components, held fixed. The model is Gaussian and needs
    whole images, so values that are missing, or that the Huber loss would reject, are filled once.
    """

    @serial_blas()
    def __init__(self, model: SplineModel, priors: Mapping[str, Any] | None) -> None:
        self.model, problem, design = model, model._problem, model._design.matrix
        space = problem.smoother.spaces[0]
        if not problem.smoother.one_space or space.size > LARGEST_SPECTRUM:
            raise InputError(
                f"The hierarchical model takes one mesh for all terms, with at most "
                f"{LARGEST_SPECTRUM} basis functions. Use one coarser mesh, or kind='calibrated'."
            )
        used = ~np.isnan(model.images.values) if problem.squared else model._screening[1].T
        self.filled = int((~used).sum())
        values = completed(model.images.values, used, design @ model._linear.maps, design)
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
        self.coords = model._graph_coords | {"component": np.arange(collapsed.rank)}

    def graph(self) -> pm.Model:
        import pymc as pm

        from bayesimg.sampling.distributions import LowRankNormal

        with pm.Model(coords=self.coords) as graph:
            sigma = self.priors.register("sigma")
            penalty = self.priors.register("penalty", dims="term")
            effect_sd = self.priors.register("effect_sd", dims="component")
            beta = self.model._graph_maps(penalty / sigma**2)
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
