"""Penalised least squares on a thin plate's basis, without working out its functions."""

from typing import NamedTuple, Protocol

import numpy as np

from bayesimg.bases.spectrum import Spectrum, Splines
from freq.parallel import serial_blas
from freq.types import Array


class _Basis(Protocol):
    @property
    def values(self) -> Array: ...


class Rows(NamedTuple):
    """Each lies at the knot `site`, with the `root` of its weight. A knot's are `summed`."""

    site: Array
    root: Array
    summed: Array


class SplineSmoother:
    """The `Smoother` of a `LazyRidge`. An energy is `unit` over a strength of the `spectrum`."""

    def __init__(
        self, basis: _Basis, spectrum: Spectrum, rows: Rows, unit: float, values: Array
    ) -> None:
        self._basis = basis
        self._spectrum = spectrum
        self._rows = rows
        self._unit = unit
        self._means = np.bincount(rows.site, rows.root * values) / rows.summed
        self._reflected = spectrum.reflected(self._means)

    def basis(self) -> Array:
        return self._basis.values

    def fitted(self, weight: float) -> Array:
        return self._rows.root * self._smooth(weight)[0][self._rows.site]

    def spline(self, weight: float) -> Splines:
        return self._smooth(weight)[1]

    @serial_blas()
    def _smooth(self, weight: float) -> tuple[Array, Splines]:
        return self._spectrum.smooth(self._means, self._reflected, weight * self._unit)
