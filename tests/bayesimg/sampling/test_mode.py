import numpy as np
import pymc as pm
import pytest
from scipy import optimize
from sklearn.linear_model import Lasso, QuantileRegressor

import bayesimg as bi
from bayesimg.sampling import curvature
from tests import examples, plain


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 12)) + rng.normal(size=(40, 1))
    return x, x[:, :3] @ [2, -1, 0.5] + rng.normal(size=40)


@pytest.mark.parametrize("name", ["regression", "thin-plate"])
def test_the_mode_of_a_spline_graph_is_its_fit(name):
    fit = examples.fit(name)
    found = bi.find_map(fit.model.pymc_model(), start={"theta": 0})
    np.testing.assert_allclose(found["theta"], fit.coefficients, atol=1e-6)


def test_the_mode_of_an_adaptive_graph_is_its_fit():
    fit = examples.fit("counts")
    found = bi.find_map(fit.model.pymc_model(), start={"beta": 1})
    np.testing.assert_allclose(found["beta"], fit.estimate.values.reshape(2, -1), atol=1e-6)


def test_the_lasso_graph_gives_the_fit_with_its_zeros():
    response, x, _ = bi.simulate_concurrent(size=16)
    fit = bi.ConcurrentRegression(response, {"x": x}, tolerance=1e-12).fit()
    found = bi.find_map(fit.model.pymc_model(), start={"theta": 1})
    np.testing.assert_array_equal(found["theta"] != 0, fit.coefficients.ravel() != 0)
    np.testing.assert_allclose(found["beta"], fit.estimate.values.reshape(2, -1), atol=1e-5)


def test_a_kinked_thin_plate():
    coords, values, _ = bi.simulate_thin_plate(40)
    fit = bi.ThinPlate(coords, values, "quantile", quantile=0.8).fit()
    found = bi.find_map(fit.model.pymc_model(), start={"theta": 0})
    np.testing.assert_allclose(found["beta"], fit.estimate, atol=1e-6)


@pytest.mark.parametrize("dense", [4000, 0])
def test_an_edit_moves_the_mode_to_the_known_place(small_images, dense, monkeypatch):
    monkeypatch.setattr(curvature, "LARGEST_DENSE", dense)
    model = bi.MeanImage(small_images, loss="squared", penalty=0.01)
    with model.pymc_model(sigma=1) as graph:
        pm.Potential("pull", -50 * (graph["beta"] ** 2).sum())
    basis, energy = plain.dense(model)
    weights = np.isfinite(small_images.values).sum(axis=0) + 100
    normal = basis.T @ (weights[:, None] * basis) + 0.01 * energy
    theta = np.linalg.solve(normal, basis.T @ np.nansum(small_images.values, axis=0))
    np.testing.assert_allclose(bi.find_map(graph)["beta"][0], basis @ theta, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_lasso_from_scratch_is_that_of_scikit_learn(data, unit):
    x, y = data
    with pm.Model() as graph:
        slopes = pm.Laplace("slopes", 0, 0.1 * unit, shape=12)
        pm.Normal("y", pm.math.dot(x, slopes), unit, observed=y * unit)
    expected = Lasso(10 / 40, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(x, y).coef_
    found = bi.find_map(graph)["slopes"] / unit
    assert 0 < np.count_nonzero(expected) < 12
    np.testing.assert_array_equal(found != 0, expected != 0)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_kinks_in_a_potential(data):
    x, y = data
    with pm.Model() as graph:
        slopes = pm.Flat("slopes", shape=12)
        errors = y - pm.math.dot(x, slopes)
        loss = pm.math.maximum(0.7 * errors, -0.3 * errors).sum() + 2 * abs(slopes).sum()
        pm.Potential("loss", -loss)
    expected = QuantileRegressor(quantile=0.7, alpha=2 / 40, fit_intercept=False).fit(x, y).coef_
    np.testing.assert_allclose(bi.find_map(graph)["slopes"], expected, atol=1e-6)


def test_there_is_no_jacobian_and_the_names_are_those_of_pymc(data):
    _, y = data
    with pm.Model() as graph:
        spread = pm.HalfFlat("spread")
        pm.Deterministic("variance", spread**2)
        pm.Normal("y", pm.Flat("mean"), spread, observed=y)
    found = bi.find_map(graph, start={"spread": 100})
    expected = {"mean": y.mean(), "spread": y.std(), "variance": y.var()}
    assert found == pytest.approx(expected | {"spread_log__": np.log(y.std())})
    assert bi.find_map(graph, start=found)["spread"] == pytest.approx(y.std())


def test_a_saddle_is_left():
    with pm.Model() as graph:
        pm.Normal("y", pm.Normal("a") * pm.Normal("b"), 1, observed=5.0)
    best = optimize.minimize_scalar(lambda p: p + (5 - p) ** 2 / 2).x
    found = bi.find_map(graph)
    assert found["a"] * found["b"] == pytest.approx(best, abs=1e-5)


def test_a_density_without_a_mode_raises():
    with pm.Model() as funnel:
        pm.Normal("effects", 0, pm.HalfNormal("spread"), shape=5)
    with pm.Model() as cliff:
        x = pm.Normal("x", 3)
        pm.Potential("wall", pm.math.switch(x < 1, 0, -np.inf))
    for graph, start in ((funnel, {"effects": 1}), (cliff, {"x": 0})):
        with pytest.raises(bi.ConvergenceError, match="No mode"):
            bi.find_map(graph, start=start)


def test_bad_input():
    with pm.Model() as graph:
        pm.HalfNormal("x", shape=2)
    for start, message in (({"z": 1}, "has z"), ({"x": [1, 2, 3]}, "shape"), ({"x": -1}, "finite")):
        with pytest.raises(bi.InputError, match=message):
            bi.find_map(graph, start=start)
    with graph:
        pm.Bernoulli("coin", 0.5)
    with pytest.raises(bi.InputError, match=r"discrete variables \(coin\)"):
        bi.find_map(graph)
    with pytest.raises(bi.InputError, match=r"must be a pm\.Model"):
        bi.find_map("graph")
