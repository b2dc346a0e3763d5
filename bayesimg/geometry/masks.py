"""Which pixels a mask means, whether it holds two levels, labels or probabilities."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayesimg._errors import InputError, real_array, warn
from bayesimg.geometry.sentinels import Nodata, Screened, blank_nodata
from freq.types import Array

_CHOOSE = "Choose another cut with mask_threshold=, or --mask-threshold."
_RESIDUE = 1e-3  # of the largest value: what rounding or resampling leaves of a 0 or a 1
_OVERSHOOT = 0.25  # cubic and sinc interpolation ring by less than this share of a step
_PLATEAU = 0.25  # a blurred binary mask keeps at least this share of its pixels at one level
_FEW_LABELS = 10  # no more levels than this are labels, however they lie
_PATCHY = 0.4  # labels repeat from one pixel to the next at least this often


class Mask(NamedTuple):
    """The pixels that a mask selects, and for a summary, how they were chosen."""

    inside: Array
    note: str


def as_mask(given: Any, threshold: float | None = None, name: str = "the mask") -> Mask:
    """Read the values of a mask. NaN is outside; a `Mask` has been read already."""
    if isinstance(given, Mask):
        return given
    values = blank_nodata(real_array("mask", given), name).values
    if threshold is not None:
        return _above(values, _check_threshold(threshold))
    values = np.where(np.isfinite(values), values, 0)
    size = np.abs(values)
    residue = _RESIDUE * size.max(initial=0)
    levels = np.unique(values[values != 0])
    whole = bool((levels % 1 == 0).all())
    if not whole:
        levels = levels[np.abs(levels) > residue]
    if len(levels) == 0 or np.ptp(levels) <= residue:
        return Mask(values != 0 if whole else size > residue, "given")
    if whole and not _graded(values, len(levels)):
        return _labels(values, levels, name)
    if full := _full_level(values, residue):
        mask = _above(values, full / 2)
        warn(
            f"The values of {name} are not binary, and look like probabilities or an interpolated "
            f"mask. The {mask.inside.sum()} pixels above {full / 2:.4g} are used, of "
            f"{(values > 0).sum()} above 0. {_CHOOSE}"
        )
        return mask
    warn(
        f"The values of {name} are not binary: they run from {values.min():.4g} to "
        f"{values.max():.4g}. All {(values != 0).sum()} pixels that are not 0 are used. {_CHOOSE}"
    )
    return Mask(values != 0, "given, wherever it is not 0")


def check_threshold_has_mask(mask: object, threshold: float | None) -> None:
    if mask is None and threshold is not None:
        raise InputError("mask_threshold, or --mask-threshold, needs a mask. Add mask=, or --mask.")


def blank_within(
    stack: Array,
    mask: Mask | None,
    name: str,
    nodata: Nodata,
    blank: Callable[[Array, str, Nodata], Screened] = blank_nodata,
) -> Screened:
    """Set fill values to NaN, in place if there is a mask: what lies outside it is no concern."""
    if mask is None or mask.inside.shape != stack.shape[1:]:  # `Images` refuses the wrong shape
        return blank(stack, name, nodata)
    values, note = blank(stack[:, mask.inside], name, nodata)
    if note:
        stack[:, mask.inside] = values
    return Screened(stack, note)


def _check_threshold(threshold: Any) -> float:
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or np.isnan(float(threshold)):
        raise InputError(
            f"mask_threshold, or --mask-threshold, must be a number; got {threshold!r}."
        )
    return float(threshold)


def _above(values: Array, threshold: float) -> Mask:
    return Mask(values > threshold, f"given, above {threshold:.4g}")


def _graded(values: Array, levels: int) -> bool:
    """Whether whole numbers are percentages or intensities; labels come in patches."""
    if levels <= _FEW_LABELS or sum(size > 1 for size in values.shape) < 2:
        return False
    line = np.moveaxis(values, np.argmax(values.shape), -1).ravel()
    line = line[line != 0]
    return bool(np.mean(line[1:] == line[:-1]) < _PATCHY)


def _labels(values: Array, levels: Array, name: str) -> Mask:
    if levels[0] < 0 < levels[-1]:
        warn(
            f"{(values < 0).sum()} pixels of {name} are negative, and are taken to be outside it. "
            + _CHOOSE
        )
        return _above(values, 0)
    if values.all():
        warn(
            f"There are {len(levels)} labels in {name} and no 0, so it leaves nothing out. "
            + _CHOOSE
        )
    return Mask(values != 0, f"given, all of its {len(levels)} labels")


def _full_level(values: Array, residue: float) -> float:
    """The value that means "certainly inside", or 0 if none does."""
    top = float(values.max())
    if values.min() < -_OVERSHOOT * top:
        return 0.0
    if top <= 1 + _OVERSHOOT:
        return 1.0 if top > 0.5 else top
    high = values[values > residue]
    level = float(np.quantile(high, 1 - _PLATEAU / 2))
    flat = np.mean(np.abs(high - level) <= residue) >= _PLATEAU
    return level if flat and top <= level * (1 + _OVERSHOOT) else 0.0
