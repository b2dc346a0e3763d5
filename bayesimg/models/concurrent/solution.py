"""A concurrent regression's standardised data, noise, penalty and mode."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import InputError, Remedies, check_memory, solving, warn
from bayesimg._progress import progress
from bayesimg._warnings import Warned, keeps_warnings
from bayesimg.bases.wavelet import WaveletBasis
from bayesimg.models.arguments import check_inside_grid
from bayesimg.models.concurrent.layers import Layers
from freq import selection
from freq.lasso.baseline import Design
from freq.lasso.costs import Costs
from freq.lasso.problem import PATH_GAP, Lasso, Solution, choose
from freq.lasso.variance import noise_variance
from freq.linalg import blocks
from freq.types import Advance, Array
from freq.windows.local import LocalSlopes
from freq.windows.scene import Scene

REMEDIES = Remedies(
    "Raise max_iter or tolerance, or use a larger penalty.",
    "The covariates leave the maps undetermined. Use Haar's wavelets, or standardise=True.",
)


class Settings(NamedTuple):
    """The model's checked arguments."""

    wavelet: str
    penalty: Any
    levels: Any
    standardise: bool
    sigma: float | None
    penalty_grid: Array | None
    tolerance: float
    max_iter: int
    noise: str = "independent"
    window: int | None = None
    shifts: int = 1


