"""Robust scales, and the rejections that follow from them."""

import numpy as np
from scipy import sparse, special

from freq.types import Array

REJECT_BEYOND = 4.685  # scales; where Tukey's biweight of 95% efficiency reaches zero
PIXELS_JUDGED = 20_000  # enough to tell how noisy an image is
_QUIETEST = 0.05
_REWEIGHTINGS = 25
_OUTLYING_IMAGE = 3.0  # robust standard deviations of the logarithms of the images' sizes
_LEAST_OUTLYING = 2.0  # times the median size


def row_medians(values: Array) -> Array:
    """Ignoring NaN; several times as fast as `np.nanmedian` on many short rows."""
    ordered = np.sort(values, axis=1)
    count, row = (~np.isnan(values)).sum(axis=1), np.arange(len(values))
    return (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


def mad(values: Array) -> float:
    """The median absolute deviation, scaled to the normal's standard deviation.

    Where over half of the values are tied it is that of the others; zero only if all are.
    """
    size = np.abs(values - np.median(values))
    spread = np.median(size) or (np.median(size[size > 0]) if size.any() else 0)
    return float(spread / special.ndtri(0.75))


def tau_scale(values: Array, c1: float = 3, c2: float = 5) -> float:
    """The tau-scale of Yohai and Zamar (1988), with no consistency factor."""
    median, unit = np.median(values), mad(values) * special.ndtri(0.75)
    if not unit:
        return 0.0
    standard = np.clip((values - median) / unit, -1e6, 1e6)
    weights = np.maximum(1 - (standard / c1) ** 2, 0) ** 2
    centred = standard - weights @ standard / weights.sum()
    return float(unit * np.sqrt(np.minimum(centred**2, c2**2).mean()))


def median_regression(values: Array, design: Array) -> Array:
    """Each pixel's least absolute deviations, shape (term, pixel); `values` may hold NaN.

    It only sets thresholds and a start, so a fixed number of reweightings is enough.
    """
    if len(design) == 1 and np.ptp(design) == 0:
        return row_medians(values)[None] / design[0, 0]
    to_design = np.linalg.inv(np.linalg.qr(design.T).R)
    x = to_design.T @ design
    products = (x[:, None] * x).reshape(len(x) ** 2, -1).T
    present, filled = ~np.isnan(values), np.nan_to_num(values)
    fitted = row_medians(values)[:, None]
    spread = row_medians(np.abs(values - fitted))[:, None]
    floor = 1e-3 * np.where(spread > 0, spread, np.nanmax(np.abs(values - fitted)) or 1)
    for step in range(_REWEIGHTINGS):
        # Starting wide keeps the first weights from locking onto single values.
        weights = present / np.maximum(np.abs(filled - fitted), floor * max(1e3 / 3**step, 1))
        gram = (weights @ products).reshape(-1, len(x), len(x))
        gram += 1e-13 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(len(x))
        slopes = np.linalg.solve(gram, ((weights * filled) @ x.T)[..., None])[..., 0]
        fitted = slopes @ x
    return to_design @ slopes.T


def local_scale(residuals: Array, local_mean: sparse.csr_array, n_terms: int = 1) -> Array:
    """The MAD over subjects of residuals (pixel, subject), averaged over neighbouring pixels.

    Zero only if every residual is.
    """
    # Each term beyond the median's own one fits a further value exactly.
    size = np.sort(np.abs(residuals), axis=1)
    spare = (~np.isnan(size)).sum(axis=1, keepdims=True) > n_terms
    size[:, : n_terms - 1] = np.where(spare, np.nan, size[:, : n_terms - 1])
    own = row_medians(size) / special.ndtri(0.75)
    # With more than half of the values tied the MAD is zero, and would reject all the others.
    tied = own == 0
    own[tied] = row_medians(np.where(size[tied] > 0, size[tied], np.nan)) / special.ndtri(0.75)
    varies = own > 0
    if not varies.any():
        return np.zeros(len(own))
    own[~varies] = 0
    share = local_mean @ varies.astype(float)
    typical = np.full(len(own), np.median(own[varies]))
    smooth = np.divide(local_mean @ own, share, out=typical, where=share > 0)
    # A pixel much noisier than its neighbours must not have its ordinary values rejected.
    scale = np.maximum(smooth, own / 1.5)
    # Outside a scanner's field of view values can be 1e-20. With a threshold that far below the
    # spline's own error the data there would have no say in the fit or in its variance.
    return np.maximum(scale, _QUIETEST * np.quantile(scale, 0.9))


def image_weights(residuals: Array) -> Array:
    """1 for each image of `residuals` (pixel, image), but one over its variance if it is outlying.

    Only images far noisier than the rest are touched. A weight for each would favour those that
    happen to lie near the sample's mean, and so make any band too narrow.
    """
    sizes = row_medians(np.abs(residuals.T))
    known = sizes > 0
    if not known.any():
        return np.ones(len(sizes))
    ratio = np.where(known, sizes / np.median(sizes[known]), 1)
    bound = max(np.exp(_OUTLYING_IMAGE * mad(np.log(ratio[known]))), _LEAST_OUTLYING)
    return np.where(ratio > bound, ratio**-2, 1)
