"""Signals in images, with bootstrap and posterior bands side by side.

The names here are the public interface. Subpackages are internal. The package `freq` offers the
frequentist machinery for your own arrays.
"""

from importlib.metadata import version
from typing import Any

from bayesimg import _caches  # noqa: F401  (first, since it prepares other packages' imports)
from bayesimg._errors import BayesimgWarning, ConvergenceError, InputError
from bayesimg.bases.bernstein import BernsteinBasis
from bayesimg.comparison.comparison import Comparison, compare
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.io.load import load_images, load_raster
from bayesimg.io.tables import read_table
from bayesimg.mapping.points import predict_points
from bayesimg.mapping.result import SurfaceMap
from bayesimg.mapping.surface import predict_grid
from bayesimg.methods.base import BandMethod
from bayesimg.models.adaptive.fit import AdaptiveFit
from bayesimg.models.adaptive.model import AdaptiveRegression
from bayesimg.models.concurrent.fit import ConcurrentFit
from bayesimg.models.concurrent.model import ConcurrentRegression
from bayesimg.models.concurrent.ndvi import ndvi
from bayesimg.models.fit import Fit
from bayesimg.models.spline.mean import MeanFit, MeanImage
from bayesimg.models.spline.predictive import HierarchicalPosterior
from bayesimg.models.spline.regression import ImageRegression, RegressionFit
from bayesimg.models.thin_plate.fit import ThinPlateFit
from bayesimg.models.thin_plate.model import ThinPlate
from bayesimg.models.thin_plate.prediction import PredictionInterval
from bayesimg.results.band import Band
from bayesimg.results.posterior import Posterior
from bayesimg.results.regions import Regions
from bayesimg.results.wald import WaldTest
from bayesimg.sampling.map_basis import MapBasis
from bayesimg.sampling.mode import find_map
from bayesimg.saved import load_band, load_comparison, load_fit, load_posterior, load_regions
from bayesimg.studies.adaptive import simulate_adaptive
from bayesimg.studies.concurrent import simulate_concurrent
from bayesimg.studies.laboratory import study
from bayesimg.studies.regression import simulate_regression
from bayesimg.studies.result import Study
from bayesimg.studies.robust_mean import simulate_mean
from bayesimg.studies.scenarios import SCENARIOS, null_scenario
from bayesimg.studies.thin_plate import load_ozone, simulate_thin_plate

__version__ = version("bayesimg")

__all__ = [
    "SCENARIOS",
    "AdaptiveFit",
    "AdaptiveRegression",
    "Band",
    "BandMethod",
    "BayesimgWarning",
    "BernsteinBasis",
    "Comparison",
    "ConcurrentFit",
    "ConcurrentRegression",
    "ConvergenceError",
    "Fit",
    "HierarchicalPosterior",
    "ImageRegression",
    "Images",
    "InputError",
    "MapBasis",
    "MeanFit",
    "MeanImage",
    "Mesh",
    "Posterior",
    "PredictionInterval",
    "Regions",
    "RegressionFit",
    "Study",
    "SurfaceMap",
    "ThinPlate",
    "ThinPlateFit",
    "WaldTest",
    "compare",
    "find_map",
    "load_band",
    "load_comparison",
    "load_fit",
    "load_images",
    "load_ozone",
    "load_posterior",
    "load_raster",
    "load_regions",
    "ndvi",
    "null_scenario",
    "predict_grid",
    "predict_points",
    "read_table",
    "simulate_adaptive",
    "simulate_concurrent",
    "simulate_mean",
    "simulate_regression",
    "simulate_thin_plate",
    "study",
]


def __getattr__(name: str) -> Any:
    # Kept out of __all__ and loaded late, because they import PyMC.
    if name == "Huber":
        from bayesimg.sampling.distributions import Huber

        return Huber
    if name == "Roughness":
        from bayesimg.sampling.roughness import Roughness

        return Roughness
    raise AttributeError(f"module 'bayesimg' has no attribute {name!r}")
