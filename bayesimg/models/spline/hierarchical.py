"""Draws from the hierarchical model, and the images that it predicts."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesimg._errors import check_count, warn
from bayesimg._progress import progress
from bayesimg.design.matrix import Design
from bayesimg.models.spline.hierarchy import Hierarchy
from bayesimg.results.diagnostics import diagnose
from bayesimg.results.posterior import Posterior, Sampling
from bayesimg.sampling import whitened as sampling
from bayesimg.sampling.laplace import Laplace
from freq.types import Array


class Generator(NamedTuple):
    """What makes new images; `maps` (chain, draw, term, pixel) if `beta` holds contrasts."""

    design: Design
    subjects: Sequence[Hashable]
    components: Array
    filled: int
    maps: Array | None


class HierarchicalPosterior(Posterior):
    """`idata` also has sigma, penalty, effect_sd, and a log-likelihood by subject."""

    _generator: Generator

    def __init__(self, generator: Generator, *posterior: Any) -> None:
        super().__init__(*posterior)
        self._set(_generator=generator)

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
        design, subjects, components, _, maps = self._generator
        rows, labels = design.rows(data, subjects)
        rng, drawn = np.random.default_rng(check_count("seed", seed, 0)), self._groups["posterior"]
        maps = drawn["beta"].to_numpy() if maps is None else maps
        images = np.empty((check_count("draws", draws, 1), len(rows), components.shape[1]))
        for image in images:
            one = tuple(rng.integers(size) for size in maps.shape[:2])
            effects = rng.normal(0, drawn["effect_sd"][one], (len(rows), len(components)))
            image[:] = rng.normal(rows @ maps[one] + effects @ components, drawn["sigma"][one])
        return self._domain.to_map(images, "prediction", draw=range(draws), subject=labels)

    def _summary_rows(self) -> dict[str, str]:
        return super()._summary_rows() | {
            "effects": f"{len(self._generator.components)} principal components, held fixed",
            "filled": f"{self._generator.filled} missing or outlying values, from a low-rank fit",
        }


def sample_hierarchy(
    hierarchy: Hierarchy, contrasts: Array, names: Sequence[str], settings: Sampling
) -> HierarchicalPosterior:
    collapsed, model = hierarchy.collapsed, hierarchy.model
    if 2 * collapsed.rank > collapsed.subjects - collapsed.terms:
        warn(
            f"The {collapsed.subjects} subjects vary in at least {collapsed.rank} ways. New ones "
            "would vary in others, which this posterior takes for effects. Use kind='calibrated'."
        )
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

    def at_pixels(weights: Array) -> Array:
        maps = collapsed.at_pixels((weights @ spectral).reshape(-1, spectral.shape[2]))
        return maps.reshape(*shape, len(weights), -1)

    own, images = np.eye(len(model.terms)), model.images
    maps = None if np.array_equal(contrasts, own) else at_pixels(own)
    generator = Generator(
        model._design, images.subjects, collapsed.components, int(hierarchy.filled), maps
    )
    how = ("hierarchical", settings.sampler, diagnostics, groups)
    return HierarchicalPosterior(generator, images._domain, names, at_pixels(contrasts), *how)
