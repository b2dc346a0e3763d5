"""Each model's fit as a plain tree, and back.

A tree has the inputs, the settings, and all that was chosen from the data. The two spline models
and the thin plate are solved again from those, so that their bases stay free to change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesimg.bases.thin_plate import ThinPlateBasis
from bayesimg.geometry.mesh import Mesh
from bayesimg.io.saved import inputs
from bayesimg.io.saved.inputs import Tree
from bayesimg.models.adaptive import AdaptiveRegression, Alone
from bayesimg.models.concurrent import ConcurrentRegression
from bayesimg.models.layers import Layers
from bayesimg.models.mean import MeanFit, MeanImage
from bayesimg.models.mean_function import MeanFunction
from bayesimg.models.regression import ImageRegression
from bayesimg.models.thin_plate import ThinPlate
from bayesimg.models.tuning import Choice
from bayesimg.results.adaptive_fit import AdaptiveFit
from bayesimg.results.concurrent_fit import ConcurrentFit
from bayesimg.results.fit import Fit
from bayesimg.results.regression_fit import RegressionFit
from bayesimg.results.spline_fit import SplineFit
from bayesimg.results.thin_plate_fit import ThinPlateFit
from freq.adaptive import Scales
from freq.lasso import Solution


def pack(fit: Fit) -> Tree:
    name = next(c.__name__ for c in type(fit.model).__mro__ if c.__name__ in _MODELS)
    return {"model": name, "estimate": fit._estimate, "se": fit._se} | _MODELS[name].pack(fit)


def unpack(tree: Tree) -> Fit:
    fit = _MODELS[tree["model"]].unpack(tree)
    if not fit._estimate.shape == tree["estimate"].shape == tree["se"].shape:
        raise ValueError("its maps do not fit its data")
    fit._set(_estimate=tree["estimate"], _se=tree["se"])
    return fit


def _pack_spline(fit: SplineFit) -> Tree:
    model = fit.model
    meshes, basis = [*dict.fromkeys(basis.mesh for basis in model._bases)], model._bases[0]
    settings: Tree = {"degree": basis.degree, "smoothness": basis.smoothness, "loss": model.loss}
    settings |= {"k": model.k, "penalty": model._penalty, "penalty_grid": model._grid}
    settings |= {"max_iter": model._max_iter, **model._fold_settings}
    return {
        "settings": settings,
        "images": inputs.pack_images(model.images),
        "design": inputs.pack_design(model._design),
        "meshes": [[mesh.vertices, mesh.triangles] for mesh in meshes],
        "mesh_of_term": [meshes.index(basis.mesh) for basis in model._bases],
        "folds": model._folds,
        "screening": model._screening if model._adaptive else None,
        "penalties": model._choice.reported,
        "curves": [inputs.pack_curve(curve) for curve in model._choice.curves],
        "searched": model._tuning._searched,
        "contrasts": [fit._contrasts, fit._terms],
    }


def _unpack_spline(tree: Tree) -> Fit:
    images, settings = inputs.unpack_images(tree["images"]), tree["settings"]
    meshes = [Mesh(*mesh) for mesh in tree["meshes"]]
    model: MeanImage | ImageRegression
    if tree["model"] == "MeanImage":
        given = settings["penalty"]
        settings = settings | {"penalty": given if isinstance(given, str) else given[0]}
        model = MeanImage(images, meshes[0], **settings)
    else:
        each = [meshes[place] for place in tree["mesh_of_term"]]
        model = ImageRegression(
            images, inputs.unpack_design(tree["design"]), None, each, **settings
        )
        model._folds = tree["folds"]
    if tree["screening"]:
        model._screening = tree["screening"]
    model._tuning._searched = tree["searched"]
    used = model._tuning.fixed(tree["penalties"]).penalties
    model._choice = Choice(used, tree["penalties"], [*map(inputs.unpack_curve, tree["curves"])])
    return (MeanFit if isinstance(model, MeanImage) else RegressionFit)(model, *tree["contrasts"])


def _pack_thin_plate(fit: ThinPlateFit) -> Tree:
    model = fit.model
    settings: Tree = {
        "loss": model.loss,
        "scale": model._given_scale or "auto",
        "order": model.order,
    }
    settings |= {"penalty": model._penalty, "rank": len(model._basis.knots)}
    settings |= {"quantile": model.quantile if model.loss == "quantile" else None}
    return {
        "settings": settings | {"max_iter": model._max_iter},
        "sites": inputs.pack_domain(model._domain),
        "values": model.values,
        "labels": [model._labels.tolist(), list(model._labels.names)],
        "pilot_errors": None if model._problem.squared else model._pilot_errors,
        "knots": model._knots,
        "scale": fit.scale,
        "penalty": fit.penalty,
        "curve": inputs.pack_curve(model._choice[1]),
        "domain": None if fit._domain is model._domain else inputs.pack_domain(fit._domain),
        "derivative": fit._derivative,
    }


def _unpack_thin_plate(tree: Tree) -> Fit:
    sites, (labels, names) = inputs.unpack_domain(tree["sites"]), tree["labels"]
    model = ThinPlate(sites.points, tree["values"], **tree["settings"])
    model._domain, model._labels = sites, pd.Index(labels, tupleize_cols=len(names) > 1)
    model._labels.names = names
    model._scale = tree["scale"]
    if model._knots is not None and not np.array_equal(tree["knots"], model._knots):
        model._knots = tree["knots"]
        model._basis = ThinPlateBasis(model.coords, model.order, tree["knots"])
    if tree["pilot_errors"] is not None:
        model._pilot_errors = tree["pilot_errors"]
    model._choice = tree["penalty"], inputs.unpack_curve(tree["curve"])
    domain = inputs.unpack_domain(tree["domain"]) if tree["domain"] else None
    return ThinPlateFit(model, domain, tree["derivative"])


def _pack_concurrent(fit: ConcurrentFit) -> Tree:
    model, layers = fit.model, fit.model._layers
    settings: Tree = {"wavelet": model.wavelet, "penalty": model._penalty, "levels": model.levels}
    settings |= {"standardise": model._standardise, "sigma": model._given_sigma}
    settings |= {"penalty_grid": model._grid, "tolerance": model._tolerance}
    return {
        "settings": settings | {"max_iter": model._max_iter},
        "domain": inputs.pack_domain(layers.domain),
        "response": layers.response,
        "covariates": [*layers.covariates.items()],
        "categories": [*layers.categories.items()],
        "notes": [*layers.notes.items()],
        "sigma": fit.sigma,
        "penalty": fit.penalty,
        "curve": inputs.pack_curve(model._choice[1]),
        "solution": [fit.coefficients, model._solution.squares, model._solution.gap],
    }


def _unpack_concurrent(tree: Tree) -> Fit:
    named = (dict(tree[part]) for part in ("covariates", "categories", "notes"))
    layers = Layers(inputs.unpack_domain(tree["domain"]), tree["response"], *named)
    model = ConcurrentRegression(layers, {}, **tree["settings"])
    model._sigma, model._choice = (
        tree["sigma"],
        (tree["penalty"], inputs.unpack_curve(tree["curve"]), None),
    )
    coefficients, squares, gap = tree["solution"]
    model._solution = Solution(coefficients, model._problem.pull(coefficients), squares, gap)
    return ConcurrentFit(model)


def _pack_adaptive(fit: AdaptiveFit) -> Tree:
    model, found, to_terms = fit.model, fit.model._scales, fit.model._to_terms
    settings: Tree = {"scales": model.scales, "family": model.family, "variance": model.variance}
    settings |= {"growth": model._growth, "similarity": model._similarity}
    settings |= {"unchecked_scales": model._unchecked, "max_iter": model._max_iter}
    mean = model._mean
    return {
        "settings": settings,
        "images": inputs.pack_images(model.images),
        "design": inputs.pack_design(model._design),
        "layout": [model._layout, model._subjects],
        "sizes": model._sizes,
        "mean": mean and [mean.parameters, mean.columns, mean.steps, model._start],
        "to_terms": to_terms,
        "radii": model.radii,
        "noise": model._alone.noise,
        "status": model._alone.status,
        "scales": list(found),
        "view": [fit._contrasts, fit._terms, fit.scale, fit._domain.mask],
    }


def _unpack_adaptive(tree: Tree) -> Fit:
    images, settings = inputs.unpack_images(tree["images"]), dict(tree["settings"])
    if tree["mean"]:
        *function, start = tree["mean"]
        settings |= {
            "mean": MeanFunction(*function),
            "start": dict(zip(function[0], start, strict=True)),
        }
    if size := {"binomial": "trials", "poisson": "exposure"}.get(settings["family"]):
        settings[size] = tree["sizes"]
    model = AdaptiveRegression(images, inputs.unpack_design(tree["design"]), **settings)
    (model._layout, model._subjects), model._sizes = tree["layout"], tree["sizes"]
    model._to_terms, model._scales = tree["to_terms"], Scales(*tree["scales"])
    model.radii = tree["radii"]
    model._alone = Alone(np.array(model._scales.estimates[0]), tree["noise"], tree["status"])
    return AdaptiveFit(model, *tree["view"])


class _Codec(NamedTuple):
    pack: Callable[[Any], Tree]
    unpack: Callable[[Tree], Fit]


_MODELS = {
    "MeanImage": _Codec(_pack_spline, _unpack_spline),
    "ImageRegression": _Codec(_pack_spline, _unpack_spline),
    "ThinPlate": _Codec(_pack_thin_plate, _unpack_thin_plate),
    "ConcurrentRegression": _Codec(_pack_concurrent, _unpack_concurrent),
    "AdaptiveRegression": _Codec(_pack_adaptive, _unpack_adaptive),
}
