"""Critical values for regions that bracket the set where a map exceeds a threshold.

A pixel's *clearance* is how many standard errors its estimate lies above the threshold. The inner
region has the pixels whose clearance exceeds a critical value, and the outer one leaves out those
that lie as far below. They miss only if some pixel is put on the wrong side.
"""

from collections.abc import Callable, Iterable

import numpy as np

from freq.inference.critical import normal_value
from freq.types import Array

Chooser = Callable[[int, Array, Array], Array]
"""From a map's number, center and standard error to the pixels that its critical value is for."""

# With half of this margin, or none, regions around a plateau in real noise held in 0.92 and 0.90.
_MARGIN_LEVEL = 0.95


def clearance(center: Array, se: Array, threshold: Array | float) -> Array:
    """Zero where the standard error is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num((center - threshold) / se, posinf=np.inf, neginf=-np.inf)


def near_contour(center: Array, se: Array, threshold: float, pairs: Array, level: float) -> Array:
    """The pixels that noise could put on the wrong side of the threshold.

    Those on either side of the estimated contour, among the neighbouring `pairs`, suffice in large
    samples (Sommerfeld, Sain and Schwartzman 2018). A plateau or a second peak near the threshold
    may have no contour, so the pixels that a pointwise interval cannot place on a side count too,
    as in the moment selection of Andrews and Soares (2010). That interval starts from the nearest
    pixel, so that some are chosen even if the whole map lies to one side.
    """
    judged = np.isfinite(se)
    distance = np.abs(clearance(center, se, threshold))
    margin = normal_value(max(level, _MARGIN_LEVEL))
    near = judged & (distance <= distance.min(where=judged, initial=np.inf) + margin)
    above = (center > threshold)[pairs]
    near[pairs[judged[pairs].all(axis=1) & (above[:, 0] != above[:, 1])]] = True
    return near


def clearest_mistakes(sets: Iterable[Array], clearances: Array) -> Array:
    """For each of the `sets` (map, pixel), the least critical values at which regions bracket it.

    With posterior draws of the set, their quantile gives the largest regions of this family that
    hold jointly (Bolin and Lindgren 2015). The result has shape (map, set).
    """
    expected = clearances > 0
    distance = np.abs(clearances)
    return np.transpose([distance.max(axis=1, where=each != expected, initial=0) for each in sets])
