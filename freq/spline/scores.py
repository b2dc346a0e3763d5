"""The equations from which a spline model is tested: its residuals under the hypothesis, smoothed.

Scales, thresholds and weights all come from those residuals' sizes, which no sign flip changes.
"""

from functools import partial

import numpy as np
from scipy import linalg

from freq import scales
from freq.inference.restricted import Equations
from freq.linalg.kernels import compressed, product
from freq.losses import SmoothLoss
from freq.parallel import map_batches
from freq.spline.problem import Problem
from freq.spline.studentised import invert_curvature
from freq.types import Array

_ROUNDING = 2e-7  # relative; less variation than this can be that of single precision


class NullResiduals:
    """Of the hypothesis ``contrasts @ maps = null``, in units of each pixel's spread.

    `present` (pixel, image) says which values there are. A robust `loss`, given for noise of
    scale 1, clips them. `ordinary` are the values that the unrestricted model does not reject: one
    is rejected here only if both models do, since a large effect is no outlier. With
    `distrust`, images that are far noisier than the rest get less weight.
    """

    def __init__(
        self,
        problem: Problem,
        contrasts: Array,
        null: Array,
        present: Array,
        ordinary: Array,
        loss: SmoothLoss,
        distrust: bool,
    ) -> None:
        self._problem = problem
        orthonormal, triangle = np.linalg.qr(problem.design.T)
        self._design = orthonormal.T
        self._rows = np.linalg.solve(triangle.T, contrasts.T).T
        self._others = linalg.null_space(self._rows / _norms(self._rows)).T @ self._design
        self._offset = np.linalg.pinv(self._rows) @ null @ self._design

        residuals = np.empty(present.shape, np.float32)
        self._weights = np.empty(present.shape, np.float32)

        def batch(part: slice) -> None:
            kept = ordinary[part]
            found = self._standardised(problem.values[part], kept)
            within = present[part] & (np.abs(found) <= scales.REJECT_BEYOND)
            if (within & ~kept).any():
                kept = kept | within
                found = self._standardised(problem.values[part], kept)
            residuals[part] = found
            self._weights[part] = kept

        map_batches(batch, len(present), problem.pixels_a_batch)
        self._counts = np.count_nonzero(problem.by_person(self._weights), axis=1)
        self._weights *= residuals.any(axis=1, keepdims=True)
        self.image_weights = np.ones(present.shape[1])
        if distrust:
            some = slice(None, None, 1 + len(present) // scales.PIXELS_JUDGED)
            known = present[some] & self._weights[some].any(axis=1, keepdims=True)
            self.image_weights = scales.image_weights(np.where(known, residuals[some], np.nan))
        self._weights *= self.image_weights
        self._totals = (self._weights * loss.score(residuals)).astype(np.float32)

    def smoothed(self, passes: list[int]) -> list[partial[Equations]]:
        """After each of these rising numbers of local means."""
        local_mean = compressed(self._problem.local_mean)
        totals = self._totals
        weights = self._weights
        found = []
        for more in np.diff(passes, prepend=0):
            for _ in range(more):
                totals = product(local_mean, totals)
                weights = product(local_mean, weights)
            found.append(partial(self._equations, totals, weights))
        return found

    def _standardised(self, values: Array, kept: Array) -> Array:
        """All the residuals from the restricted least squares of the `kept` values."""
        residuals = values - self._offset
        if len(others := self._others):
            products = (others[:, None] * others).reshape(len(others) ** 2, -1)
            curvature = (products @ kept.T).reshape(len(others), len(others), -1)
            sums = (kept * residuals) @ others.T
            residuals -= np.einsum("jst,jt->js", invert_curvature(curvature)[0], sums) @ others
        spread = np.sqrt((kept * residuals**2).sum(axis=1) / np.maximum(kept.sum(axis=1), 1))
        varies = spread > _ROUNDING * np.abs(kept * values).max(axis=1)
        return residuals / np.where(varies, spread, np.inf)[:, None]

    def _equations(self, totals: Array, weights: Array, pixels: slice) -> Equations:
        problem = self._problem
        x = self._design
        totals = totals[pixels].astype(float)
        weights = weights[pixels].astype(float)
        weights = weights[:1] if (weights == weights[:1]).all() else weights
        squares = (totals**2 / np.maximum(weights, np.finfo(float).tiny)).sum(axis=1)
        return Equations(
            scores=problem.by_person(x[:, None] * totals),
            information=problem.by_person((x[:, None] * x)[:, :, None] * weights),
            rows=self._rows[..., None],
            gaps=np.zeros((len(self._rows), len(totals))),
            counts=self._counts[pixels],
            squares=squares if problem.people is None else None,
        )


def _norms(rows: Array) -> Array:
    return np.linalg.norm(rows, axis=1, keepdims=True)
