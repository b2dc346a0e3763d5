"""Numbers that stand for "no data", whether the user names them or nothing does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesimg._errors import InputError, listed, warn
from freq.types import Array

Nodata = float | Sequence[float] | str | None

# Nothing that is measured ends at exactly one of these.
_UNMISTAKABLE = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -9.99e8)
# These may as well be a saturated sensor, the top of a two-level picture, or a real count.
_AMBIGUOUS = (
    *(-99, -99.9, -99.99, -7777, -8888),
    *(99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999, 999999),
    *(-128, 255, 32767, 65535, 2**31 - 1, 2**32 - 1),
)
_LOWEST_INTEGERS = (-32768, -32767, -(2**31), 1 - 2**31)
_HUGE_CODES = (1e20, -1e20, -1e30)
_HUGE = 9e19
_NEAR_OVERFLOW = 1e32  # from here on lie netCDF's 9.97e36, the largest floats and many more
_MOST_AT_AN_END = 4  # more distinct fill values than this on one side are data
_ROUNDING = float(np.finfo(np.float32).eps)
_HUGE_ROUNDING = 1e-3  # people write 3.4e38 for 3.4028235e38


class Screened(NamedTuple):
    """Values with NaN for no data, and a phrase for a summary, empty if nothing changed."""

    values: Array
    note: str


def blank_nodata(values: Array, name: str, nodata: Nodata = None) -> Screened:
    """Set fill values to NaN. The array given is never changed.

    Parameters
    ----------
    values : float array of any shape
    name : str
        What the warning calls the values, such as a file's name.
    nodata : number, sequence of numbers or "none", optional
        Values that are missing. Besides them, a well-known fill value far outside the rest of the
        data is missing, with a warning. "none", an empty list, or NaN among the numbers turns
        that off.
    """
    declared, guess = check_nodata(nodata)
    values, notes = _blank(values, declared, digits=10)
    values, guessed = _blank(values, undeclared_fills(values) if guess else [], digits=8)
    if guessed:
        warn(
            f"In {name}, {listed(guessed)} lie far outside the rest and look like a code for no "
            "data, so they are treated as missing. Confirm the code with nodata=, or --nodata; if "
            "they are data, give nodata='none', or --nodata none."
        )
    found = notes + guessed
    return Screened(values, f"{listed(found)} are nodata" if found else "")


def check_nodata(nodata: Nodata) -> tuple[list[float], bool]:
    """The declared values, and whether to look for others."""
    if nodata is None:
        return [], True
    entries = np.ravel(np.array(nodata, dtype=object))
    try:
        numbers = [np.nan if str(each).lower() == "none" else float(str(each)) for each in entries]
    except ValueError:
        raise InputError(
            f"nodata, or --nodata, must be a number, several numbers or 'none'; got {nodata!r}."
        ) from None
    declared = [number for number in numbers if not np.isnan(number)]
    return declared, 0 < len(declared) == len(numbers)


def _blank(values: Array, fills: list[float], digits: int) -> tuple[Array, list[str]]:
    """With NaN for the `fills`, also as single precision rounds them; and a phrase for each."""
    phrases = []
    for fill in fills:
        slack = _HUGE_ROUNDING if abs(fill) >= _HUGE else _ROUNDING
        low, high = sorted([fill * (1 - slack), fill * (1 + slack)])
        found = (values >= np.float64(low)) & (values <= np.float64(high))
        if found.any():  # two roundings of one huge number go together
            values = np.where(found, np.nan, values)
            phrases.append(f"{found.sum()} values of {fill:.{digits}g}")
    return values, phrases


def _among(value: float, fills: Sequence[float]) -> bool:
    return bool(np.isclose(value, fills, rtol=_ROUNDING, atol=0).any())


def _is_known(value: float) -> bool:
    codes = _UNMISTAKABLE + _AMBIGUOUS + _LOWEST_INTEGERS + _HUGE_CODES
    return abs(value) >= _NEAR_OVERFLOW or _among(value, codes)


def is_unmistakable(fill: float) -> bool:
    return _among(fill, _UNMISTAKABLE)


def undeclared_fills(values: Array) -> list[float]:
    """The known fill values at either end of the data that stand apart from the rest."""
    rest = np.isfinite(values)
    suspects = []
    ends = []
    for extreme, start in ((np.min, np.inf), (np.max, -np.inf)):
        for _ in range(_MOST_AT_AN_END):
            end = float(extreme(values, where=rest, initial=start))
            if not np.isfinite(end) or not _is_known(end):
                break
            suspects.append(end)
            rest &= values != end
        ends.append(float(extreme(values, where=rest, initial=start)))
    low, high = ends if rest.any() else (0.0, 0.0)
    return [
        each for each in suspects if _stands_apart(each, int((values == each).sum()), low, high)
    ]


def _stands_apart(fill: float, count: int, low: float, high: float) -> bool:
    """Whether `fill`, seen `count` times, is no part of data that run from `low` to `high`."""
    varied = low < high
    # Measured from zero, so that 255 is near to data that lie between 200 and 210.
    low, high = min(low, 0), max(high, 0)
    span = high - low
    gap = max(low - fill, fill - high)
    if is_unmistakable(fill):
        # Interpolation fills the gap with blends, but leaves the code itself repeated.
        return gap > span / 10 or (count > 2 and gap > 1)
    if _among(fill, _AMBIGUOUS):
        # A lone value may be the end of a long tail.
        return varied and gap > span * (1 if count > 1 else 2)
    if abs(fill) >= _HUGE:
        return gap > 1000 * span
    return gap > span
