"""One map smoothed at penalties a decade apart, with the estimated error of each at every pixel."""

from functools import cache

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


class Ladder:
    """Smooths a term's pixelwise estimate, whose pixels have these `weights`, with a mean of 1.

    A *rung* is the decimal logarithm of a penalty, in units of the space's grain. The `errors`
    (pixel, replicate) have the estimate's covariance as the expected sum of their outer products.
    """

    def __init__(self, space: Space, weights: Array, errors: Array) -> None:
        assert space.region is not None
        self._space = space
        self._smoother = Smoother([space])
        self._grain = space.region.grain
        self._weights = weights
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(weights))
        self._errors = np.column_stack([errors, probe])
        self._kept = cache(self._measure_kept)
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

    def risk(self, gap: Array, rung: float, cost: float = 2.0) -> Array:
        """Mallows's Cp at each pixel, given the `gap` that smoothing left.

        It is the squared error, up to a constant. A lower `cost` of noise prefers less bias.
        """
        return self._weights * (gap**2 + cost * self._kept(rung)[0])

    def search(self, image: Array, counted: Array) -> Curve:
        """The mean risk over the `counted` pixels by rung, downhill to its first minimum."""
        curve: Curve = {}

        def at(rung: float) -> float:
            if rung not in curve:
                risk = self.risk(image - self.smooth(image, rung), rung)
                curve[rung] = Trial(float(risk[counted].mean()), self._kept(rung)[1])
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

    def _measure_kept(self, rung: float) -> tuple[Array, float]:
        """The covariance of each pixel with its smoothed value, and about the smoother's trace."""
        products = self._errors * self.smooth(self._errors, rung)
        return products[:, :-1].sum(axis=1), float(products[:, -1].sum())
