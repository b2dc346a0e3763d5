"""What users see of a thin plate's fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import xarray as xr

from bayesimg._warnings import passes_warnings
from bayesimg.io.sites import new_sites
from bayesimg.methods.base import by_name
from bayesimg.methods.weighted import Weighted
from bayesimg.models.fit import RefittableFit
from bayesimg.models.thin_plate.bands import Multiplier, MultiplierPointwise
from bayesimg.models.thin_plate.hierarchical import sample_hierarchical
from bayesimg.models.thin_plate.own import GUIDE
from bayesimg.models.thin_plate.posterior import sample_raw
from bayesimg.models.thin_plate.resampling import ReweightedPlate
from bayesimg.models.thin_plate.saved import pack
from bayesimg.models.thin_plate.view import ThinPlateView
from bayesimg.sampling.resampling import resampling_kinds
from freq.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ThinPlateFit(RefittableFit[ThinPlateView]):
    """A fitted surface. Its one term is called ``"surface"``.

    Maps have a point for each row of the data, NaN for a row that was left out. `at` and `grid`
    give the same fit, with its bands and posteriors, in other places.

    Attributes
    ----------
    coefficients : array
        The mode of ``theta`` in ``model.pymc_model()``.
    scale : float, or None if the loss has none
    degrees_of_freedom : float
    selection : pandas.DataFrame
        Each penalty tried, with its criterion and degrees of freedom.
    sites : pandas.DataFrame
        Each row's coordinates, `value`, `fitted` value, `residual`, and `outlier` flag.
    residuals, outliers : arrays, one entry a row
        An outlier's residual is over 2.5 times the residuals' MAD, which is the paper's rule.
    """

    methods = by_name(Multiplier(), Weighted(), MultiplierPointwise())
    _samplers: ClassVar = {
        "calibrated": sample_raw,
        "raw": sample_raw,
        "hierarchical": sample_hierarchical,
        **resampling_kinds(ReweightedPlate, sample_raw),
    }
    _guide = GUIDE
    _pack_view = staticmethod(pack)

    @passes_warnings
    def at(self, coords: Any = None, derivative: Sequence[int] | None = None) -> ThinPlateFit:
        """The same fit at other points (point, dimension), or a derivative of it.

        A DataFrame, dict, Series, structured array or Dataset is matched by column name.
        `derivative` gives the order along each axis, such as ``(1, 0)``. Beyond the sites'
        convex hull the surface is an extrapolation, which no band covers.
        """
        view = self._core
        domain = view.domain if coords is None else new_sites(coords, view.sites)
        orders = view.derivative if derivative is None else derivative
        return ThinPlateFit(self.model, ThinPlateView(view.solution, domain, orders))

    @passes_warnings
    def grid(
        self, size: int | None = None, derivative: Sequence[int] | None = None
    ) -> ThinPlateFit:
        """The same fit on a grid of `size` points an axis; NaN outside the sites' convex hull."""
        return ThinPlateFit(self.model, self._core.grid(size, derivative))

    def predict(self, coords: Any = None, derivative: Sequence[int] | None = None) -> xr.DataArray:
        """The surface or a derivative at `coords`: the estimate of `at`, with no term."""
        return self.at(coords, derivative).estimate.isel(term=0, drop=True)

    @property
    def coefficients(self) -> Array:
        return self._core.coefficients

    @property
    def scale(self) -> float | None:
        return self._core.solution.scale

    @property
    def degrees_of_freedom(self) -> float:
        return self._core.degrees_of_freedom

    @property
    def selection(self) -> pd.DataFrame:
        return self._core.selection()

    @property
    def residuals(self) -> Array:
        return self._core.residuals

    @property
    def outliers(self) -> Array:
        return self._core.outliers

    @property
    def sites(self) -> pd.DataFrame:
        return self._core.site_table()

    def plot(self) -> Figure:
        from bayesimg.models.thin_plate.figure import plot_thin_plate

        return plot_thin_plate(self._core)
