"""What the mean image and image-on-scalar regression share: all but the design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import (
    InputError,
    check_choice,
    check_count,
    check_positive,
    solver_errors,
)
from bayesimg._progress import progress
from bayesimg._warnings import Warned, keeps_warnings
from bayesimg.design.matrix import Design
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.models.arguments import check_grid, check_inside_grid
from bayesimg.models.graphs import check_graph_arguments
from bayesimg.models.spline.hierarchy import Hierarchy
from bayesimg.models.spline.planar import covering_basis
from freq import scales
from freq.linalg.smoother import Smoother
from freq.losses import HUBER, SMOOTH_LOSSES
from freq.parallel import serial_blas
from freq.selection import Curve
from freq.spline.problem import Problem
from freq.spline.sandwich import Linearisation
from freq.spline.tuning import Tuning
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm


class SplineModel(Warned, StaysReadOnly):
    """Coefficient maps that are penalised splines, fitted to one image a subject."""

    def __init__(
        self,
        images: Images,
        design: Design,
        meshes: Sequence[Mesh | None],
        *,
        degree: int,
        smoothness: int,
        loss: str,
        k: float | str,
        penalty: str | Array,
        penalty_grid: ArrayLike | None,
        max_iter: int,
        folds: Array | None = None,
    ) -> None:
        self.images, self.terms, self._folds = images, design.terms, folds
        self._fold_settings: dict[str, int] = {}
        self.loss = check_choice("loss", loss, ("huber", "squared"))
        automatic = isinstance(k, str) and k == "auto"
        self.k = k if automatic else check_positive("k", k, otherwise="'auto'")
        if loss == "squared" and not automatic:
            raise InputError("k belongs to the Huber loss. Leave it out, or use loss='huber'.")
        self._adaptive = automatic and loss == "huber"
        self._design, self._penalty = design, penalty
        self._grid = check_grid(penalty_grid, penalty)
        self._max_iter = check_count("max_iter", max_iter, 1)
        if len(images) < len(self.terms) + 3:
            raise InputError(
                f"Too few subjects: {len(images)}. Telling signal from the variation between "
                f"subjects takes at least {len(self.terms) + 3} images, three more than there are "
                "terms. Add images."
            )
        design.check_estimable(images.subjects)
        smoothness = -1 if check_count("degree", degree, 0) == 0 else smoothness
        for mesh in meshes:
            if not isinstance(mesh, Mesh | None):
                raise InputError(f"mesh must be a bi.Mesh or None, not {type(mesh).__name__}.")
        bases = {mesh: covering_basis(images, mesh, degree, smoothness) for mesh in set(meshes)}
        self._bases = tuple(bases[mesh] for mesh in meshes)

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
            The raw graph's mode is the fit: its log density is minus the objective over
            ``sigma**2``, with the fit's penalties, thresholds and rejections held fixed.
            The hierarchical one adds subject effects, and priors on scales and penalties.
        sigma : float, optional
            For "raw": by default the value that would calibrate the posterior if pixels were
            independent. It does not move the mode.
        priors : mapping, optional
            For "hierarchical", as in `Fit.sample`.

        Returns
        -------
        pymc.Model
            ``theta`` (coefficient) is free, and ``beta`` (term, pixel) holds the maps. ``y``
            (subject, pixel) is observed; in the raw graph of the squared loss its sufficient
            statistics ``y_summary`` (term, pixel) are instead.
        """
        sigma = check_graph_arguments(kind, sigma, priors)
        if kind == "hierarchical":
            return Hierarchy(self, priors).graph()

        import pymc as pm

        from bayesimg.sampling.distributions import Huber

        problem, linear = self._problem, self._linear
        sigma = np.sqrt(linear.dispersion) if sigma is None else sigma
        with pm.Model(coords=self._graph_coords) as graph:
            beta = self._graph_maps(linear.penalties / sigma**2)
            if problem.squared:
                root, summary = problem.sufficient_statistics()
                mu = (root * beta[None]).sum(axis=1)
                pm.Normal("y_summary", mu, sigma, observed=summary, dims=("term", "pixel"))
            else:
                Huber(
                    "y",
                    mu=pm.math.dot(self._design.matrix, beta),
                    k=problem.k,
                    sigma=sigma,
                    weight=problem.weights.T,
                    observed=problem.values.T,
                    dims=("subject", "pixel"),
                )
        return graph

    def _graph_maps(self, precision: Any) -> Any:
        """Add the coefficients' prior and the maps to the PyMC model in context."""
        import pymc as pm

        from bayesimg.sampling.distributions import Roughness, sparse_dot

        smoother = self._problem.smoother
        theta = Roughness(
            "theta",
            roots=[space.root for space in smoother.spaces],
            ranks=[space.rank for space in smoother.spaces],
            precision=precision,
            start=self._linear.coefficients.copy(),
            dims="coefficient",
        )
        maps = sparse_dot(smoother.basis, theta).reshape((len(self.terms), smoother.n_pixels))
        return pm.Deterministic("beta", maps, dims=("term", "pixel"))

    @property
    def _graph_coords(self) -> dict[str, Any]:
        return {
            "subject": list(self.images.subjects),
            "term": list(self.terms),
            "pixel": np.arange(self._problem.smoother.n_pixels),
            "coefficient": np.arange(self._problem.smoother.size),
        }

    @cached_property
    def _pilot(self) -> Array:
        """Robust maps that use no smoothing, shape (term, pixel); the squared loss needs none."""
        values, design = self.images.values.T, self._design.matrix.T
        if self.loss == "squared":
            return np.zeros((len(design), len(values)))
        return scales.median_regression(values, design)

    @cached_property
    def _screening(self) -> tuple[Array, Array]:
        """The automatic k for each pixel, and which values (pixel, subject) are not rejected."""
        residuals = self.images.values.T - self._pilot.T @ self._design.matrix.T
        scale = scales.local_scale(residuals, self.images._domain.local_mean, len(self.terms))
        scale = scale if scale.any() else np.full_like(scale, np.inf)
        return HUBER.k * scale, np.abs(residuals) <= scales.REJECT_BEYOND * scale[:, None]

    @cached_property
    def _problem(self) -> Problem:
        values, design = self.images.values.T, self._design.matrix.T
        k = np.full(len(values), np.inf if isinstance(self.k, str) else self.k)
        k, used = self._screening if self._adaptive else (k, ~np.isnan(values))
        return Problem(
            np.ascontiguousarray(np.where(np.isnan(values), self._pilot.T @ design, values)),
            np.ascontiguousarray(used, dtype=float),
            SMOOTH_LOSSES[self.loss if np.isfinite(k).any() else "squared"].at(k[:, None]),
            np.array(design, order="C"),
            Smoother([basis._space(self.images.coords) for basis in self._bases]),
            self.images._domain.local_mean,
            self._max_iter,
        )

    @cached_property
    def _tuning(self) -> Tuning:
        return Tuning(
            self._problem, self._pilot, np.zeros(0) if self._folds is None else self._folds
        )

    @cached_property
    @keeps_warnings
    def _choice(self) -> tuple[Array, list[Curve]]:
        if not isinstance(self._penalty, str):
            return self._penalty * self._tuning.smooths, []
        by_subject = self._adaptive and self._folds is None
        with progress("Choosing the penalty") as advance:
            criterion = "subject" if by_subject else self._penalty
            penalties, curves = self._tuning.search(criterion, self._grid, advance)
        check_inside_grid(penalties, self._grid)
        return penalties * self._tuning.smooths, curves

    @cached_property
    @serial_blas()
    @solver_errors()
    def _linear(self) -> Linearisation:
        """The fit."""
        return self._tuning.fit(self._choice[0])

    @cached_property
    @serial_blas()
    @solver_errors()
    def _undersmoothed(self) -> Linearisation:
        """The fit that the default band and the calibrated posterior are centred on."""
        criterion = "subject" if self._folds is None else "cv"
        with progress("Choosing the band's penalty") as advance:
            return self._tuning.undersmoothed(self._linear.penalties, criterion, advance)
