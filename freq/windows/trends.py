"""What maps that change within a window do to its estimates. Distances are in steps."""

import numpy as np

from freq.types import Array
from freq.windows.clustered import Clustered
from freq.windows.layout import STEPS, Layout

_CLEAR = 3  # standard errors between two windows; a smaller difference may be noise
_OUTERMOST = 0.2  # such a window also serves pixels whose own lie up to 4 times this further out


def remove_trends(fit: Clustered, layout: Layout, counts: Array) -> Array:
    """Take each map's clear trend from the `fit`'s influences, where it would pass for noise.

    Returns how far the trend may put an estimate from its window's plain average, since the
    information in a window is not centred. `counts` are those of the values in each block.
    """
    se = np.where(fit.dof > 0, np.linalg.norm(fit.influence, axis=-1), np.inf)
    sizes = layout.members(counts) * layout.taper
    sizes /= np.maximum(sizes.sum(axis=-1, keepdims=True), 1e-300)
    squares = np.zeros(se.shape)
    for axis, places in enumerate(layout.places):
        plain = sizes @ places
        gradient, error = _gradient(fit.estimate, se, plain, axis - 2)
        centre = fit.weight @ places
        clear = np.where(np.abs(gradient) > _CLEAR * error, gradient, 0)
        for term, influence in enumerate(fit.influence):
            trend = clear[term, ..., None] * fit.weight[term] * (places - centre[term, ..., None])
            # A window beside an edge in the map has no such trend itself.
            helps = np.square(influence - trend).sum(axis=-1) < np.square(influence).sum(axis=-1)
            influence[helps] -= trend[helps]
        outermost = np.isin(np.indices(layout.shape)[axis], (0, layout.shape[axis] - 1))
        offsets = (centre - plain) ** 2 + outermost * _OUTERMOST**2
        squares += np.maximum(gradient**2 - error**2, 0) * offsets
    return np.sqrt(squares)


def _gradient(estimate: Array, se: Array, offsets: Array, axis: int) -> tuple[Array, Array]:
    """And its error, from the windows on either side, which share little of this one's noise."""
    index = np.arange(estimate.shape[axis])

    def beside(values: Array) -> tuple[Array, ...]:
        steps = (-STEPS // 2, STEPS // 2)
        return tuple(values.take(index + step, axis, mode="clip") for step in steps)

    before, after = beside(estimate)
    first, last = beside(offsets + np.indices(offsets.shape)[axis])
    apart = np.maximum(last - first, 0.5)
    return (after - before) / apart, np.hypot(*beside(se)) / apart


def leak(fit: Clustered, layout: Layout, plain: Array) -> Array:
    """What a window's intercept takes up from slopes that change together with their terms.

    `plain` has the blocks' sums of each term, unfiltered.
    """
    counts = plain[0]
    total = np.zeros(layout.shape)
    for slope, dof, sums in zip(fit.estimate[1:], fit.dof[1:], plain[1:], strict=True):
        known, slopes = layout.at_blocks(np.array([dof > 0, slope]))
        moments = known * np.array([counts, sums, slopes * counts, slopes * sums])
        size, *totals = layout.members(moments) @ layout.taper
        term, mean, product = totals / np.maximum(size, 1e-300)
        total += product - mean * term
    return total
