"""The interface of every model's fit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import (
    InputError,
    Remedies,
    check_choice,
    check_count,
    check_level,
    solver_errors,
)
from bayesimg._warnings import keeps_warnings, passes_warnings
from bayesimg.geometry.domain import Domain
from bayesimg.results.band import Band, check_draws
from bayesimg.results.base import Saveable, Summarised, Summary
from bayesimg.results.posterior import Posterior, Sampling
from freq.parallel import serial_blas
from freq.selection import Curve
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COSTLY = 1e7  # operations in a gradient


class Fit(Saveable, Summarised):
    """A model's estimate, from which bands and posteriors follow.

    Attributes
    ----------
    model
        The model that was fitted.
    estimate, se : xarray.DataArray
        Dims ``("term", *space)``; NaN outside the domain.
    penalty : float, or a Series by term if there are several
    warnings : tuple of str
        Those raised in reading the data, building the model and fitting it.
    """

    _methods: ClassVar[tuple[str, ...]]
    _kinds: ClassVar[tuple[str, ...]] = ("calibrated", "raw", "hierarchical")
    _remedies: ClassVar[Remedies] = Remedies()

    model: Any
    penalty: Any
    _domain: Domain
    _terms: tuple[str, ...]
    _estimate: Array

    @cached_property
    def estimate(self) -> xr.DataArray:
        return self._domain.to_map(self._estimate, "estimate", term=self._terms)

    @cached_property
    @keeps_warnings
    def se(self) -> xr.DataArray:
        return self._domain.to_map(self._se, "se", term=self._terms)

    @abstractmethod
    def summary(self) -> Summary:
        """The data, the settings, and what was chosen automatically."""

    @abstractmethod
    def plot(self) -> Figure:
        """The estimate, its standard error, and how the penalty was chosen."""

    @passes_warnings
    def band(
        self,
        level: float = 0.95,
        method: str = "auto",
        draws: int = 1000,
        seed: int = 0,
        *,
        joint: bool = False,
    ) -> Band:
        """A confidence band that covers each term's whole map with probability `level`.

        Parameters
        ----------
        level : float
        method : str
            "auto": the band that holds its level best; see the model's page of the manual.
            "pointwise": intervals that cover one pixel at a time.
            The papers' own bands often fall short of their level. "weighted" refits with random
            weights (Long et al., Algorithm 1); "recalibrated" is the wild bootstrap of Yu et al.,
            for `ImageRegression`; "wild" refits the lasso of a `ConcurrentRegression`.
        draws : int
            Bootstrap replicates.
        seed : int
            The same seed gives the same band on any number of threads.
        joint : bool
            Cover all terms' maps at once, with one critical value.
        """
        level = check_level(level)
        check_choice("method", method, ("auto", *self._methods))
        if method != "pointwise":
            check_draws(draws, level)
        elif joint:
            raise InputError("Pointwise intervals cannot be joint. Use method='auto'.")
        rng = np.random.default_rng(check_count("seed", seed, 0))
        with serial_blas(), solver_errors(self._remedies):
            band = self._band(level, method, draws, rng, joint)
        band._set(_made={"draws": int(draws), "seed": int(seed), "joint": bool(joint)})
        return band

    def sample(
        self,
        kind: str | None = None,
        sampler: str = "auto",
        draws: int = 1000,
        seed: int = 0,
        *,
        chains: int = 4,
        tune: int | None = None,
        target_accept: float = 0.8,
        priors: Mapping[str, Any] | None = None,
    ) -> Posterior:
        """Draw from a posterior of the maps.

        Parameters
        ----------
        kind : str, optional
            "calibrated" by default; a concurrent regression has none, and gives "raw".
            "raw": the posterior of ``model.pymc_model()``. It takes the values to be independent,
            so its bands can be far too narrow.
            "calibrated": those draws, mapped to the spread of the sandwich variance.
            "hierarchical": a generative model with subject effects, and priors on its scales
            and penalties. Its coverage is not promised.
        sampler : {"auto", "nuts", "laplace"}
            NUTS in coordinates whitened at the mode, or the normal approximation there. "auto"
            is NUTS unless that would take many minutes; the summary says which was used.
        draws, chains : int
            Each chain has `draws` draws.
        seed : int
        tune, target_accept
            For NUTS: warm-up draws a chain, and the acceptance rate that sets its step size.
        priors : mapping, optional
            For "hierarchical": distributions such as ``pm.HalfNormal.dist(0.5)`` that replace the
            default priors by name; each model's page of the manual lists them.

        Warns
        -----
        BayesimgWarning
            After divergences, an R-hat above 1.02 (or above 1.01 for over 1% of the
            parameters), or fewer than 400 effective draws.
        """
        settings = Sampling(sampler, draws, seed, chains, tune, target_accept, priors)
        if priors is not None and kind != "hierarchical":
            raise InputError("priors belong to kind='hierarchical'.")
        return self._sample([self._kinds[0] if kind is None else kind], settings)[0]

    @passes_warnings
    def _sample(self, kinds: Sequence[str], settings: Sampling) -> list[Posterior]:
        for kind in kinds:
            check_choice("kind", kind, self._kinds)
        settings = replace(settings, sampler=self._sampler(settings.sampler, kinds))
        settings.check_memory(len(kinds) * self._estimate.size)
        with serial_blas(), solver_errors(self._remedies):
            posteriors = self._posteriors(kinds, settings)
        for posterior in posteriors:
            posterior._set(_made={"seed": int(settings.seed)})
        return posteriors

    def _sampler(self, asked: str, kinds: Sequence[str] = ()) -> str:
        costly = self._gradient_cost > _COSTLY and "hierarchical" not in kinds
        return asked if asked != "auto" else "laplace" if costly else "nuts"

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame]:
        """What a command writes as CSV and a report shows, by name."""

    def _other_maps(self) -> dict[str, xr.DataArray]:
        """What a command writes beside the estimate and its standard error."""
        return {}

    @property
    def _made_from(self) -> Iterable[Any]:
        return [self.model]

    @property
    def _compared_kinds(self) -> list[str]:
        return [kind for kind in self._kinds if kind != "hierarchical"]

    @property
    def _compared_methods(self) -> tuple[str, ...]:
        """The default band, and the paper's if it has one."""
        return ("auto",)

    @property
    @abstractmethod
    def _gradient_cost(self) -> float:
        """Roughly the operations in one gradient of the log density."""

    @property
    @abstractmethod
    def _se(self) -> Array: ...

    @abstractmethod
    def _band(
        self, level: float, method: str, draws: int, rng: np.random.Generator, joint: bool
    ) -> Band: ...

    @abstractmethod
    def _posteriors(self, kinds: Sequence[str], settings: Sampling) -> list[Posterior]:
        """Several kinds at once, since raw and calibrated draws come from one run."""


def selection_table(terms: Sequence[str], curves: Sequence[Curve]) -> pd.DataFrame:
    pairs = zip(terms, curves, strict=False)
    rows = [(term, h, *trial) for term, curve in pairs for h, trial in curve.items()]
    return pd.DataFrame(rows, columns=["term", "penalty", "criterion", "degrees_of_freedom"])
