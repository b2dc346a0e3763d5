"""A thin plate's basis, scale, penalty and mode, and the noise around it."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import InputError, Remedies, check_count, check_memory, solving
from bayesimg._progress import progress
from bayesimg._warnings import Warned, keeps_warnings
from bayesimg.bases.smoother import SplineSmoother
from bayesimg.bases.spectrum import Splines
from bayesimg.bases.thin_plate import ThinPlateBasis, null_dimension, spread_knots
from bayesimg.models.thin_plate.layout import Layout
from freq import selection
from freq.losses import HUBER, LOSSES, Kinked, Squared
from freq.parallel import serial_blas
from freq.ridge.correlation import Correlation
from freq.ridge.functionals import Functionals, functionals
from freq.ridge.lazy import LazyRidge, LazySolution
from freq.ridge.problem import Ridge, Solution
from freq.ridge.repeats import error_scale
from freq.ridge.sandwich import Noise, Sandwich, local_curvature
from freq.ridge.spread import Spread
from freq.ridge.tracks import Dependence, find_dependence
from freq.ridge.tuning import Tuning
from freq.types import Array

TERM = "surface"
REMEDIES = Remedies(
    "Raise max_iter, or use a larger scale: one far below the noise makes the loss nearly "
    "loss='absolute', which has a solver of its own.",
    "The sites do not determine the spline at this penalty. Raise it, or lower the order.",
)
_LARGEST_EXACT = 3000
_RANK = 800
_MOST_POOLED = 200


class Settings(NamedTuple):
    """The model's checked arguments; `quantile` is None unless the loss has one."""

    loss: str
    scale: Any
    order: int
    penalty: Any
    rank: int | None
    quantile: float | None
    max_iter: int


