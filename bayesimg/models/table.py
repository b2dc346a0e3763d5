"""The one list of the models, by the name that a saved file has."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from bayesimg.io.trees import Tree
from bayesimg.models.adaptive import saved as adaptive
from bayesimg.models.adaptive.fit import AdaptiveFit
from bayesimg.models.adaptive.model import AdaptiveRegression
from bayesimg.models.concurrent import saved as concurrent
from bayesimg.models.concurrent.fit import ConcurrentFit
from bayesimg.models.concurrent.model import ConcurrentRegression
from bayesimg.models.fit import Fit
from bayesimg.models.model import Model
from bayesimg.models.spline import saved as spline
from bayesimg.models.spline.mean import MeanFit, MeanImage, MeanSolution, MeanView
from bayesimg.models.spline.regression import ImageRegression, RegressionFit
from bayesimg.models.spline.regression_view import RegressionSolution, RegressionView
from bayesimg.models.thin_plate import saved as thin_plate
from bayesimg.models.thin_plate.fit import ThinPlateFit
from bayesimg.models.thin_plate.model import ThinPlate
from bayesimg.results.view import View


class Kind(NamedTuple):
    model: type[Model[Any]]
    fit: type[Fit[Any]]
    unpack: Callable[[Tree], View]


MODELS = {
    "MeanImage": Kind(MeanImage, MeanFit, partial(spline.unpack, MeanSolution, MeanView)),
    "ImageRegression": Kind(
        ImageRegression, RegressionFit, partial(spline.unpack, RegressionSolution, RegressionView)
    ),
    "ThinPlate": Kind(ThinPlate, ThinPlateFit, thin_plate.unpack),
    "ConcurrentRegression": Kind(ConcurrentRegression, ConcurrentFit, concurrent.unpack),
    "AdaptiveRegression": Kind(AdaptiveRegression, AdaptiveFit, adaptive.unpack),
}
BAND_METHODS = {name: each for kind in MODELS.values() for name, each in kind.fit.methods.items()}
