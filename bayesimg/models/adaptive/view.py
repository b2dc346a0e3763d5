"""The fit of a multiscale adaptive regression."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesimg._errors import InputError, check_count, real_array
from bayesimg._progress import progress
from bayesimg._warnings import passes_warnings
from bayesimg.design.formulas import named_contrasts
from bayesimg.models.adaptive.posterior import WhitenedVoxels
from bayesimg.models.fit import Fit
from bayesimg.results.band import Band
from bayesimg.results.base import Summary
from bayesimg.results.diagnostics import diagnose
from bayesimg.results.posterior import Posterior, Sampling
from bayesimg.results.wald import WaldTest
from bayesimg.sampling import whitened as sampling
from bayesimg.sampling.calibration import subject_normals
from freq.adaptive.pilot import Status
from freq.adaptive.voxelwise import Regressions
from freq.inference.critical import critical_value, t_field, t_widening
from freq.inference.presence import effective_subjects
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesimg.models.adaptive.solution import AdaptiveRegression

T = TypeVar("T")

STATUSES = tuple(status.name.lower().replace("_", " ") for status in Status)
_VOXELS_A_PRODUCT = 128
_VARIANCES = {
    "auto": "sandwich, allowing for leverage and edges",
    "leverage": "sandwich, allowing for leverage",
    "paper": "plain sandwich",
}


class AdaptiveFit(Fit):
    """Coefficient maps at one scale, or contrasts of them. `penalty` is None.

    A marked voxel has no estimate and an infinite `se`, unless it is only isolated.

    Attributes
    ----------
    scale : int
    stopped : xarray.DataArray
        The last scale that each voxel took.
    status : xarray.DataArray
        0 fitted, 1 constant, 2 separated, 3 isolated, 4 too few data, 5 unconverged.
    counts : pandas.Series
        The voxels of each status.
    subjects : pandas.DataFrame
        Each subject's `influence`: its share of the sandwich variance, averaged over the maps.
    """

    _methods: ClassVar[tuple[str, ...]] = ("sign-flip", "pointwise")
    _kinds: ClassVar[tuple[str, ...]] = ("calibrated", "raw")

    model: AdaptiveRegression
    scale: int
    _contrasts: Array
    _voxels: Array

    def __init__(
        self,
        model: AdaptiveRegression,
        contrasts: Array | None = None,
        names: Sequence[str] = (),
        scale: int | None = None,
        region: Array | None = None,
    ) -> None:
        whole = model.images._domain
        domain = whole if region is None else replace(whole, mask=region)
        self._set(model=model, penalty=None, scale=model.scales if scale is None else scale)
        self._set(_domain=domain, _voxels=np.flatnonzero(domain.mask[whole.mask]))
        self._set(_contrasts=np.eye(len(model.terms)) if contrasts is None else contrasts)
        self._set(_terms=tuple(names) or model.terms)
        self._set(_estimate=self._contrasts @ model._to_terms @ self._theta.T)

    @passes_warnings
    def contrast(self, /, *contrasts: Any, **named: Any) -> AdaptiveFit:
        """The same fit with linear combinations as its terms, written as for `ImageRegression`."""
        weights, names = named_contrasts(contrasts, named, self.model.terms)
        return AdaptiveFit(self.model, weights, names, self.scale, self._domain.mask)

    @passes_warnings
    def at_scale(self, scale: int) -> AdaptiveFit:
        """The same fit as it stood at another scale; at 0 each voxel is alone."""
        if check_count("scale", scale, 0) > self.model.scales:
            raise InputError(f"The last scale is {self.model.scales}; got {scale}.")
        return AdaptiveFit(self.model, self._contrasts, self._terms, scale, self._domain.mask)

    @passes_warnings
    def within(self, region: Any) -> AdaptiveFit:
        """The same fit on part of its mask, for NUTS or for a smaller correction.

        `region` is a boolean array of the mask's shape. Choose it without looking at the results.
        """
        inside, mask = np.nan_to_num(real_array("region", region)) != 0, self._domain.mask
        if inside.shape != mask.shape or not inside[mask][self._judged].any():
            raise InputError(f"region must have shape {mask.shape}, and hold some fitted voxels.")
        return AdaptiveFit(self.model, self._contrasts, self._terms, self.scale, inside & mask)

    @passes_warnings
    def test(
        self,
        *contrasts: Any,
        correction: str = "sign-flip",
        alpha: float = 0.05,
        null: Any = 0.0,
        draws: int = 1000,
        seed: int = 0,
    ) -> WaldTest:
        """Test in every voxel that all the `contrasts` equal `null`.

        Parameters
        ----------
        *contrasts
            As for `contrast`; by default this fit's terms, less the intercept if there are others.
        correction : {"sign-flip", "bonferroni", "rft", "fdr", "none"}
            The first three bound the chance of any false voxel, and "fdr" their expected share.
        alpha : float
        null : one number, or one a contrast
        draws, seed : int
            For "sign-flip".
        """
        rows = np.flatnonzero(self._contrasts[:, ~self.model._intercepts].any(axis=1)).tolist()
        rows = rows or [0]
        weights, names = self._contrasts[rows], [self._terms[t] for t in rows]
        if contrasts:
            weights, names = named_contrasts(contrasts, {}, self.model.terms)
        return WaldTest(self, weights, names, null, correction, alpha, draws, seed)

    def predict(self, data: Any = None) -> xr.DataArray:
        """The expected image of each row of `data`, or of the fitted rows, by "subject".

        For counts it is the expectation for one trial, or for an exposure of 1.
        """
        model = self.model
        rows, labels = model._design.rows(data, model.images.subjects)
        family = model._family_on(rows.T[:, None])
        eta = family.predictor(self._theta.T)[0][0].T
        mean = family.link.mean(eta) if family.link else eta
        return self._domain.to_map(mean, "prediction", subject=labels)

    @cached_property
    def stopped(self) -> xr.DataArray:
        return self._domain.to_map(self._stopped, "stopped")

    @cached_property
    def status(self) -> xr.DataArray:
        status = self._domain.to_map(self._status, "status")
        meanings = " ".join(name.replace(" ", "_") for name in STATUSES)
        return status.assign_attrs(flag_values=list(range(len(STATUSES))), flag_meanings=meanings)

    @property
    def counts(self) -> pd.Series:
        counts = np.bincount(self._status, minlength=len(STATUSES))
        return pd.Series(counts, pd.Index(STATUSES, name="status"), name="voxels")

    @property
    def subjects(self) -> pd.DataFrame:
        index = pd.Index(self.model._subjects, name="subject")
        return pd.DataFrame({"influence": self._shares.copy()}, index)

    def summary(self) -> Summary:
        model, images = self.model, self.model.images
        visits, subjects = model._layout.shape
        early = np.mean(self._stopped[self._judged] < self.scale)
        rows = {
            "images": f"{subjects} subjects{f' at {visits} visits' * (visits > 1)}, "
            f"{len(self._voxels)} voxels, {np.isnan(images.values).sum()} values missing",
            "mask": images._mask_note,
            **model._design.summary,
            "terms": ", ".join(model.terms),
            "model": model.family
            + ", non-linear mean" * (model._mean is not None)
            + f"; {_VARIANCES[model.variance]}",
            "scales": f"{self.scale}, to a radius of {model.radii[self.scale]:.3g}; "
            f"{early:.1%} of voxels stopped earlier",
            "marked": self._describe(self.counts.to_numpy()) or "none",
        }
        return Summary.of("AdaptiveRegression fit", rows)

    def plot(self) -> Figure:
        from bayesimg.models.adaptive.figure import plot_adaptive

        return plot_adaptive(self)

    @staticmethod
    def _describe(counts: Array) -> str:
        return ", ".join(f"{n} {why}" for n, why in zip(counts[1:], STATUSES[1:], strict=True) if n)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"subjects": self.subjects.reset_index(), "voxels": self.counts.reset_index()}
        return self.model._design.tables(self.model.images.subjects) | tables

    def _other_maps(self) -> dict[str, xr.DataArray]:
        return {"stopped": self.stopped, "status": self.status}

    @property
    def _theta(self) -> Array:
        return self.model._scales.estimates[self.scale, self._voxels]

    @property
    def _stopped(self) -> Array:
        return np.minimum(self.model._scales.stopped[self._voxels], self.scale)

    @property
    def _status(self) -> Array:
        return self.model._alone.status[self._voxels]

    @property
    def _judged(self) -> Array:
        return self._status == Status.FITTED

    @cached_property
    def _se(self) -> Array:
        each = [self.model._covariance(c[None], self.scale, self._voxels) for c in self._contrasts]
        se = np.sqrt(each)[..., 0, 0]
        return np.where(np.isnan(se), np.inf, se)

    @cached_property
    def _shares(self) -> Array:
        def shares(here: Regressions) -> Array:
            squares = np.tensordot(self._contrasts @ self.model._to_terms, here.influence(), 1) ** 2
            return (squares / squares.sum(axis=2, keepdims=True)).sum(axis=(0, 1))

        total = np.sum(self._each(shares, "Influences", None), axis=0)
        return total / total.sum()

    def _subjects_behind(self, contrasts: Array) -> Array:
        """How many subjects each voxel's degrees of freedom come from."""
        model = self.model
        present = ~np.isnan(model.images.values)[:, self._voxels][model._layout]
        present &= (model._layout >= 0)[..., None]
        if model._mean is not None:
            return present.any(axis=0).sum(axis=0).astype(float)
        return effective_subjects(model._columns, present, model._layout >= 0, contrasts)

    def _each(self, work: Callable[[Regressions], T], doing: str, size: int | None) -> list[T]:
        """Apply `work` to batches of the fitted voxels' weighted regressions."""
        problem, found, voxels = self.model._problem, self.model._scales, self._voxels[self._judged]
        with progress(doing, len(voxels)) as advance:
            return problem.each(
                lambda part: work(problem.regressions(found, part, self.scale)),
                voxels,
                advance,
                size,
            )

    def _flipped_maxima(
        self, hypotheses: Iterable[Array], draws: int, rng: np.random.Generator
    ) -> Array:
        """The largest Wald statistic, shape (hypothesis, draw)."""
        signs = rng.choice([-1, 1], (len(self.model._subjects), draws)).astype(np.float32)
        rows = [contrasts @ self.model._to_terms for contrasts in hypotheses]
        parts = self._each(lambda r: r.flipped_maxima(rows, signs), "Sign flips", _VOXELS_A_PRODUCT)
        return np.max(parts, axis=0)

    def _band(
        self, level: float, method: str, draws: int, rng: np.random.Generator, joint: bool
    ) -> Band:
        center, se = np.nan_to_num(self._estimate), np.where(self._judged, self._se, np.inf)
        if method == "pointwise":
            most = len(self.model._subjects) - 1
            critical = np.full(len(self._terms), special.stdtrit(most, (1 + level) / 2))
            each = np.array([self._subjects_behind(c[None]) for c in self._contrasts])
            se = se * t_widening(each - 1, most, level)
        else:
            method, maxima = "sign-flip", self._flipped_maxima(self._contrasts[:, None], draws, rng)
            critical = critical_value(np.sqrt(maxima, dtype=float), level, joint)
        return Band(self._domain, self._terms, center, se, critical, level, method)

    @property
    def _gradient_cost(self) -> float:
        return 1000 * len(self.model.terms) * len(self._voxels)  # checking the chains costs most

    def _whitened(self, voxels: Array) -> WhitenedVoxels:
        problem, found = self.model._problem, self.model._scales
        pooled = problem.pooled(problem.weights(found, voxels, self.scale))
        return WhitenedVoxels(problem.family, found.estimates[self.scale, voxels].T, *pooled)

    def _posteriors(self, kinds: Sequence[str], settings: Sampling) -> list[Posterior]:
        model, rng = self.model, np.random.default_rng(settings.seed)
        count, places = settings.chains * settings.draws, np.flatnonzero(self._judged)
        rows, checks = self._contrasts @ model._to_terms, None
        groups: dict[str, xr.Dataset] = {}
        normals, key = rng.standard_normal((count, len(model._subjects))), rng.integers(2**32)
        if settings.sampler == "nuts":
            settings.check_memory(4 * len(model.terms) * len(places))
            target = self._whitened(self._voxels[places])
            white, groups = sampling.white_draws(target, settings, rng)
            theta = target.coefficients(white)
            drawn = settings.labelled(model._to_terms @ theta, term=[*model.terms], pixel=places)
            checks = diagnose(drawn.to_dataset(name="beta"), groups["sample_stats"])
            normals = subject_normals(white, target.white_scores, rng)
        # Single precision halves what a volume takes, unless it would round off the spread.
        coarse = (np.abs(self._estimate) < 1e4 * self._se)[:, places].all()
        shape = (count, *self._estimate.shape)
        maps = {kind: np.full(shape, np.nan, np.float32 if coarse else float) for kind in kinds}

        def block(part: Array) -> None:
            at, voxels = places[part], self._voxels[places[part]]
            if "raw" in maps and groups:
                maps["raw"][..., at] = rows @ theta[..., part]
            elif "raw" in maps:
                own = self._whitened(voxels)
                noise = np.random.default_rng([key, part[0]]).standard_normal((count, own.size))
                maps["raw"][..., at] = rows @ own.coefficients(noise)
            if "calibrated" in maps:
                here = model._problem.regressions(model._scales, voxels, self.scale)
                pulls, dof = np.tensordot(rows, here.influence(), 1), here.degrees_of_freedom(rows)
                pulls -= pulls.mean(axis=2, keepdims=True)
                pulls *= (self._se[:, at] / np.linalg.norm(pulls, axis=2))[..., None]
                for t, parts in enumerate(zip(self._estimate, self._se, pulls, dof, strict=True)):
                    field = t_field(parts[0][at], parts[1][at], *parts[2:])
                    maps["calibrated"][:, t, at] = field(normals)

        with progress("Drawing the maps", len(places)) as advance:
            model._problem.each(block, np.arange(len(places)), advance, _VOXELS_A_PRODUCT)
        chains = (settings.chains, settings.draws, *self._estimate.shape)
        return [
            Posterior(
                self._domain,
                self._terms,
                maps[kind].reshape(chains),
                kind,
                settings.sampler,
                checks,
                groups,
            )
            for kind in kinds
        ]
