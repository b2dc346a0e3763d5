"""An adaptive fit as a plain tree, and back."""

import numpy as np

from bayesimg.design import saved as designs
from bayesimg.io import trees as inputs
from bayesimg.io.trees import Tree
from bayesimg.models.adaptive.mean_function import MeanFunction
from bayesimg.models.adaptive.solution import AdaptiveRegression, Alone
from bayesimg.models.adaptive.view import AdaptiveFit
from bayesimg.models.fit import Fit
from freq.adaptive.adaptation import Scales


def pack(fit: AdaptiveFit) -> Tree:
    model, found, to_terms = fit.model, fit.model._scales, fit.model._to_terms
    settings: Tree = {"scales": model.scales, "family": model.family, "variance": model.variance}
    settings |= {"growth": model._growth, "similarity": model._similarity}
    settings |= {"unchecked_scales": model._unchecked, "max_iter": model._max_iter}
    mean = model._mean
    return {
        "settings": settings,
        "images": inputs.pack_images(model.images),
        "design": designs.pack(model._design),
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


def unpack(tree: Tree) -> Fit:
    images, settings = inputs.unpack_images(tree["images"]), dict(tree["settings"])
    if tree["mean"]:
        *function, start = tree["mean"]
        settings |= {
            "mean": MeanFunction(*function),
            "start": dict(zip(function[0], start, strict=True)),
        }
    if size := {"binomial": "trials", "poisson": "exposure"}.get(settings["family"]):
        settings[size] = tree["sizes"]
    model = AdaptiveRegression(images, designs.unpack(tree["design"]), **settings)
    (model._layout, model._subjects), model._sizes = tree["layout"], tree["sizes"]
    model._to_terms, model._scales = tree["to_terms"], Scales(*tree["scales"])
    model.radii = tree["radii"]
    model._alone = Alone(np.array(model._scales.estimates[0]), tree["noise"], tree["status"])
    return AdaptiveFit(model, *tree["view"])
