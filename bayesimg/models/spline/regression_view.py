"""The fit of an image-on-scalar regression."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesimg._copies import StaysReadOnly
from bayesimg._errors import InputError, solver_errors
from bayesimg._progress import progress
from bayesimg._warnings import passes_warnings
from bayesimg.design.formulas import named_contrasts
from bayesimg.models.spline.view import SplineFit
from bayesimg.results.band import Band
from freq.parallel import serial_blas
from freq.spline.covariance import Decomposition
from freq.types import Array


@dataclass(frozen=True, eq=False)
class Covariance(StaysReadOnly):
    """How subjects vary about the fit (Yu et al., section 3.1).

    The covariance of the effects between two pixels is the sum over components of the eigenvalue
    times the component at both.

    Attributes
    ----------
    effects : xarray.DataArray
        Each subject's smooth deviation, dims ``("subject", *space)``; NaN where it has no data.
    noise : xarray.DataArray
        The standard deviation of what is left.
    eigenvalues : xarray.DataArray
        In falling order; they sum to the effects' variance, averaged over pixels.
    components : xarray.DataArray
        Dims ``("component", *space)``; orthogonal, with mean square 1.
    """

    effects: xr.DataArray
    noise: xr.DataArray
    eigenvalues: xr.DataArray
    components: xr.DataArray


class RegressionFit(SplineFit):
    """Fitted coefficient maps, or contrasts of them.

    With the squared loss `se` is the paper's (3.3), or (3.4) for degree 0; with Huber's it is
    the sandwich.
    """

    _methods: ClassVar[tuple[str, ...]] = (*SplineFit._methods, "recalibrated")

    @passes_warnings
    def contrast(self, /, *contrasts: Any, **named: Any) -> RegressionFit:
        """The same fit with linear combinations of the coefficient maps as its terms.

        Each is an expression such as ``"group[T.b] - group[T.c]"``, a mapping from term to
        weight, or one weight a term. A keyword gives it a name.

        Examples
        --------
        >>> fit.contrast(difference="group[T.b] - group[T.c]").band()
        >>> fit.contrast("age", "sex[T.m]").band(joint=True)
        """
        return RegressionFit(self.model, *named_contrasts(contrasts, named, self.model.terms))

    def predict(self, data: Any = None) -> xr.DataArray:
        """The expected image of each row of `data`, dims ``("subject", *space)``.

        `data` is a table with the formula's columns, or rows of the design matrix if the model
        was given one. By default, the fitted subjects.
        """
        rows, labels = self.model._design.rows(data, self.model.images.subjects)
        return self._domain.to_map(rows @ self._linear.maps, "prediction", subject=labels)

    @cached_property
    @serial_blas()
    @solver_errors()
    def covariance(self) -> Covariance:
        """The subjects' smooth effects, their principal components, and the noise."""
        parts, domain = self._decomposition, self._domain
        pixels, subjects = parts.effects.shape
        left, strength, _ = np.linalg.svd(parts.effects, full_matrices=False)
        index = np.flatnonzero(strength > 1e-7 * strength[0])
        components = left.T[index] * np.sqrt(pixels)
        components *= np.sign(components[index, np.abs(components).argmax(axis=1)])[:, None]
        effects = np.where(self._linear.problem.weights > 0, parts.effects, np.nan).T
        return Covariance(
            domain.to_map(effects, "effects", subject=self.model.images.subjects),
            domain.to_map(np.sqrt(parts.noise_variance), "noise"),
            xr.DataArray(strength[index] ** 2 / (pixels * subjects), {"component": index}),
            domain.to_map(components, "components", component=index),
        )

    @property
    def _compared_methods(self) -> tuple[str, ...]:
        return ("auto", "recalibrated" if self._linear.problem.squared else "weighted")

    @cached_property
    def _decomposition(self) -> Decomposition:
        return Decomposition(self._linear)

    def _standard_error(self) -> Array:
        if not self._linear.problem.squared:
            return super()._standard_error()
        parts = self._decomposition
        noise = self._noise_part(parts.noise_variance)
        return np.sqrt(parts.variance(self._contrasts, noise, parts.residuals[None])[0])

    def _noise_part(self, variance: Array) -> Array:
        basis, problem = self.model._bases[0], self._linear.problem
        if basis.degree or not problem.smoother.one_space:
            return np.maximum(self._decomposition.noise_part(self._contrasts, variance), 0)
        inverse = np.linalg.inv(problem.design @ problem.design.T)
        share = basis.mesh.areas[basis.mesh.locate(self._domain.points)] / basis.mesh.areas.sum()
        gain = np.einsum("cs,st,ct->c", self._contrasts, inverse, self._contrasts)
        return np.outer(gain, variance / (len(share) * share))

    def _band(
        self, level: float, method: str, draws: int, rng: np.random.Generator, joint: bool
    ) -> Band:
        if method != "recalibrated":
            return super()._band(level, method, draws, rng, joint)
        if not self._linear.problem.squared:
            raise InputError(
                "The recalibrated band is defined for the squared loss. With Huber's, use "
                "method='auto' or 'weighted'."
            )
        se, parts = self._judged_se(), self._decomposition
        noise = self._noise_part(parts.resampled_noise_variance)
        with progress("Wild bootstrap", draws) as advance:
            each = parts.recalibrated(self._contrasts, noise, rng.spawn(draws), level, advance)
        critical = each.max(axis=1, where=np.isfinite(se), initial=0)
        critical = np.full_like(critical, critical.max()) if joint else critical
        return Band(self._domain, self._terms, self._estimate, se, critical, level, method)
