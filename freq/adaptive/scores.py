"""The equations from which an adaptive regression is tested: its residuals under the hypothesis.

They are pooled by distance and by their own precision. The adaptive weights are left out, because
they keep the peaks of noise that they were computed from, and no replicate could afford its own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from freq import scales
from freq.adaptive.adaptation import Adaptation
from freq.adaptive.families import apply
from freq.adaptive.voxelwise import Regressions, regular_inverse
from freq.inference.restricted import Equations, Restricted
from freq.types import Array

Constraint = Callable[[Array], tuple[Array, Array]]
"""From parameters (term, voxel) to gaps (contrast, voxel) and their (contrast, term, voxel)."""

# A squared step, in standard errors. With a smaller one, a term that separates the counts would
# run on until nothing is known of it.
_CONVERGED = 1e-6
_LONGEST_STEP = 2.0  # on the scale of a link; Newton's method overshoots from far away


class NullResiduals:
    """Of the `voxels`, each restricted by the `constraint` from its own `start` (voxel, term).

    With `distrust`, continuous images that are far noisier than the rest get less weight.
    """

    def __init__(
        self,
        problem: Adaptation,
        voxels: Array,
        start: Array,
        constraint: Constraint,
        distrust: bool,
    ) -> None:
        self._constraint = constraint
        self._family = family = problem.family
        self._single = family.people is None and problem.totals.shape[1] == 1
        self._theta = np.nan_to_num(start)
        self._counts = np.zeros(len(start))
        self.score = np.full(len(start), np.nan)  # Rao's statistic, of each voxel alone
        self.signs = np.zeros(len(start))
        self._pool = pool = replace(
            problem,
            precision=np.zeros((*problem.precision.shape[:3], problem.totals.shape[2])),
            totals=np.zeros_like(problem.totals),
            usable=np.zeros(len(start), bool),
        )

        def restrict(part: Array) -> None:
            precision = np.moveaxis(problem.precision[part], 0, -2)
            totals = np.moveaxis(problem.totals[part], 0, -2)
            self._theta[part] = self._solve(start[part].T, precision, totals, problem.max_iter).T
            weight, residual = self._linearised(self._theta[part].T, precision, totals)
            present = np.broadcast_to(np.einsum("aajn->jn", weight) > 0, residual.shape[1:])
            self._counts[part] = np.count_nonzero(family.by_subject(present * 1.0), axis=1)
            alone = Restricted(self._equations(part, weight, residual))
            # Dividing by this undoes the noise's estimate, which the tested effect had a say in.
            spread = np.where(alone.regular, alone.dispersion, np.nan)[:, None]
            self.score[part] = alone.score / np.maximum(spread[:, 0], 1)
            self.signs[part] = np.sign(alone.effect[0])
            pool.usable[part] = alone.regular
            pool.precision[part] = np.nan_to_num(np.moveaxis(weight / spread, -2, 0))
            pool.totals[part] = np.nan_to_num(np.moveaxis(residual / spread, -2, 0))

        problem.each(restrict, voxels)
        self.image_weights = np.ones(problem.totals.shape[2])
        if distrust and self._single and not family.link and pool.usable.any():
            some = np.flatnonzero(pool.usable)[:: 1 + len(voxels) // scales.PIXELS_JUDGED]
            roots = np.sqrt(pool.precision[some, 0, 0])
            residuals = pool.totals[some, 0] / np.where(roots > 0, roots, np.nan)
            self.image_weights = scales.image_weights(residuals)

    def equations(self, voxels: Array, scale: int) -> Equations:
        weight, residual = self._pool.pooled(self._pool.kernel(voxels, scale))
        return self._equations(voxels, weight * self.image_weights, residual * self.image_weights)

    def _equations(self, voxels: Array, weight: Array, residual: Array) -> Equations:
        theta = self._theta[voxels].T
        jacobian = self._family.predictor(theta)[1]
        gaps, rows = self._constraint(theta)
        scores = np.einsum("tajn,ajn->tjn", jacobian, residual)
        information = np.einsum("sajn,tajn->stjn", jacobian, apply(weight, jacobian))
        squares = None
        if self._single:
            squares = (residual[0] ** 2 / np.maximum(weight[0, 0], np.finfo(float).tiny)).sum(
                axis=1
            )
        return Equations(
            scores=self._family.by_subject(scores),
            information=self._family.by_subject(information),
            rows=rows,
            gaps=np.zeros_like(gaps),
            counts=self._counts[voxels],
            squares=squares,
        )

    def _solve(self, start: Array, precision: Array, totals: Array, max_iter: int) -> Array:
        """The restricted estimate. Where there is none, as if a curve of size 0 has no rate, the
        `start` stays, and the model is taken to be linear around it."""
        family = self._family
        found = start.copy()
        theta = start.copy()
        active = np.arange(start.shape[1])
        for _ in range(max_iter):
            here = Regressions(family, theta, precision[:, :, active], totals[:, active])
            step = self._step(here, theta)
            size = np.einsum("sj,stj,tj->j", step, here.information, step)
            done = size <= _CONVERGED
            found[:, active[done]] = theta[:, done]
            if not (going := size > _CONVERGED).any():
                break
            if family.link:
                change = np.abs(family.predictor(step)[0]).max(axis=(0, 2))
                step *= np.minimum(_LONGEST_STEP / change, 1)
            theta = (theta + step)[:, going]
            active = active[going]
        return found

    def _linearised(self, theta: Array, precision: Array, totals: Array) -> tuple[Array, Array]:
        """The weights at `theta`, and the weighted residuals after one more step."""
        here = Regressions(self._family, theta, precision, totals)
        weight = self._family.weight(here.eta, precision)
        change = np.einsum(
            "tajn,tj->ajn", self._family.predictor(theta)[1], self._step(here, theta)
        )
        return weight, here.residual - apply(weight, change)

    def _step(self, here: Regressions, theta: Array) -> Array:
        """Gauss and Newton's, to the best parameters that meet the constraint."""
        gaps, rows = self._constraint(theta)
        left = gaps + np.einsum("ktj,tj->kj", rows, here.step)
        gain = np.einsum("stj,ktj->ksj", here.inverse, rows)
        inverse = regular_inverse(np.einsum("ksj,lsj->klj", gain, rows))
        return here.step - np.einsum("ksj,klj,lj->sj", gain, inverse, left)
