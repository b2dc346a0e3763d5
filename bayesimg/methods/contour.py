"""Regions for one threshold: a default band's critical value, taken near the contour alone."""

from collections.abc import Mapping

import numpy as np

from bayesimg.methods.base import BuiltIn, Request, source_of
from bayesimg.results.limits import Limits
from bayesimg.results.sets import CONTOUR, Sets, contour_chooser, sets_of
from bayesimg.results.view import View


def contour_sets(
    view: View,
    method: BuiltIn,
    thresholds: Mapping[str, float],
    *,
    below: bool,
    level: float,
    draws: int,
    seed: int,
    joint: bool,
) -> Sets:
    """The replicates are those of the band of this seed, so its regions lie around these."""
    near = contour_chooser(view.domain, view.terms, thresholds, level)
    request = Request(level, draws, np.random.default_rng(seed), joint, near)
    center, se, critical = method.parts(view, request)
    limits = Limits(
        domain=view.domain,
        terms=view.terms,
        center=center,
        se=se,
        critical=critical,
        level=level,
        method=CONTOUR,
        source=source_of(method),
        made={"draws": draws, "seed": seed, "joint": joint},
        resolution=method.resolution(view),
    )
    return sets_of(limits, thresholds, below, CONTOUR, view.estimate)
