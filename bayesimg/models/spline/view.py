"""The fit of a mean image or an image-on-scalar regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesimg._errors import check_points, solver_errors, warn
from bayesimg._progress import progress
from bayesimg.geometry.domain import Domain
from bayesimg.models.fit import Fit, selection_table
from bayesimg.models.spline.hierarchical import sample_hierarchy
from bayesimg.models.spline.hierarchy import Hierarchy
from bayesimg.models.spline.posterior import WhitenedSpline
from bayesimg.models.spline.solution import SplineModel
from bayesimg.results.band import Band, check_judged
from bayesimg.results.base import Summary, by_term
from bayesimg.results.posterior import Posterior, Sampling
from bayesimg.sampling import whitened as sampling
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM, critical_value, t_widening
from freq.parallel import serial_blas
from freq.spline import bootstrap
from freq.spline.sandwich import Linearisation, standard_error
from freq.spline.studentised import LocalDesign, Studentised
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

_AMPLE_DEGREES_OF_FREEDOM = 8
_TOLERABLE_BIAS = 0.5  # standard errors


class SplineFit(Fit):
    """Fitted spline maps.

    Attributes
    ----------
    coefficients : array
        Of the basis; the mode of ``theta`` in ``model.pymc_model()``.
    degrees_of_freedom : float
    selection : pandas.DataFrame
        Each penalty tried for each term, with its criterion and degrees of freedom.
    subjects : pandas.DataFrame
        For each subject the share of pixels that is `missing`, and of the others the share that
        is `downweighted` (beyond k, or rejected) and the share `rejected` (weight zero).
    """

    _methods: ClassVar[tuple[str, ...]] = ("sign-flip", "weighted", "pointwise")

    model: SplineModel
    coefficients: Array
    _linear: Linearisation
    _contrasts: Array

    def __init__(
        self, model: SplineModel, contrasts: Array | None = None, names: Sequence[str] = ()
    ) -> None:
        linear = model._linear
        linear.coefficients.flags.writeable = False
        contrasts = np.eye(len(model.terms)) if contrasts is None else contrasts
        self._set(model=model, _linear=linear, _domain=model.images._domain)
        self._set(_contrasts=contrasts, _terms=tuple(names) or model.terms)
        self._set(_estimate=contrasts @ linear.maps, coefficients=linear.coefficients)
        self._set(penalty=by_term(model._choice[0], model.terms, "penalty"))

    @cached_property
    @serial_blas()
    def degrees_of_freedom(self) -> float:
        return self._linear.degrees_of_freedom

    @property
    def selection(self) -> pd.DataFrame:
        return selection_table(self.model.terms, self.model._choice[1])

    @property
    def subjects(self) -> pd.DataFrame:
        images, problem = self.model.images, self._linear.problem
        present = ~np.isnan(images.values.T)
        rejected = present & (problem.weights == 0)
        beyond = present & (np.abs(self._linear.residuals) > problem.k[:, None])
        shares = {
            "missing": 1 - present.mean(axis=0),
            "downweighted": (beyond | rejected).mean(axis=0, where=present),
            "rejected": rejected.mean(axis=0, where=present),
        }
        return pd.DataFrame(shares, pd.Index(images.subjects, name="subject"))

    def evaluate(
        self, coords: ArrayLike | None = None, derivative: tuple[int, int] = (0, 0)
    ) -> xr.DataArray:
        """Each term's map or a derivative at `coords` (point, 2), NaN outside the mesh.

        Without `coords`, on the images' own pixels. `derivative` gives the orders along the axes.
        """
        domain = self._domain
        if coords is not None:
            points = check_points("coords", coords, 2)
            domain = Domain(np.ones(len(points), dtype=bool), ("point",), locations=points)
        term = self._linear.problem.smoother.term
        values = np.zeros((len(self._terms), len(domain.points)))
        for index, basis in enumerate(self.model._bases):
            triangle = basis.mesh.locate(domain.points)
            known = triangle >= 0
            if basis.degree == 0:  # nothing ties a triangle without pixels to its neighbours
                known &= np.isin(triangle, basis.mesh.locate(self._domain.points))
            own = basis.evaluate(domain.points, derivative) @ self.coefficients[term == index]
            uses = self._contrasts[:, index] != 0
            values[uses] += np.outer(self._contrasts[uses, index], np.where(known, own, np.nan))
        return domain.to_map(values, "estimate", term=self._terms)

    def summary(self) -> Summary:
        model, images, subjects = self.model, self.model.images, self.subjects
        rows = {
            "images": f"{len(images)} subjects, {len(images.coords)} pixels, "
            f"{np.isnan(images.values).sum()} values missing",
            "mask": images._mask_note,
            **(
                {}
                if model._folds is None
                else {**model._design.summary, "terms": ", ".join(model.terms)}
            ),
            "spline": "; ".join(
                f"degree {b.degree}, smoothness {b.smoothness}, {len(b.mesh.triangles)} triangles, "
                f"dimension {b.dimension}"
                for b in dict.fromkeys(model._bases)
            ),
            "loss": model.loss,
            "penalty": ", ".join(f"{h:.3g}" for h in model._choice[0])
            + (f" by {str(model._penalty).upper()}" if model._choice[1] else "")
            + f"; {self.degrees_of_freedom:.1f} degrees of freedom",
        }
        if model.loss == "huber":
            k = np.median(self._linear.problem.k)
            rows["loss"] += f", local k (median {k:.3g})" if model._adaptive else f", k = {k:.3g}"
        for column in ("downweighted", "rejected"):
            worst = subjects[column][subjects[column] > 0].nlargest(3)
            if len(worst):
                names = ", ".join(f"{name} ({share:.0%})" for name, share in worst.items())
                rows[column] = f"{subjects[column].mean():.1%} of values; most in {names}"
        return Summary.of(f"{type(model).__name__} fit", rows)

    def plot(self) -> Figure:
        from bayesimg.models.spline.figure import plot_spline_fit

        return plot_spline_fit(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"subjects": self.subjects.reset_index()}
        if self.model._folds is not None:
            tables |= self.model._design.tables(self.model.images.subjects)
        return tables

    @property
    def _compared_methods(self) -> tuple[str, ...]:
        return ("auto", "weighted")

    @property
    def _gradient_cost(self) -> float:
        exact = self._linear.problem.squared
        return 10 * (self.coefficients.size if exact else self.model.images.values.size)

    @cached_property
    @serial_blas()
    @solver_errors()
    def _se(self) -> Array:
        return self._standard_error()

    def _standard_error(self) -> Array:
        linear = self._linear
        if not self.model._adaptive:
            linear = Linearisation(
                linear.problem, linear.coefficients, linear.penalties, pooled=False
            )
        return np.array([standard_error(linear.influence(c)) for c in self._contrasts])

    def _judged_se(self) -> Array:
        """`se`, but infinite where it cannot be trusted."""
        problem = self._linear.problem
        varies = self._se > 1e-7 * (np.abs(self._contrasts) @ problem.resolution)[:, None]
        se = np.where(varies & LocalDesign(problem).enough, self._se, np.inf)
        check_judged(se, len(self.model.terms) + FEWEST_DEGREES_OF_FREEDOM)
        return se

    def _widening(self, level: float) -> Array:
        """Of the papers' normal intervals, at the pixels that most subjects lack."""
        subjects, terms = len(self.model.images), len(self.model.terms)
        present = (~np.isnan(self.model.images.values)).sum(axis=0)
        widening = t_widening(present - terms, subjects - terms, level)
        return np.where(2 * present <= subjects, widening, 1)

    def _studentise(self, use: Callable[[Studentised], T]) -> tuple[Array, Array, list[T]]:
        """The centres, the standard errors, and `use` of each term; one is in memory at a time."""
        linear = self.model._undersmoothed
        local, found = LocalDesign(linear.problem), []
        for contrast in self._contrasts:
            term = Studentised(linear, local, contrast)
            dof = np.median(term.degrees_of_freedom)
            found.append((term.center, term.se, dof, term.missed_detail(), use(term)))
            del term
        center, se, dofs, bias, results = zip(*found, strict=True)
        check_judged(np.array(se), len(self.model.terms) + FEWEST_DEGREES_OF_FREEDOM)
        if min(dofs) < _AMPLE_DEGREES_OF_FREEDOM:
            warn(
                f"The standard errors of {self._terms[np.argmin(dofs)]} rest on about "
                f"{min(dofs):.0f} degrees of freedom. With so few subjects a band can fall several "
                "points short of its level."
            )
        if flat := int(linear.flat.sum()):
            warn(
                f"Around {flat} pixels hardly a residual lies within k, so the band there cannot "
                "be trusted. Use a larger k, or a finer mesh."
            )
        if missed := int((np.max(bias, axis=0) > _TOLERABLE_BIAS).sum()):
            warn(
                f"At {missed} pixels the images have detail that the spline misses, so the "
                "band there covers a smoothed map and perhaps not the true one. Use a finer mesh, "
                "a higher degree or a lower smoothness."
            )
        return np.array(center), np.array(se), list(results)

    def _band(
        self, level: float, method: str, draws: int, rng: np.random.Generator, joint: bool
    ) -> Band:
        subjects, center = len(self.model.images), self._estimate
        if method == "pointwise":
            critical = np.full(len(self._terms), special.ndtri((1 + level) / 2))
            se = self._judged_se() * self._widening(level)
            return Band(self._domain, self._terms, center, se, critical, level, method)
        if method == "weighted":
            se, multipliers = self._judged_se(), rng.standard_exponential((draws, subjects))
            with progress("Weighted bootstrap", draws) as advance:
                maxima = bootstrap.weighted_maxima(
                    self._linear, self._contrasts, se, multipliers, advance
                )
        else:
            method, signs = "sign-flip", rng.choice([-1, 1], (subjects, draws))
            center, se, each = self._studentise(lambda term: term.sign_flip_maxima(signs))
            maxima = np.array(each)
        critical = critical_value(maxima, level, joint)
        return Band(self._domain, self._terms, center, se, critical, level, method)

    def _posteriors(self, kinds: Sequence[str], settings: Sampling) -> list[Posterior]:
        def fields() -> list[Callable[[Array], Array]]:
            return self._studentise(Studentised.t_field)[2]

        return sampling.sample_kinds(
            self,
            kinds,
            settings,
            lambda: WhitenedSpline(self._linear, self._contrasts, fields),
            lambda: sample_hierarchy(
                Hierarchy(self.model, settings.priors), self._contrasts, self._terms, settings
            ),
        )
