"""Several resampled tests of one model at once, for long studies.

These are the steps of `fit.test`, without the fit, which the sign flips do not use.
"""

from typing import Any

import numpy as np

import bayesimg as bi
from bayesimg.design.hypotheses import parse_hypothesis
from bayesimg.methods.testing import flips
from bayesimg.methods.testing.corrections import CORRECTIONS
from bayesimg.methods.testing.question import Question, Settings
from bayesimg.models.adaptive.testing import Scoring
from bayesimg.models.model import solution_of
from bayesimg.models.spline.testing import USUAL_SCALE, pyramid_of
from freq.inference.fields import Fields

RESAMPLED = ("sign-flip", "tfce", "cluster-mass", "cluster-size")


def significant(model: Any, corrections: tuple[str, ...], seed: int, draws: int) -> dict[str, Any]:
    """For each correction, which pixels show an effect of the model's last term."""
    solution = solution_of(model)
    domain = solution.stack.domain
    question = Question(parse_hypothesis(model.terms[-1:], model.terms), np.zeros(1))
    if isinstance(model, bi.AdaptiveRegression):
        everywhere = np.arange(len(domain.points))
        pyramid = Scoring(solution, question, everywhere, solution.settings.scales).pyramid(True)
    else:
        pyramid = pyramid_of(solution, question.hypothesis.rows, question.null, USUAL_SCALE, True)
    found = {}
    for joins in (False, True):
        names = [name for name in corrections if CORRECTIONS[name].joins == joins]
        settings = Settings(names[0], draws=draws, seed=seed)
        fields = Fields(pyramid.scales[:1] if joins else pyramid.scales, pyramid.allowed, 0)
        support = flips.support_of(domain, fields, settings)
        verdicts = flips.judge(fields, [CORRECTIONS[name] for name in names], support, settings)
        found |= {n: v.corrected <= settings.alpha for n, v in zip(names, verdicts, strict=True)}
    return found
