"""From stored numbers to values, by fill values and scale factors.

A DataArray has these in its `attrs`, until xarray applies them and moves them to `encoding`.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesimg._errors import InputError, warn
from bayesimg.geometry.sentinels import Nodata, Screened, blank_nodata
from bayesimg.io.source import Source
from freq.types import Array

_FILLS = ("_FillValue", "missing_value", "nodata")
_SCALES = ("scale_factor", "scales")
_OFFSETS = ("add_offset", "offsets")
_SINGLE = 4 * float(np.finfo(np.float32).eps)  # a few roundings in single precision
_NEARLY_WHOLE = 0.01  # what unpacking 16 bits in single precision leaves of a whole number
_FEWEST_STEPS = 100  # packed data span many more, or they would not be worth packing


class Packing(NamedTuple):
    """A value is the number stored times `scale`, plus `offset`."""

    scale: float = 1.0
    offset: float = 0.0


def packing_of(array: xr.DataArray, name: str) -> Packing | None:
    """Whether or not it has been applied; None if the bands differ."""
    scale = _per_band(array, _SCALES, array.encoding.get("scale_factor", 1.0), name)
    offset = _per_band(array, _OFFSETS, array.encoding.get("add_offset", 0.0), name)
    return Packing(scale.item(), offset.item()) if scale.size == offset.size == 1 else None


def common_packing(files: Sequence[Source]) -> Packing | None:
    packings = {getattr(file, "packing", None) for file in files}
    return packings.pop() if len(packings) == 1 else None


def blank_packed(values: Array, name: str, nodata: Nodata, packing: Packing | None) -> Screened:
    """`blank_nodata` for values that were scaled: a code such as -9999 is the number stored."""
    if packing is None or packing == Packing() or not packing.scale:
        return blank_nodata(values, name, nodata)
    stored = (values - packing.offset) / packing.scale
    stored = np.where(np.abs(stored - stored.round()) < _NEARLY_WHOLE, stored.round(), stored)
    stored, first = blank_nodata(stored, name, nodata)
    values, second = blank_nodata(np.where(np.isnan(stored), np.nan, values), name, nodata)
    return Screened(values, ", ".join(filter(None, [first, second])))


def unpacked(array: xr.DataArray, name: str) -> Array:
    """As floats in the array's own units, with NaN where there are no data."""
    stored = array.to_numpy()
    stored = stored.view(_meant_type(array))
    values = stored.astype(float)
    fills = [fill for key in _FILLS for fill in _numbers(array, key, name)]
    fills.append(_per_band(array, ("nodatavals",), np.nan, name))
    for fill in fills:
        values[values == _as_stored(fill, array)] = np.nan

    scale = _per_band(array, _SCALES, 1.0, name)
    offset = _per_band(array, _OFFSETS, 0.0, name)
    scaled = np.any(scale != 1) or np.any(offset != 0)
    if scaled and _still_packed(array, values, scale, offset, name):
        values = values * scale + offset
    scale = array.encoding.get("scale_factor", scale)
    offset = array.encoding.get("add_offset", offset)
    if np.any(scale != 1) or np.any(offset != 0):
        for fill in fills:  # whoever scaled the values may have scaled these with them
            values[np.abs((values - offset) / scale - fill) < _NEARLY_WHOLE] = np.nan
    values[_invalid(array, values, scale, offset, name)] = np.nan
    return values


def _meant_type(array: xr.DataArray) -> np.dtype:
    """Classic netCDF has no unsigned types, and marks the signed ones that stand for them."""
    kind = {"true": "u", "false": "i"}.get(str(array.attrs.get("_Unsigned")).lower())
    if kind is None or array.dtype.kind not in "iu":
        return array.dtype
    return np.dtype(f"{array.dtype.byteorder}{kind}{array.dtype.itemsize}")


def _as_stored(number: Any, array: xr.DataArray) -> Array:
    """An attribute's number, with the rounding or the sign that it has among the values."""
    number, meant = np.asarray(number, float), _meant_type(array)
    if meant.kind == "f":
        with np.errstate(over="ignore"):
            return number.astype(meant).astype(float)
    if meant != array.dtype and meant.kind == "u":
        return np.where(number < 0, number + 2.0 ** (8 * meant.itemsize), number)
    return number


