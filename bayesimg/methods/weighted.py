"""The weighted bootstrap of Long et al., for models that can be refitted with weights."""

from functools import partial
from typing import Protocol

import numpy as np

from bayesimg._references import LONG
from bayesimg.methods.base import BuiltIn, Parts, Request
from freq.inference.critical import critical_value, largest_deviation
from freq.types import Array, Reduce


class Refittable(Protocol):
    estimate: Array

    def judged_se(self) -> Array:
        """The standard error, but infinite where it cannot be trusted."""

    def refits(self, draws: int, rng: np.random.Generator, reduce: Reduce) -> Array:
        """`reduce` of how far the maps move (term, pixel, replicate) under exponential weights.

        It gets a batch of replicates at a time, and keeps their axis.
        """


class Weighted(BuiltIn):
    name = "weighted"
    description = "the weighted bootstrap (Long et al.)"
    citation = LONG

    def parts(self, view: Refittable, request: Request) -> Parts:
        se = view.judged_se()
        maxima = view.refits(request.draws, request.rng, partial(largest_deviation, se))
        return view.estimate, se, critical_value(maxima, request.level, request.joint)
