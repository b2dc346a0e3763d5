"""Bootstrap bands beside posterior bands."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, check_choice
from bayesimg.io.atomic import atomic
from bayesimg.results.band import Band
from bayesimg.results.base import Saveable, Summarised, Summary
from bayesimg.results.fit import Fit
from bayesimg.results.posterior import Posterior, Sampling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CALIBRATED = ("sign-flip", "multiplier", "blockwise", "calibrated posterior")
_LAPLACE = "Posterior draws are from the Laplace approximation."


class Comparison(Saveable, Summarised):
    """Several bands around one fit; the first is the one that the others are held against.

    Attributes
    ----------
    fit : Fit
    bands : mapping from name to Band
    posteriors : mapping from kind to Posterior
    table : pandas.DataFrame
        A row for each term and band: `critical_value`, `mean_width`, `width_ratio` to the first
        band, the number of `significant` pixels, and against the first band the share of pixels
        with the same verdict (`agreement`) and the Dice overlap of the significant regions
        (`dice`, 1 if both are empty).
    """

    fit: Fit
    bands: Mapping[str, Band]
    posteriors: Mapping[str, Posterior]

    def __init__(self, fit: Fit, bands: Iterable[Band], posteriors: Iterable[Posterior]) -> None:
        named: dict[str, Band] = {}
        for band in bands:
            if band._terms != fit._terms or not np.array_equal(
                band._domain.points, fit._domain.points
            ):
                raise InputError(f"The {band.method} band is not one of this fit's maps.")
            named[band.method + (f" {len(named) + 1}" if band.method in named else "")] = band
        if not named:
            raise InputError("There is nothing to compare: name some methods or kinds.")
        self._set(fit=fit, bands=MappingProxyType(named))
        self._set(posteriors=MappingProxyType({p.kind: p for p in posteriors}))

    @property
    def table(self) -> pd.DataFrame:
        first, rows = next(iter(self.bands.values())), []
        for index, term in enumerate(self.fit._terms):
            reference = first._signs[index]
            for name, band in self.bands.items():
                signs = band._signs[index]
                flagged = np.count_nonzero(signs) + np.count_nonzero(reference)
                rows.append(
                    {
                        "term": term,
                        "band": name,
                        "level": band.level,
                        "critical_value": band._critical[index],
                        "mean_width": band._widths[index],
                        "width_ratio": float(band._widths[index])
                        / float(first._widths[index] or np.nan),
                        "significant": np.count_nonzero(signs),
                        "agreement": np.mean(signs == reference),
                        "dice": 2 * np.sum(signs * reference > 0) / flagged if flagged else 1.0,
                    }
                )
        return pd.DataFrame(rows)

    def summary(self) -> Summary:
        """The table, and the sampler's diagnostics."""
        return Summary.of_table(self._shown, self._notes)

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one HTML file with the design, the figures, the tables and a methods paragraph."""
        from bayesimg.display.report import render

        with atomic(path, overwrite) as scratch:
            scratch.write_text(render(self), "utf-8")

    @property
    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns=["term"] if len(self.fit._terms) == 1 else [])

    @property
    def _notes(self) -> list[str]:
        notes = [
            f"NUTS: {made['diagnostics']}" if made["diagnostics"] else _LAPLACE
            for made in (band._made for band in self.bands.values())
            if "sampler" in made
        ]
        if loose := [name for name, band in self.bands.items() if band.method not in _CALIBRATED]:
            notes.append(f"Shown for contrast, and often short of their level: {', '.join(loose)}.")
        return list(dict.fromkeys(notes))

    def plot(self, term: str | None = None, through: Sequence[float] | None = None) -> Figure:
        """Each band's width and significant regions, and a cross-section through the bands.

        Parameters
        ----------
        term : str, optional
            The last by default.
        through : coordinates, optional
            A point on the cross-section; by default where the effect is clearest.
        """
        from bayesimg.display.figures import plot_comparison

        terms = self.fit._terms
        chosen = terms[-1] if term is None else check_choice("term", term, terms)
        return plot_comparison(self, terms.index(chosen), through)


def compare(
    fit: Fit,
    *results: Band | Posterior,
    level: float = 0.95,
    methods: Sequence[str] | None = None,
    kinds: Sequence[str] | None = None,
    sampler: str = "auto",
    draws: int = 1000,
    seed: int = 0,
    joint: bool = False,
    chains: int = 4,
) -> Comparison:
    """Set a fit's bootstrap bands beside its posterior bands.

    Parameters
    ----------
    fit : Fit
    *results : Band or Posterior
        If any are given, just these are compared, and nothing is drawn.
    level, draws, seed, joint, sampler, chains
        As in `Fit.band` and `Fit.sample`.
    methods : sequence of str, optional
        Of `Fit.band`; by default "auto" and the paper's own band.
    kinds : sequence of str, optional
        Of `Fit.sample`; by default "calibrated", if the model has it, and "raw".
    """
    if not isinstance(fit, Fit):
        raise InputError(f"compare takes a fit, not a {type(fit).__name__}: call model.fit().")
    if not all(isinstance(result, Band | Posterior) for result in results):
        raise InputError("After the fit come bands and posteriors; give settings by name.")
    if not results:
        settings = Sampling(sampler, draws, seed, chains)
        methods = fit._compared_methods if methods is None else _names(methods)
        kinds = fit._compared_kinds if kinds is None else kinds
        bands = [fit.band(level, method, draws, seed, joint=joint) for method in methods]
        results = (*bands, *(fit._sample(_names(kinds), settings) if kinds else ()))
    return Comparison(
        fit,
        [
            result.band(level, joint=joint) if isinstance(result, Posterior) else result
            for result in results
        ],
        [result for result in results if isinstance(result, Posterior)],
    )


def _names(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names
