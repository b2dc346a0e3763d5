"""Each model's fit as a plain tree, and back.

A tree has the inputs, the settings, and all that was chosen from the data. The two spline models
and the thin plate are solved again from those, so that their bases stay free to change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from bayesimg._warnings import reset_warnings, warnings_of
from bayesimg.io.saved import adaptive, concurrent, spline, thin_plate
from bayesimg.io.saved.inputs import Tree
from bayesimg.results.fit import Fit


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
