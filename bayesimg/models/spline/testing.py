"""A spline model's side of a test."""

import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry import neighbours
from bayesimg.methods.testing.question import Pyramid, Question, Wald
from bayesimg.models.spline import band
from bayesimg.models.spline.solution import SplineSolution
from bayesimg.models.spline.view import SplineView
from freq.inference import multiplicity
from freq.inference.fields import Scale
from freq.spline.pixelwise import Unsmoothed
from freq.spline.scores import NullResiduals
from freq.spline.studentised import Studentised
from freq.types import Array

USUAL_SCALE = 2
_LAST_SCALE = 5
_GROWTH = 4  # in local means from one scale to the next, which doubles the kernel's width


class SplineExaminer:
    def __init__(self, view: SplineView, question: Question, scale: int | None) -> None:
        if (rows := question.hypothesis.rows) is None:
            raise InputError(
                f"This model tests only weighted sums of its terms, and so not {question}. Give a "
                "constant as null=, or use AdaptiveRegression for a non-linear hypothesis."
            )
        if scale is not None and scale > _LAST_SCALE:
            raise InputError(
                f"The last scale is {_LAST_SCALE}, and each doubles the width; got {scale}."
            )
        self.view = view
        self.subjects = view.solution.stack.subjects
        self.expected = np.ones(len(view.domain.points), bool)
        self._rows = rows
        self._null = question.null
        self._scale = USUAL_SCALE if scale is None else scale

    def wald(self) -> Wald:
        """Of the default band's centre and standard error; at scale 0, of each pixel's own."""
        solution = self.view.solution
        smooths = self._scale > 0 and not solution.pixelwise.already_smooth
        terms = [
            band.studentised(solution, row)
            if smooths
            else Studentised(Unsmoothed(solution.pixelwise, row))
            for row in self._rows
        ]
        effect = np.array([term.center for term in terms]).T - self._null
        influence = np.stack([term.influence for term in terms], axis=1)
        statistic = multiplicity.wald(effect, influence @ influence.mT)
        statistic[~np.all([term.judged for term in terms], axis=0)] = np.nan
        known = np.isfinite(statistic)
        return Wald(
            statistic=statistic,
            signs=np.sign(effect[:, 0]),
            subjects=1 + np.min([term.degrees_of_freedom for term in terms], axis=0),
            known=known,
            influence=lambda: influence[known],
            reach=band.resolution(solution, self._rows).max() if smooths else 0.0,
            how="of the default band's estimate" if smooths else "of each pixel alone",
        )

    def pyramid(self, smooths: bool) -> Pyramid:
        return pyramid_of(self.view.solution, self._rows, self._null, self._scale, smooths)


def pyramid_of(
    solution: SplineSolution, rows: Array, null: Array, scale: int, smooths: bool
) -> Pyramid:
    """Scale 0 under the squared loss is the classical test, in which all images count alike."""
    present = ~np.isnan(solution.stack.values.T)
    robust = solution.unit_loss.has_scale
    ordinary = solution.screening[1] if robust else present
    residuals = NullResiduals(
        solution.problem, rows, null, present, ordinary, solution.unit_loss, robust or scale > 0
    )
    passes = [0, *(_GROWTH**step for step in range(scale * smooths))]
    step = neighbours.longest_step(solution.stack.domain) if len(passes) > 1 else 0.0
    pairs = zip(passes, residuals.smoothed(passes), strict=True)
    scales = [Scale(count * step, equations) for count, equations in pairs]
    return Pyramid(scales, np.ones(len(present), bool), False, residuals.image_weights)
