"""A Wald test in every voxel."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import InputError, check_choice, check_count, real_array
from bayesimg.geometry import geodesics, neighbours
from bayesimg.results.band import check_draws
from bayesimg.results.base import Frozen, Summarised, Summary
from freq.adaptive.voxelwise import Regressions
from freq.inference import multiplicity, random_fields
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesimg.models.adaptive.view import AdaptiveFit

CORRECTIONS = ("sign-flip", "bonferroni", "rft", "fdr", "none")


class WaldTest(Frozen, Summarised):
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
    _fit: AdaptiveFit
    _hypothesis: str
    _signs: Array
    _values: Array

    def __init__(
        self,
        fit: AdaptiveFit,
        contrasts: Array,
        names: Sequence[str],
        null: Any,
        correction: str,
        alpha: float,
        draws: int,
        seed: int,
    ) -> None:
        check_choice("correction", correction, CORRECTIONS)
        if not isinstance(alpha, Real) or not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha!r}.")
        rank, null = len(contrasts), real_array("null", null)
        if null.shape not in ((), (rank,)) or not np.isfinite(null).all():
            raise InputError(f"null must be one number, or one for each of {rank} contrasts.")
        if np.linalg.matrix_rank(contrasts) < rank:
            raise InputError(f"One of {', '.join(names)} follows from the others. Leave it out.")
        model, judged = fit.model, fit._judged
        effect = fit._theta[judged] @ (contrasts @ model._to_terms).T - null
        covariance = model._covariance(contrasts, fit.scale, fit._voxels[judged])
        statistic = multiplicity.wald(effect, covariance)
        f = multiplicity.as_f(statistic, rank, fit._subjects_behind(contrasts)[judged])
        corrected = p = multiplicity.uncorrected(*f)
        if correction == "sign-flip":
            rng = np.random.default_rng(check_count("seed", seed, 0))
            maxima = fit._flipped_maxima([contrasts], check_draws(draws, 1 - alpha), rng)
            corrected = multiplicity.resampled(statistic, maxima[0])
        elif correction == "rft":
            corrected = multiplicity.random_field(*f, _curvatures(fit, contrasts))
        elif correction != "none":
            adjust = {"bonferroni": multiplicity.bonferroni, "fdr": multiplicity.false_discovery}
            corrected = adjust[correction](p)
        values, signs = np.full((3, len(judged)), np.nan), np.zeros(len(judged))
        values[:, judged] = statistic, p, corrected
        signs[judged] = np.where(corrected <= alpha, np.sign(effect[:, 0]) if rank == 1 else 1, 0)
        pairs = zip(names, np.broadcast_to(null, rank), strict=True)
        self._set(_hypothesis=", ".join(f"{name} = {value:g}" for name, value in pairs))
        self._set(_fit=fit, _values=values, _signs=signs, correction=correction, alpha=alpha)

    @cached_property
    def statistic(self) -> xr.DataArray:
        return self._fit._domain.to_map(self._values[0], "statistic")

    @cached_property
    def p(self) -> xr.DataArray:
        return self._fit._domain.to_map(self._values[1], "p")

    @cached_property
    def corrected_p(self) -> xr.DataArray:
        return self._fit._domain.to_map(self._values[2], "corrected_p")

    @cached_property
    def significant(self) -> xr.DataArray:
        return self._fit._domain.to_map(self._signs, "significant")

    @property
    def clusters(self) -> pd.DataFrame:
        table = neighbours.clusters(self._fit._domain, self._signs, self._values[0])
        statistic, _, corrected = self._values[:, table.index]
        return table.assign(statistic=statistic, corrected_p=corrected).reset_index(drop=True)

    def summary(self) -> Summary:
        """The hypothesis, and how much is significant."""
        rows = {
            "hypothesis": self._hypothesis,
            "correction": f"{self.correction}, at {self.alpha:g}",
            "significant": f"{np.count_nonzero(self._signs)} of {self._fit._judged.sum()} voxels, "
            f"in {len(self.clusters)} clusters",
        }
        return Summary.of("Wald test", rows)

    def plot(self) -> Figure:
        """The p-values and the significant regions; of a volume, the slice through the peak."""
        from bayesimg.models.adaptive.figure import plot_test

        return plot_test(self)


def _curvatures(fit: AdaptiveFit, contrasts: Array) -> Array:
    domain, rows = fit._domain, contrasts @ fit.model._to_terms
    if domain.locations is not None and domain.triangles is None:
        raise InputError("Random-field theory needs a grid or a surface. Use 'sign-flip'.")

    def unit(here: Regressions) -> Array:
        pulls = np.tensordot(rows, here.influence(), 1).transpose(1, 0, 2)
        white = np.linalg.solve(np.linalg.cholesky(pulls @ pulls.mT), pulls)
        return (white.reshape(len(white), -1) / np.sqrt(len(rows))).astype(np.float32)

    length = random_fields.residual_length(np.concatenate(fit._each(unit, "Smoothness", None)))
    mask = domain.mask.copy()
    mask[domain.mask] = fit._judged
    numbers = neighbours.numbered(mask)
    if domain.triangles is None:
        return random_fields.grid_curvatures(numbers, length)
    cells = (numbers[geodesics.edges(domain.triangles)], numbers[domain.triangles])
    return random_fields.surface_curvatures(int(mask.sum()), *cells, length)
