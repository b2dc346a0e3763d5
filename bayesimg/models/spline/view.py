"""Spline maps, or contrasts of them, and what bands are made of."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, solving, warn
from bayesimg._progress import progress
from bayesimg.methods.base import Parts, Request
from bayesimg.models.spline.solution import REMEDIES, SplineSolution
from bayesimg.results.base import by_term
from bayesimg.results.view import View, how_chosen, outlying_first, selection_table
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM, normal_value, t_widening
from freq.spline.bootstrap import weighted_refits
from freq.spline.imputation import gaps_of
from freq.spline.studentised import LocalDesign, Studentised, judged
from freq.types import Array, Reduce

T = TypeVar("T")

AMPLE_DEGREES_OF_FREEDOM = 8
TOLERABLE_BIAS = 0.5  # standard errors
_AFFORDABLE_FUNCTIONS = 2000  # the hierarchical model decomposes a dense matrix of this size
_AFFORDABLE_GAPS = 2e10  # and one of the size of each gap in the images; this is the sum of cubes


class SplineView(View):
    remedies = REMEDIES
    solution: SplineSolution

    def __init__(
        self, solution: SplineSolution, contrasts: Array | None = None, names: Sequence[str] = ()
    ) -> None:
        self.solution = solution
        self.linear = solution.linear
        self.coefficients = self.linear.coefficients
        self.coefficients.flags.writeable = False
        self.domain = solution.stack.domain
        self.n_subjects = len(solution.stack.subjects)
        self.contrasts = np.eye(len(solution.bases)) if contrasts is None else contrasts
        self.terms = tuple(names) or solution.design.terms
        self.estimate = self.contrasts @ self.linear.maps
        self.penalty = by_term(solution.choice[0].copy(), solution.design.terms, "penalty")
        touched = self.coefficients if solution.problem.squared else solution.stack.values
        self.gradient_cost = 10 * touched.size

    @cached_property
    @solving(REMEDIES)
    def se(self) -> Array:
        return self.standard_error()

    @property
    def papers_band(self) -> str:
        return "weighted"

    @property
    def affords_hierarchy(self) -> bool:
        smoother = self.linear.problem.smoother
        cubes = sum(len(pixels) ** 3 for _, pixels in gaps_of(self.linear.problem.weights.T > 0))
        small = smoother.spaces[0].size <= _AFFORDABLE_FUNCTIONS
        return smoother.one_space and small and cubes <= _AFFORDABLE_GAPS

    def standard_error(self) -> Array:
        """With a number for k, the paper's; but one pixel's curvature must not be negative."""
        pooled = self.solution.local_k or not self.linear.problem.loss.convex
        return (self.linear if pooled else self.linear.unpooled()).se(self.contrasts)

    def judged_se(self) -> Array:
        se = judged(self.linear.problem, self.contrasts, self.se)
        self._check_judged(se)
        return se

    def pointwise(self, request: Request) -> Parts:
        """The papers' normal intervals, widened at the pixels that most subjects lack."""
        terms = len(self.solution.bases)
        present = (~np.isnan(self.solution.stack.values)).sum(axis=0)
        widening = t_widening(present - terms, self.n_subjects - terms, request.level)
        se = self.judged_se() * np.where(2 * present <= self.n_subjects, widening, 1)
        return self.estimate, se, np.full(len(se), normal_value(request.level))

    def refits(self, draws: int, rng: np.random.Generator, reduce: Reduce) -> Array:
        weights = rng.standard_exponential((draws, self.n_subjects))
        with progress("Weighted bootstrap", draws) as advance:
            return weighted_refits(self.linear, self.contrasts, weights, reduce, advance)

    def flipped(self, signs: Array, reduce: Reduce) -> tuple[Array, Array, list[list[Array]]]:
        return self.studentise(lambda term: term.flipped(signs, reduce))

    def studentise(self, use: Callable[[Studentised], T]) -> tuple[Array, Array, list[T]]:
        """The centres, the standard errors, and `use` of each term; one is in memory at a time."""
        linear = self.solution.undersmoothed
        local = LocalDesign(linear.problem)
        found = []
        for contrast in self.contrasts:
            term = Studentised(linear, local, contrast)
            dof = np.median(term.degrees_of_freedom)
            found.append((term.center, term.se, dof, term.missed_detail(), use(term)))
            del term
        center, se, dofs, bias, results = zip(*found, strict=True)
        self._check_judged(np.array(se))
        if min(dofs) < AMPLE_DEGREES_OF_FREEDOM:
            warn(
                f"The standard errors of {self.terms[np.argmin(dofs)]} rest on about "
                f"{min(dofs):.0f} degrees of freedom. With so few subjects a band can fall several "
                "points short of its level."
            )
        if flat := int(linear.flat.sum()):
            warn(
                f"Around {flat} pixels hardly a residual lies within k, so the band there cannot "
                "be trusted. Use a larger k, or a finer mesh."
            )
        if missed := int((np.max(bias, axis=0) > TOLERABLE_BIAS).sum()):
            warn(
                f"At {missed} pixels the images have detail that the spline misses, so the "
                "band there covers a smoothed map and perhaps not the true one. Use a finer mesh, "
                "a higher degree or a lower smoothness."
            )
        return np.array(center), np.array(se), list(results)

    @cached_property
    @solving(REMEDIES)
    def degrees_of_freedom(self) -> float:
        return self.linear.degrees_of_freedom

    def selection(self) -> pd.DataFrame:
        return selection_table(self.solution.design.terms, self.solution.choice[1])

    def subjects(self) -> pd.DataFrame:
        stack = self.solution.stack
        problem = self.linear.problem
        present = ~np.isnan(stack.values.T)
        rejected = problem.robust_weights(self.linear.residuals) == 0
        beyond = np.abs(self.linear.residuals) > problem.loss.nearest_convex.k
        shares = {
            "missing": 1 - present.mean(axis=0),
            "downweighted": (beyond | rejected).mean(axis=0, where=present),
            "rejected": rejected.mean(axis=0, where=present),
        }
        return pd.DataFrame(shares, pd.Index(stack.subjects, name="subject"))

    def design_rows(self) -> dict[str, str]:
        return {}

    def summary_rows(self) -> dict[str, str]:
        solution = self.solution
        values = solution.stack.values
        penalties, curves = solution.choice
        rows = {
            "images": f"{self.n_subjects} subjects, {values.shape[1]} pixels, "
            f"{np.isnan(values).sum()} values missing",
            "mask": solution.stack.mask_note,
            **self.design_rows(),
            "spline": "; ".join(
                f"degree {b.degree}, smoothness {b.smoothness}, {len(b.mesh.triangles)} triangles, "
                f"dimension {b.dimension}"
                for b in dict.fromkeys(solution.bases)
            ),
            "loss": solution.settings.loss,
            "penalty": ", ".join(f"{h:.3g}" for h in penalties)
            + (f" by {solution.settings.penalty.upper()}" if curves else "")
            + f"; {self.degrees_of_freedom:.1f} degrees of freedom",
        }
        if solution.unit_loss.has_scale:
            k = np.median(solution.problem.k)
            rows["loss"] += f", local k (median {k:.3g})" if solution.local_k else f", k = {k:.3g}"
        subjects = self.subjects()
        for column in ("downweighted", "rejected"):
            worst = subjects[column][subjects[column] > 0].nlargest(3)
            if len(worst):
                names = ", ".join(f"{name} ({share:.0%})" for name, share in worst.items())
                rows[column] = f"{subjects[column].mean():.1%} of values; most in {names}"
        return rows

    def how_estimated(self, authors: str) -> str:
        """The end of the `sentence`."""
        solution = self.solution
        settings = solution.settings
        loss = f"the {solution.unit_loss.title or settings.loss} loss"
        loss += " with local thresholds and gross outliers rejected" * solution.local_k
        penalty = f"; the roughness penalty was {how_chosen(settings.penalty)}"
        triangles = " or ".join(dict.fromkeys(str(len(b.mesh.triangles)) for b in solution.bases))
        return (
            f"estimated by splines of degree {settings.degree} on {triangles} triangles "
            f"({authors}), under {loss}{penalty * (settings.degree > 0)}."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"subjects": self.subjects().reset_index()}

    def excerpts(self) -> dict[str, pd.DataFrame]:
        return outlying_first(self.tables())

    def inputs(self) -> dict[str, Any]:
        return {"images": self.solution.images}

    def _check_judged(self, se: Array) -> None:
        """Say where a standard error, shape (term, pixel), is infinite for want of data."""
        needed = len(self.solution.bases) + FEWEST_DEGREES_OF_FREEDOM
        unjudged = np.isinf(se)
        cause = (
            f"fewer than {needed} subjects have usable data there, their images do not differ, or "
            "one subject with extreme covariates decides a term"
        )
        if unjudged.all(axis=1).any():
            raise InputError(f"No pixel can have a band: {cause}. Add subjects, or check the data.")
        if unjudged.any():
            warn(
                f"{unjudged.any(axis=0).sum()} pixels have no band (infinite limits, never "
                f"significant): {cause}. Leave them out with a mask."
            )
