"""What users' own graphs and traces need of a spline fit."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from bayesimg.models.spline.view import SplineView
from bayesimg.sampling.curvature import operator
from bayesimg.sampling.layouts import Anchor, Guide, Layout, Reading, with_contrasts
from freq.linalg.multigrid import Iterative


def _layouts(view: SplineView) -> list[Layout]:
    return with_contrasts(view, view.solution.design.terms, view.contrasts)


def _anchor(view: SplineView, reading: Reading) -> Anchor:
    factor = view.linear.factor
    if isinstance(factor, Iterative):
        root = aslinearoperator(sparse.diags_array(factor.diagonal() ** -0.5))
    else:
        root = operator(len(view.coefficients), factor.colour, factor.whiten)
    return Anchor("theta", view.coefficients, root * np.sqrt(view.linear.dispersion))


GUIDE = Guide(_layouts, _anchor)
