"""What a band is made from: a map, and what each person contributes to it."""

from typing import NamedTuple, Protocol

import numpy as np

from freq.spline.problem import Problem
from freq.spline.sandwich import Linearisation
from freq.types import Array


class Evidence(NamedTuple):
    """Of one contrast, at some pixels.

    `influence` is (pixel, person). The `residuals` (pixel, image) are what is flipped, each
    times its weight; `present` holds the weights.
    """

    center: Array
    influence: Array
    residuals: Array
    present: Array


class Source(Protocol):
    problem: Problem
    contrast: Array

    def at(self, pixels: slice) -> Evidence: ...


class Smoothed:
    """The evidence of a spline. An image counts at a pixel as far as it has data near."""

    def __init__(self, linear: Linearisation, contrast: Array) -> None:
        self.problem = problem = linear.problem
        self.contrast = contrast
        self.center = contrast @ linear.maps
        self.influence = problem.centred(linear.influence(contrast))
        self._complete = bool(problem.weights.all())

        # Each residual image is smoothed as this contrast's own signal would be.
        x = problem.design
        loadings = np.broadcast_to((x @ x.T @ contrast)[:, None], x.shape)
        self._residuals = np.empty(problem.values.shape, linear.influences.dtype)
        for part, response in linear.responses(loadings):
            self._residuals[:, part] = problem.smoother.combine(contrast, response)

    def at(self, pixels: slice) -> Evidence:
        problem = self.problem
        present = problem.weights[pixels]
        if not self._complete:
            present = problem.local_mean[pixels] @ problem.weights
        return Evidence(
            self.center[pixels], self.influence[pixels], self._residuals[pixels], present
        )


class Mended:
    """The evidence of the `patch` at the pixels `where`, and of the `source` at the others."""

    def __init__(self, source: Source, patch: Source, where: Array) -> None:
        self.problem = source.problem
        self.contrast = source.contrast
        self._source = source
        self._patch = patch
        self._where = where

    def at(self, pixels: slice) -> Evidence:
        where = self._where[pixels]
        usual = self._source.at(pixels)
        if not where.any():
            return usual
        pairs = zip(self._patch.at(pixels), usual, strict=True)
        return Evidence(*(np.where(where, patch.T, rest.T).T for patch, rest in pairs))
