"""A thin-plate fit as a plain tree, and back.

It is solved again from what was chosen, so that the basis stays free to change.
"""

from dataclasses import asdict

import pandas as pd

from bayesimg.geometry.frame import Frame, Longitude
from bayesimg.geometry.sites import Covariates, Sites
from bayesimg.geometry.sphere import Globe
from bayesimg.io.trees import Tree, pack_curve, pack_domain, unpack_curve, unpack_domain
from bayesimg.models.thin_plate.covariates import Setting
from bayesimg.models.thin_plate.layout import Layout
from bayesimg.models.thin_plate.solution import Settings, ThinPlateSolution
from bayesimg.models.thin_plate.view import ThinPlateView
from freq.ridge.correlation import Decay
from freq.ridge.tracks import Dependence


def pack(view: ThinPlateView) -> Tree:
    solution = view.solution
    sites = view.sites
    return {
        "settings": solution.settings._asdict(),
        "sites": pack_domain(sites.domain),
        "values": sites.values,
        "labels": [sites.labels.tolist(), list(sites.labels.names)],
        "columns": sites.columns,
        "nodata": sites.nodata,
        "covariates": sites.covariates and sites.covariates._asdict(),
        "weights": sites.weights,
        "layout": _pack_layout(solution.layout),
        "independent": solution.independent,
        "dependence": solution.dependence and _pack_dependence(solution.dependence),
        "pilot_errors": None if solution.problem.squared else solution.pilot_errors,
        "knots": None if solution.basis.exact else solution.basis.knots,
        "scale": solution.scale,
        "penalty": view.penalty,
        "curve": pack_curve(solution.choice[1]),
        "domain": None if view.domain is sites.domain else pack_domain(view.domain),
        "derivative": view.derivative,
        "shown_with": view.covariates and view.covariates._asdict(),
    }


def unpack(tree: Tree) -> ThinPlateView:
    settings = Settings(**tree["settings"])
    independent = tree.get("independent", True)
    solution = ThinPlateSolution(_unpack_layout(tree), settings, independent, tree["knots"])
    solution.scale = tree["scale"]
    solution.dependence = _unpack_dependence(tree["dependence"]) if tree.get("dependence") else None
    if tree["pilot_errors"] is not None:
        solution.pilot_errors = tree["pilot_errors"]
    solution.choice = tree["penalty"], unpack_curve(tree["curve"])
    domain = unpack_domain(tree["domain"]) if tree["domain"] else None
    covariates = Setting(**tree["shown_with"]) if tree.get("shown_with") else None
    return ThinPlateView(solution, domain, tree["derivative"], covariates)


def _unpack_dependence(tree: Tree) -> Dependence:
    return Dependence(**tree | {"decay": tree["decay"] and Decay(**tree["decay"])})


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
        "sphere": layout.on_sphere,
        "scaled": layout.scaled,
    }


def _unpack_layout(tree: Tree) -> Layout:
    """An older file has only the sites, and took them as they came."""
    domain = unpack_domain(tree["sites"])
    labels, names = tree["labels"]
    index = pd.Index(labels, tupleize_cols=len(names) > 1)
    index.names = names
    tree["values"].flags.writeable = False
    columns = tuple(tree.get("columns", domain.names))
    covariates = Covariates(**tree["covariates"]) if tree.get("covariates") else None
    nodata = tree.get("nodata", "")
    sites = Sites(domain, tree["values"], index, columns, nodata, covariates, tree.get("weights"))
    if "layout" not in tree:
        return Layout.plain(sites)
    saved = tree["layout"]
    kind = Globe if saved.get("sphere") else Frame
    frame = kind(saved["longitude"] and Longitude(**saved["longitude"]), tuple(saved["stretch"]))
    scaled = saved.get("scaled", "")
    return Layout(sites, frame, saved["original"], saved["merged"], saved["tied"], scaled)
