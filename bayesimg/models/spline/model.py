"""What users see of both spline models, and of their fits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesimg._errors import InputError, check_choice, check_count, check_points, word_or_number
from bayesimg.geometry.domain import Domain
from bayesimg.methods.base import by_name
from bayesimg.methods.pointwise import Pointwise
from bayesimg.methods.sign_flip import SignFlip
from bayesimg.methods.weighted import Weighted
from bayesimg.models.arguments import check_graph_arguments, check_grid
from bayesimg.models.fit import RefittableFit
from bayesimg.models.model import Model
from bayesimg.models.spline.graphs import Hierarchy, raw_graph
from bayesimg.models.spline.hierarchical import sample_hierarchical
from bayesimg.models.spline.posterior import sample_raw
from bayesimg.models.spline.saved import pack
from bayesimg.models.spline.solution import Settings, SplineSolution
from bayesimg.models.spline.view import SplineView
from freq.losses import SMOOTH_LOSSES
from freq.types import Array

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

V = TypeVar("V", bound=SplineView)


class SplineModel(Model[SplineSolution]):
    """Coefficient maps that are penalised splines, fitted to one image a subject."""

    def _show(self, solution: SplineSolution) -> None:
        self.images = solution.images
        self.terms = solution.design.terms
        self.loss = solution.settings.loss
        self.k = solution.settings.k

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
            return Hierarchy(self._solution, priors).graph()
        return raw_graph(self._solution, sigma)


class SplineFit(RefittableFit[V]):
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

    methods = by_name(SignFlip(), Weighted(), Pointwise())
    _samplers: ClassVar = {
        "calibrated": sample_raw,
        "raw": sample_raw,
        "hierarchical": sample_hierarchical,
    }
    _pack_view = staticmethod(pack)

    @property
    def coefficients(self) -> Array:
        return self._core.coefficients

    @property
    def degrees_of_freedom(self) -> float:
        return self._core.degrees_of_freedom

    @property
    def selection(self) -> pd.DataFrame:
        return self._core.selection()

    @property
    def subjects(self) -> pd.DataFrame:
        return self._core.subjects()

    def evaluate(
        self, coords: ArrayLike | None = None, derivative: tuple[int, int] = (0, 0)
    ) -> xr.DataArray:
        """Each term's map or a derivative at `coords` (point, 2), NaN outside the mesh.

        Without `coords`, on the images' own pixels. `derivative` gives the orders along the axes.
        """
        view = self._core
        domain = view.domain
        if coords is not None:
            points = check_points("coords", coords, 2)
            domain = Domain(np.ones(len(points), dtype=bool), ("point",), locations=points)
        term = view.linear.problem.smoother.term
        values = np.zeros((len(view.terms), len(domain.points)))
        for index, basis in enumerate(view.solution.bases):
            triangle = basis.mesh.locate(domain.points)
            known = triangle >= 0
            if basis.degree == 0:  # nothing ties a triangle without pixels to its neighbours
                known &= np.isin(triangle, basis.mesh.locate(view.domain.points))
            own = basis.evaluate(domain.points, derivative) @ self.coefficients[term == index]
            uses = view.contrasts[:, index] != 0
            values[uses] += np.outer(view.contrasts[uses, index], np.where(known, own, np.nan))
        return domain.to_map(values, "estimate", term=view.terms)

    def plot(self) -> Figure:
        from bayesimg.models.spline.figure import plot_spline

        return plot_spline(self._core)


def check_settings(
    degree: int, smoothness: int, loss: str, k: Any, penalty: Any, grid: Any, max_iter: int
) -> Settings:
    check_choice("loss", loss, SMOOTH_LOSSES)
    k = word_or_number("k", k, "auto")
    if k != "auto" and not SMOOTH_LOSSES[loss].has_scale:
        raise InputError("k belongs to a robust loss. Leave it out, or use loss='huber'.")
    return Settings(
        degree=check_count("degree", degree, 0),
        smoothness=check_count("smoothness", smoothness, -1) if degree else -1,
        loss=loss,
        k=k,
        penalty=penalty,
        penalty_grid=check_grid(grid, penalty),
        max_iter=check_count("max_iter", max_iter, 1),
    )
