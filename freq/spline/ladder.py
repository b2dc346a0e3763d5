"""One map smoothed at penalties a decade apart, with the estimated error of each at every pixel."""

from typing import NamedTuple

import numpy as np

from freq.linalg.smoother import Factor, Smoother
from freq.linalg.space import Space
from freq.selection import Curve, Trial, best
from freq.types import Array

_FIRST = -0.5
_LOWEST = -5.5
_HIGHEST = 5.5  # it smooths over 24 pixels
_STEPS_A_DECADE = 8
_NEAR_THE_IMAGE = 1.5  # up to here the image is a better start for iterations than its mean


class _Rung(NamedTuple):
    """The smoothed image, each pixel's covariance with its smoothed value, and about the trace."""

    smoothed: Array
    covariance: Array
    trace: float


class Ladder:
    """Smooths a term's pixelwise estimate, the `image`, whose pixels have these `weights`.

    The weights have a mean of 1.
    A *rung* is the decimal logarithm of a penalty, in units of the space's grain. The `errors`
    (pixel, replicate) have the estimate's covariance as the expected sum of their outer products.
    """

    def __init__(self, space: Space, image: Array, weights: Array, errors: Array) -> None:
        assert space.region is not None
        self._space = space
        self._smoother = Smoother([space], search=True)
        self._grain = space.region.grain
        self._weights = weights
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(weights))
        self._columns = np.column_stack([image, errors, probe])
        self._rungs: dict[float, _Rung] = {}
        self._last: tuple[float, Factor] | None = None

    def smooth(self, images: Array, rung: float) -> Array:
        """An image, or the columns of a matrix."""
        space = self._space
        penalty = np.array([self._grain * 10.0**rung])
        if self._last is None or self._last[0] != rung:
            self._last = rung, self._smoother.factor(self._weights[None, None], penalty)
        solve = self._last[1].solve_roughly
        if space.nodal and rung <= _NEAR_THE_IMAGE:
            return images - solve(penalty * (space.energy.matrix @ images))
        mean = self._weights @ images / len(images)
        weighted = ((images - mean).T * self._weights).T
        return mean + space.at_pixels(solve(space.project(weighted)))

    def gap(self, rung: float) -> Array:
        """What smoothing removes from the estimate."""
        return self._columns[:, 0] - self._rung(rung).smoothed

    def risk(self, gap: Array, rung: float) -> Array:
        """Mallows's Cp at each pixel, given the `gap` that is left: its error plus a constant."""
        return self._weights * (gap**2 + 2 * self._rung(rung).covariance)

    def search(self, filled: Array | None = None, counted: Array | slice = slice(None)) -> Curve:
        """The mean risk by rung, downhill to its first minimum.

        A `filled` image, which equals the estimate at the `counted` pixels, may take its place.
        """
        curve: Curve = {}

        def at(rung: float) -> float:
            if rung not in curve:
                gap = self.gap(rung) if filled is None else filled - self.smooth(filled, rung)
                risk = self.risk(gap, rung)
                curve[rung] = Trial(float(risk[counted].mean()), self._rung(rung).trace)
            return curve[rung].criterion

        step = 1 if at(_FIRST + 1) < at(_FIRST) else -1
        rung = best(curve)
        while _LOWEST < rung < _HIGHEST and at(rung + step) < at(rung):
            rung += step
        if _LOWEST < rung < _HIGHEST:
            bend = at(rung - 1) - 2 * at(rung) + at(rung + 1)
            vertex = (at(rung - 1) - at(rung + 1)) / (2 * bend) if bend > 0 else 0
            at(rung + round(vertex * _STEPS_A_DECADE) / _STEPS_A_DECADE)
        return dict(sorted(curve.items()))

    def _rung(self, rung: float) -> _Rung:
        if rung not in self._rungs:
            smoothed = self.smooth(self._columns, rung)
            kept = self._columns * smoothed
            covariance = kept[:, 1:-1].sum(axis=1)
            self._rungs[rung] = _Rung(smoothed[:, 0].copy(), covariance, float(kept[:, -1].sum()))
        return self._rungs[rung]
