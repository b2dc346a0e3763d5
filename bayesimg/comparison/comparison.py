"""Bootstrap bands beside posterior bands."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, check_choice
from bayesimg._warnings import passes_warnings
from bayesimg.io.atomic import atomic, write_text
from bayesimg.models.fit import Fit
from bayesimg.results.band import Band
from bayesimg.results.base import Saveable, Summarised, Summary
from bayesimg.results.posterior import Posterior, Sampling
from bayesimg.results.wald import WaldTest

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
    tests : tuple
        Tests of the fit, which the report shows.
    warnings : tuple of str
        Those of the fit, the bands, the posteriors and the tests, which the report shows.
    table : pandas.DataFrame
        A row for each term and band: `critical_value`, `mean_width`, `width_ratio` to the first
        band, the number of `significant` pixels, and against the first band the share of pixels
        with the same verdict (`agreement`) and the Dice overlap of the significant regions
        (`dice`, 1 if both are empty).
    """

    fit: Fit
    tests: tuple[WaldTest, ...]
    _bands: dict[str, Band]
    _posteriors: dict[str, Posterior]

    def __init__(
        self,
        fit: Fit,
        bands: Iterable[Band],
        posteriors: Iterable[Posterior],
        *,
        tests: Iterable[WaldTest] = (),
    ) -> None:
        named: dict[str, Band] = {}
        for band in bands:
            if band._terms != fit._terms or not np.array_equal(
                band._domain.points, fit._domain.points
            ):
                raise InputError(f"The {band.method} band is not one of this fit's maps.")
            named[band.method + (f" {len(named) + 1}" if band.method in named else "")] = band
        if not named:
            raise InputError("There is nothing to compare: name some methods or kinds.")
        self._set(fit=fit, tests=tuple(tests))
        self._set(_bands=named, _posteriors={p.kind: p for p in posteriors})
        for test in self.tests:
            _check_tested(fit, test)

    @property
    def bands(self) -> Mapping[str, Band]:
        return MappingProxyType(self._bands)

    @property
    def posteriors(self) -> Mapping[str, Posterior]:
        return MappingProxyType(self._posteriors)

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
        """Write one HTML file with the warnings, tests, figures, tables and a methods paragraph."""
        from bayesimg.comparison.report import render

        with atomic(path, overwrite) as scratch:
            write_text(scratch, render(self))

    @property
    def _made_from(self) -> Iterable[Any]:
        return [self.fit, *self.tests, *self.bands.values(), *self.posteriors.values()]

    @property
    def _shown(self) -> pd.DataFrame:
        table = self.table.drop(columns=["term"] if len(self.fit._terms) == 1 else [])
        return table.assign(level=table["level"].map("{:g}".format))  # 0.9999 is not 1

    @property
    def _notes(self) -> list[str]:
        notes = [
            f"NUTS: {made['diagnostics']}" if made["diagnostics"] else _LAPLACE
            for made in (band._made for band in self.bands.values())
            if "sampler" in made
        ]
        if joint := [name for name, band in self.bands.items() if band._made.get("joint")]:
            notes.append(f"Joint over all the maps: {', '.join(joint)}.")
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
        from bayesimg.plots.figures import plot_comparison

        terms = self.fit._terms
        chosen = terms[-1] if term is None else check_choice("term", term, terms)
        return plot_comparison(self, terms.index(chosen), through)


@passes_warnings
def compare(
    fit: Fit,
    *results: Band | Posterior | WaldTest,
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
    *results : Band, Posterior, or a result of the fit's `test`
        If any bands or posteriors are given, just these are compared, and nothing is drawn.
        Tests go into the report and the saved file.
    level, draws, seed, joint, sampler, chains
        As in `Fit.band` and `Fit.sample`.
    methods : sequence of str, optional
        Of `Fit.band`; by default "auto" and the paper's own band.
    kinds : sequence of str, optional
        Of `Fit.sample`; by default "calibrated", if the model has it, and "raw".
    """
    if not isinstance(fit, Fit):
        raise InputError(f"compare takes a fit, not a {type(fit).__name__}: call model.fit().")
    if not all(isinstance(result, Band | Posterior | WaldTest) for result in results):
        raise InputError("After the fit come bands, posteriors and tests; give settings by name.")
    compared = [result for result in results if not isinstance(result, WaldTest)]
    if not compared:
        settings = Sampling(sampler, draws, seed, chains)
        methods = fit._compared_methods if methods is None else _names(methods)
        kinds = fit._compared_kinds if kinds is None else kinds
        bands = [fit.band(level, method, draws, seed, joint=joint) for method in methods]
        compared = [*bands, *(fit._sample(_names(kinds), settings) if kinds else ())]
    return Comparison(
        fit,
        [
            result.band(level, joint=joint) if isinstance(result, Posterior) else result
            for result in compared
        ],
        [result for result in compared if isinstance(result, Posterior)],
        tests=[result for result in results if isinstance(result, WaldTest)],
    )


def _check_tested(fit: Fit, test: WaldTest) -> None:
    """The test may be of another view of the fit, or of a copy, but not of another analysis."""
    tested = test._fit
    if not isinstance(fit, type(tested)) or not np.array_equal(
        fit.model._scales.estimates, tested.model._scales.estimates, equal_nan=True
    ):
        raise InputError("The test is not one of this fit. Make it with fit.test(...).")


def _names(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names
