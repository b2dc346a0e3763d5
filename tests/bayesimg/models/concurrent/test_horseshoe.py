import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayesimg as bi
from tests.graphs import concurrent, density, fit_of, start_of


@pytest.mark.parametrize("priors", [None, {"local_scale": pm.HalfStudentT.dist(3, 1)}])
@pytensor.config.change_flags(mode="FAST_COMPILE")
def test_the_density_is_the_papers_and_the_transform_leaves_it_alone(priors):
    model = fit_of(concurrent).model
    graph = model.pymc_model("hierarchical", prior="horseshoe", priors=priors)
    size = model.map_basis().size
    rng = np.random.default_rng(0)
    local = rng.lognormal(size=size)
    point = {"sigma": 0.4, "global_scale": [0.1, 0.3], "slab_scale": [2.0, 1.0]}
    point |= {"local_scale": local, "theta": rng.normal(size=size)}
    tau = np.repeat(point["global_scale"], size // 2)
    c = np.repeat(point["slab_scale"], size // 2)
    sd = tau * np.sqrt(c**2 * local**2 / (c**2 + tau**2 * local**2))
    expected = stats.norm(0, sd).logpdf(point["theta"])
    np.testing.assert_allclose(density(graph, "theta", **point), expected)
    half_t = np.log(2) + stats.t(3 if priors else 1).logpdf(local)
    np.testing.assert_allclose(density(graph, "local_scale", **point), half_t, rtol=1e-6)

    at = graph.initial_point()
    outputs = graph.replace_rvs_by_values([graph["theta"]])
    theta = graph.compile_fn(outputs[0], inputs=graph.value_vars, on_unused_input="ignore")
    slopes = theta(at | {"theta_standardised__": at["theta_standardised__"] + 1}) - theta(at)
    start = start_of(graph)
    plain = density(graph, "theta", **{name: start[name] for name in point}).sum()
    assert graph.compile_logp(graph["theta"])(at) == pytest.approx(plain + np.log(slopes).sum())


@pytest.mark.filterwarnings("ignore:NUTS may not have converged")
def test_it_shrinks_the_nulls_more_and_the_large_coefficients_less_than_the_lasso():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(16, 16))
    slope = np.zeros((16, 16))
    slope[:8, 8:] = 1
    model = bi.ConcurrentRegression(1 + slope * x + rng.normal(0, 0.5, x.shape), {"x": x})
    basis = model.map_basis()
    maps = np.r_[np.ones(256), slope.ravel()]
    truth = np.linalg.lstsq(basis.values.toarray(), maps - basis.offset)[0]
    large = np.abs(truth) > 1e-6

    def errors(posterior):
        error = posterior.idata["posterior"]["theta"].mean(["chain", "draw"]).to_numpy() - truth
        return np.array([np.sqrt(np.mean(error[which] ** 2)) for which in (~large, large)])

    graph = model.pymc_model(prior="horseshoe")
    horseshoe = model.fit().sample(graph=graph, draws=400, chains=1)
    assert (errors(horseshoe) < 0.7 * errors(model.fit().sample(draws=400, chains=1))).all()
    assert horseshoe.diagnostics.divergences == 0
    steep = horseshoe.probability(above=0.5).sel(term="x").to_numpy()
    assert steep[slope == 1].mean() > 0.95
    assert steep[slope == 0].mean() < 0.05
