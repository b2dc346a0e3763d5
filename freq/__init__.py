"""Penalised M-estimates, their variances and their corridors, for your own arrays and bases.

The names here are public; the modules under them are the engine of `bayesimg`, and internal. It
knows no files, meshes, plots or PyMC.
"""

from freq.corridors import Corridor, sign_flip_corridor, weighted_corridor, wild_corridor
from freq.errors import NotConvergedError, SingularError
from freq.estimates import Estimate, Variance, bic, gcv, m_estimate, sandwich
from freq.losses import Huber, Logistic, Squared, Tukey

__all__ = [
    "Corridor",
    "Estimate",
    "Huber",
    "Logistic",
    "NotConvergedError",
    "SingularError",
    "Squared",
    "Tukey",
    "Variance",
    "bic",
    "gcv",
    "m_estimate",
    "sandwich",
    "sign_flip_corridor",
    "weighted_corridor",
    "wild_corridor",
]
