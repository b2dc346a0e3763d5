"""Draws from the hierarchical model, and the images that it predicts."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesimg._errors import check_count, warn
from bayesimg._progress import progress
from bayesimg.design.matrix import Design
from bayesimg.design.saved import pack_design
from bayesimg.io.trees import Tree
from bayesimg.models.spline.hierarchy import Hierarchy
from bayesimg.models.spline.view import SplineView
from bayesimg.results.posterior import Posterior
from bayesimg.sampling.laplace import Laplace
from bayesimg.sampling.run import Run
from freq.types import Array


class Generator(NamedTuple):
    """What makes new images; `maps` (chain, draw, term, pixel) if `beta` holds contrasts."""

    design: Design
    subjects: Sequence[Hashable]
    components: Array
    filled: int
    maps: Array | None


class HierarchicalPosterior(Posterior):
    """Of a spline model; `idata` also has sigma, penalty, effect_sd and a log-likelihood."""

    _generator: Generator

    def __init__(self, generator: Generator, **posterior: Any) -> None:
        super().__init__(**posterior)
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
        rng = np.random.default_rng(check_count("seed", seed, 0))
        drawn = self._groups["posterior"]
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

    def _pack(self) -> Tree:
        design, *rest = self._generator
        return super()._pack() | {"generator": [pack_design(design), *rest]}


def sample_hierarchical(view: SplineView, run: Run, kinds: Sequence[str]) -> list[Posterior]:
    solution = view.solution
    hierarchy = Hierarchy(solution, run.settings.priors)
    collapsed = hierarchy.collapsed
    if 2 * collapsed.rank > collapsed.subjects - collapsed.terms:
        warn(
            f"The {collapsed.subjects} subjects vary in at least {collapsed.rank} ways. New ones "
            "would vary in others, which this posterior takes for effects. Use kind='calibrated'."
        )
    log_prior = hierarchy.priors.log_density()

    def log_density(parameters: Array) -> tuple[float, Array]:
        prior, likelihood = log_prior(parameters), collapsed.log_marginal(parameters)
        return prior[0] + likelihood[0], prior[1] + likelihood[1]

    target = Laplace(log_density, hierarchy.priors.start(hierarchy.guess))
    parameters = target.parameters(run.draw(target))
    spectral = np.empty((run.count, collapsed.terms, len(collapsed.space.spectrum.energy)))
    with progress("Drawing the maps", run.count) as advance:
        for draw, each in zip(spectral, parameters, strict=True):
            draw[:] = collapsed.draw(each, run.rng)
            advance(1)

    def variable(values: Any, *dims: str) -> xr.DataArray:
        return run.labelled(values, **{dim: hierarchy.coords[dim] for dim in dims})

    def at_pixels(weights: Array) -> Array:
        maps = collapsed.at_pixels((weights @ spectral).reshape(-1, spectral.shape[2]))
        return maps.reshape(run.count, len(weights), -1)

    dims = {"sigma": (), "penalty": ("term",), "effect_sd": ("component",)}
    places = hierarchy.priors.places
    others = {name: variable(np.exp(parameters[:, places[name]]), *dims[name]) for name in dims}
    run.check(**others)
    others["theta"] = variable(collapsed.coefficients(parameters, spectral, run.rng), "coefficient")
    if view.terms != solution.design.terms:  # "term" now labels the contrasts
        others["penalty"] = others["penalty"].rename(term="model_term")
    likelihood = variable([*map(collapsed.log_likelihood, parameters, spectral)], "subject")

    own = np.eye(collapsed.terms)
    generator = Generator(
        design=solution.design,
        subjects=solution.stack.subjects,
        components=collapsed.components,
        filled=hierarchy.filled,
        maps=None if np.array_equal(view.contrasts, own) else run.by_chain(at_pixels(own)),
    )
    make = partial(HierarchicalPosterior, generator)
    return [run.posterior("hierarchical", at_pixels(view.contrasts), others, likelihood, make)]