def _numbers(array: xr.DataArray, key: str, name: str) -> Array:
    """Those of an attribute, which HDF files give as text."""
    value = array.attrs.get(key)
    if value is None:
        return np.zeros(0)
    entries = re.findall(r"[^\s,{}\[\]]+", value) if isinstance(value, str) else value
    try:
        return np.ravel(np.array(entries, float))
    except (TypeError, ValueError):
        raise InputError(
            f"The attribute {key} of {name} is {value!r}, not a number. Correct or delete it."
        ) from None


def _per_band(array: xr.DataArray, keys: tuple[str, ...], default: float, name: str) -> Array:
    """The first of these attributes that is yet to be applied, shaped to go with the values."""
    for key in keys:
        numbers = _numbers(array, key, name)
        if keys[0] in array.encoding or not numbers.size:
            continue
        if len(np.unique(numbers)) == 1:
            return numbers[0]
        bands = array["band"] if "band" in array.coords else None
        if bands is None and array.sizes.get("band") == len(numbers):
            bands = array["band"] + 1
        if bands is None or not np.isin(bands, 1 + np.arange(len(numbers))).all():
            raise InputError(
                f"The attribute {key} of {name} has a value for each band, but no coordinate "
                "numbers the bands from 1. Add one, or give a single value."
            )
        each = bands.copy(data=numbers[bands.to_numpy().astype(int) - 1])
        return each.variable.set_dims(array.dims).to_numpy()
    return np.array(default)


def _still_packed(array: xr.DataArray, values: Array, scale: Any, offset: Any, name: str) -> bool:
    """Arithmetic keeps attributes, so an array that its owner has scaled still has the factor."""
    if not (np.isfinite(values) & (values != values.round())).any():
        return True
    steps = (values - offset) / scale
    slack = _SINGLE * np.nanmax((np.abs(values) + np.abs(offset)) / np.abs(scale))
    if slack < 0.25 and np.nanmax(np.abs(steps - steps.round())) <= slack:
        return False
    if np.dtype(array.encoding.get("dtype", int)).kind == "f":
        return True  # the file itself holds fractions
    packed = np.all(np.abs(scale) >= 1) or np.nanmax(values) - np.nanmin(values) > _FEWEST_STEPS
    warn(
        f"The attributes of {name} have a scale_factor or add_offset, but its values are not "
        f"whole numbers, as packed ones are. They are {'applied' if packed else 'not applied'}. "
        "To settle it, scale the values yourself and delete these attributes."
    )
    return bool(packed)


def _invalid(array: xr.DataArray, values: Array, scale: Any, offset: Any, name: str) -> Array:
    """Outside the valid range, which xarray never applies, and which CF gives in packed units."""
    bounds = _numbers(array, "valid_range", name)
    if len(bounds) != 2:
        low = _numbers(array, "valid_min", name)
        high = _numbers(array, "valid_max", name)
        bounds = np.array([[*low, -np.inf][0], [*high, np.inf][0]])
    if np.isinf(bounds).all():
        return np.zeros(values.shape, bool)
    if bounds[0] > bounds[1]:
        bounds = _as_stored(bounds, array)

    def outside(numbers: Array, slack: Any) -> Array:
        return (numbers < bounds[0] - slack) | (numbers > bounds[1] + slack)

    count = np.count_nonzero(~np.isnan(values))
    rounding = _SINGLE * np.abs(bounds[np.isfinite(bounds)]).max()
    invalid = outside(values, rounding)
    if (np.any(scale != 1) or np.any(offset != 0)) and (bounds.round() == bounds).all():
        as_packed = outside((values - offset) / scale, 0.5)
        given = [array.attrs.get(key) for key in ("valid_range", "valid_min", "valid_max")]
        whole_type = any(np.asarray(each).dtype.kind in "iu" for each in given)
        # Some producers give the range in the final units; then it fits few packed values.
        too_many = count if whole_type else max(count / 2, invalid.sum() + 1)
        invalid = as_packed if as_packed.sum() < too_many else invalid
    if count and invalid.sum() == count:
        warn(
            f"No value of {name} is within its valid_range, {bounds[0]:g} to {bounds[1]:g}, so "
            "that is ignored. If you have changed the units, delete the attribute."
        )
        return np.zeros(values.shape, bool)
    return invalid
