"""Filters that make spatially correlated noise nearly independent, and weights that even it out.

The response and the covariates pass through the same ones, so a poor choice costs precision but
does not move a constant slope.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from freq.types import Array
from freq.windows.grid import Grid
from freq.windows.scene import Scene

_PILOT_SIDE = 16  # pixels; the noise is what regressions in such blocks leave
_NEAR = 2  # pixels; sizes are averaged over this much, so that a value hardly weighs itself
_FAR = 8  # over this much the noise's weights average 1, so that all parts of a window count
_QUIETEST = 0.1  # of the variance around; it bounds the weights
_SHARPEST = 1.5  # times the information around; a covariate's sharper changes count as this


class Filter(NamedTuple):
    """Takes from each value its neighbours' mean, so many `times` over: an autoregression.

    `width` is the standard deviation of the neighbours' Gaussian weights, in pixels.
    """

    width: float
    times: int


UNFILTERED = Filter(0, 0)
FILTERS = (
    *(Filter(width, 1) for width in (0.5, 1, 2, 4)),
    *(Filter(width, 2) for width in (1, 2, 4)),
    Filter(2, 3),
)


class Whitened(NamedTuple):
    """A scene's design and values after a filter. The first term is still a constant."""

    design: Array
    values: Array


class _Neighbours:
    """Means over the `used` values (replicate, *image) around each, with Gaussian weights."""

    def __init__(self, used: Array, width: float) -> None:
        self._width = width
        self._share = used / np.maximum(self._blurred(used.astype(float)), 1e-300)

    def mean(self, image: Array) -> Array:
        """Of an image that is zero where unused, as the result is."""
        return self._blurred(image) * self._share

    def _blurred(self, image: Array) -> Array:
        return ndimage.gaussian_filter(image, self._width, mode="constant", truncate=3, axes=(1, 2))


def filtered(scene: Scene, chosen: Filter) -> Whitened:
    design = scene.design.copy()
    values = scene.values.copy()
    _apply(chosen, scene.used, (values, *design[1:]))
    return Whitened(design, values)


def filtered_ramps(scene: Scene, chosen: Filter) -> Array:
    """What is left of a steady rise along each axis. A filter leaves it only beside edges."""
    ramps = np.indices(scene.shape)[:, None] / scene.extent * scene.used
    _apply(chosen, scene.used, ramps)
    return ramps


def _apply(chosen: Filter, used: Array, images: Iterable[Array]) -> None:
    neighbours = _Neighbours(used, chosen.width)
    for image in images:
        for _ in range(chosen.times):
            image -= neighbours.mean(image)


class Weights:
    """For the `used` values (replicate, *image) of a filtered scene."""

    def __init__(self, used: Array) -> None:
        self._used = used
        self._near = _Neighbours(used, _NEAR)
        self._far = _Neighbours(used, _FAR)

    def of_noise(self, residuals: Array) -> Array:
        """Less where it is loud for its surroundings, as along a coast."""
        squares = np.square(residuals)
        around = self._far.mean(squares) + 1e-20
        weights = self._used * around / (self._near.mean(squares) + _QUIETEST * around)
        return weights / np.maximum(self._far.mean(weights), 1e-300)

    def of_covariate(self, term: Array) -> Array:
        """Less where it changes so sharply that a few pixels would carry a window's slope."""
        squares = np.square(term)
        most = _SHARPEST * self._far.mean(squares) + 1e-20
        return 1 / np.maximum(self._near.mean(squares) / most, 1)


def weighted(scene: Scene, white: Whitened) -> Whitened:
    weights = Weights(scene.used)
    roots = np.sqrt(weights.of_noise(Grid.even(scene.shape, _PILOT_SIDE).residuals(*white)))
    for term in white.design[1:]:
        roots *= np.sqrt(weights.of_covariate(roots * term))
    return Whitened(white.design * roots, white.values * roots)
