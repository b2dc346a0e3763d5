"""A thin-plate fit as a plain tree, and back."""

import numpy as np
import pandas as pd

from bayesimg.bases.thin_plate import ThinPlateBasis
from bayesimg.io.saved import inputs
from bayesimg.io.saved.inputs import Tree
from bayesimg.models.thin_plate import ThinPlate
from bayesimg.results.fit import Fit
from bayesimg.results.thin_plate_fit import ThinPlateFit


def pack(fit: ThinPlateFit) -> Tree:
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


def unpack(tree: Tree) -> Fit:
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
