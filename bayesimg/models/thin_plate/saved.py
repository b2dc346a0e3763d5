"""A thin-plate fit as a plain tree, and back."""

from dataclasses import asdict

import pandas as pd

from bayesimg.geometry.frame import Frame, Longitude
from bayesimg.geometry.sites import Sites
from bayesimg.io import trees as inputs
from bayesimg.io.trees import Tree
from bayesimg.models.fit import Fit
from bayesimg.models.thin_plate.layout import Layout
from bayesimg.models.thin_plate.solution import ThinPlate
from bayesimg.models.thin_plate.view import ThinPlateFit
from freq.ridge.correlation import Decay
from freq.ridge.tracks import Dependence


def pack(fit: ThinPlateFit) -> Tree:
    model, layout = fit.model, fit.model._layout
    labels, dependence = layout.sites.labels, model._dependence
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
        "labels": [labels.tolist(), list(labels.names)],
        "columns": layout.sites.columns,
        "nodata": layout.sites.nodata,
        "layout": _pack_layout(layout),
        "independent": model._independent,
        "dependence": dependence and _pack_dependence(dependence),
        "pilot_errors": None if model._problem.squared else model._pilot_errors,
        "knots": None if model._basis.exact else model._basis.knots,
        "scale": fit.scale,
        "penalty": fit.penalty,
        "curve": inputs.pack_curve(model._choice[1]),
        "domain": None if fit._domain is model._domain else inputs.pack_domain(fit._domain),
        "derivative": fit._derivative,
    }


def unpack(tree: Tree) -> Fit:
    settings = dict(tree["settings"])
    rank = settings.pop("rank")
    # Not through the constructor, which would examine the data anew.
    model = ThinPlate.__new__(ThinPlate)
    model._configure(**settings, independent=tree.get("independent", True))
    model._place(_unpack_layout(tree), rank, tree["knots"])
    model._scale, model._dependence = tree["scale"], None
    if found := tree.get("dependence"):
        model._dependence = Dependence(
            **found | {"decay": found["decay"] and Decay(**found["decay"])}
        )
    if tree["pilot_errors"] is not None:
        model._pilot_errors = tree["pilot_errors"]
    model._choice = tree["penalty"], inputs.unpack_curve(tree["curve"])
    domain = inputs.unpack_domain(tree["domain"]) if tree["domain"] else None
    return ThinPlateFit(model, domain, tree["derivative"])


def _pack_dependence(dependence: Dependence) -> Tree:
    return dependence._asdict() | {"decay": dependence.decay and dependence.decay._asdict()}


def _pack_layout(layout: Layout) -> Tree:
    longitude = layout.frame.longitude
    return {
        "longitude": longitude and asdict(longitude),
        "stretch": layout.frame.stretch,
        "original": layout.original,
        "merged": layout.merged,
        "tied": layout.tied,
    }


def _unpack_layout(tree: Tree) -> Layout:
    """An older file has only the sites, and took them as they came."""
    domain, (labels, names) = inputs.unpack_domain(tree["sites"]), tree["labels"]
    index = pd.Index(labels, tupleize_cols=len(names) > 1)
    index.names = names
    tree["values"].flags.writeable = False
    columns = tuple(tree.get("columns", domain.names))
    sites = Sites(domain, tree["values"], index, columns, tree.get("nodata", ""))
    if "layout" not in tree:
        return Layout.plain(sites)
    saved = tree["layout"]
    frame = Frame(saved["longitude"] and Longitude(**saved["longitude"]), tuple(saved["stretch"]))
    return Layout(sites, frame, saved["original"], saved["merged"], saved["tied"])
