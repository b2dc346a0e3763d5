"""The fit of a thin-plate spline."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import InputError, Remedies, check_count, check_memory, solver_errors, warn
from bayesimg._progress import progress
from bayesimg._warnings import passes_warnings
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.sites import hull_grid
from bayesimg.io.sites import new_sites
from bayesimg.models.fit import Fit, selection_table
from bayesimg.models.thin_plate.densities import WhitenedRidge
from bayesimg.results.band import Band, check_draws
from bayesimg.results.base import Summary
from bayesimg.results.diagnostics import diagnose
from bayesimg.results.posterior import Posterior, Sampling
from bayesimg.sampling import whitened as sampling
from freq.inference.critical import critical_value
from freq.parallel import map_batches, serial_blas
from freq.ridge.repeats import error_scale
from freq.ridge.sandwich import DRAWS_A_BATCH, Sandwich
from freq.ridge.solvers import descend
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesimg.models.thin_plate.solution import ThinPlate

TERM = "surface"
_OUTLYING = 2.5


class ThinPlateFit(Fit):
    """A fitted surface. Its one term is called ``"surface"``.

    Maps have a point for each row of the data, NaN for a row that was left out. `at` and `grid`
    give the same fit, with its bands and posteriors, in other places.

    Attributes
    ----------
    coefficients : array
        The mode of ``theta`` in ``model.pymc_model()``.
    scale : float, or None if the loss has none
    degrees_of_freedom : float
    selection : pandas.DataFrame
        Each penalty tried, with its criterion and degrees of freedom.
    sites : pandas.DataFrame
        Each row's coordinates, `value`, `fitted` value, `residual`, and `outlier` flag.
    residuals, outliers : arrays, one entry a row
        An outlier's residual is over 2.5 times the residuals' MAD, which is the paper's rule.
    """

    _methods: ClassVar[tuple[str, ...]] = ("multiplier", "weighted", "pointwise")
    _remedies: ClassVar[Remedies] = Remedies(
        "Raise max_iter, or use a larger scale: one far below the noise makes the loss nearly "
        "loss='absolute', which has a solver of its own.",
        "The sites do not determine the spline at this penalty. Raise it, or lower the order.",
    )

    model: ThinPlate
    coefficients: Array
    scale: float | None
    _derivative: tuple[int, ...]

    def __init__(
        self, model: ThinPlate, domain: Domain | None = None, derivative: Any = None
    ) -> None:
        coefficients = model._solution.coefficients
        coefficients.flags.writeable = False
        self._set(model=model, coefficients=coefficients, scale=model._scale, _terms=(TERM,))
        self._set(penalty=model._choice[0], _domain=domain or model._domain)
        self._set(_derivative=_check_derivative(derivative, model))
        self._set(_estimate=self._evaluate(coefficients)[None])

    @passes_warnings
    def at(self, coords: Any = None, derivative: Sequence[int] | None = None) -> ThinPlateFit:
        """The same fit at other points (point, dimension), or a derivative of it.

        A DataFrame, dict, Series, structured array or Dataset is matched by column name.
        `derivative` gives the order along each axis, such as ``(1, 0)``. Beyond the sites'
        convex hull the surface is an extrapolation, which no band covers.
        """
        domain = self._domain if coords is None else new_sites(coords, self.model._layout.sites)
        return ThinPlateFit(
            self.model, domain, self._derivative if derivative is None else derivative
        )

    @passes_warnings
    def grid(
        self, size: int | None = None, derivative: Sequence[int] | None = None
    ) -> ThinPlateFit:
        """The same fit on a grid of `size` points an axis; NaN outside the sites' convex hull."""
        dim = self.model.coords.shape[1]
        size = {1: 200, 2: 60, 3: 20}.get(dim, 6) if size is None else check_count("size", size, 2)
        grid = hull_grid(self.model._domain, size, self.model._layout.frame)
        return ThinPlateFit(self.model, grid, derivative)

    def predict(self, coords: Any = None, derivative: Sequence[int] | None = None) -> xr.DataArray:
        """The surface or a derivative at `coords`: the estimate of `at`, with no term."""
        return self.at(coords, derivative).estimate.isel(term=0, drop=True)

    @property
    def degrees_of_freedom(self) -> float:
        return self.model._path.degrees_of_freedom(self.penalty)

    @property
    def selection(self) -> pd.DataFrame:
        return selection_table(self._terms, [self.model._choice[1]])

    @property
    def residuals(self) -> Array:
        return self._by_row(self.model._solution.residuals)

    @property
    def outliers(self) -> Array:
        # A kinked loss fits some values exactly; their rounding must not pass for a spread.
        residuals = self.model._solution.residuals
        residuals = residuals * (np.abs(residuals) > 1e-6 * self.model._problem.resolution)
        return np.abs(self._by_row(residuals)) > _OUTLYING * error_scale(
            residuals, self.model._tied
        )

    @property
    def sites(self) -> pd.DataFrame:
        domain = self.model._domain
        values = domain.to_map(self.model.values, "").to_numpy()
        places = pd.DataFrame(domain.locations, columns=list(domain.axis_names))
        columns = {"value": values, "fitted": values - self.residuals, "residual": self.residuals}
        found = pd.DataFrame(columns | {"outlier": self.outliers})
        return pd.concat([places, found], axis=1).set_axis(self.model._layout.sites.labels)

    def summary(self) -> Summary:
        model, basis = self.model, self.model._basis
        count, dim = model.coords.shape
        loss = model.loss + (f" at {model.quantile:g}" if model.loss == "quantile" else "")
        if self.scale:
            loss += f", scale {self.scale:.3g}{'' if model._given_scale else ' (automatic)'}"
        knots = len(basis.knots)
        rows = {
            "data": f"{count} points in {dim}-D; {(~model._domain.mask).sum()} rows left out for "
            "a missing value",
            "spline": f"order {model.order}, "
            + (f"exact, on {knots} distinct sites" if basis.exact else f"low-rank, {knots} knots"),
            "loss": loss,
            "penalty": f"{self.penalty:.3g}"
            + (f" by {model._penalty.upper()}" if isinstance(model._penalty, str) else "")
            + f"; {self.degrees_of_freedom:.1f} degrees of freedom",
            "outliers": f"{self.outliers.sum()} residuals beyond {_OUTLYING} MAD",
        }
        rows |= model._notes()
        if any(self._derivative):
            rows["derivative"] = str(self._derivative)
        return Summary.of("ThinPlate fit", rows)

    def plot(self) -> Figure:
        from bayesimg.models.thin_plate.figure import plot_thin_plate

        return plot_thin_plate(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        sites = self.sites
        sites = sites.set_axis(sites.index.to_flat_index())
        return {"sites": sites.reset_index(names="row", allow_duplicates=True)}

    def _by_row(self, values: Array) -> Array:
        """From an entry for each row that the objective counts to one for each row given."""
        return self.model._domain.to_map(self.model._layout.by_row(values), "").to_numpy()

    @property
    def _on_sites(self) -> bool:
        return self._domain is self.model._domain and not any(self._derivative)

    @serial_blas()
    def _evaluate(self, coefficients: Array) -> Array:
        if self._on_sites:
            return self.model._layout.by_row(self.model._basis.values @ coefficients)
        frame = self.model._layout.frame
        points = frame.inward(self._domain.points)
        found = self.model._basis.evaluate(points, coefficients, self._derivative)
        found *= frame.chain_rule(self._derivative)
        return found

    @cached_property
    def _values(self) -> Array:
        """The basis on this fit's domain."""
        if self._on_sites:
            return self.model._layout.by_row(self.model._basis.values)
        size = len(self.coefficients)
        check_memory(16 * size * self._estimate.size, "Inference there", "Use fewer points.")
        return self._evaluate(np.eye(size))

    @cached_property
    @serial_blas()
    @solver_errors(_remedies)
    def _se(self) -> Array:
        return Sandwich(self.model._problem, self.penalty, self.model._noise).se(self._values)[None]

    def _band(
        self, level: float, method: str, draws: int, rng: np.random.Generator, joint: bool
    ) -> Band:
        generators = rng.spawn(check_draws(draws, level))
        if method == "weighted":
            self._warn_unless_independent("weighted bootstrap")
            center, se = self._estimate[0], self._se[0]
            sizes = self._weighted_maxima(generators)[None]
        else:
            sandwich = self.model._undersmoothed
            center, se = self._values @ sandwich.one_step, sandwich.se(self._values)
            with progress("Multiplier bootstrap", draws) as advance:
                maxima, single = sandwich.multiplied(self._values, se, generators, advance)
            method, sizes = (method, single) if method == "pointwise" else ("multiplier", maxima)
        critical = critical_value(sizes, level).max(keepdims=True)
        return Band(self._domain, self._terms, center[None], se[None], critical, level, method)

    def _warn_unless_independent(self, method: str) -> None:
        if self.model._noise.correlation is not None:
            warn(
                f"The {method} takes errors to be independent, and these are not, so its band is "
                "too narrow. Use the default band, or the calibrated posterior."
            )

    def _weighted_maxima(self, generators: list[np.random.Generator]) -> Array:
        problem, values, se = self.model._problem, self._values, self._se[0]

        def largest(rng: np.random.Generator) -> float:
            weights = rng.standard_exponential(len(problem.values))
            found = descend(problem, self.penalty, self.coefficients, weights).coefficients
            return (np.abs(values @ (found - self.coefficients)) / se).max()

        with progress("Weighted bootstrap", len(generators)) as advance:
            parts = map_batches(
                lambda part: [largest(rng) for rng in generators[part]],
                len(generators),
                DRAWS_A_BATCH,
                advance,
            )
        return np.concatenate(parts)

    @property
    def _gradient_cost(self) -> float:
        return 4 * self.model._basis.values.size

    def _posteriors(self, kinds: Sequence[str], settings: Sampling) -> list[Posterior]:
        model = self.model
        if "hierarchical" in kinds:
            self._warn_unless_independent("hierarchical model")
        return sampling.sample_kinds(
            self,
            kinds,
            settings,
            lambda: WhitenedRidge(
                model._problem,
                self.penalty,
                model._solution,
                model._noise,
                self._values,
                lambda: model._undersmoothed,
            ),
            lambda: self._hierarchical(settings),
        )

    def _hierarchical(self, settings: Sampling) -> Posterior:
        hierarchy, points = self.model._hierarchy(settings.priors), len(self.model._problem.values)
        settings.check_memory(3 * points)
        hierarchy.prepare()
        white, groups = sampling.white_draws(
            hierarchy, settings, np.random.default_rng(settings.seed)
        )
        logs, theta = map(np.array, zip(*map(hierarchy.parameters, white), strict=True))
        groups["posterior"] = drawn = xr.Dataset(
            {
                "sigma": settings.labelled(np.exp(logs[:, 0])),
                "penalty": settings.labelled(np.exp(logs[:, 1])),
                "theta": settings.labelled(theta, coefficient=range(theta.shape[1])),
            }
        )
        likelihood = settings.labelled(hierarchy.log_likelihood(logs, theta), site=range(points))
        groups["log_likelihood"] = xr.Dataset({"y": likelihood})
        checks = diagnose(drawn, groups["sample_stats"]) if "sample_stats" in groups else None
        beta = (theta @ self._values.T).reshape(settings.chains, settings.draws, 1, -1)
        return Posterior(
            self._domain, self._terms, beta, "hierarchical", settings.sampler, checks, groups
        )


def _check_derivative(derivative: Any, model: ThinPlate) -> tuple[int, ...]:
    dim = model.coords.shape[1]
    given = (0,) * dim if derivative is None else np.ravel(derivative).tolist()
    orders = tuple(check_count("Each order of the derivative", order, 0) for order in given)
    if len(orders) != dim:
        raise InputError(f"derivative takes an order for each of {dim} axes; got {derivative!r}.")
    if sum(orders) >= 2 * model.order - dim:
        raise InputError(
            f"In {dim} dimensions a spline of order {model.order} has no derivative of order "
            f"{sum(orders)} at its sites. Fit it with order={(sum(orders) + dim) // 2 + 1}."
        )
    return orders