class ThinPlateSolution(Warned, StaysReadOnly):
    """The basis is set up at once, on any `knots` that are given.

    In the basis, the problem and all their residuals, each row is multiplied by `root`, that of its
    weight.
    """

    @serial_blas()
    def __init__(
        self, layout: Layout, settings: Settings, independent: bool, knots: Array | None = None
    ) -> None:
        sites, needed = check_sites(layout.points, settings.order, layout.on_sphere)
        _check_rows(layout, needed)
        usual = sites if sites <= _LARGEST_EXACT else max(_RANK, 2 * needed)
        rank = usual if settings.rank is None else check_count("rank", settings.rank, needed)
        rank = min(rank, sites)
        size = 8 * rank * (len(layout.points) + 6 * rank)
        check_memory(size, f"A basis of rank {rank}", "Lower rank.")
        with progress("Building the basis"):
            if knots is None and rank < sites:
                knots = spread_knots(layout.points, rank)
            self.basis = ThinPlateBasis(
                layout.points,
                settings.order,
                knots,
                covariates=layout.covariates,
                weights=layout.weights,
                sphere=layout.on_sphere,
            )
        self.layout = layout
        self.root: Any = 1.0 if layout.weights is None else np.sqrt(layout.weights)
        self.settings = settings._replace(rank=rank)
        self.independent = independent
        quantile = settings.quantile
        self.unit_loss = Kinked(quantile - 1, quantile) if quantile else LOSSES[settings.loss]

    def notes(self) -> dict[str, str]:
        """What was found in the data, for a summary."""
        errors = {} if self.dependence is None else {"errors": self.dependence.description}
        return self.layout.notes() | errors

    @cached_property
    @serial_blas()
    def _smoother(self) -> SplineSmoother | None:
        """For a fit that can do without the basis's functions; RCV needs their leverages."""
        if self.settings.loss != "squared" or self.settings.penalty == "rcv":
            return None
        return self.basis.smoother(self.root * self.values)

    @cached_property
    def _squares(self) -> Ridge:
        columns: Any = self._smoother or self.basis.values
        kind = Ridge if self._smoother is None else LazyRidge
        values = self.root * self.values
        return kind(
            columns, self.basis.energy, values, Squared(), self.settings.max_iter, self.root
        )

    @property
    def values(self) -> Array:
        """Of the counted rows, as they were measured."""
        return self.layout.sites.values[self.layout.counted]

    @cached_property
    def at_sites(self) -> Array:
        """The basis at the counted rows, without their weights."""
        values = self.basis.values
        return values if self.layout.weights is None else values / self.root[:, None]

    @cached_property
    def tied(self) -> Array:
        return self.layout.tied[self.layout.counted]

    @cached_property
    @serial_blas()
    def dependence(self) -> Dependence | None:
        if self.independent:
            return None
        layout = self.layout
        points = layout.chart[layout.distinct]
        values = layout.detrended[layout.distinct]
        usual = self._usual_size + layout.sites.design.shape[1]
        with progress("Looking for correlated errors"):
            return find_dependence(
                self._squares, points, values, layout.source, usual, bool(layout.tied.any())
            )

    @cached_property
    def correlation(self) -> Correlation | None:
        source = self.layout.source
        found = self.dependence
        if found is not None and found.decay is not None:
            return Correlation(source, found.places, found.decay)
        return Correlation(source) if len(self.layout.distinct) < len(source) else None

    def _tuning_of(self, problem: Ridge, errors: Array) -> Tuning:
        return Tuning(problem, errors, self.tied, self.correlation)

    @cached_property
    def pilot_errors(self) -> Array:
        """Leave-one-out residuals of a Huber fit, itself scaled by a nearly unsmoothed fit's."""
        values = self._squares.values
        squares = self._tuning_of(self._squares, values)
        fine = squares.halving(len(self.basis.energy) / 2)
        rough = squares.left_out(fine, squares.solve(fine))
        # Outliers spread into that fit, but cannot spread the values themselves.
        plain = self.layout.detrended[self.layout.counted]
        rough = min(rough, self.root * (plain - np.median(plain)), key=self._floored)
        for _ in range(3):
            first = self._floored(rough)
            huber = self._tuning_of(replace(self._squares, loss=HUBER.scaled(first)), rough)
            with progress("Estimating the scale") as advance:
                penalty = selection.best(huber.search("rcv", advance, steps=2))
            rough = huber.left_out(penalty, huber.rough(penalty))
            if self._floored(rough) > first / 2:
                break
        return rough

    def _floored(self, errors: Array) -> float:
        return max(error_scale(errors, self.tied), 1e-4 * self._squares.resolution)

    @cached_property
    def scale(self) -> float | None:
        given = self.settings.scale
        if not self.unit_loss.has_scale:
            return None
        return self._floored(self.pilot_errors) if given == "auto" else given

    @cached_property
    def problem(self) -> Ridge:
        if self._smoother is not None:  # a copy would work out the basis
            return self._squares
        return replace(self._squares, loss=self.unit_loss.scaled(self.scale or 1.0))

    @cached_property
    def tuning(self) -> Tuning:
        problem = self.problem
        return self._tuning_of(problem, problem.values if problem.squared else self.pilot_errors)

    def _search(self, criterion: str) -> selection.Curve:
        with progress("Choosing the penalty") as advance:
            return self.tuning.search(criterion, advance, 256 if self.problem.squared else 16)

    @cached_property
    @keeps_warnings
    def choice(self) -> tuple[float, selection.Curve]:
        if not isinstance(self.settings.penalty, str):
            return self.settings.penalty, {}
        curve = self._search(self.settings.penalty)
        return selection.best(curve), curve

    @cached_property
    @solving(REMEDIES)
    def mode(self) -> Solution:
        return self.tuning.solve(self.choice[0])

    @cached_property
    @serial_blas()
    def fitted(self) -> Array:
        """At the counted rows, without their weights."""
        mode: Any = self.mode
        lazy = isinstance(mode, LazySolution)
        return (mode.fitted if lazy else self.basis.values @ mode.coefficients) / self.root

    @cached_property
    def spline(self) -> Array | Splines:
        """The fit, as the basis evaluates it."""
        mode: Any = self.mode
        return mode.coefficients if self._smoother is None else self._smoother.spline(mode.weight)

    @cached_property
    def tuned(self) -> tuple[float, Solution]:
        """The fit at a penalty chosen from the data, even if the user gave one."""
        if isinstance(self.settings.penalty, str):
            return self.choice[0], self.mode
        penalty = selection.best(self._search("rcv"))
        return penalty, self.tuning.solve(penalty)

    @cached_property
    @solving(REMEDIES)
    def noise(self) -> Noise:
        points = self.layout.points
        pooled = int(np.clip(4 * np.sqrt(len(points)), 30, _MOST_POOLED))
        tree = KDTree(points - points.mean(axis=0))
        neighbours = tree.query(tree.data, min(pooled, len(points)))[1]
        errors = self.tuning.left_out(*self.tuned)
        return Noise(self.problem, errors, neighbours, self.tied, self.correlation)

    @property
    def _usual_size(self) -> float:
        """As many functions as the optimal rate of convergence asks for."""
        count = len(self.layout.points)
        dim = self.layout.sites.domain.points.shape[1]
        return 2 * count ** (dim / (2 * self.settings.order + dim))

    @property
    def usual_penalty(self) -> float:
        return self.tuning.halving(self._usual_size)

    @cached_property
    @solving(REMEDIES)
    def slopes(self) -> Functionals:
        """The coefficients of the covariates."""
        rows = self.basis.slopes
        penalty = self.choice[0]
        pull = self.problem.factor(self._curvature_by_covariates(), penalty).solve(rows.T)
        unseen = self.basis.unseen(rows)
        return functionals(self.tuning, self.tuned[0], self.noise, pull, penalty, unseen)

    def _curvature_by_covariates(self) -> Array:
        """Noisy rows have less say under a robust loss, and a covariate may mark them."""
        noise = self.noise
        if self.problem.squared or self.tied.any():
            return noise.curvature
        points = self.layout.points
        features = np.column_stack([noise.left_out / self.root, self.layout.covariates])
        spread = Spread(np.abs(noise.errors - np.median(noise.errors)), points, features)
        return local_curvature(self.problem.loss, noise.errors, spread.at(points, features), None)

    @cached_property
    def undersmoothed(self) -> Sandwich:
        """What bands and the calibrated posterior are built on."""
        tuned = self.tuned[0] / selection.UNDERSMOOTHING
        penalty = min(self.choice[0], tuned, self.usual_penalty)
        return Sandwich(self.problem, penalty, self.noise)


def _check_rows(layout: Layout, needed: int) -> None:
    rows, count = len(layout.distinct), layout.sites.design.shape[1]
    if count and rows < needed + count:
        raise InputError(
            f"Too few points: {rows} rows, where the surface and {count} coefficients of "
            f"covariates take at least {needed + count}. Add sites, or use fewer covariates."
        )


def check_sites(points: Array, order: int, on_sphere: bool = False) -> tuple[int, int]:
    """The number of distinct sites, and the fewest that will do."""
    dim = points.shape[1] - on_sphere
    if 2 * order <= dim:
        raise InputError(
            f"An order of {order} is too low for {dim} dimensions: twice the order must "
            f"exceed the dimension. Use order={dim // 2 + 1}."
        )
    sites = len(np.unique(points, axis=0))
    needed = null_dimension(order, dim) + 3
    if sites < needed:
        raise InputError(
            f"Too few points: {sites} distinct sites, where order {order} in {dim} "
            f"dimensions takes at least {needed}. Add sites, or lower the order."
        )
    return sites, needed
