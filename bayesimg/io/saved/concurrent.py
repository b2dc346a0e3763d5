"""A concurrent fit as a plain tree, and back."""

from dataclasses import replace

from bayesimg.io.saved import inputs
from bayesimg.io.saved.inputs import Tree
from bayesimg.models.concurrent import ConcurrentRegression
from bayesimg.models.layers import Layers
from bayesimg.results.concurrent_fit import ConcurrentFit
from bayesimg.results.fit import Fit
from freq.lasso import Solution


def pack(fit: ConcurrentFit) -> Tree:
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
        "baseline": model._baseline[0] if model._lassos.needs_baseline else None,
        "solution": [fit.coefficients, model._solution.squares, model._solution.gap],
    }


def unpack(tree: Tree) -> Fit:
    named = (dict(tree[part]) for part in ("covariates", "categories", "notes"))
    layers = Layers(inputs.unpack_domain(tree["domain"]), tree["response"], *named)
    model = ConcurrentRegression(layers, {}, **tree["settings"])
    model._sigma, model._choice = (
        tree["sigma"],
        (tree["penalty"], inputs.unpack_curve(tree["curve"]), None),
    )
    if tree.get("baseline") is None:
        model._lassos = replace(model._lassos, sides=())
    else:
        model._baseline = (tree["baseline"], None)
    coefficients, squares, gap = tree["solution"]
    model._solution = Solution(coefficients, model._problem.pull(coefficients), squares, gap)
    return ConcurrentFit(model)
