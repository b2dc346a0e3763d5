"""Corrections of a Wald test in every pixel for the number of pixels."""

from collections.abc import Callable
from typing import NamedTuple

from freq.inference import multiplicity
from freq.types import Array


class Field(NamedTuple):
    """Wald statistics, the same as F with its degrees of freedom, and their uncorrected p.

    On demand, the largest statistic under each of many sign flips, and the search region's
    Lipschitz-Killing curvatures.
    """

    statistic: Array
    f: tuple[Array, int, int]
    p: Array
    flipped_maxima: Callable[[], Array]
    curvatures: Callable[[], Array]


class Correction(NamedTuple):
    description: str
    run: Callable[[Field], Array]


CORRECTIONS = {
    "sign-flip": Correction(
        "family-wise error rate controlled by sign flips of the largest statistic",
        lambda field: multiplicity.resampled(field.statistic, field.flipped_maxima()),
    ),
    "bonferroni": Correction(
        "family-wise error rate controlled by Bonferroni's correction",
        lambda field: multiplicity.bonferroni(field.p),
    ),
    "rft": Correction(
        "family-wise error rate controlled by random field theory (RFT)",
        lambda field: multiplicity.random_field(*field.f, field.curvatures()),
    ),
    "fdr": Correction(
        "false discovery rate (FDR) controlled by the Benjamini-Hochberg procedure",
        lambda field: multiplicity.false_discovery(field.p),
    ),
    "none": Correction("p-values uncorrected for multiple comparisons", lambda field: field.p),
}
