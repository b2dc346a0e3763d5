"""Signals in images, with bootstrap and posterior bands side by side.

The names here are the public interface. Subpackages, and the package `freq`, are internal.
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
from bayesimg.models.adaptive.solution import AdaptiveRegression
from bayesimg.models.concurrent.solution import ConcurrentRegression
from bayesimg.models.fit import Fit
from bayesimg.models.spline.mean import MeanImage
from bayesimg.models.spline.regression import ImageRegression
from bayesimg.models.thin_plate.solution import ThinPlate
from bayesimg.results.band import Band
from bayesimg.results.posterior import Posterior
from bayesimg.saved import load_band, load_comparison, load_fit, load_posterior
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
    "AdaptiveRegression",
    "Band",
    "BayesimgWarning",
    "BernsteinBasis",
    "Comparison",
    "ConcurrentRegression",
    "ConvergenceError",
    "Fit",
    "ImageRegression",
    "Images",
    "InputError",
    "MeanImage",
    "Mesh",
    "Posterior",
    "Study",
    "ThinPlate",
    "compare",
    "load_band",
    "load_comparison",
    "load_fit",
    "load_images",
    "load_ozone",
    "load_posterior",
    "load_raster",
    "null_scenario",
    "read_table",
    "simulate_adaptive",
    "simulate_concurrent",
    "simulate_mean",
    "simulate_regression",
    "simulate_thin_plate",
    "study",
]


def __getattr__(name: str) -> Any:
    # Kept out of __all__ and loaded late, because it imports PyMC.
    if name == "Huber":
        from bayesimg.sampling.distributions import Huber

        return Huber
    raise AttributeError(f"module 'bayesimg' has no attribute {name!r}")
