"""Least squares in groups of blocks, with variances that take only the blocks to be independent.

Arrays end in the axes (*groups, block), where there are two for the groups.
"""

from typing import NamedTuple

import numpy as np

from freq.linalg import blocks
from freq.types import Array
from freq.windows.grid import inverse_of

_TAIL = 5.0  # a t near the critical values of bands
FEWEST_DOF = 3  # with fewer, a few pixels carry the slope, and its t has no usable tail
_COLLINEAR = 1e-8  # the share of a term's squares that the other terms must leave
_FAINT = 1e-14  # of the intercept's squares; a standardised covariate with less is rounding


class Clustered(NamedTuple):
    """For each term its `estimate`, each block's `influence` on it, `weight` in it and `share` of
    its variance, and the degrees of freedom, which are 0 where the data do not determine it."""

    estimate: Array
    influence: Array
    weight: Array
    share: Array
    dof: Array


def clustered(gram: Array, cross: Array, taper: Array) -> Clustered:
    """From each block's X'X and X'y, which count by the weights in `taper` (block).

    An influence is enlarged by what the fit takes from it, and the degrees of freedom are
    Satterthwaite's, both as if the noise were independent (after Bell and McCaffrey 2002).
    """
    gram = gram * taper
    cross = cross * taper
    total = gram.sum(axis=-1)
    inverse = inverse_of(total)
    estimate = blocks.times(inverse, cross.sum(axis=-1))
    scores = cross - np.einsum("stijc,tij->sijc", gram, estimate)
    influence, weight, share = np.empty((3, *cross.shape))
    determined = np.empty(estimate.shape, bool)
    for term, row in enumerate(inverse):
        pulled = np.einsum("stijc,tij->sijc", gram, row)
        own = np.maximum(np.einsum("sijc,sij->ijc", pulled, row), 0)
        taken = np.einsum("sijc,sijc->ijc", pulled, np.einsum("stij,tijc->sijc", inverse, pulled))
        kept = 1 - np.minimum(taken, own) / np.maximum(own, 1e-300)
        influence[term] = np.einsum("sijc,sij->ijc", scores, row) / np.sqrt(np.clip(kept, 0.01, 1))
        weight[term] = pulled[term]
        own *= taper
        share[term] = own / np.maximum(own.sum(axis=-1, keepdims=True), 1e-300)
        information = 1 / row[term]
        determined[term] = information > _COLLINEAR * total[term, term] + _FAINT * total[0, 0]
    determined &= satterthwaite(share) >= FEWEST_DOF
    return Clustered(estimate, influence, weight, share, determined * _tail_dof(share))


def _tail_dof(share: Array) -> Array:
    """The degrees of freedom of the t distribution that has the statistic's far tail.

    Satterthwaite's are far too few there if the shares are unequal. The tail at t follows the
    variance estimate's Laplace transform at t²/2, which has a closed form.
    """
    factors = 1 + _TAIL**2 * share / np.maximum(1 - share, 1e-12)
    found = np.log(factors).sum(axis=-1) + np.log((share / factors).sum(axis=-1) + 1e-300)
    dofs = np.geomspace(1, 1e4, 200)
    return np.interp(found, dofs * np.log1p(_TAIL**2 / dofs), dofs)


def satterthwaite(share: Array) -> Array:
    """One less than the number of blocks, if their shares are equal."""
    coupled = share**2 / np.maximum(1 - share, 1e-12)
    pairs = coupled.sum(axis=-1) ** 2 - (coupled**2).sum(axis=-1)
    squares = (share**2).sum(axis=-1)
    return np.where(squares > 0, 1 / np.maximum(squares + pairs, 1e-300), 0)
