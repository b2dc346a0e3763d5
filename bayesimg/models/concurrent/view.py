"""A concurrent regression's maps, their variances, and how much they explain."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import solving
from bayesimg._progress import progress
from bayesimg._references import ZHANG
from bayesimg.models.concurrent.solution import REMEDIES, ConcurrentSolution
from bayesimg.results.view import View, how_chosen, selection_table
from freq.lasso.shares import squares_without
from freq.lasso.variance import osborne, restricted_inverse, window_for
from freq.linalg import blocks
from freq.parallel import serial_blas
from freq.types import Array

_DROP_ONE = "the share explained of what a fit without the covariate leaves"
_AS_IN_THE_PAPER = "of slope times covariate with no intercept, not a share explained"


class ConcurrentView(View):
    name = "ConcurrentRegression"
    citation = ZHANG
    remedies = REMEDIES
    solution: ConcurrentSolution

    def __init__(self, solution: ConcurrentSolution) -> None:
        self.solution = solution
        self.domain = solution.layers.domain
        self.terms = solution.terms
        self.coefficients = solution.mode.coefficients
        self.coefficients.flags.writeable = False
        self.penalty = solution.choice[0]
        self.standardised = solution.standardised(self.coefficients[None])[0]
        self.estimate = solution.in_units(self.standardised[None])[0]
        self.r_squared = self._explained(solution.mode.squares)
        self.degrees_of_freedom = int(np.count_nonzero(self.coefficients))
        self.gradient_cost = 1000 * self.coefficients.size  # its trajectories are long too

    def selection(self) -> pd.DataFrame:
        return selection_table(["all"], [self.solution.choice[1]])

    def identified(self) -> xr.DataArray:
        return self.to_map(np.isfinite(self.se), "identified")

    @cached_property
    @serial_blas()
    def drop_one_r_squared(self) -> pd.Series:
        solution = self.solution
        level = solution.basis.level
        chosen = (self.coefficients != 0) | (level == level.max())
        without = partial(
            squares_without, solution.lassos, solution.values, self.standardised, chosen
        )
        full = without([])
        shares = pd.Series(name="drop_one_r_squared", dtype=float).rename_axis("covariate")
        for name in solution.layers.covariates:
            smaller = without([self.terms.index(term) for term in solution.layers.terms_of(name)])
            # Below 0 if the wavelets of a useless covariate serve the other maps better.
            shares[name] = np.maximum(1 - full / smaller, 0) if smaller else 0.0
        return shares

    @cached_property
    def partial_r_squared(self) -> pd.Series:
        solution = self.solution
        maps = self.standardised
        shares = []
        for only in np.eye(len(maps))[1:, :, None, None]:
            residuals = solution.lassos.residuals(solution.values, maps * only)
            shares.append(self._explained(np.square(residuals).sum()))
        return pd.Series(shares, pd.Index(self.terms[1:], name="term"), float, "partial_r_squared")

    def summary_rows(self) -> dict[str, str]:
        solution = self.solution
        layers = solution.layers
        basis = solution.basis
        copies, high, wide = layers.response.shape
        rows = {
            "images": f"{copies} of {high} x {wide} pixels; "
            f"{layers.response.size - solution.count} values left out as nodata, NaN or masked",
            **layers.remarks,
            "covariates": "; ".join(f"{n} {note}".strip() for n, note in layers.notes.items()),
            "wavelet": f"{solution.settings.wavelet}, levels {basis.finest} to "
            f"{basis.coarsest}, on {basis.padded[0]} x {basis.padded[1]} pixels",
            "penalty": f"{self.penalty:.3g}"
            + (
                f" by {solution.settings.penalty.upper()}"
                if isinstance(solution.settings.penalty, str)
                else ""
            )
            + f"; {self.degrees_of_freedom} of {self.coefficients.size} coefficients are not zero",
            "fit": f"sigma {solution.sigma:.3g}, R-squared {self.r_squared:.4f}",
            **self._shares,
            "median sd": ", ".join(f"{t} {size:.3g} sigma" for t, size in self.median_sd.items()),
        }
        if solution.lassos.needs_baseline:
            rows["shrunk towards"] = "one pooled regression, as the data do not fill the wavelets"
            if thin := int(solution.lassos.thin.ravel()[solution.pixels].sum()):
                rows["shrunk towards"] += f"; at {thin} pixels of thin parts, the maps nearby"
        if (unknown := np.isinf(self.se).sum(axis=1)).any():
            pairs = zip(self.terms, unknown, strict=True)
            rows["not identified"] = ", ".join(f"{term} at {count} pixels" for term, count in pairs)
        return rows

    def sentence(self) -> str:
        settings = self.solution.settings
        finest, coarsest = settings.levels
        towards = ", shrunk towards a pooled regression" * self.solution.lassos.needs_baseline
        return (
            f"Maps of {', '.join(self.terms)} were estimated by concurrent regression with a lasso "
            f"on {settings.wavelet} wavelets of levels {finest} to {coarsest} "
            f"(Zhang et al. 2011){towards}; the penalty was {how_chosen(settings.penalty)}."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        layers = self.solution.layers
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

    def other_maps(self) -> dict[str, xr.DataArray]:
        return {"identified": self.identified()}

    def _explained(self, squares: float) -> float:
        return float(1 - squares / (np.nanvar(self.solution.layers.response) * self.solution.count))

    @cached_property
    @solving(REMEDIES)
    def _covariance(self) -> Array:
        """Of the standardised maps at each cell, in units of sigma²."""
        problem = self.solution.problem
        basis = self.solution.basis
        pull = basis.analyse(problem.pull(self.coefficients))
        size = np.abs(self.coefficients).sum() * np.abs(pull).max()
        pull = basis.synthesise(pull)
        if basis.reach:
            window = window_for(basis.cells, basis.reach)
            with progress("Standard deviations"):
                inverse, solved = restricted_inverse(
                    problem.gram, pull, basis.scaling_functions(window), window, basis.reach
                )
        else:
            inverse = blocks.invert(problem.gram, blocks.ridge_for(problem.gram))
            solved = blocks.times(inverse, pull)
        return osborne(inverse, solved, pull, size) / basis.cell**2

    def _sd(self, contrasts: Array) -> Array:
        information = self.solution.problem.gram[0, 0].max() * self.solution.basis.cell**2
        variances = blocks.contrast_variances(contrasts, self._covariance, information)
        return np.sqrt(variances).reshape(len(contrasts), -1)[:, self.solution.pixels]

    @cached_property
    def se(self) -> Array:
        return self.solution.sigma * self._sd(self.solution.to_units)

    @cached_property
    def median_sd(self) -> dict[str, float]:
        """Of the standardised maps, which is what the paper's rule is for."""
        medians = np.median(self._sd(np.eye(len(self.terms))), axis=1)
        return dict(zip(self.terms, medians.tolist(), strict=True))

    @property
    def residuals(self) -> Array:
        """Padded, and zero where there are no data."""
        return self.solution.lassos.residuals(self.solution.values, self.standardised)
