"""Draws from the hierarchical model, and the images that it predicts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesimg._errors import check_count
from bayesimg.display.progress import progress
from bayesimg.models.hierarchy import Hierarchy
from bayesimg.posterior import sampling
from bayesimg.posterior.diagnostics import diagnose
from bayesimg.posterior.laplace import Laplace
from bayesimg.results.posterior import Posterior, Sampling
from freq.types import Array


class HierarchicalPosterior(Posterior):
    """`idata` also has sigma, penalty, effect_sd, and a log-likelihood by subject."""

    _hierarchy: Hierarchy

    def __init__(
        self, hierarchy: Hierarchy, contrasts: Array, names: Sequence[str], settings: Sampling
    ) -> None:
        collapsed, model = hierarchy.collapsed, hierarchy.model
        rng, shape = np.random.default_rng(settings.seed), (settings.chains, settings.draws)
        log_prior = hierarchy.priors.log_density()

        def log_density(parameters: Array) -> tuple[float, Array]:
            prior, likelihood = log_prior(parameters), collapsed.log_marginal(parameters)
            return prior[0] + likelihood[0], prior[1] + likelihood[1]

        target = Laplace(log_density, hierarchy.priors.start(hierarchy.guess))
        white, groups = sampling.white_draws(target, settings, rng)
        parameters = target.parameters(white)
        spectral = np.empty((len(white), collapsed.terms, len(collapsed.space.spectrum.energy)))
        with progress("Drawing the maps", len(white)) as advance:
            for draw, each in zip(spectral, parameters, strict=True):
                draw[:] = collapsed.draw(each, rng)
                advance(1)
        likelihood = [collapsed.log_likelihood(*d) for d in zip(parameters, spectral, strict=True)]

        def variable(values: Any, *dims: str) -> xr.DataArray:
            return settings.labelled(values, **{dim: hierarchy.coords[dim] for dim in dims})

        dims = {"sigma": (), "penalty": ("term",), "effect_sd": ("component",)}
        places = hierarchy.priors.places
        others = xr.Dataset({n: variable(np.exp(parameters[:, places[n]]), *dims[n]) for n in dims})
        diagnostics = diagnose(others, groups["sample_stats"]) if groups else None
        others["theta"] = variable(collapsed.coefficients(parameters, spectral, rng), "coefficient")
        if tuple(names) != model.terms:  # "term" now labels the contrasts
            others = others.rename(term="model_term")
        groups["posterior"] = others
        groups["log_likelihood"] = xr.Dataset({"y": variable(likelihood, "subject")})

        beta = collapsed.at_pixels((contrasts @ spectral).reshape(-1, spectral.shape[2]))
        beta = beta.reshape(*shape, len(names), -1)
        domain = model.images._domain
        super().__init__(domain, names, beta, "hierarchical", settings.sampler, diagnostics, groups)
        self._set(_hierarchy=hierarchy)

    def predict(self, data: Any = None, draws: int = 100, seed: int = 0) -> xr.DataArray:
        """Images of new subjects, with their own effects and noise.

        Parameters
        ----------
        data : optional
            Covariates, as for a regression fit's `predict`; by default the fitted subjects'.
        draws, seed : int

        Returns
        -------
        xarray.DataArray
            Dims ``("draw", "subject", *space)``.
        """
        model, components = self._hierarchy.model, self._hierarchy.collapsed.components
        rows, labels = model._rows(data)
        rng, posterior = (
            np.random.default_rng(check_count("seed", seed, 0)),
            self._groups["posterior"],
        )
        images = np.empty((check_count("draws", draws, 1), len(rows), components.shape[1]))
        for image in images:
            one = posterior.isel({d: rng.integers(posterior.sizes[d]) for d in ("chain", "draw")})
            effects = rng.normal(0, one["effect_sd"], (len(rows), len(components))) @ components
            expected = rows @ model._problem.smoother.maps(one["theta"].to_numpy())
            image[:] = rng.normal(expected + effects, float(one["sigma"]))
        return self._domain.to_map(images, "prediction", draw=range(draws), subject=labels)

    def _summary_rows(self) -> dict[str, str]:
        hierarchy = self._hierarchy
        return super()._summary_rows() | {
            "effects": f"{hierarchy.collapsed.rank} principal components, held fixed",
            "filled": f"{hierarchy.filled} missing or outlying values, from a low-rank fit",
        }
