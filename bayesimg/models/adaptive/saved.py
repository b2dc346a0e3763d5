"""An adaptive fit as a plain tree, and back; and its tests."""

import numpy as np

from bayesimg.design.formulas import contrast_weights
from bayesimg.design.saved import pack_design, unpack_design
from bayesimg.io.trees import Tree, pack_images, unpack_images
from bayesimg.methods.testing.corrections import CORRECTIONS
from bayesimg.models.adaptive.mean_function import MeanFunction
from bayesimg.models.adaptive.measures import Measures
from bayesimg.models.adaptive.solution import AdaptiveSolution, Alone, Settings
from bayesimg.models.adaptive.view import AdaptiveView
from bayesimg.results.outcome import Outcome
from freq.adaptive.adaptation import Scales
from freq.inference.multiplicity import f_of


def pack(view: AdaptiveView) -> Tree:
    solution = view.solution
    mean = solution.mean
    return {
        "settings": solution.settings._asdict(),
        "images": pack_images(solution.stack),
        "design": pack_design(solution.design),
        "layout": [solution.measures.layout, solution.measures.subjects],
        "sizes": solution.measures.sizes,
        "exchangeable": solution.measures.exchangeable,
        "mean": mean and [mean.parameters, mean.columns, mean.steps, solution.start],
        "to_terms": solution.to_terms,
        "radii": solution.radii,
        "noise": solution.alone.noise,
        "status": solution.alone.status,
        "scales": list(solution.scales),
        "view": list(view.arguments.values()),
    }


def unpack(tree: Tree) -> AdaptiveView:
    layout, subjects = tree["layout"]
    solution = AdaptiveSolution(
        images=unpack_images(tree["images"]),
        design=unpack_design(tree["design"]),
        measures=Measures(layout, subjects, tree["sizes"], bool(tree.get("exchangeable"))),
        settings=Settings(**tree["settings"]),
        mean=tree["mean"] and MeanFunction(*tree["mean"][:3]),
        start=tree["mean"][3] if tree["mean"] else np.zeros(len(tree["to_terms"])),
        to_terms=tree["to_terms"],
    )
    solution.radii = tree["radii"]
    solution.scales = Scales(*tree["scales"])
    solution.alone = Alone(np.array(solution.scales.estimates[0]), tree["noise"], tree["status"])
    return AdaptiveView(solution, *tree["view"])


def unpack_early_test(solution: AdaptiveSolution, tree: Tree) -> Outcome:
    """From a file with no signed map. Its view can be the fit's, with untested terms."""
    view = AdaptiveView(solution, *tree["view"])
    rank = tree["hypothesis"].count(" = ")
    dof = view.n_subjects - rank
    roots = np.sqrt(f_of(tree["values"][1], rank, dof))
    if rank == 1:
        name, _, null = tree["hypothesis"].rpartition(" = ")
        own = dict(zip(view.terms, view.contrasts, strict=True))
        weights = own[name] if name in own else contrast_weights(name, solution.terms)
        gap = weights @ solution.to_terms @ view.theta.T - float(null)
        roots *= np.where(tree["signs"] != 0, tree["signs"], np.sign(gap))
    return Outcome(
        domain=view.domain,
        **{name: tree[name] for name in ("hypothesis", "values", "signs")},
        **tree["settings"],
        roots=roots,
        rank=rank,
        dof=float(dof),
        reach=np.where(tree["signs"] != 0, solution.radii[view.scale], np.nan),
        how=f"a Wald test at scale {view.scale}",
        control=CORRECTIONS[tree["settings"]["correction"]].description,
        identity=view.identity(),
    )
