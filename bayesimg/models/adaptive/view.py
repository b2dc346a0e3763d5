"""Adaptive maps at one scale and in one region, and what bands and tests are made of."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesimg._errors import InputError, check_count, real_array
from bayesimg._progress import progress
from bayesimg._references import LI
from bayesimg.design.formulas import written_out
from bayesimg.methods.base import Parts, Request
from bayesimg.models.adaptive import dispersion
from bayesimg.models.adaptive.solution import AdaptiveSolution
from bayesimg.results.view import View, outlying_first
from freq.adaptive.pilot import Status
from freq.adaptive.voxelwise import Regressions
from freq.inference.critical import t_widening
from freq.inference.presence import effective_subjects
from freq.inference.regions import Chooser
from freq.types import Array, Reduce

T = TypeVar("T")

STATUSES = tuple(status.name.lower().replace("_", " ") for status in Status)
VOXELS_A_PRODUCT = 128


class AdaptiveView(View):
    """`voxels` are its own among the solution's, and `judged` says which of them are fitted."""

    name = "AdaptiveRegression"
    citation = LI
    solution: AdaptiveSolution

    def __init__(
        self,
        solution: AdaptiveSolution,
        contrasts: Array,
        names: Sequence[str],
        scale: int,
        region: Array,
    ) -> None:
        whole = solution.stack.domain
        self.solution = solution
        self.contrasts = contrasts
        self.terms = tuple(names)
        self.scale = scale
        self.domain = whole if region is whole.mask else replace(whole, mask=region)
        self.voxels = np.flatnonzero(region[whole.mask])
        self.n_subjects = len(solution.measures.subjects)
        self.status = solution.alone.status[self.voxels]
        self.judged = self.status == Status.FITTED
        self.stopped = np.minimum(solution.scales.stopped[self.voxels], scale)
        self.theta = solution.scales.estimates[scale, self.voxels]
        self.estimate = contrasts @ solution.to_terms @ self.theta.T
        self.gradient_cost = 1000 * self.theta.size  # checking the chains costs most

    @classmethod
    def of(cls, solution: AdaptiveSolution) -> "AdaptiveView":
        """All the terms and voxels, at the last scale."""
        own = np.eye(len(solution.terms))
        return cls(
            solution, own, solution.terms, solution.settings.scales, solution.stack.domain.mask
        )

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that make this view of its solution."""
        shown = {"contrasts": self.contrasts, "names": self.terms}
        return shown | {"scale": self.scale, "region": self.domain.mask}

    def but(self, **changes: Any) -> "AdaptiveView":
        return AdaptiveView(self.solution, **self.arguments | changes)

    def at_scale(self, scale: int) -> "AdaptiveView":
        if check_count("scale", scale, 0) > (last := self.solution.settings.scales):
            raise InputError(f"The last scale is {last}; got {scale}.")
        return self.but(scale=scale)

    def within(self, region: Any) -> "AdaptiveView":
        inside = np.nan_to_num(real_array("region", region)) != 0
        mask = self.domain.mask
        if inside.shape != mask.shape or not inside[mask][self.judged].any():
            raise InputError(f"region must have shape {mask.shape}, and hold some fitted voxels.")
        return self.but(region=inside & mask)

    @cached_property
    def se(self) -> Array:
        each = [self.solution.covariance(c[None], self.scale, self.voxels) for c in self.contrasts]
        se = np.sqrt(each)[..., 0, 0]
        return np.where(np.isnan(se), np.inf, se)

    def pointwise(self, request: Request) -> Parts:
        most = self.n_subjects - 1
        each = np.array([self.subjects_behind(c[None]) for c in self.contrasts])
        se = np.where(self.judged, self.se, np.inf) * t_widening(each - 1, most, request.level)
        critical = np.full(len(se), special.stdtrit(most, (1 + request.level) / 2))
        return np.nan_to_num(self.estimate), se, critical

    def flipped(
        self, signs: Array, reduce: Reduce, near: Chooser | None = None
    ) -> tuple[Array, Array, list[list[Array]]]:
        center = np.nan_to_num(self.estimate)
        se = np.where(self.judged, self.se, np.inf)
        if near is None:
            return center, se, self.flipped_wald(self.contrasts[:, None], signs, reduce)
        batches = []
        for index, contrast in enumerate(self.contrasts):
            among = near(index, center[index], se[index])
            if among.any():
                part = self.but(region=self.domain.subset(among).mask)
                batches += part.flipped_wald(contrast[None, None], signs, reduce)
            else:
                batches.append([reduce(np.zeros_like(signs[:1]))])
        return center, se, batches

    def flipped_wald(self, hypotheses: Array, signs: Array, reduce: Reduce) -> list[list[Array]]:
        """As `flipped`, for `hypotheses` (hypothesis, contrast, term)."""
        rows = hypotheses @ self.solution.to_terms
        parts = self.each(lambda r: r.flipped(rows, signs, reduce), "Sign flips", VOXELS_A_PRODUCT)
        return [list(batches) for batches in zip(*parts, strict=True)]

    def subjects_behind(self, contrasts: Array) -> Array:
        """How many subjects each voxel's degrees of freedom come from."""
        if self.solution.measures.exchangeable:
            return self._subjects_in_effect(contrasts)
        layout = self.solution.measures.layout
        present = ~np.isnan(self.solution.stack.values)[:, self.voxels][layout]
        present &= (layout >= 0)[..., None]
        if self.solution.mean is not None:
            return present.any(axis=0).sum(axis=0).astype(float)
        return effective_subjects(self.solution.columns, present, layout >= 0, contrasts)

    def _subjects_in_effect(self, contrasts: Array) -> Array:
        """By Satterthwaite's rule, since a few people with many images can carry a contrast."""
        rows = contrasts @ self.solution.to_terms
        parts = self.each(lambda here: here.degrees_of_freedom(rows), "Degrees of freedom")
        counts = np.full(len(self.voxels), float(self.n_subjects))
        counts[self.judged] = 1 + np.concatenate(parts, axis=1).min(axis=0)
        return counts

    def each(
        self, work: Callable[[Regressions], T], doing: str, size: int | None = None
    ) -> list[T]:
        """Apply `work` to batches of the fitted voxels' weighted regressions."""
        problem = self.solution.problem
        voxels = self.voxels[self.judged]

        def batch(part: Array) -> T:
            return work(problem.regressions(self.solution.scales, part, self.scale))

        with progress(doing, len(voxels)) as advance:
            return problem.each(batch, voxels, advance, size)

    def counts(self) -> pd.Series:
        counts = np.bincount(self.status, minlength=len(STATUSES))
        return pd.Series(counts, pd.Index(STATUSES, name="status"), name="voxels")

    def subjects(self) -> pd.DataFrame:
        index = pd.Index(self.solution.measures.subjects, name="subject")
        return pd.DataFrame({"influence": self._shares.copy()}, index)

    def summary_rows(self) -> dict[str, str]:
        solution = self.solution
        early = np.mean(self.stopped[self.judged] < self.scale)
        return {
            "images": f"{solution.measures.summary}, {len(self.voxels)} voxels, "
            f"{np.isnan(solution.stack.values).sum()} values missing",
            "mask": solution.stack.mask_note,
            **solution.design.summary,
            "terms": ", ".join(solution.terms),
            "model": solution.settings.family
            + ", non-linear mean" * (solution.mean is not None)
            + ", exchangeable within a subject" * solution.measures.exchangeable
            + f"; {solution.variance.summary}",
            **dispersion.summary(solution, self.voxels),
            "scales": f"{self.scale}, to a radius of {solution.radii[self.scale]:.3g}; "
            f"{early:.1%} of voxels stopped earlier",
            "marked": marked(self.status) or "none",
        }

    def sentence(self) -> str:
        solution = self.solution
        family = solution.settings.family
        family = {"gaussian": "Gaussian", "poisson": "Poisson"}.get(family, family)
        return (
            f"Maps of {', '.join(solution.terms)} in {self.n_subjects} subjects were estimated by "
            f"multiscale adaptive regression (Li et al. 2011) with a {family} likelihood and "
            f"{self.scale} scales, up to a radius of {solution.radii[self.scale]:.3g}, with "
            f"sandwich variances{solution.variance.phrase}."
            + dispersion.sentence(solution, self.voxels)
        ) + solution.measures.exchangeable * (
            " Each subject's images had an exchangeable working covariance, and the variances were "
            "clustered by subject."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"subjects": self.subjects().reset_index(), "voxels": self.counts().reset_index()}
        return self.solution.design.tables(self.solution.stack.subjects) | tables

    def excerpts(self) -> dict[str, pd.DataFrame]:
        return outlying_first(self.tables())

    def other_maps(self) -> dict[str, xr.DataArray]:
        meanings = " ".join(name.replace(" ", "_") for name in STATUSES)
        status = self.domain.to_map(self.status, "status")
        status = status.assign_attrs(flag_values=list(range(len(STATUSES))), flag_meanings=meanings)
        maps = {"stopped": self.domain.to_map(self.stopped, "stopped"), "status": status}
        return maps | dispersion.maps(self.solution, self.voxels, self.domain)

    def formulas(self) -> dict[str, str]:
        return written_out(self.terms, self.contrasts, self.solution.terms)

    def inputs(self) -> dict[str, Any]:
        return {"images": self.solution.images}

    def identity(self) -> Array:
        return self.solution.scales.estimates

    @cached_property
    def _shares(self) -> Array:
        rows = self.contrasts @ self.solution.to_terms

        def shares(here: Regressions) -> Array:
            squares = np.tensordot(rows, here.influence(), 1) ** 2
            return (squares / squares.sum(axis=2, keepdims=True)).sum(axis=(0, 1))

        total = np.sum(self.each(shares, "Influences"), axis=0)
        return total / total.sum()


def marked(status: Array) -> str:
    """How many voxels cannot be tested, for each reason."""
    counts = np.bincount(status, minlength=len(STATUSES))
    return ", ".join(f"{n} {why}" for n, why in zip(counts[1:], STATUSES[1:], strict=True) if n)
