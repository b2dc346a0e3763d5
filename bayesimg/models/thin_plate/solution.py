"""The robust thin-plate splines of Kalogridis (2023)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import (
    InputError,
    check_choice,
    check_count,
    check_memory,
    check_positive,
    solver_errors,
    warn,
)
from bayesimg._progress import progress
from bayesimg._warnings import Warned, keeps_warnings
from bayesimg.bases.thin_plate import ThinPlateBasis, null_dimension, spread_knots
from bayesimg.geometry.sentinels import Nodata
from bayesimg.io.sites import read_sites
from bayesimg.models.graphs import check_graph_arguments
from bayesimg.models.thin_plate import checks
from bayesimg.models.thin_plate.densities import RidgeHierarchy
from bayesimg.models.thin_plate.layout import Layout
from bayesimg.models.thin_plate.view import TERM, ThinPlateFit
from freq import selection
from freq.losses import HUBER, LOSSES, Kinked, Loss, Squared
from freq.parallel import serial_blas
from freq.ridge.correlation import Correlation
from freq.ridge.problem import Ridge, Solution
from freq.ridge.repeats import error_scale
from freq.ridge.sandwich import Noise, Sandwich
from freq.ridge.tracks import Dependence, find_dependence
from freq.ridge.tuning import Tuning
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm

_LARGEST_EXACT = 3000
_RANK = 800
_MOST_POOLED = 200


class ThinPlate(Warned, StaysReadOnly):
    """A smooth surface through scattered values, resistant to outliers.

    The estimate is the function f that minimises ::

        mean_i rho(y_i - f(x_i)) + penalty * integral(sum of squared derivatives of the order)

    Parameters
    ----------
    coords : array or DataFrame, shape (point, dimension)
        Sites may repeat, but a row that copies another counts once. Longitudes may cross the date
        line, dates count in days, and axes in unlike units are made comparable.
    values : array, shape (point,)
        A row with NaN here or in `coords` is left out, with a warning.
    loss : {"huber", "logistic", "absolute", "quantile", "squared"}
    scale : "auto" or float
        Of the Huber loss, which turns linear at 1.345 scales, and of the logistic. 1 gives the
        paper's losses; "auto" is the MAD of a robust fit's leave-one-out residuals.
    order : int
        Twice the order must exceed the dimension.
    penalty : "rcv", "gcv" or float
        A number is the paper's lambda, in the units of `coords` and `values` and over all rows.
        "rcv" minimises the tau-scale of the leave-one-out residuals.
    quantile : float, optional
        For the quantile loss; 0.5 by default.
    rank : int, optional
        The number of knots. By default every distinct site is one, up to 3,000 of them, which is
        exact; beyond that 800 are spread over the sites.
    max_iter : int
        Steps after which a fit raises `ConvergenceError`.
    nodata : number, sequence of numbers or "none", optional
        Values that stand for a missing one. Well-known codes such as -9999 are found unasked, with
        a warning, unless this is "none".
    independent : bool
        Take every row as a measurement with an error of its own. By default the fit looks for
        copied rows, and for errors that are correlated along tracks or within clusters.
    """

    terms = (TERM,)

    @keeps_warnings
    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        loss: str = "huber",
        scale: float | str = "auto",
        order: int = 2,
        penalty: float | str = "rcv",
        *,
        quantile: float | None = None,
        rank: int | None = None,
        max_iter: int = 500,
        nodata: Nodata = None,
        independent: bool = False,
    ) -> None:
        sites = read_sites(coords, values, nodata)
        self._configure(loss, scale, order, penalty, quantile, max_iter, independent)
        self._check_sites(sites.domain.points)
        with serial_blas():
            layout = Layout.examined(sites, self.order, isinstance(penalty, str), independent)
        self._place(layout, rank)

    def _configure(
        self,
        loss: str,
        scale: float | str,
        order: int,
        penalty: float | str,
        quantile: float | None,
        max_iter: int,
        independent: bool = False,
    ) -> None:
        self.loss = check_choice("loss", loss, LOSSES)
        if not isinstance(independent, bool | np.bool_):
            raise InputError(f"independent must be True or False; got {independent!r}.")
        self._independent = bool(independent)
        self.order = check_count("order", order, 1)
        self._max_iter = check_count("max_iter", max_iter, 1)
        self._penalty = penalty
        if not (isinstance(penalty, str) and penalty in ("rcv", "gcv")):
            self._penalty = check_positive("penalty", penalty, otherwise="'rcv', 'gcv'")
        self._given_scale = None
        if not (isinstance(scale, str) and scale == "auto"):
            self._given_scale = check_positive("scale", scale, otherwise="'auto'")
        if quantile is not None and loss != "quantile":
            raise InputError("quantile belongs to loss='quantile'. Add that, or leave it out.")
        self.quantile = 0.5 if quantile is None else quantile
        if not isinstance(self.quantile, Real) or not 0 < self.quantile < 1:
            raise InputError(f"quantile must lie between 0 and 1; got {quantile!r}.")

    def __repr__(self) -> str:
        points, dim = self.coords.shape
        return f"ThinPlate({points} points in {dim}-D, loss={self.loss!r}, order={self.order})"

    @keeps_warnings
    def fit(self) -> ThinPlateFit:
        """Choose the scale and the penalty if need be, and find the mode."""
        fit = ThinPlateFit(self)
        if not self._basis.exact and fit.degrees_of_freedom > len(self._basis.knots) / 2:
            warn(
                f"The fit uses {fit.degrees_of_freedom:.0f} degrees of freedom of a basis of rank "
                f"{len(self._basis.knots)}, so it and its bands may miss detail. Raise rank."
            )
        problem, residuals = self._problem, self._solution.residuals
        collapsed = checks.check_collapse(
            problem, residuals, None if self._given_scale else self._scale
        )
        if self._dependence is not None:
            checks.check_dependence(self._dependence, self._correlation, len(self.values))
        elif isinstance(self._penalty, str) and not collapsed:
            with serial_blas():
                checks.check_smoothing(
                    problem, self._layout.points, residuals, fit.degrees_of_freedom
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
            The raw graph's mode is the fit: its log density is minus n times the objective, over
            ``sigma**2``. The hierarchical one has priors on the scale and the penalty.
        sigma : float, optional
            For "raw": by default the value that calibrates it if the noise is alike everywhere.
        priors : mapping, optional
            For "hierarchical", as in `Fit.sample`: "sigma" and "penalty".

        Returns
        -------
        pymc.Model
            ``theta`` (coefficient) is free, ``beta`` (term, pixel) is the surface at the sites,
            and ``y`` (pixel) is observed. Where copied rows count once, both leave them out.
        """
        sigma = check_graph_arguments(kind, sigma, priors)

        import pymc as pm
        from scipy import sparse

        from bayesimg.sampling.distributions import Roughness, observe_loss

        basis, count = self._basis, len(self._problem.values)
        coords = {"term": [TERM], "pixel": range(count), "coefficient": range(len(basis.energy))}
        with pm.Model(coords=coords) as graph:
            if kind == "raw":
                loss, penalty, stretch = self._problem.loss, self._choice[0], 1.0
                temperature = self._noise.temperature if sigma is None else sigma**2
            else:
                hierarchy = self._hierarchy(priors)
                loss, stretch = self._scaled_loss(1.0), hierarchy.priors.register("sigma")
                penalty = hierarchy.priors.register("penalty")
                temperature = stretch**hierarchy.power
            theta = Roughness(
                "theta",
                roots=[sparse.diags_array(np.sqrt(basis.energy), format="csr")],
                ranks=[int(np.count_nonzero(basis.energy))],
                precision=np.array([2 * count]) * penalty / temperature,
                start=self._solution.coefficients.copy(),
                dims="coefficient",
            )
            surface = pm.math.dot(basis.values, theta)
            pm.Deterministic("beta", surface[None], dims=("term", "pixel"))
            observed = self._problem.values
            observe_loss("y", loss, surface, stretch, temperature, observed=observed, dims="pixel")
        return graph

    def _check_sites(self, points: Array) -> tuple[int, int]:
        """The number of distinct sites, and the fewest that will do."""
        dim = points.shape[1]
        if 2 * self.order <= dim:
            raise InputError(
                f"An order of {self.order} is too low for {dim} dimensions: twice the order must "
                f"exceed the dimension. Use order={dim // 2 + 1}."
            )
        sites, needed = len(np.unique(points, axis=0)), null_dimension(self.order, dim) + 3
        if sites < needed:
            raise InputError(
                f"Too few points: {sites} distinct sites, where order {self.order} in {dim} "
                f"dimensions takes at least {needed}. Add sites, or lower the order."
            )
        return sites, needed

    @serial_blas()
    def _place(self, layout: Layout, rank: int | None, knots: Array | None = None) -> None:
        """Take the data, and build the basis on `rank` knots, which may be given."""
        self._layout, self._domain = layout, layout.sites.domain
        self.coords, self.values = self._domain.points, layout.sites.values
        count = len(layout.points)
        sites, needed = self._check_sites(layout.points)
        if rank is None:
            rank = sites if sites <= _LARGEST_EXACT else max(_RANK, 2 * needed)
        rank = min(check_count("rank", rank, needed), sites)
        check_memory(8 * rank * (count + 6 * rank), f"A basis of rank {rank}", "Lower rank.")
        with progress("Building the basis"):
            if knots is None and rank < sites:
                knots = spread_knots(layout.points, rank)
            self._basis = ThinPlateBasis(layout.points, self.order, knots)

    def _notes(self) -> dict[str, str]:
        """What was found in the data, for a summary."""
        errors = {} if self._dependence is None else {"errors": self._dependence.description}
        return self._layout.notes() | errors

    def _scaled_loss(self, scale: float) -> Loss:
        if self.loss == "quantile":
            return Kinked(self.quantile - 1, self.quantile)
        return LOSSES[self.loss].scaled(scale)

    @cached_property
    def _squares(self) -> Ridge:
        basis, values = self._basis, self.values[self._layout.counted]
        return Ridge(basis.values, basis.energy, values, Squared(), self._max_iter)

    @cached_property
    def _tied(self) -> Array:
        return self._layout.tied[self._layout.counted]

    @cached_property
    @serial_blas()
    def _dependence(self) -> Dependence | None:
        if self._independent:
            return None
        layout = self._layout
        points = layout.frame.inward(self.coords[layout.distinct])
        with progress("Looking for correlated errors"):
            return find_dependence(
                self._squares, points, layout.source, self._usual_size, bool(layout.tied.any())
            )

    @cached_property
    def _correlation(self) -> Correlation | None:
        source, found = self._layout.source, self._dependence
        if found is not None and found.decay is not None:
            return Correlation(source, found.places, found.decay)
        return Correlation(source) if len(self._layout.distinct) < len(source) else None

    def _path_of(self, problem: Ridge, errors: Array) -> Tuning:
        return Tuning(problem, errors, self._tied, self._correlation)

    @cached_property
    def _pilot_errors(self) -> Array:
        """Leave-one-out residuals of a Huber fit, itself scaled by a nearly unsmoothed fit's."""
        values = self._squares.values
        squares = self._path_of(self._squares, values)
        fine = squares.halving(len(self._basis.energy) / 2)
        rough = squares.left_out(fine, squares.solve(fine))
        # Outliers spread into that fit, but cannot spread the values themselves.
        rough = min(rough, values - np.median(values), key=self._floored)
        for _ in range(3):
            first = self._floored(rough)
            path = self._path_of(replace(self._squares, loss=HUBER.scaled(first)), rough)
            with progress("Estimating the scale") as advance:
                penalty = selection.best(path.search("rcv", advance, steps=2))
            rough = path.left_out(penalty, path.rough(penalty))
            if self._floored(rough) > first / 2:
                break
        return rough

    def _floored(self, errors: Array) -> float:
        return max(error_scale(errors, self._tied), 1e-4 * self._squares.resolution)

    @cached_property
    def _scale(self) -> float | None:
        if not LOSSES[self.loss].has_scale:
            return None
        return self._given_scale or self._floored(self._pilot_errors)

    @cached_property
    def _problem(self) -> Ridge:
        return replace(self._squares, loss=self._scaled_loss(self._scale or 1.0))

    @cached_property
    def _path(self) -> Tuning:
        problem = self._problem
        return self._path_of(problem, problem.values if problem.squared else self._pilot_errors)

    def _search(self, criterion: str) -> selection.Curve:
        with progress("Choosing the penalty") as advance:
            return self._path.search(criterion, advance, 256 if self._problem.squared else 16)

    @cached_property
    @keeps_warnings
    def _choice(self) -> tuple[float, selection.Curve]:
        if not isinstance(self._penalty, str):
            return self._penalty, {}
        curve = self._search(self._penalty)
        return selection.best(curve), curve

    @cached_property
    @serial_blas()
    @solver_errors(ThinPlateFit._remedies)
    def _solution(self) -> Solution:
        return self._path.solve(self._choice[0])

    @cached_property
    def _tuned(self) -> tuple[float, Solution]:
        """The fit at a penalty chosen from the data, even if the user gave one."""
        if isinstance(self._penalty, str):
            return self._choice[0], self._solution
        penalty = selection.best(self._search("rcv"))
        return penalty, self._path.solve(penalty)

    @cached_property
    @serial_blas()
    @solver_errors(ThinPlateFit._remedies)
    def _noise(self) -> Noise:
        points = self._layout.points
        pooled = int(np.clip(4 * np.sqrt(len(points)), 30, _MOST_POOLED))
        tree = KDTree(points - points.mean(axis=0))
        neighbours = tree.query(tree.data, min(pooled, len(points)))[1]
        errors = self._path.left_out(*self._tuned)
        return Noise(self._problem, errors, neighbours, self._tied, self._correlation)

    @property
    def _usual_size(self) -> float:
        """As many functions as the optimal rate of convergence asks for."""
        count, dim = self._layout.points.shape
        return 2 * count ** (dim / (2 * self.order + dim))

    @property
    def _usual_penalty(self) -> float:
        return self._path.halving(self._usual_size)

    @cached_property
    def _undersmoothed(self) -> Sandwich:
        """What bands and the calibrated posterior are built on."""
        tuned = self._tuned[0] / selection.UNDERSMOOTHING
        penalty = min(self._choice[0], tuned, self._usual_penalty)
        return Sandwich(self._problem, penalty, self._noise)

    @serial_blas()
    @solver_errors(ThinPlateFit._remedies)
    def _hierarchy(self, priors: Mapping[str, Any] | None) -> RidgeHierarchy:
        unit = replace(self._problem, loss=self._scaled_loss(1.0))
        return RidgeHierarchy(unit, *self._tuned, self._path.curvature, self._usual_penalty, priors)
