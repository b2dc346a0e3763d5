import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import bayesimg as bi
from bayesimg.models.spline.posterior import WhitenedSpline
from bayesimg.results.base import core_of
from tests.shapes import bump, noise, sphere

MODELS = {
    "default": lambda images, table: bi.MeanImage(images),
    "paper": lambda images, table: bi.MeanImage(images, k=0.3),
    "squared, with holes": lambda images, table: bi.ImageRegression(images, "~ x1", table),
    "huber": lambda images, table: bi.ImageRegression(images, "~ x1", table, loss="huber"),
    "tukey": lambda images, table: bi.MeanImage(images, loss="tukey"),
    "logistic": lambda images, table: bi.ImageRegression(images, "~ x1", table, loss="logistic"),
    "ordinary": lambda images, table: bi.ImageRegression(
        bi.Images(images.values[:, 48:].reshape(24, 8, 12)), "~ x1 + x2", table
    ),
    "relaxed": lambda images, table: bi.MeanImage(spiked((12, 12))),
    "volume": lambda images, table: bi.MeanImage(spiked((8, 7, 6))),
    "surface": lambda images, table: bi.ImageRegression(on_a_sphere(), "~ x1", table),
}


def spiked(shape):
    return bi.Images(noise(24, shape, 0.8) + 4 * bump(shape, 2))


def on_a_sphere():
    points, triangles = sphere(60)
    return bi.Images(noise(24, (60,)) + points[:, 2], coords=points, triangles=triangles)


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_the_mode_and_the_sampler_sees_the_same_density(small_images, study, name):
    model = MODELS[name](small_images, study[1][:24])
    fit, graph = model.fit(), model.pymc_model()
    assert name not in ("relaxed", "volume") or (fit.local_penalty < fit.penalty).any()
    logp, gradient = graph.compile_logp(), graph.compile_dlogp()
    mode = {"theta": fit.coefficients}
    assert np.abs(gradient(mode)).max() < 1e-6

    target = WhitenedSpline(core_of(fit))
    white = np.random.default_rng(0).normal(size=(1, target.size))
    point = {"theta": target.coefficients(white)[0]}
    value, slope = target.log_density(white[0])
    assert value == pytest.approx(logp(point) - logp(mode))
    jacobian = target.coefficients(np.eye(target.size)) - fit.coefficients
    np.testing.assert_allclose(slope, jacobian @ gradient(point), atol=1e-7)


def test_find_map_agrees_from_a_cold_start(small_images):
    mesh = bi.Mesh.from_polygon([[0, 0], [1, 0], [1, 1], [0, 1]], n_triangles=4)
    model = bi.MeanImage(small_images, mesh, degree=3, k=0.5, penalty=0.1)
    with model.pymc_model() as graph:
        graph.set_initval(graph["theta"], np.zeros(model.basis.dimension))
        found = pm.find_MAP(progressbar=False, tol=1e-14)
    np.testing.assert_allclose(
        found["beta"].ravel(), model.fit().estimate.values.ravel(), atol=1e-4
    )
    assert tuple(graph.named_vars_to_dims["y"]) == ("subject", "pixel")


def test_the_log_density_is_the_objective_and_the_prior_is_flat_on_planes(small_images):
    model = bi.MeanImage(small_images, k=0.3, penalty=0.02)
    graph, basis = model.pymc_model(sigma=1), model.basis
    first, second = np.random.default_rng(0).normal(size=(2, basis.dimension))

    def objective(theta):
        residuals = small_images.values - basis.evaluate(small_images.coords) @ theta
        return np.nansum(special.huber(0.3, residuals)) + 0.01 * theta @ basis.penalty @ theta

    logp, prior = graph.compile_logp(), graph.compile_logp([graph["theta"]])
    change = logp({"theta": first}) - logp({"theta": second})
    assert change == pytest.approx(objective(second) - objective(first))
    plane = basis.null_space @ [100, -50, 70]
    assert prior({"theta": first + plane}) == pytest.approx(prior({"theta": first}))


@pytest.mark.parametrize("k", [0.3, 2.0, np.inf])
def test_the_huber_distribution(k):
    x = np.linspace(-250, 250, 200_001)
    logp = pm.logp(bi.Huber.dist(1.0, k, 1.5), x).eval()
    np.testing.assert_allclose(np.ptp(logp + special.huber(k, x - 1) / 1.5**2), 0, atol=1e-9)
    cdf = integrate.cumulative_trapezoid(np.exp(logp), x, initial=0)
    assert cdf[-1] == pytest.approx(1)
    draws = pm.draw(bi.Huber.dist(1.0, k, 1.5, shape=20_000), random_seed=0)
    assert stats.kstest(draws, lambda at: np.interp(at, x, cdf)).pvalue > 0.001


def test_huber_serves_in_a_users_own_model():
    data = pm.draw(bi.Huber.dist(3.0, 1.0, 2.0, shape=5000), random_seed=0)
    with pm.Model():
        bi.Huber("y", pm.Flat("mu"), 1.0, pm.HalfNormal("sigma", 10), observed=data)
        found = pm.find_MAP(progressbar=False)
    np.testing.assert_allclose([found["mu"], found["sigma"]], [3, 2], atol=0.2)
