"""The models that adaptive regression fits in each voxel.

Arrays end in (voxel, subject), and either axis may have length one. Neighbours' weighted
likelihoods add up to one of the same form, in which the data enter only as

    precision  (visit, visit, voxel, subject)   inverse covariances, trials or exposures
    totals     (visit, voxel, subject)          values times their precision, or counts
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from freq.people import People
from freq.types import Array

Predictor = Callable[[Array], tuple[Array, Array]]
"""From parameters (term, voxel) to the predictor and its Jacobian (term, visit, ...)."""


class Link(NamedTuple):
    """An exponential family's cumulant function and its first two derivatives."""

    cumulant: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    variance: Callable[[Array], Array]


def _binomial_variance(eta: Array) -> Array:
    return special.expit(eta) * special.expit(-eta)


# No lambdas here or below, since a model that holds one cannot be pickled.
LINKS = {
    "binomial": Link(partial(np.logaddexp, 0), special.expit, _binomial_variance),
    "poisson": Link(np.exp, np.exp, np.exp),
}


@dataclass(frozen=True, eq=False)
class Family:
    """Gaussian if there is no `link`; `linear` if its predictor is linear as well.

    With `people` there is one visit, and a subject has several places on the arrays' last axis.
    """

    predictor: Predictor
    link: Link | None
    linear: bool
    people: People | None = None

    def by_subject(self, array: Array) -> Array:
        """Sums over each subject's places on the last axis."""
        return self.people.sums(array) if self.people else array

    def by_place(self, array: Array) -> Array:
        """From subjects on the last axis to their places."""
        return array[..., self.people.owners] if self.people else array

    def residual(self, eta: Array, precision: Array, totals: Array) -> Array:
        """The derivative of the log likelihood by the predictor."""
        return totals - apply(precision, self.link.mean(eta) if self.link else eta)

    def weight(self, eta: Array, precision: Array) -> Array:
        return precision * self.link.variance(eta) if self.link else precision

    def gain(self, eta: Array, new: Array, precision: Array, totals: Array) -> Array:
        """In each voxel's log likelihood, from `eta` to `new`; a difference would lose digits."""
        if self.link:
            cost = precision[0] * (self.link.cumulant(new) - self.link.cumulant(eta))
            return (totals * (new - eta) - cost).sum(axis=(0, 2))
        return ((new - eta) * self.residual((new + eta) / 2, precision, totals)).sum(axis=(0, 2))


def linear_predictor(design: Array) -> Predictor:
    """For a `design` (term, visit, subject)."""
    return partial(_linear, design)


def _linear(design: Array, theta: Array) -> tuple[Array, Array]:
    return theta.T @ design.transpose(1, 0, 2), design[:, :, None]


def apply(matrices: Array, vectors: Array) -> Array:
    """`vectors` (..., visit, voxel, subject) times matrices over visits."""
    return sum(
        (matrices[:, b] * vectors[..., b : b + 1, :, :] for b in range(1, len(matrices))),
        matrices[:, 0] * vectors[..., :1, :, :],
    )
