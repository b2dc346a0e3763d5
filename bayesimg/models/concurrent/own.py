"""What users' own graphs and traces need of a concurrent regression's fit."""

from scipy import sparse

from bayesimg.models.concurrent.posterior import BayesianLasso
from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.sampling.layouts import Anchor, Guide, Layout, Reading


def _layouts(view: ConcurrentView) -> list[Layout]:
    return [Layout.on(view.domain, view.terms)]


def _anchor(view: ConcurrentView, reading: Reading) -> Anchor:
    spread = BayesianLasso(view.solution).sd
    return Anchor("theta", view.coefficients.ravel(), sparse.diags_array(spread.ravel()))


GUIDE = Guide(_layouts, _anchor)