class ConcurrentSolution(Warned, StaysReadOnly):
    """Standardised maps have a value for each cell; `pixels` says which cell each pixel is in.

    This one takes the noise to be independent, so that coefficients have no `costs` of their own,
    and resampling may take single pixels.
    """

    costs: Costs | None = None
    resampled_side = 1

    def __init__(self, layers: Layers, settings: Settings) -> None:
        self.layers = layers
        self.basis = basis = WaveletBasis(
            layers.domain.mask.shape, settings.wavelet, settings.levels
        )
        self.settings = settings._replace(levels=(basis.finest, basis.coarsest))
        self.terms = ("Intercept", *layers.columns())
        terms = len(self.terms)
        size = (terms + 4) * len(layers.response) + (4 * terms + 12) * terms / basis.cell**2
        check_memory(8 * size * np.prod(basis.padded), "This regression", "Crop the images.")
        self._prepare()

    def standardised(self, coefficients: Array) -> Array:
        """From draws of the coefficients to maps (draw, term, *cells)."""
        baseline = self.baseline[0]
        cells = self.basis.synthesise(coefficients.reshape(-1, *self.basis.shape))
        return cells.reshape(len(coefficients), *baseline.shape) / self.basis.cell + baseline

    def in_units(self, standardised: Array) -> Array:
        """From those to maps (draw, term, pixel) in the images' units."""
        maps = standardised.reshape(len(standardised), len(self.terms), -1)
        return self.converted(maps).take(self.pixels, axis=2)

    def converted(self, standardised: Array) -> Array:
        """Maps (..., term, place) in the images' units."""
        return self.to_units @ standardised + self.offsets[:, None]

    def explained(self, squares: float) -> float:
        """The R² of a fit that leaves these residual `squares`."""
        return float(1 - squares / (np.nanvar(self.layers.response) * self.count))

    def describe_noise(self) -> str:
        return "taken to be independent between pixels"

    def without_field(self, coefficients: Array) -> Array:
        """The maps' part of the solver's coefficients."""
        return coefficients - self.costs.field(coefficients) if self.costs else coefficients

    @cached_property
    def local(self) -> LocalSlopes:
        scene = Scene(self.layers.response, [*self.layers.columns().values()])
        return LocalSlopes(scene, self.settings.window)

    def _prepare(self) -> None:
        """Standardise and pad. What is padded or missing is zero in every term, and so ignored."""
        response = self.layers.response
        terms = len(self.terms)
        used = ~np.isnan(response)
        inside = np.s_[:, : response.shape[1], : response.shape[2]]
        self.count = int(used.sum())
        self.values = np.zeros((len(response), *self.basis.padded))
        self.design = np.zeros((terms, *self.values.shape))
        self.to_units = np.eye(terms)
        self.offsets = np.zeros(terms)
        self.offsets[0] = response[used].mean() if self.settings.standardise else 0
        self.values[inside] = np.nan_to_num(response - self.offsets[0])
        self.design[0][inside] = used
        for term, image in enumerate(self.layers.columns().values(), 1):
            seen = np.broadcast_to(image, used.shape)[used]
            mean, sd = (seen.mean(), seen.std()) if self.settings.standardise else (1, 1)
            self.design[term][inside] = np.where(used, (image - mean) / sd + 1, 0)
            self.to_units[[0, term], term] = 1 - mean / sd, 1 / sd
        rows, columns = np.nonzero(self.layers.domain.mask)
        cell = self.basis.cell
        self.pixels = rows // cell * self.basis.cells[1] + columns // cell
        self.lassos = Design(
            self.design, self.basis, cell, self.basis.sides, self.settings.max_iter
        )

    def block_side(self, values_a_term: float) -> int:
        """The smallest that gives a block over so many values for each term."""
        copies = len(self.values)
        level = 0
        while copies * 4**level <= values_a_term * len(self.terms) and level < self.basis.coarsest:
            level += 1
        return 2**level

    @cached_property
    def _pilot(self) -> tuple[Array, Lasso]:
        return self.lassos.pilot(self.values)

    @cached_property
    @solving(REMEDIES)
    def baseline(self) -> tuple[Array, Solution | None]:
        """The standardised maps at zero coefficients, and a start for the solver."""
        penalty, _, start = self.choice
        return self.lassos.baseline(self.values, self._pilot, penalty, self.sigma, start)

    @cached_property
    def problem(self) -> Lasso:
        if not self.lassos.thin.any():
            return self._pilot[1]
        return self.lassos.lasso(self.values, self.baseline[0])

    def refit(self, lassos: Design, values: Array, start: Solution | None) -> Array:
        """The standardised maps of other data, at the same penalty."""
        penalty = self.choice[0]
        pilot = lassos.pilot(values)
        baseline, start = lassos.baseline(values, pilot, penalty, self.sigma, start)
        problem = lassos.lasso(values, baseline) if lassos.thin.any() else pilot[1]
        found = problem.solve(penalty, start, PATH_GAP)
        return baseline + lassos.transform.synthesise(found.coefficients) / lassos.cell

    def refit_moved(self, basis: WaveletBasis, move: Callable[[Array], Array]) -> Array:
        """Those of the same data, after they `move` to the padded image of another `basis`.

        They are shrunk towards the mode's means, since that basis may lack the coarsest level.
        """
        counts = self.lassos.counts
        means = (self.maps * counts).sum(axis=(1, 2)) / counts.sum()
        values = self.values - np.tensordot(means, self.design, 1)
        lassos = replace(self.lassos, terms=move(self.design), transform=basis, sides=basis.sides)
        return means[:, None, None] + self.refit(lassos, move(values), None)

    @cached_property
    def sigma(self) -> float:
        if self.settings.sigma:
            return self.settings.sigma
        variance = noise_variance(blocks.Sums.of(self.design, self.values, self.block_side(3)))
        if np.isnan(variance):
            raise InputError("The pixels are too scattered to estimate the noise. Give sigma.")
        return float(np.sqrt(max(variance, 1e-8 * np.square(self.values).sum() / self.count)))

    @cached_property
    @keeps_warnings
    def choice(self) -> tuple[float, selection.Curve, Solution | None]:
        if not isinstance(self.settings.penalty, str):
            return self.settings.penalty, {}, None
        grid = self.settings.penalty_grid
        count = int(self.lassos.counts[~self.lassos.thin].sum())
        cost = np.log(count) if self.settings.penalty == "bic" else 2
        with progress("Choosing the penalty") as advance:
            curve, start = self._choose(count, cost, advance)
        penalty = selection.best(curve)
        check_inside_grid(np.array([penalty]), grid)
        if grid is None and penalty == min(curve) < max(curve):
            warn("The best penalty is the smallest tried, as without noise. Give sigma or penalty.")
        return penalty, curve, start

    def _choose(
        self, count: int, cost: float, advance: Advance
    ) -> tuple[selection.Curve, Solution]:
        return choose(self._pilot[1], count, self.sigma, cost, self.settings.penalty_grid, advance)

    @cached_property
    @solving(REMEDIES)
    def mode(self) -> Solution:
        """Its coefficients include any field of the noise."""
        return self.problem.solve(self.choice[0], self.baseline[1], self.settings.tolerance)

    @cached_property
    def coefficients(self) -> Array:
        return self.without_field(self.mode.coefficients)

    @cached_property
    def maps(self) -> Array:
        """The mode, standardised."""
        return self.standardised(self.coefficients[None])[0]

    @property
    def field(self) -> Array:
        """The mode of the noise's coefficients, flat; none for independent noise."""
        return self.costs.field(self.mode.coefficients)[0].ravel() if self.costs else np.zeros(0)

    def field_sd(self, sigma: float) -> Array:
        return sigma * np.sqrt(self.costs.slack[0].ravel()) if self.costs else np.zeros(0)

    def laplace_scales(self, sigma: float) -> Array:
        """Of the priors on the `coefficients` whose posterior has its mode at the fit."""
        penalty = self.choice[0]
        thresholds = self.costs.thresholds(penalty) if self.costs else penalty
        return np.broadcast_to(2 * sigma**2 / thresholds, self.coefficients.shape)
