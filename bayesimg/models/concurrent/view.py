"""The fit of a concurrent wavelet regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesimg._errors import InputError, Remedies, check_memory, solver_errors, warn
from bayesimg._progress import progress
from bayesimg.models.concurrent.densities import LassoHierarchy
from bayesimg.models.fit import Fit, selection_table
from bayesimg.results.band import Band
from bayesimg.results.base import Summary
from bayesimg.results.diagnostics import diagnose
from bayesimg.results.posterior import Posterior, Sampling
from bayesimg.sampling import whitened as sampling
from freq.inference.critical import critical_value
from freq.lasso import variance as lasso_variance
from freq.lasso.blockwise import Blockwise
from freq.lasso.shares import squares_without
from freq.linalg import blocks
from freq.parallel import map_batches, serial_blas
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesimg.models.concurrent.solution import ConcurrentRegression

_DROP_ONE = "the share explained of what a fit without the covariate leaves"
_AS_IN_THE_PAPER = "of slope times covariate with no intercept, not a share explained"


class ConcurrentFit(Fit):
    """Fitted intercept and slope maps, in the images' units.

    `se` is the paper's pointwise standard deviation, (2.7) to (2.9). It is infinite where a term
    is not `identified`, as where its covariate is flat.

    Attributes
    ----------
    coefficients : array, shape (term, rows, columns)
        Of the standardised maps less the `baseline`, laid out as by `pywt.coeffs_to_array`.
        Flattened, they are the mode of ``theta`` in ``model.pymc_model()``.
    baseline : xarray.DataArray
        The maps that the penalty shrinks towards, which are those of zero coefficients.
    identified : xarray.DataArray
        1 where the data alone determine a term, and 0 where only the penalty does.
    sigma, r_squared : float
    drop_one_r_squared : pandas.Series
        The usual partial R² of each covariate: the share that it explains of what the model
        leaves without it. Both models are fitted by least squares in the wavelets that the lasso
        chose.
    partial_r_squared : pandas.Series
        The paper's figure of that name: the R² of a standardised covariate times its slope, with
        no intercept or other term. It can be near 0, or below, for one that explains everything.
    objective, duality_gap : float
        The objective is at most the gap above its minimum.
    degrees_of_freedom : int
        The coefficients that are not zero.
    selection : pandas.DataFrame
        Each penalty tried, with its criterion and degrees of freedom.
    """

    _methods: ClassVar[tuple[str, ...]] = ("blockwise", "wild", "pointwise")
    _kinds: ClassVar[tuple[str, ...]] = ("raw", "hierarchical")
    _remedies: ClassVar[Remedies] = Remedies(
        "Raise max_iter or tolerance, or use a larger penalty.",
        "The covariates leave the maps undetermined. Use Haar's wavelets, or standardise=True.",
    )

    model: ConcurrentRegression
    coefficients: Array
    sigma: float
    objective: float
    duality_gap: float
    degrees_of_freedom: int
    r_squared: float

    def __init__(self, model: ConcurrentRegression) -> None:
        coefficients, _, squares, gap = model._solution
        coefficients.flags.writeable, penalty = False, model._choice[0]
        self._set(model=model, coefficients=coefficients, penalty=penalty, sigma=model._sigma)
        self._set(_domain=model._layers.domain, _terms=model.terms, duality_gap=max(gap, 0.0))
        self._set(_estimate=self._maps(coefficients[None])[0], r_squared=self._explained(squares))
        self._set(objective=float(squares + penalty * np.abs(coefficients).sum()))
        self._set(degrees_of_freedom=int(np.count_nonzero(coefficients)))

    @property
    def selection(self) -> pd.DataFrame:
        return selection_table(["all"], [self.model._choice[1]])

    @cached_property
    def identified(self) -> xr.DataArray:
        return self._domain.to_map(np.isfinite(self._se), "identified", term=self._terms)

    @cached_property
    def baseline(self) -> xr.DataArray:
        maps = self._in_units(self.model._baseline[0][None])[0]
        return self._domain.to_map(maps, "baseline", term=self._terms)

    @cached_property
    @serial_blas()
    def drop_one_r_squared(self) -> pd.Series:
        model, level = self.model, self.model._basis.level
        maps = self._standardised(self.coefficients[None])[0]
        chosen = (self.coefficients != 0) | (level == level.max())
        without = partial(squares_without, model._lassos, model._values, maps, chosen)
        full = without([])
        shares = pd.Series(name="drop_one_r_squared", dtype=float).rename_axis("covariate")
        for name in model._layers.covariates:
            smaller = without([self._terms.index(term) for term in model._layers.terms_of(name)])
            # Below 0 if the wavelets of a useless covariate serve the other maps better.
            shares[name] = np.maximum(1 - full / smaller, 0) if smaller else 0.0
        return shares

    @cached_property
    def partial_r_squared(self) -> pd.Series:
        model, maps = self.model, self._standardised(self.coefficients[None])[0]
        shares = []
        for only in np.eye(len(maps))[1:, :, None, None]:
            residuals = model._lassos.residuals(model._values, maps * only)
            shares.append(self._explained(np.square(residuals).sum()))
        return pd.Series(shares, pd.Index(self._terms[1:], name="term"), float, "partial_r_squared")

    def predict(self, covariates: Mapping[str, Any] | None = None) -> xr.DataArray:
        """The expected response, with any of the `covariates` replaced by new images.

        Its dims are those of space, after "replicate" if a covariate has several.
        """
        total = self._estimate[:1]
        for slope, image in zip(
            self._estimate[1:], self.model._layers.columns(covariates).values(), strict=True
        ):
            if len(image) > 1 < len(total) != len(image):
                raise InputError("Give each covariate one image, or all the same number.")
            total = total + slope * image[:, self._domain.mask]
        if len(total) == 1:
            return self._domain.to_map(total[0], "prediction")
        return self._domain.to_map(total, "prediction", replicate=range(len(total)))

    def summary(self) -> Summary:
        model, layers, basis = self.model, self.model._layers, self.model._basis
        copies, high, wide = layers.response.shape
        rows = {
            "images": f"{copies} of {high} x {wide} pixels; {layers.response.size - model._count} "
            "values left out as nodata, NaN or masked",
            **layers.remarks,
            "covariates": "; ".join(f"{n} {note}".strip() for n, note in layers.notes.items()),
            "wavelet": f"{model.wavelet}, levels {basis.finest} to {basis.coarsest}, on "
            f"{basis.padded[0]} x {basis.padded[1]} pixels",
            "penalty": f"{self.penalty:.3g}"
            + (f" by {model._penalty.upper()}" if isinstance(model._penalty, str) else "")
            + f"; {self.degrees_of_freedom} of {self.coefficients.size} coefficients are not zero",
            "fit": f"sigma {self.sigma:.3g}, R-squared {self.r_squared:.4f}",
            **self._shares,
            "median sd": ", ".join(f"{t} {size:.3g} sigma" for t, size in self._median_sd.items()),
        }
        if model._lassos.needs_baseline:
            rows["shrunk towards"] = "one pooled regression, as the data do not fill the wavelets"
            if thin := int(model._lassos.thin.ravel()[model._pixels].sum()):
                rows["shrunk towards"] += f"; at {thin} pixels of thin parts, the maps nearby"
        if (unknown := np.isinf(self._se).sum(axis=1)).any():
            pairs = zip(self._terms, unknown, strict=True)
            rows["not identified"] = ", ".join(f"{term} at {count} pixels" for term, count in pairs)
        return Summary.of("ConcurrentRegression fit", rows)

    def plot(self) -> Figure:
        from bayesimg.models.concurrent.figure import plot_concurrent

        return plot_concurrent(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        layers = self.model._layers
        owners = {term: name for name in layers.covariates for term in layers.terms_of(name)}
        table = self.partial_r_squared.reset_index()
        table["covariate"] = table["term"].map(owners)
        table["drop_one_r_squared"] = table["covariate"].map(self.drop_one_r_squared)
        table["note"] = f"partial_r_squared: {_AS_IN_THE_PAPER}; drop_one_r_squared: {_DROP_ONE}"
        return {"covariates": table}

    @property
    def _shares(self) -> dict[str, str]:
        """Rows of the summary."""
        both = {
            "drop-one R-squared": (self.drop_one_r_squared, _DROP_ONE),
            "paper's partial R-squared": (self.partial_r_squared, _AS_IN_THE_PAPER),
        }
        return {
            label: ", ".join(f"{name} {r:.3f}" for name, r in shares.items()) + f" ({meaning})"
            for label, (shares, meaning) in both.items()
            if len(shares)
        }

    def _other_maps(self) -> dict[str, xr.DataArray]:
        return {"identified": self.identified}

    def _explained(self, squares: float) -> float:
        return float(1 - squares / (np.nanvar(self.model._layers.response) * self.model._count))

    def _maps(self, coefficients: Array) -> Array:
        """From draws of the coefficients to maps (draw, term, pixel) in the images' units."""
        return self._in_units(self._standardised(coefficients))

    def _standardised(self, coefficients: Array) -> Array:
        """From draws of the coefficients to maps (draw, term, *cells)."""
        basis, baseline = self.model._basis, self.model._baseline[0]
        cells = basis.synthesise(coefficients.reshape(-1, *basis.shape))
        return cells.reshape(len(coefficients), *baseline.shape) / basis.cell + baseline

    def _in_units(self, standardised: Array) -> Array:
        model = self.model
        maps = model._to_units @ standardised.reshape(len(standardised), len(model.terms), -1)
        return (maps + model._offsets[:, None]).take(model._pixels, axis=2)

    @cached_property
    @serial_blas()
    @solver_errors(_remedies)
    def _covariance(self) -> Array:
        """Of the standardised maps at each cell, in units of sigma²."""
        problem, basis = self.model._problem, self.model._basis
        pull = basis.analyse(problem.pull(self.coefficients))
        size, pull = np.abs(self.coefficients).sum() * np.abs(pull).max(), basis.synthesise(pull)
        if basis.reach:
            window = lasso_variance.window_for(basis.cells, basis.reach)
            with progress("Standard deviations"):
                inverse, solved = lasso_variance.restricted_inverse(
                    problem.gram, pull, basis.scaling_functions(window), window, basis.reach
                )
        else:
            inverse = blocks.invert(problem.gram, blocks.ridge_for(problem.gram))
            solved = blocks.times(inverse, pull)
        return lasso_variance.osborne(inverse, solved, pull, size) / basis.cell**2

    def _sd(self, contrasts: Array) -> Array:
        information = self.model._problem.gram[0, 0].max() * self.model._basis.cell**2
        variances = blocks.contrast_variances(contrasts, self._covariance, information)
        return np.sqrt(variances).reshape(len(contrasts), -1)[:, self.model._pixels]

    @cached_property
    def _se(self) -> Array:
        return self.sigma * self._sd(self.model._to_units)

    @cached_property
    def _median_sd(self) -> dict[str, float]:
        """Of the standardised maps, which is what the paper's rule is for."""
        medians = np.median(self._sd(np.eye(len(self._terms))), axis=1)
        return dict(zip(self._terms, medians.tolist(), strict=True))

    @property
    def _residuals(self) -> Array:
        """Padded, and zero where there are no data."""
        maps = self._standardised(self.coefficients[None])[0]
        return self.model._lassos.residuals(self.model._values, maps)

    def _band(
        self, level: float, method: str, draws: int, rng: np.random.Generator, joint: bool
    ) -> Band:
        center, se = self._estimate, self._se
        if method == "pointwise":
            critical = np.full(len(self._terms), special.ndtri((1 + level) / 2))
        else:
            method = "wild" if method == "wild" else "blockwise"
            bootstrap = self._wild if method == "wild" else self._blockwise
            center, se, maxima = bootstrap(rng.spawn(draws))
            critical = np.maximum(
                critical_value(maxima, level, joint), special.ndtri((1 + level) / 2)
            )
        if unjudged := int(np.isinf(se).any(axis=0).sum()):
            warn(
                f"At {unjudged} pixels a term is not identified, so its band is infinite there and "
                "never significant. The posterior of fit.sample() has limits everywhere."
            )
        return Band(self._domain, self._terms, center, se, critical, level, method)

    def _blockwise(self, generators: list[np.random.Generator]) -> tuple[Array, Array, Array]:
        model = self.model
        side = max(model._block_side(1), 2 ** (model.levels[0] - 1))
        local = Blockwise(model._design, model._values, side, model._to_units)
        if misfits := local.misfits(self.sigma):
            warn(
                f"In {misfits} blocks of {side} x {side} pixels the residuals are far above the "
                "noise. If edges run through blocks, the band can miss the true maps there."
            )
        maxima = np.zeros((len(self._terms), 1))
        if np.isfinite(local.se).any():
            with progress("Residual bootstrap", len(generators)) as advance:
                maxima = local.maxima(self._residuals, generators, advance)
        rows, columns = (index // side for index in np.nonzero(self._domain.mask))
        center = local.center[:, rows, columns] + model._offsets[:, None]
        return center, local.se[:, rows, columns], maxima

    def _wild(self, generators: list[np.random.Generator]) -> tuple[Array, Array, Array]:
        model, residuals, count = self.model, self._residuals, len(generators)
        check_memory(24 * count * self._estimate.size, "The wild bootstrap", "Lower draws.")

        def refit(rng: np.random.Generator) -> Array:
            values = model._values - 2 * residuals * rng.integers(2, size=residuals.shape)
            return model._refit(values)

        def batch(part: slice) -> Array:
            maps = np.array([refit(rng) for rng in generators[part]])
            return self._in_units(maps) - self._estimate

        with progress("Wild bootstrap", count) as advance:
            shifts = np.concatenate(map_batches(batch, count, 10, advance))
        se = np.sqrt((shifts**2).mean(axis=0))
        return self._estimate, se, (np.abs(shifts) / np.maximum(se, 1e-300)).max(axis=2).T

    @property
    def _gradient_cost(self) -> float:
        return 1000 * self.coefficients.size  # its trajectories are also several times as long

    def _posteriors(self, kinds: Sequence[str], settings: Sampling) -> list[Posterior]:
        return [self._posterior(kind, settings) for kind in kinds]

    def _posterior(self, kind: str, settings: Sampling) -> Posterior:
        model, rng = self.model, np.random.default_rng(settings.seed)
        settings.check_memory(self._estimate.size + 3 * self.coefficients.size)
        drawn, count = xr.Dataset(), settings.chains * settings.draws
        groups: dict[str, xr.Dataset] = {}
        target = model._hierarchy(settings.priors) if kind == "hierarchical" else model._bayesian()
        if settings.sampler == "nuts":
            white, groups = sampling.white_draws(target, settings, rng, rough=True)
            logs, theta = map(np.array, zip(*map(target.parameters, white), strict=True))
        elif kind == "hierarchical":
            raise InputError("The levels' scales have no normal approximation: use sampler='nuts'.")
        else:
            generators = rng.spawn(count)
            with progress("Drawing the maps", count) as advance:
                parts = map_batches(
                    lambda p: target.normal_draws(generators[p]), count, 10, advance
                )
            theta = np.concatenate(parts)
        if isinstance(target, LassoHierarchy):
            levels = {"term": list(self._terms), "level": target.levels}
            drawn["sigma"] = settings.labelled(np.exp(logs[:, 0]))
            drawn["scale"] = settings.labelled(np.exp(logs[:, 1:]), **levels)
        drawn["theta"] = settings.labelled(theta, coefficient=np.arange(self.coefficients.size))
        checks = diagnose(drawn, groups["sample_stats"]) if groups else None
        beta = sampling.each_draw(self._maps, theta, settings)
        groups["posterior"] = drawn
        return Posterior(self._domain, self._terms, beta, kind, settings.sampler, checks, groups)
