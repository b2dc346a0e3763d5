"""The core of a test."""

from typing import Any, NamedTuple

from bayesimg.geometry.domain import Domain
from freq.types import Array


class Outcome(NamedTuple):
    """`values` holds each pixel's statistic, p and corrected p; NaN where there is no test.

    `view` says which view was tested, as its model saves it, and `identity` of which analysis.
    `control` is the correction in words.
    """

    domain: Domain
    hypothesis: str
    values: Array
    signs: Array
    correction: str
    control: str
    alpha: float
    scale: int
    view: list[Any]
    identity: Array
