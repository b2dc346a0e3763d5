"""Intervals that cover one pixel at a time."""

from typing import Any

from bayesimg.methods.base import BuiltIn, Parts, Request


class Pointwise(BuiltIn):
    name = "pointwise"
    description = "standard errors, one pixel at a time"
    simultaneous = False

    def parts(self, view: Any, request: Request) -> Parts:
        """Only the model knows the distribution of its own t statistic."""
        return view.pointwise(request)
