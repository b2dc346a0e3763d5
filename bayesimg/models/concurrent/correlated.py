"""A concurrent regression whose noise has a variance for each wavelet level."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesimg._errors import InputError, solving, warn
from bayesimg._progress import progress
from bayesimg.bases.wavelet import WaveletBasis
from bayesimg.models.concurrent.layers import Layers
from bayesimg.models.concurrent.solution import REMEDIES, ConcurrentSolution, Settings
from freq import selection
from freq.lasso.baseline import Design
from freq.lasso.costs import Costs
from freq.lasso.levels import LevelNoise
from freq.lasso.problem import PATH_GAP, Lasso, Solution, choose
from freq.types import Advance, Array
from freq.windows.overall import overall_slopes

_ROUNDS = 4
_SETTLED = 0.9  # of sigma a round before
_FAR_WITHIN_NOISE = 0.25  # of what noise reaches; no weaker pull on a slope is worth a search
_RESAMPLED_SIDE = 16  # pixels


class Noise(NamedTuple):
    """`pooled` has the constant, standardised maps that the penalty shrinks towards. A coefficient
    costs `inflation` times the usual in the criterion."""

    pooled: Array
    levels: LevelNoise
    costs: Costs
    inflation: float


class CorrelatedSolution(ConcurrentSolution):
    """Each coefficient is charged by the noise and the covariate under it, so that thin parts need
    no baseline of their own."""

    def __init__(self, layers: Layers, settings: Settings) -> None:
        super().__init__(layers, settings._replace(noise="correlated"))
        self.lassos = replace(self.lassos, sides=())
        self.resampled_side = min(_RESAMPLED_SIDE, 2 ** (self.basis.coarsest - 1))

    @cached_property
    @solving(REMEDIES)
    def noise(self) -> Noise:
        """Slopes that vary would pass for noise, so they and it are estimated in turn."""
        with progress("Estimating the noise"):
            pooled = self._pooled()
            maps = _constant(self.lassos, pooled)
            noise = self._noise_about(maps, pooled)
            for _ in range(_ROUNDS):
                problem = _problem(self.lassos, self.values, pooled, noise.costs)
                found = problem.solve(2 * noise.levels.sigma, None, 10 * PATH_GAP)
                if not found.coefficients[1:].any():
                    break
                before = noise.levels.sigma
                noise = self._noise_about(_maps(self.lassos, pooled, noise.costs, found), pooled)
                if noise.levels.sigma > _SETTLED * before:
                    break
        return noise

    @cached_property
    def costs(self) -> Costs:  # type: ignore[override]
        return self.noise.costs

    @cached_property
    def sigma(self) -> float:
        return self.noise.levels.sigma

    @cached_property
    def problem(self) -> Lasso:
        return _problem(self.lassos, self.values, self.noise.pooled, self.costs)

    @cached_property
    def baseline(self) -> tuple[Array, Solution | None]:
        return _constant(self.lassos, self.noise.pooled), None

    def describe_noise(self) -> str:
        sizes = ", ".join(f"{size:.3g}" for size in self.sigma * np.sqrt(self.noise.levels.ratios))
        return f"correlated; its standard deviation from level 1 up is {sizes}"

    def refit(self, lassos: Design, values: Array, start: Solution | None) -> Array:
        pooled = self.noise.pooled[: len(lassos.terms)].copy()
        pooled[0] += _mean_residual(lassos, values, pooled)
        costs = Costs(*(each[: len(pooled)] for each in self.costs))
        problem = _problem(lassos, values, pooled, costs)
        return _maps(lassos, pooled, costs, problem.solve(self.choice[0], start, PATH_GAP))

    def refit_moved(self, basis: WaveletBasis, move: Callable[[Array], Array]) -> Array:
        noise = self.noise
        lassos = replace(self.lassos, terms=move(self.design), transform=basis)
        residuals = self._left_by_slopes(self.maps, noise.pooled)
        costs = noise.levels.costs(lassos.terms, move(residuals), basis)[0]
        problem = _problem(lassos, move(self.values), noise.pooled, costs)
        return _maps(lassos, noise.pooled, costs, problem.solve(self.choice[0], None, PATH_GAP))

    def _choose(
        self, count: int, cost: float, advance: Advance
    ) -> tuple[selection.Curve, Solution]:
        grid = self.settings.penalty_grid
        if grid is None and self.problem.largest_penalty < _FAR_WITHIN_NOISE * 2 * self.sigma:
            grid = np.array([2 * self.sigma])
        return choose(self.problem, count, self.sigma, cost * self.noise.inflation, grid, advance)

    def _pooled(self) -> Array:
        pooled = np.r_[0, overall_slopes(self.local).slope] / self.to_units.diagonal()
        pooled[0] = _mean_residual(self.lassos, self.values, pooled)
        return pooled

    def _noise_about(self, maps: Array, pooled: Array) -> Noise:
        residuals = self._left_by_slopes(maps, pooled)
        levels = LevelNoise.of(residuals, self.design[0] > 0, self.basis)
        return Noise(pooled, levels, *levels.costs(self.design, residuals, self.basis))

    def _left_by_slopes(self, maps: Array, pooled: Array) -> Array:
        """The intercept's sparse part is left in, so that the levels see all of its texture."""
        maps = np.concatenate([np.full_like(maps[:1], pooled[0]), maps[1:]])
        return self.lassos.residuals(self.values, maps)


def _problem(lassos: Design, values: Array, pooled: Array, costs: Costs) -> Lasso:
    return replace(lassos.lasso(values, _constant(lassos, pooled)), costs=costs)


def _maps(lassos: Design, pooled: Array, costs: Costs, found: Solution) -> Array:
    sparse = found.coefficients - costs.field(found.coefficients)
    return _constant(lassos, pooled) + lassos.transform.synthesise(sparse) / lassos.cell


def _constant(lassos: Design, pooled: Array) -> Array:
    return pooled[:, None, None] + np.zeros(lassos.counts.shape)


def _mean_residual(lassos: Design, values: Array, pooled: Array) -> float:
    sums = lassos.terms.sum(axis=(1, 2, 3))
    return float((values.sum() - pooled @ sums) / sums[0])


def solution_for(layers: Layers, settings: Settings) -> ConcurrentSolution:
    """With the noise that the settings name, or for "auto" the one that the data show."""
    if settings.noise == "correlated":
        if settings.sigma or not layers.covariates:
            raise InputError(
                "noise='correlated' needs a covariate, and estimates the noise at each level "
                "itself. Give a covariate and no sigma, or use noise='independent'."
            )
        return CorrelatedSolution(layers, settings)
    plain = ConcurrentSolution(layers, settings._replace(noise="independent"))
    if settings.noise == "independent" or not (layers.covariates and plain.local.scene.correlated):
        return plain
    if isinstance(settings.penalty, str) and settings.penalty_grid is None and not settings.sigma:
        solution = CorrelatedSolution(layers, settings)
        solution.local = plain.local
        return solution
    warn(
        "The noise is correlated between pixels, but numbers for the penalty or sigma have the "
        "paper's meaning, which takes it to be independent, so the maps may follow the noise. "
        "Leave them out, or set noise to 'correlated' or 'independent'."
    )
    return plain
