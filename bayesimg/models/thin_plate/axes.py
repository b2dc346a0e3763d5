"""The arguments that say how a thin plate measures distance: `geometry` and `scales`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import InputError, check_choice, check_positive, listed
from bayesimg.bases.stretch import Measurements, likeliest_stretch
from bayesimg.geometry.frame import Frame, find_longitude
from bayesimg.geometry.sites import Sites
from bayesimg.geometry.sphere import Globe

SCALES = {
    "auto": "scaled by the restricted likelihood",
    "range": "each divided by its range",
    "sd": "each divided by its standard deviation",
}


def frame_of(sites: Sites, geometry: str, order: int, scales: Any) -> Frame:
    points = sites.domain.points
    if check_choice("geometry", geometry, ("plane", "sphere")) == "plane":
        return Frame(find_longitude(points, sites.columns))
    if scales is not None:
        raise InputError("A sphere is alike in all directions. Leave out scales or geometry.")
    globe = Globe.of(points, sites.columns)
    if order != 2:
        raise InputError(f"The spline on the sphere has order 2; got {order}. Leave order out.")
    return globe


def check_scales(scales: Any, sites: Sites) -> Any:
    """None, a word, or a number for each axis in their order."""
    if scales is None or isinstance(scales, str):
        return None if scales is None else check_choice("scales, if a word,", scales, SCALES)
    axes = sites.columns or sites.domain.axis_names
    if isinstance(scales, pd.Series) and scales.index.inferred_type == "string":
        scales = scales.to_dict()
    if isinstance(scales, Mapping):
        if set(scales) != set(axes):
            raise InputError(
                f"scales names {listed(map(repr, scales))}. Give a number for each of "
                f"{listed(map(repr, axes))}."
            )
        scales = [scales[axis] for axis in axes]
    numbers = np.array(scales, object).ravel()
    if len(numbers) != len(axes):
        raise InputError(
            f"scales takes a number for each of the {len(axes)} axes, or one of "
            f"{listed(map(repr, SCALES))}; got {scales!r}. The scale of the loss is called scale."
        )
    return tuple(check_positive("Each of scales", number) for number in numbers)


def stretch_of(scales: Any, data: Measurements, order: int) -> tuple[float, ...]:
    """What each axis is multiplied by."""
    if scales == "auto":
        return likeliest_stretch(data, order)
    if isinstance(scales, str):
        if data.spread is None:
            return ()  # the basis says what is wrong with such sites
        scales = np.ptp(data.points, axis=0) if scales == "range" else data.points.std(0, ddof=1)
    return tuple(1 / float(scale) for scale in scales)
