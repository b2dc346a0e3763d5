"""An adaptive regression's side of a test."""

from functools import cached_property, partial

import numpy as np

from bayesimg.methods.testing.question import Pyramid, Question, Wald
from bayesimg.models.adaptive.solution import AdaptiveSolution
from bayesimg.models.adaptive.view import AdaptiveView
from freq.adaptive.adaptation import batch_size
from freq.adaptive.pilot import Status
from freq.adaptive.scores import NullResiduals
from freq.inference import multiplicity
from freq.inference.fields import Scale
from freq.inference.restricted import Equations, Restricted
from freq.parallel import map_batches
from freq.types import Array


class Scoring:
    """The score test of some `voxels` up to a `scale`. It needs no adaptive fit.

    `by_score` are the voxels that have no Wald statistic, and are tested all the same.
    """

    def __init__(
        self, solution: AdaptiveSolution, question: Question, voxels: Array, scale: int
    ) -> None:
        self._solution = solution
        self._question = question
        self._voxels = voxels
        self._scale = scale
        self._counts = solution.problem.family.link is not None
        self._needs_no_estimate = self._counts and question.hypothesis.rows is not None
        status = solution.alone.status
        separated = (status == Status.SEPARATED) & self._needs_no_estimate
        # A voxel among separated ones counts as isolated.
        self.by_score = separated | ((status == Status.ISOLATED) & separated.any())
        self.usable = self.by_score | (status == Status.FITTED)

    def pyramid(self, smooths: bool) -> Pyramid:
        last = self._scale * smooths
        radii = self._solution.radii
        scales = [
            Scale(radii[s], partial(self._equations, s)) for s in sorted({0, last // 2, last})
        ]
        return Pyramid(
            scales, self.usable[self._voxels], self._counts, self.residuals.image_weights
        )

    def smoothed(self) -> tuple[Array, Array]:
        """The score test's nominal p at the last scale, and the people who carry it.

        The kernel dilutes a sharp edge, so a voxel's own p counts too, as one among its members.
        """
        members = np.diff(self._solution.problem.neighbours[0]).mean()

        def batch(pixels: slice) -> Array:
            fit = Restricted(self._equations(self._scale, pixels))
            alone = Restricted(self._equations(0, pixels))
            return np.array([np.fmin(fit.nominal_p(), members * alone.nominal_p()), fit.carriers])

        size = batch_size(self._solution.problem.totals[0].size)
        with np.errstate(all="ignore"):  # at marked voxels
            p, carriers = np.hstack(map_batches(batch, len(self._voxels), size))
        return p, carriers

    @cached_property
    def residuals(self) -> NullResiduals:
        solution = self._solution
        start = solution.alone.estimates
        if self._needs_no_estimate:
            start = np.zeros_like(start)
        voxels = np.flatnonzero(self.usable)
        return NullResiduals(solution.problem, voxels, start, self.constraint, self._scale > 0)

    def constraint(self, theta: Array) -> tuple[Array, Array]:
        to_terms = self._solution.to_terms
        values, jacobian = self._question.hypothesis.at(to_terms @ theta)
        return (values - self._question.null).T, np.einsum("jks,st->ktj", jacobian, to_terms)

    def _equations(self, scale: int, pixels: slice) -> Equations:
        return self.residuals.equations(self._voxels[pixels], scale)


class AdaptiveExaminer:
    """The sandwich has no allowance for edges here: a test claims an effect within its reach."""

    def __init__(self, view: AdaptiveView, question: Question, scale: int | None) -> None:
        self.view = view = view if scale is None else view.at_scale(scale)
        self.subjects = view.solution.measures.subjects
        self._question = question
        self._scoring = Scoring(view.solution, question, view.voxels, view.scale)
        self.expected = self._scoring.usable[view.voxels]

    def wald(self) -> Wald:
        """(12) of Li et al.; and where counts are separated, each voxel's own score statistic."""
        view = self.view
        solution = view.solution
        scoring = self._scoring
        gaps, rows = scoring.constraint(view.theta.T)
        rows = np.moveaxis(rows, -1, 0)
        covariance = rows @ solution.scales.covariances[view.scale, view.voxels] @ rows.mT
        statistic = np.where(view.judged, multiplicity.wald(gaps.T, covariance), np.nan)
        known = np.isfinite(statistic)
        signs = np.sign(gaps[0])
        if (scored := scoring.by_score[view.voxels]).any():
            statistic[scored] = scoring.residuals.score[view.voxels[scored]]
            signs[scored] = scoring.residuals.signs[view.voxels[scored]]

        def influence() -> Array:
            each = view.each(lambda here: here.influence().swapaxes(0, 1), "Smoothness")
            return rows[known] @ np.concatenate(each)[known[view.judged]]

        subjects = view.subjects_behind(self._typical_rows(known))
        least_p = None
        if view.scale and solution.variance.leverage:
            # The sandwich takes the weights as given, though they favour the peaks of noise.
            least_p, carriers = scoring.smoothed()
            least_p[~known] = 0
            subjects = np.where(known, np.fmin(subjects, carriers), subjects)
        return Wald(
            statistic=statistic,
            signs=signs,
            subjects=subjects,
            least_p=least_p,
            known=known,
            influence=influence,
            reach=solution.radii[view.scale],
            how=f"at scale {view.scale}",
        )

    def pyramid(self, smooths: bool) -> Pyramid:
        return self._scoring.pyramid(smooths)

    def _typical_rows(self, known: Array) -> Array:
        """For the degrees of freedom; of a non-linear hypothesis, every term that it involves."""
        hypothesis = self._question.hypothesis
        if hypothesis.rows is not None:
            return hypothesis.rows
        jacobian = hypothesis.at(self.view.solution.to_terms @ self.view.theta[known].T)[1]
        involved = jacobian.any(axis=(0, 1)) | ~known.any()
        return np.eye(jacobian.shape[2])[involved]
