"""Each model's fit as a plain tree, and back.

A tree has the inputs, the settings, and all that was chosen from the data. The two spline models
and the thin plate are solved again from those, so that their bases stay free to change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from bayesimg._warnings import reset_warnings, warnings_of
from bayesimg.io.trees import Tree
from bayesimg.models.adaptive import saved as adaptive
from bayesimg.models.concurrent import saved as concurrent
from bayesimg.models.fit import Fit
from bayesimg.models.spline import saved as spline
from bayesimg.models.thin_plate import saved as thin_plate


def pack(fit: Fit) -> Tree:
    name = next(c.__name__ for c in type(fit.model).__mro__ if c.__name__ in _MODELS)
    tree = {"model": name, "estimate": fit._estimate, "se": fit._se} | _MODELS[name].pack(fit)
    return tree | {"warnings": {part: warnings_of(each) for part, each in _parts(fit).items()}}


def unpack(tree: Tree) -> Fit:
    fit = _MODELS[tree["model"]].unpack(tree)
    if not fit._estimate.shape == tree["estimate"].shape == tree["se"].shape:
        raise ValueError("its maps do not fit its data")
    fit._set(_estimate=tree["estimate"], _se=tree["se"])
    for part, each in _parts(fit).items():
        reset_warnings(each, tree.get("warnings", {}).get(part, ()))
    return fit


def _parts(fit: Fit) -> dict[str, Any]:
    """Each has its own warnings, since a reopened model or its images can be used again."""
    parts = {"fit": fit, "model": fit.model}
    if hasattr(fit.model, "images"):
        parts["images"] = fit.model.images
    return parts


class _Codec(NamedTuple):
    pack: Callable[[Any], Tree]
    unpack: Callable[[Tree], Fit]


_MODELS = {
    "MeanImage": _Codec(spline.pack, spline.unpack),
    "ImageRegression": _Codec(spline.pack, spline.unpack),
    "ThinPlate": _Codec(thin_plate.pack, thin_plate.unpack),
    "ConcurrentRegression": _Codec(concurrent.pack, concurrent.unpack),
    "AdaptiveRegression": _Codec(adaptive.pack, adaptive.unpack),
}
