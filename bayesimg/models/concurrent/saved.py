"""A concurrent fit as a plain tree, and back."""

from dataclasses import replace

from bayesimg.io import trees as inputs
from bayesimg.io.trees import Tree
from bayesimg.models.concurrent.layers import Layers
from bayesimg.models.concurrent.solution import ConcurrentRegression
from bayesimg.models.concurrent.view import ConcurrentFit
from bayesimg.models.fit import Fit
from freq.lasso.problem import Solution

# Pairs, since users choose the names. Older files have only the first three.
_BY_NAME = ("covariates", "categories", "notes", "class_names", "remarks", "nodata")


def pack(fit: ConcurrentFit) -> Tree:
    model, layers = fit.model, fit.model._layers
    return {
        "settings": model._settings,
        "domain": inputs.pack_domain(layers.domain),
        "grid": inputs.pack_domain(layers.grid),
        "response": layers.response,
        **{part: [*getattr(layers, part).items()] for part in _BY_NAME},
        "sigma": fit.sigma,
        "penalty": fit.penalty,
        "curve": inputs.pack_curve(model._choice[1]),
        "baseline": model._baseline[0] if model._lassos.needs_baseline else None,
        "solution": [fit.coefficients, model._solution.squares, model._solution.gap],
    }


def unpack(tree: Tree) -> Fit:
    layers = _unpack_layers(tree)
    model = ConcurrentRegression(layers, {}, **tree["settings"])
    model._sigma = tree["sigma"]
    model._choice = (tree["penalty"], inputs.unpack_curve(tree["curve"]), None)
    if tree.get("baseline") is None:
        model._lassos = replace(model._lassos, sides=())
    else:
        model._baseline = (tree["baseline"], None)
    coefficients, squares, gap = tree["solution"]
    model._solution = Solution(coefficients, model._problem.pull(coefficients), squares, gap)
    return ConcurrentFit(model)


def _unpack_layers(tree: Tree) -> Layers:
    named = {part: dict(tree.get(part, ())) for part in _BY_NAME}
    if "class_names" not in tree:  # its terms were named to six digits
        for name, levels in named["categories"].items():
            named["class_names"][name] = [f"{level:g}" for level in levels]
    return Layers(
        domain=inputs.unpack_domain(tree["domain"]),
        response=tree["response"],
        grid=inputs.unpack_domain(tree["grid" if "grid" in tree else "domain"]),
        **named,
    )
