"""The penalised M-estimation of coefficient maps from one image a subject.

    minimise  Σ_ij a_ij rho(y_ij - Σ_l x_il (B_l θ_l)_j; k_j)  +  Σ_l (h_l / 2) |R_l θ_l|²

Subject i, pixel j, term l; a_ij is 0 for a value that is missing or rejected, and otherwise 1.
A mean image is the case of one term with x = 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from freq.linalg.smoother import Factor, Smoother
from freq.losses import SmoothLoss
from freq.parallel import map_batches
from freq.people import People
from freq.scales import median_regression
from freq.spline import sweeps
from freq.types import Array

_VALUES_A_BATCH = 2**17  # so that the temporary arrays of a batch stay in the cache
_VALUES_FOR_A_UNIT = 2**20


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of the objective above. Subjects run along the last axis, as kernels want.

    values, weights: (pixel, subject), with a finite value also where the weight is 0.
    loss: its k is a number, or has shape (pixel, 1). design: (term, subject).
    local_mean: (pixel, pixel), averages a pixel with its neighbours.
    people: whose image each subject's is, if some people have several.
    """

    values: Array
    weights: Array
    loss: SmoothLoss
    design: Array
    smoother: Smoother
    local_mean: sparse.csr_array
    max_iter: int = 200
    people: People | None = None

    @classmethod
    def of(
        cls, values: Array, pilot: Array, used: Array, loss: SmoothLoss, design: Array, **rest: Any
    ) -> "Problem":
        """From `values` that may hold NaN, for which the `pilot` maps stand in; `rest` by name."""
        filled = np.ascontiguousarray(np.where(np.isnan(values), pilot.T @ design, values))
        weights = np.ascontiguousarray(used, dtype=float)
        return cls(filled, weights, loss, np.array(design, order="C"), **rest)

    @property
    def n_subjects(self) -> int:
        return self.values.shape[1]

    @property
    def n_people(self) -> int:
        """The independent units."""
        return self.n_subjects if self.people is None else len(self.people.sizes)

    def by_person(self, array: Array) -> Array:
        """Sums over each person's images, along the last axis."""
        return array if self.people is None else self.people.sums(array)

    def by_image(self, array: Array) -> Array:
        """Each person's entry, along the last axis, for each of their images."""
        if self.people is None:
            return array
        return np.ascontiguousarray(array[..., self.people.owners])

    @property
    def shares(self) -> Array:
        """Each person's, of the images."""
        return self.by_person(np.ones(self.n_subjects)) / self.n_subjects

    def centred(self, contributions: Array) -> Array:
        """The people's (columns), less the common part that a penalty leaves, which is bias."""
        return contributions - np.outer(contributions.sum(axis=1), self.shares)

    @property
    def pixels_a_batch(self) -> int:
        return max(_VALUES_A_BATCH // self.n_subjects, 1)

    def part(self, pixels: slice | Array) -> "Problem":
        """The data and the loss at some pixels, for work that does not smooth."""
        loss = replace(self.loss, k=self.loss.k[pixels]) if np.ndim(self.loss.k) else self.loss
        return replace(self, values=self.values[pixels], weights=self.weights[pixels], loss=loss)

    def relaxed(self, shares: Array) -> "Problem":
        """With only these `shares` (term, pixel) of the penalties."""
        pairs = zip(self.smoother.spaces, shares, strict=True)
        return replace(self, smoother=Smoother([space.relaxed(share) for space, share in pairs]))

    @cached_property
    def k(self) -> Array:
        """At each pixel; infinite for the squared loss."""
        return np.full((len(self.values), 1), self.loss.k, float).ravel()

    @cached_property
    def squared(self) -> bool:
        return not self.loss.has_scale

    @cached_property
    def ordinary(self) -> bool:
        """Whether this is least squares with no value missing."""
        return self.squared and bool((self.weights == 1).all())

    def factor(self, curvature: Array, penalties: Array) -> Factor:
        """Of B'CB + hD. In an `ordinary` problem each pixel's C is a multiple of X'X."""
        if not self.ordinary:
            return self.smoother.factor(curvature, penalties)
        gram = self.design @ self.design.T
        return self.smoother.separable_factor(gram, curvature[0, 0] / gram[0, 0], penalties)

    def residuals(self, maps: Array) -> Array:
        fitted = np.dot(maps.T, self.design)
        return np.subtract(self.values, fitted, out=fitted)

    def robust_weights(self, residuals: Array) -> Array:
        """Those of reweighted least squares."""
        return self.weights * self.loss.weight(residuals)

    def data(self, values: Array) -> sweeps.Data:
        """For a kernel that takes these `values`, or residuals."""
        return values, self.weights, self.k, self.design

    def curvature(self, weights: Array) -> Array:
        """Σ_i w_ij x_i x_i' for each pixel j."""
        products = self.design[:, None] * self.design
        return (products.reshape(-1, self.n_subjects) @ weights.T).reshape(*products.shape[:2], -1)

    def trace(self, weights: Array, penalties: Array) -> float:
        """Of the smoother of least squares with these `weights`: its degrees of freedom."""
        curvature = self.curvature(weights)
        return float(np.vdot(self.factor(curvature, penalties).variances(), curvature))

    def sufficient_statistics(self) -> tuple[Array, Array]:
        """R (term, term, pixel) and u for which the sum of squares is |u - Rβ|² plus a constant."""
        norms = np.linalg.norm(self.design, axis=1)
        strength, axes = np.linalg.eigh(self.curvature(self.weights).T / np.outer(norms, norms))
        root = np.sqrt(np.where(strength > 1e-14, strength, 0))
        along = np.einsum("jst,js->jt", axes, (self.weights * self.values) @ self.design.T / norms)
        summary = np.divide(along, root, out=np.zeros_like(along), where=root > 0)
        return (axes * norms[:, None] * root[:, None]).T, summary.T

    def sweep(self, maps: Array, multipliers: Array | None = None) -> tuple[Array, Array]:
        """Scores and curvatures at `maps`; for a batch, with weights of shape (fit, subject)."""
        if multipliers is None:
            score, curvature = self.sweep(maps[..., None], np.ones((1, self.n_subjects)))
            return score[..., 0], curvature[..., 0]
        maps = np.ascontiguousarray(maps)
        return sweeps.sweep(self.loss, self.data(self.values), maps, multipliers)

    @cached_property
    def information(self) -> Array:
        """What all the data say about each term, given the others."""
        return 1 / np.linalg.inv(self.curvature(self.weights).sum(axis=2)).diagonal()

    @cached_property
    def penalty_units(self) -> Array:
        return self.information * np.array([space.unit for space in self.smoother.spaces])

    @cached_property
    def resolution(self) -> Array:
        """For each term, how much its map varies between subjects: the unit of tolerances."""
        some = self.part(slice(None, None, 1 + self.values.size // _VALUES_FOR_A_UNIT))
        used = np.where(some.weights > 0, some.values, np.nan)
        steps = np.abs(np.diff(used, axis=1))
        steps = steps[steps > 0]
        spread = np.median(steps) if steps.size else np.nanmax(np.abs(used)) or 1.0
        # Tolerances must stay above the rounding of values that are large beside their spread.
        spread = max(spread, 1e-4 * np.nanmedian(np.abs(used)))
        return spread / np.sqrt((self.design**2).mean(axis=1))


def pilot_maps(values: Array, design: Array, loss: SmoothLoss) -> Array:
    """Robust maps that use no smoothing, shape (term, pixel); the squared loss needs none."""
    maps = np.zeros((len(design), len(values)))
    if loss.has_scale:
        seen = np.flatnonzero(~np.isnan(values).all(axis=1))
        size = max(_VALUES_A_BATCH // values.shape[1], 1)
        parts = map_batches(lambda j: median_regression(values[seen[j]], design), len(seen), size)
        maps[:, seen] = np.hstack(parts)
    return maps
