"""The concurrent wavelet regression of Zhang, Clayton and Townsend (2011)."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import (
    InputError,
    check_count,
    check_memory,
    check_positive,
    listed,
    solver_errors,
    warn,
)
from bayesimg._progress import progress
from bayesimg._warnings import Warned, keeps_warnings
from bayesimg.bases.wavelet import WaveletBasis
from bayesimg.geometry.sentinels import Nodata
from bayesimg.models.arguments import check_grid, check_inside_grid
from bayesimg.models.concurrent.densities import BayesianLasso, LassoHierarchy
from bayesimg.models.concurrent.layers import Layers
from bayesimg.models.concurrent.view import ConcurrentFit
from bayesimg.models.graphs import check_graph_arguments
from freq import selection
from freq.lasso import problem as lasso
from freq.lasso.baseline import Design
from freq.lasso.variance import noise_variance
from freq.linalg import blocks
from freq.parallel import serial_blas
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm


class ConcurrentRegression(Warned, StaysReadOnly):
    """A regression of one image on others, pixel by pixel, with maps that are sparse in wavelets.

    The maps are b_l = sum_j u_lj phi_j, where the coefficients minimise ::

        sum over pixels and replicates (y - b_0 - sum_l x_l b_l)² + penalty * sum |u_lj|

    As in the paper, y is centred and each x has mean 1 and standard deviation 1. The fit gives
    the maps back in the images' own units. Where the image's size or its gaps leave wavelets with
    little data, a fixed baseline is added to each map, so that it is shrunk towards a pooled
    regression and its own values nearby, and not towards zero.

    Parameters
    ----------
    response : array (x, y) or (replicate, x, y), Images, DataArray, path, or list of paths
        NaN and nodata pixels, here or in a covariate, stay out of the loss. A path may end in
        ":BAND".
    covariates : mapping from name to such an image
        A georeferenced one is brought to the response's grid and CRS; a finer one is averaged.
    wavelet : str
        Any orthogonal wavelet of PyWavelets, such as "haar" or "coif1".
    penalty : "bic", "aic" or float
        A number is the paper's lambda, in the response's units.
    levels : (finest, coarsest), or the coarsest, optional
        Haar's wavelets of level l span 2**l pixels. By default from 2, which leaves the finest
        out, up to about the image's size.
    categorical : names, optional
        Covariates whose values are classes: each after the lowest gets a term.
    mask : such an image, optional
        The pixels to analyse.
    mask_threshold : float, optional
        Use the pixels where `mask` is above this. By default those where it is not 0, or for
        probabilities those above 0.5, with a warning.
    nodata : number, sequence of numbers, "none", or a mapping to these, optional
        Values that are missing, besides those that the images declare: in all of them, or by the
        name of a covariate or "response". A well-known fill value far outside the rest of the
        data is missing too, with a warning, unless this is "none".
    standardise : bool
        False takes the response and the covariates as they are.
    sigma : float, optional
        The noise's standard deviation; by default from linear fits in small blocks.
    penalty_grid : sequence of float, optional
        The only penalties that are tried.
    tolerance : float
        The duality gap at which the fit stops, relative to the objective.
    max_iter : int
        Steps after which a fit raises `ConvergenceError`.

    Attributes
    ----------
    terms : tuple of str
    levels : (int, int)
    """

    @keeps_warnings
    def __init__(
        self,
        response: Any,
        covariates: Mapping[str, Any],
        wavelet: str = "haar",
        penalty: float | str = "bic",
        *,
        levels: int | tuple[int, int] | None = None,
        categorical: Collection[str] = (),
        mask: Any = None,
        mask_threshold: float | None = None,
        nodata: Nodata | Mapping[str, Nodata] = None,
        standardise: bool = True,
        sigma: float | None = None,
        penalty_grid: ArrayLike | None = None,
        tolerance: float = 1e-8,
        max_iter: int = 20_000,
    ) -> None:
        self._penalty = penalty
        if not (isinstance(penalty, str) and penalty in ("bic", "aic")):
            self._penalty = check_positive("penalty", penalty, otherwise="'bic', 'aic'")
        self._grid = check_grid(penalty_grid, self._penalty)
        self._given_sigma = None if sigma is None else check_positive("sigma", sigma)
        self._tolerance = check_positive("tolerance", tolerance)
        self._max_iter, self._standardise = check_count("max_iter", max_iter, 10), standardise
        self._layers = layers = Layers.build(
            response,
            covariates,
            categorical,
            mask=mask,
            mask_threshold=mask_threshold,
            nodata=nodata,
        )
        self._basis = basis = WaveletBasis(layers.domain.mask.shape, wavelet, levels)
        self.wavelet, self.levels = wavelet, (basis.finest, basis.coarsest)
        self.terms = ("Intercept", *layers.columns())
        terms, copies = len(self.terms), len(layers.response)
        size = (terms + 4) * copies + (4 * terms + 12) * terms / basis.cell**2
        check_memory(8 * size * np.prod(basis.padded), "This regression", "Crop the images.")
        self._prepare()

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self._layers.domain.mask.shape))
        return f"ConcurrentRegression({shape}, terms {listed(self.terms)}, {self.wavelet})"

    @keeps_warnings
    def fit(self) -> ConcurrentFit:
        """Choose the penalty if need be, and find the mode.

        Warns
        -----
        BayesimgWarning
            By the paper's rule: if a map's median standard deviation is over 10 times the noise's.
        """
        fit = ConcurrentFit(self)
        if doubtful := {t: size for t, size in fit._median_sd.items() if size > 10}:
            sizes = listed(f"{size:.3g} for {term}" for term, size in doubtful.items())
            warn(
                f"The median standard deviation is over 10 sigma ({sizes}), so the maps are in "
                "doubt: a covariate is nearly flat over most of the image. See fit.identified; "
                "leave out more fine levels, or use fit.sample()."
            )
        return fit

    def pymc_model(
        self,
        kind: str = "raw",
        *,
        sigma: float | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> pm.Model:
        """The model as a PyMC graph, to read, extend or sample.

        Parameters
        ----------
        kind : {"raw", "hierarchical"}
            The raw graph is the Bayesian lasso: its Laplace priors have the scale
            ``2 * sigma**2 / penalty``, and its mode is the fit. The hierarchical one has priors
            on sigma and on a `scale` for each term and level.
        sigma : float, optional
            For "raw": the fit's by default. It does not move the mode.
        priors : mapping, optional
            For "hierarchical", as in `Fit.sample`: "sigma" and "scale".

        Returns
        -------
        pymc.Model
            ``theta`` (coefficient) is free, ``beta`` (term, pixel) holds the maps in the images'
            units, and ``y`` (observation) is observed.
        """
        noise: Any = check_graph_arguments(kind, sigma, priors) or self._sigma

        import pymc as pm

        from bayesimg.sampling.distributions import wavelet_maps

        basis, mode = self._basis, self._solution.coefficients
        replicate, *at = np.nonzero(self._design[0])
        coords = {"term": list(self.terms), "coefficient": range(mode.size)}
        coords |= {"pixel": range(len(self._pixels)), "observation": range(len(replicate))}
        with pm.Model(coords=coords) as graph:
            scale: Any = 2 * noise**2 / self._choice[0]
            if kind == "hierarchical":
                hierarchy = self._hierarchy(priors)
                graph.add_coord("level", hierarchy.levels)
                noise = hierarchy.priors.register("sigma")
                scale = hierarchy.priors.register("scale", ("term", "level"))
                scale = scale[:, basis.level.ravel()].flatten()
            theta = pm.Laplace("theta", 0, scale, dims="coefficient", initval=mode.ravel())
            maps = wavelet_maps(basis.steps, theta.reshape(mode.shape), mode.shape) / basis.cell
            maps += self._baseline[0].reshape(len(mode), -1)
            pixels = maps[:, self._pixels]
            beta = (self._to_units[..., None] * pixels).sum(axis=1) + self._offsets[:, None]
            pm.Deterministic("beta", beta, dims=("term", "pixel"))
            cells = at[0] // basis.cell * basis.cells[1] + at[1] // basis.cell
            mu = (self._design[:, self._design[0] > 0] * maps[:, cells]).sum(axis=0)
            pm.Normal("y", mu, noise, observed=self._values[replicate, *at], dims="observation")
        return graph

    @property
    def _settings(self) -> dict[str, Any]:
        """The arguments that make this model of its layers."""
        return {
            "wavelet": self.wavelet,
            "penalty": self._penalty,
            "levels": self.levels,
            "standardise": self._standardise,
            "sigma": self._given_sigma,
            "penalty_grid": self._grid,
            "tolerance": self._tolerance,
            "max_iter": self._max_iter,
        }

    def _prepare(self) -> None:
        """Standardise and pad. What is padded or missing is zero in every term, and so ignored."""
        response, terms = self._layers.response, len(self.terms)
        used, inside = ~np.isnan(response), np.s_[:, : response.shape[1], : response.shape[2]]
        self._count = int(used.sum())
        self._values = np.zeros((len(response), *self._basis.padded))
        self._design = np.zeros((terms, *self._values.shape))
        self._to_units, self._offsets = np.eye(terms), np.zeros(terms)
        self._offsets[0] = response[used].mean() if self._standardise else 0
        self._values[inside], self._design[0][inside] = (
            np.nan_to_num(response - self._offsets[0]),
            used,
        )
        for term, image in enumerate(self._layers.columns().values(), 1):
            seen = np.broadcast_to(image, used.shape)[used]
            mean, sd = (seen.mean(), seen.std()) if self._standardise else (1, 1)
            self._design[term][inside] = np.where(used, (image - mean) / sd + 1, 0)
            self._to_units[[0, term], term] = 1 - mean / sd, 1 / sd
        rows, columns = np.nonzero(self._layers.domain.mask)
        cell = self._basis.cell
        self._pixels = rows // cell * self._basis.cells[1] + columns // cell
        self._lassos = Design(self._design, self._basis, cell, self._basis.sides, self._max_iter)

    def _block_side(self, values_a_term: float) -> int:
        """The smallest that gives a block over so many values for each term."""
        copies, level = len(self._values), 0
        while copies * 4**level <= values_a_term * len(self.terms) and level < self.levels[1]:
            level += 1
        return 2**level

    @cached_property
    def _pilot(self) -> tuple[Array, lasso.Lasso]:
        return self._lassos.pilot(self._values)

    @cached_property
    @serial_blas()
    @solver_errors(ConcurrentFit._remedies)
    def _baseline(self) -> tuple[Array, lasso.Solution | None]:
        """The standardised maps at zero coefficients, and a start for the solver."""
        penalty, _, start = self._choice
        return self._lassos.baseline(self._values, self._pilot, penalty, self._sigma, start)

    @cached_property
    def _problem(self) -> lasso.Lasso:
        if not self._lassos.thin.any():
            return self._pilot[1]
        return self._lassos.lasso(self._values, self._baseline[0])

    def _refit(self, values: Array) -> Array:
        """The standardised maps of another response, at the same penalty."""
        penalty, lassos = self._choice[0], self._lassos
        pilot = lassos.pilot(values)
        baseline, start = lassos.baseline(values, pilot, penalty, self._sigma, self._solution)
        problem = lassos.lasso(values, baseline) if lassos.thin.any() else pilot[1]
        found = problem.solve(penalty, start, lasso.PATH_GAP)
        return baseline + self._basis.synthesise(found.coefficients) / self._basis.cell

    @cached_property
    def _sigma(self) -> float:
        if self._given_sigma:
            return self._given_sigma
        variance = noise_variance(blocks.Sums.of(self._design, self._values, self._block_side(3)))
        if np.isnan(variance):
            raise InputError("The pixels are too scattered to estimate the noise. Give sigma.")
        return float(np.sqrt(max(variance, 1e-8 * np.square(self._values).sum() / self._count)))

    @cached_property
    @keeps_warnings
    def _choice(self) -> tuple[float, selection.Curve, lasso.Solution | None]:
        if not isinstance(self._penalty, str):
            return self._penalty, {}, None
        count = int(self._lassos.counts[~self._lassos.thin].sum())
        cost = np.log(count) if self._penalty == "bic" else 2
        with progress("Choosing the penalty") as advance:
            curve, start = lasso.choose(
                self._pilot[1], count, self._sigma, cost, self._grid, advance
            )
        penalty = selection.best(curve)
        check_inside_grid(np.array([penalty]), self._grid)
        if self._grid is None and penalty == min(curve):
            warn("The best penalty is the smallest tried, as without noise. Give sigma or penalty.")
        return penalty, curve, start

    @cached_property
    @serial_blas()
    @solver_errors(ConcurrentFit._remedies)
    def _solution(self) -> lasso.Solution:
        return self._problem.solve(self._choice[0], self._baseline[1], self._tolerance)

    @property
    def _at_mode(self) -> tuple[lasso.Lasso, WaveletBasis, Array, float, float]:
        return self._problem, self._basis, self._solution.coefficients, self._sigma, self._choice[0]

    def _bayesian(self) -> BayesianLasso:
        return BayesianLasso(*self._at_mode)

    def _hierarchy(self, priors: Mapping[str, Any] | None) -> LassoHierarchy:
        return LassoHierarchy(*self._at_mode, self._count, priors)
