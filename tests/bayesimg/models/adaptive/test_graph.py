import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayesimg as bi
from bayesimg.models.adaptive.posterior import WhitenedVoxels
from bayesimg.results.base import core_of

UNCOMPILED = {"mode": "FAST_COMPILE"}  # quicker for a few calls


def model(case, scales=6):
    rng = np.random.default_rng(0)
    table = {"t": rng.uniform(-1, 1, 40)}
    eta = 0.3 + np.multiply.outer(table["t"], np.repeat([0, 1], 6).reshape(4, 3))
    noisy = eta + rng.normal(size=eta.shape)
    noisy[3, 0, 0] = np.nan
    decay = {"mean": lambda b, x: b["a"] * pt.exp(b["r"] * x["t"]), "start": {"a": 1, "r": 0}}
    unequal = {"groups": np.minimum(np.arange(40) // 2, 14)}
    values, settings = {
        "linear": (noisy, {}),
        "repeated": (noisy, {"groups": np.arange(40) // 2}),
        "unequal": (noisy, unequal),
        "unequal, non-linear": (np.exp(eta) + 0.3 * (noisy - eta), decay | unequal),
        "binomial": (rng.binomial(3, special.expit(eta)), {"family": "binomial", "trials": 3}),
        "poisson": (rng.poisson(np.exp(eta)), {"family": "poisson"}),
        "non-linear": (np.exp(eta) + 0.3 * (noisy - eta), decay),
    }[case]
    return bi.AdaptiveRegression(bi.Images(values), "~ t", table, scales, **settings)


@pytest.mark.parametrize(
    "case",
    ["linear", "repeated", "binomial", "poisson", "non-linear", "unequal", "unequal, non-linear"],
)
def test_the_fit_is_the_mode_and_nuts_sees_the_same_density(case):
    fit = model(case).fit()
    graph, mode = fit.model.pymc_model(), fit.estimate.values.reshape(2, -1)
    value, gradient = graph.compile_logp(**UNCOMPILED), graph.compile_dlogp(**UNCOMPILED)
    assert np.abs(gradient({"beta": mode})).max() < 1e-4
    target = WhitenedVoxels(core_of(fit), core_of(fit).voxels)
    white = np.random.default_rng(0).normal(size=mode.size)
    point = {"beta": core_of(fit).solution.to_terms @ target.coefficients(white)[0]}
    ours, slope = target.log_density(white)
    assert ours == pytest.approx(value(point) - value({"beta": mode}), abs=1e-5)
    rise = target.log_density(1.00001 * white)[0] - target.log_density(0.99999 * white)[0]
    assert rise / 2e-5 == pytest.approx(slope @ white, rel=1e-5)


def test_find_map_agrees_and_the_density_is_the_likelihood():
    alone = model("poisson", 0)
    graph, mode = alone.pymc_model(), alone.fit().estimate.values.reshape(2, -1)
    graph.set_initval(graph["beta"], 0 * mode)
    np.testing.assert_allclose(pm.find_MAP(model=graph, progressbar=False)["beta"], mode, atol=1e-3)
    value, x = graph.compile_logp(**UNCOMPILED), alone.design.to_numpy()
    exact = [
        stats.poisson.logpmf(alone.images.values, np.exp(x @ b)).sum() for b in (mode, 0 * mode)
    ]
    assert value({"beta": mode}) - value({"beta": 0 * mode}) == pytest.approx(exact[0] - exact[1])


def test_nuts_on_a_region_agrees_with_laplace_and_the_sandwich():
    region = np.arange(12).reshape(4, 3) >= 6
    fit = model("poisson").fit().within(region)
    nuts, laplace = (bi.compare(fit, sampler=sampler) for sampler in ("nuts", "laplace"))
    assert nuts.posteriors["raw"].diagnostics.r_hat < 1.01
    assert fit.model.pymc_model(region=region).coords["pixel"] == tuple(range(6))
    for kind in ("raw", "calibrated"):
        np.testing.assert_allclose(nuts.posteriors[kind].sd, laplace.posteriors[kind].sd, rtol=0.08)
        np.testing.assert_allclose(nuts.posteriors[kind].mean, fit.estimate, atol=0.03)
    np.testing.assert_allclose(laplace.posteriors["calibrated"].sd, fit.se, rtol=0.12)
