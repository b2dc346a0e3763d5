"""A Wald test in every voxel."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg.geometry import neighbours
from bayesimg.io.trees import Tree
from bayesimg.results.base import Result, Summarised, Summary, core_of
from bayesimg.results.outcome import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class WaldTest(Result[Outcome], Summarised):
    """From an adaptive fit's `test`. Maps have the dims of space.

    Attributes
    ----------
    statistic, p, corrected_p : xarray.DataArray
        NaN in marked voxels. `p` is by the paper's F calibration.
    significant : xarray.DataArray
        0, or the sign of a single contrast, or 1 for several.
    clusters : pandas.DataFrame
        Connected significant regions, largest first, with their peaks in world coordinates.
    correction : str
    alpha : float
    """

    correction: str
    alpha: float

    def __init__(self, outcome: Outcome) -> None:
        self._set(_core=outcome, correction=outcome.correction, alpha=outcome.alpha)

    @cached_property
    def statistic(self) -> xr.DataArray:
        return self._core.domain.to_map(self._core.values[0], "statistic")

    @cached_property
    def p(self) -> xr.DataArray:
        return self._core.domain.to_map(self._core.values[1], "p")

    @cached_property
    def corrected_p(self) -> xr.DataArray:
        return self._core.domain.to_map(self._core.values[2], "corrected_p")

    @cached_property
    def significant(self) -> xr.DataArray:
        return self._core.domain.to_map(self._core.signs, "significant")

    @property
    def clusters(self) -> pd.DataFrame:
        table = neighbours.clusters(self._core.domain, self._core.signs, self._core.values[0])
        statistic, _, corrected = self._core.values[:, table.index]
        return table.assign(statistic=statistic, corrected_p=corrected).reset_index(drop=True)

    def summary(self) -> Summary:
        """The hypothesis, and how much is significant."""
        tested = np.isfinite(self._core.values[0]).sum()
        rows = {
            "hypothesis": self._core.hypothesis,
            "correction": f"{self.correction}, at {self.alpha:g}",
            "significant": f"{np.count_nonzero(self._core.signs)} of {tested} voxels, "
            f"in {len(self.clusters)} clusters",
        }
        return Summary.of("Wald test", rows)

    def plot(self) -> Figure:
        """The p-values and the significant regions; of a volume, the slice through the peak."""
        from bayesimg.results.figures import plot_test

        return plot_test(self._core)


def pack_test(test: WaldTest) -> Tree:
    outcome = core_of(test)
    tree = {name: getattr(outcome, name) for name in ("hypothesis", "values", "signs", "view")}
    settings = {"correction": test.correction, "alpha": test.alpha}
    return tree | {"settings": settings, "warnings": test.warnings}
