"""A concurrent fit as a plain tree, and back."""

from dataclasses import replace

from bayesimg.io.trees import Tree, pack_curve, pack_domain, unpack_curve, unpack_domain
from bayesimg.models.concurrent.layers import Layers
from bayesimg.models.concurrent.solution import ConcurrentSolution, Settings
from bayesimg.models.concurrent.view import ConcurrentView
from freq.lasso.problem import Solution

# Pairs, since users choose the names. Older files have only the first three.
_BY_NAME = ("covariates", "categories", "notes", "class_names", "remarks", "nodata")


def pack(view: ConcurrentView) -> Tree:
    solution = view.solution
    layers = solution.layers
    return {
        "settings": solution.settings._asdict(),
        "domain": pack_domain(layers.domain),
        "grid": pack_domain(layers.grid),
        "response": layers.response,
        **{part: [*getattr(layers, part).items()] for part in _BY_NAME},
        "sigma": solution.sigma,
        "penalty": view.penalty,
        "curve": pack_curve(solution.choice[1]),
        "baseline": solution.baseline[0] if solution.lassos.needs_baseline else None,
        "solution": [view.coefficients, solution.mode.squares, solution.mode.gap],
    }


def unpack(tree: Tree) -> ConcurrentView:
    solution = ConcurrentSolution(_unpack_layers(tree), Settings(**tree["settings"]))
    solution.sigma = tree["sigma"]
    solution.choice = (tree["penalty"], unpack_curve(tree["curve"]), None)
    if tree.get("baseline") is None:
        solution.lassos = replace(solution.lassos, sides=())
    else:
        solution.baseline = (tree["baseline"], None)
    coefficients, squares, gap = tree["solution"]
    solution.mode = Solution(coefficients, solution.problem.pull(coefficients), squares, gap)
    return ConcurrentView(solution)


def _unpack_layers(tree: Tree) -> Layers:
    named = {part: dict(tree.get(part, ())) for part in _BY_NAME}
    if "class_names" not in tree:  # its terms were named to six digits
        for name, levels in named["categories"].items():
            named["class_names"][name] = [f"{level:g}" for level in levels]
    return Layers(
        domain=unpack_domain(tree["domain"]),
        response=tree["response"],
        grid=unpack_domain(tree["grid" if "grid" in tree else "domain"]),
        **named,
    )
