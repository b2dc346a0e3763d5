"""A concurrent fit as a plain tree, and back."""

from dataclasses import replace

from bayesimg.io.trees import Tree, pack_curve, pack_domain, unpack_curve, unpack_domain
from bayesimg.models.concurrent.correlated import CorrelatedSolution, Noise
from bayesimg.models.concurrent.layers import Layers
from bayesimg.models.concurrent.solution import ConcurrentSolution, Settings
from bayesimg.models.concurrent.view import ConcurrentView
from freq.lasso.costs import Costs
from freq.lasso.levels import LevelNoise
from freq.lasso.problem import Solution
from freq.windows.whitening import Filter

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
        "solution": [solution.mode.coefficients, solution.mode.squares, solution.mode.gap],
        "over_shifts": view.over_shifts,
        "noise": _pack_noise(solution) if isinstance(solution, CorrelatedSolution) else None,
    }


def _pack_noise(solution: CorrelatedSolution) -> Tree:
    noise = solution.noise
    return {
        "pooled": noise.pooled,
        "levels": noise.levels._asdict(),
        "costs": noise.costs._asdict(),
        "inflation": noise.inflation,
        "filter": solution.local.filter._asdict(),
    }


def _unpack_correlated(layers: Layers, settings: Settings, tree: Tree) -> CorrelatedSolution:
    solution = CorrelatedSolution(layers, settings)
    levels = LevelNoise(**tree["levels"])
    solution.noise = Noise(tree["pooled"], levels, Costs(**tree["costs"]), tree["inflation"])
    solution.local.filter = Filter(**tree["filter"])
    return solution


def unpack(tree: Tree) -> ConcurrentView:
    layers = _unpack_layers(tree)
    settings = Settings(**tree["settings"])
    solution: ConcurrentSolution
    if tree.get("noise") is None:
        solution = ConcurrentSolution(layers, settings)
    else:
        solution = _unpack_correlated(layers, settings, tree["noise"])
    solution.sigma = tree["sigma"]
    solution.choice = (tree["penalty"], unpack_curve(tree["curve"]), None)
    if tree.get("baseline") is None:
        solution.lassos = replace(solution.lassos, sides=())
    else:
        solution.baseline = (tree["baseline"], None)
    coefficients, squares, gap = tree["solution"]
    solution.mode = Solution(coefficients, solution.problem.pull(coefficients), squares, gap)
    return ConcurrentView(solution, tree.get("over_shifts"))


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
