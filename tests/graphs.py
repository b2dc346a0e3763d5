"""Small models of every kind, and ways to evaluate their graphs without compiling."""

import warnings
from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

import bayesimg as bi

SUBJECTS = 16
SHAPE = (5, 4)


@pytest.fixture(autouse=True)
def uncompiled():
    """Python's own evaluation is quicker than compiling for a few calls."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def images_and_table(count=SUBJECTS):
    """With a missing value, and one that the robust losses reject."""
    rng = np.random.default_rng(0)
    table = {"t": np.linspace(-1, 1, count)}
    values = 3 + np.multiply.outer(table["t"], np.ones(SHAPE)) + rng.normal(0, 0.5, (count, *SHAPE))
    values[0, 2, 2] += 6
    values[1, 0, 0] = np.nan
    return values, table


def spline(formula, loss, values=None):
    usual, table = images_and_table()
    images = bi.Images(usual if values is None else values)
    mesh = bi.Mesh([[0, 0], [4, 0], [4, 3], [0, 3]], [[0, 1, 2], [0, 2, 3]])
    settings = {"mesh": mesh, "degree": 2, "smoothness": 0, "loss": loss, "penalty": 1.0}
    if formula is None:
        return bi.MeanImage(images, **settings)
    return bi.ImageRegression(images, formula, table, **settings)


def thin_plate(loss, **settings):
    coords, values, _ = bi.simulate_thin_plate(30, "waves", "t3", seed=3)
    return bi.ThinPlate(coords, values, loss, rank=10, independent=True, **settings)


def concurrent(wavelet="haar", shape=(8, 7), **settings):
    rng = np.random.default_rng(0)
    x = rng.normal(size=shape)
    y = 1 + (np.arange(shape[1]) > 3) * x + rng.normal(0, 0.3, shape)
    y[0, 0] = np.nan
    return bi.ConcurrentRegression(y, {"x": x}, wavelet, 1.0, **settings)


def adaptive(case, scales=3):
    values, table = images_and_table(2 * SUBJECTS if case in ("repeated", "unequal") else SUBJECTS)
    rng = np.random.default_rng(0)
    eta = np.multiply.outer(table["t"], np.ones(SHAPE))
    settings = {}
    if case == "marked":
        values[:, 1, 1] = 2
    elif case == "repeated":
        settings = {"groups": np.arange(len(values)) // 2}
    elif case == "unequal":
        settings = {"groups": np.minimum(np.arange(len(values)) // 2, 12)}
    elif case == "binomial":
        values = rng.binomial(9, special.expit(eta))
        settings = {"family": case, "trials": 9}
    elif case == "poisson":
        settings = {"family": case, "exposure": np.linspace(4, 8, SUBJECTS)}
        values = rng.poisson(settings["exposure"][:, None, None] * np.exp(eta))
    elif case == "non-linear":
        settings = {
            "mean": lambda b, x: b["a"] * pt.exp(b["r"] * x["t"]),
            "start": {"a": 1, "r": 0},
        }
    return bi.AdaptiveRegression(bi.Images(values), "~ t", table, scales, **settings)


@cache
def fit_of(build, *arguments):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some voxels are marked")
        return build(*arguments).fit()


def density(graph, name=None, **values):
    """The log density at these values of the free variables, or each entry's of one variable."""
    plain = pm.model.transform.conditioning.remove_value_transforms(graph)
    logp = plain.logp() if name is None else plain.logp(plain[name], sum=False)[0]
    return plain.compile_fn(logp, inputs=plain.value_vars, on_unused_input="ignore")(values)


def start_of(graph):
    """Where samplers set out: the free variables and the deterministics, on their own scales."""
    named = graph.unobserved_RVs
    outputs = graph.replace_rvs_by_values(named)
    function = graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore")
    return dict(zip((v.name for v in named), function(graph.initial_point()), strict=True))


def observed(graph):
    return graph.rvs_to_values[graph["y"]].eval()
