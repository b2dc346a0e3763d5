import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesimg as bi
from bayesimg.results.base import core_of
from tests.bayesimg.models.concurrent.densities import assert_nuts_sees_the_graph

UNCOMPILED = {"mode": "FAST_COMPILE"}  # quicker for a few calls


def fitted(wavelet="haar", shape=(8, 7), **settings):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, *shape))
    y = 1 + (np.arange(shape[1]) > 3) * x + rng.normal(0, 0.3, x.shape)
    y[0, 0, 0] = np.nan
    return bi.ConcurrentRegression(y, {"x": x}, wavelet, 1.0, tolerance=1e-12, **settings).fit()


@pytest.mark.parametrize("wavelet", ["haar", "coif1"])
def test_the_fit_is_the_mode(wavelet):
    fit = fitted(wavelet)
    graph, mode, rate = fit.model.pymc_model(), fit.coefficients.ravel(), 1 / (2 * fit.sigma**2)
    pull = (
        graph.compile_fn(pm.gradient(graph.logp(graph["y"]), graph.value_vars), **UNCOMPILED)(
            {"theta": mode}
        )
        / rate
    )
    assert 0 < np.count_nonzero(mode) < mode.size
    np.testing.assert_allclose(pull[mode != 0], np.sign(mode[mode != 0]), atol=1e-4)
    assert np.abs(pull).max() < 1 + 1e-4
    value = graph.compile_logp(**UNCOMPILED)
    drop = value({"theta": mode}) - value({"theta": 0 * mode})
    assert drop == pytest.approx(rate * (core_of(fit).solution.problem.squares - fit.objective))
    maps = graph["beta"].eval({graph["theta"]: mode}, **UNCOMPILED)
    np.testing.assert_allclose(maps, fit.estimate.values.reshape(2, -1), atol=1e-10)


def test_find_map_comes_close_from_afar():
    fit = fitted(shape=(4, 5))
    graph = fit.model.pymc_model()
    graph.set_initval(graph["theta"], np.ones(fit.coefficients.size))
    found = pm.find_MAP(model=graph, progressbar=False)["theta"]
    np.testing.assert_allclose(found, fit.coefficients.ravel(), atol=0.05)


@pytest.mark.parametrize(("kind", "wavelet"), [("raw", "coif1"), ("hierarchical", "haar")])
def test_nuts_sees_the_graphs_density(kind, wavelet):
    model = fitted(wavelet).model
    priors = None if kind == "raw" else {"sigma": pm.HalfNormal.dist(1.0)}
    assert_nuts_sees_the_graph(model, kind, priors)


def test_draws_have_the_bayesian_lassos_moments():
    """With an intercept alone the coefficients are independent, and a sum gives their moments."""
    y = np.random.default_rng(0).normal(size=(4, 4)) * 2
    fit = bi.ConcurrentRegression(y, {}, penalty=2.0, levels=(1, 2), sigma=1.0).fit()
    free = bi.ConcurrentRegression(y, {}, penalty=1e-6, levels=(1, 2), sigma=1.0).fit().coefficients
    grid = np.linspace(-12, 12, 4001)[:, None]
    density = stats.norm.pdf(grid, free.ravel()) * stats.laplace.pdf(grid)
    mean, square = ((grid**power * density).sum(0) / density.sum(0) for power in (1, 2))
    theta = fit.sample(draws=2000, tune=200).idata["posterior"]["theta"]
    np.testing.assert_allclose(theta.mean(["chain", "draw"]), mean, atol=0.12)
    np.testing.assert_allclose(theta.std(["chain", "draw"]), np.sqrt(square - mean**2), rtol=0.12)


@pytest.mark.filterwarnings("ignore:NUTS may not have converged")
def test_the_hierarchy_finds_the_noise_and_laplace_the_spread():
    fit = fitted(shape=(8, 8))
    drawn = fit.sample("hierarchical", draws=150, chains=2, tune=150).idata["posterior"]
    assert drawn["scale"].dims == ("chain", "draw", "term", "level")
    assert float(drawn["sigma"].mean()) == pytest.approx(0.3, abs=0.05)
    nuts, laplace = (fit.sample(sampler=s, draws=200, chains=2) for s in ("nuts", "laplace"))
    assert float((laplace.sd / nuts.sd).median()) == pytest.approx(1, abs=0.2)
    with pytest.raises(bi.InputError, match="use sampler='nuts'"):
        fit.sample("hierarchical", "laplace")
