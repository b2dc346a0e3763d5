"""The loss-likelihood bootstrap and the tempered posterior."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from sklearn.linear_model import Lasso

import bayesimg as bi
from tests import examples, plain

# The rate goes with the square of a quantile of the resamples, and so errs by several percent.
RATE_ERROR = 0.25


def draws_of(posterior):
    return posterior.idata.posterior["beta"].values[0]


def weights(units, count=4):
    return [rng.standard_exponential(units) for rng in np.random.default_rng(0).spawn(count)]


@pytest.fixture(scope="module")
def plate():
    coords, values, _ = bi.simulate_thin_plate(40)
    fit = bi.ThinPlate(coords, values, "squared", penalty=1e-3).fit()
    distances = np.linalg.norm(coords[:, None] - coords, axis=2)
    kernel = distances**2 * np.log(np.where(distances > 0, distances, 1)) / (8 * np.pi)
    free = np.linalg.svd(np.column_stack([np.ones(40), coords]))[0][:, 3:]
    energy = free @ np.linalg.solve(free.T @ kernel @ free, free.T)
    return fit, 2 * 40 * 1e-3 * energy


@pytest.fixture(scope="module")
def lasso():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(8, 8))
    y = 1 + x * np.repeat([0, 2], 4) + rng.normal(size=x.shape) / 2
    return bi.ConcurrentRegression(y, {"x": x}, penalty=2.0, standardise=False).fit(), x, y


def test_a_mean_is_refitted_by_subject(small_images):
    model = bi.MeanImage(small_images, k=0.5, penalty=0.01)
    basis, energy = plain.dense(model)
    drawn = draws_of(model.fit().sample("bootstrap", draws=4, chains=1))
    for draw, w in zip(drawn, np.random.default_rng(0).standard_exponential((4, 24)), strict=True):
        theta = plain.irls(basis, energy, small_images.values, 0.5, 0.01, w[:, None])[0]
        np.testing.assert_allclose(draw[0], basis @ theta, atol=1e-5)


def test_a_thin_plate_is_refitted_by_site(plate):
    fit, stiffness = plate
    drawn = draws_of(fit.sample("bootstrap", draws=4, chains=1))
    expected = [np.linalg.solve(np.diag(w) + stiffness, w * fit.model.values) for w in weights(40)]
    np.testing.assert_allclose(drawn[:, 0], expected, atol=1e-7)


@pytest.mark.parametrize("name", ["regression", "thin-plate"])
def test_the_draws_of_a_view_are_its_refits(name):
    fit = examples.fit(name)
    view = fit.at([[0.4, 0.5]], (1, 0)) if name == "thin-plate" else fit
    drawn = draws_of(view.sample("bootstrap", draws=6, chains=1, seed=3))
    np.testing.assert_allclose(drawn, view.refits(6, 3).values.reshape(drawn.shape))


def test_a_lasso_is_refitted_by_pixel(lasso):
    fit, x, y = lasso
    maps = fit.model.map_basis().values.toarray()
    design = maps[:64] + x.reshape(-1, 1) * maps[64:]
    drawn = draws_of(fit.sample("bootstrap", draws=4, chains=1))
    for draw, w in zip(drawn, weights(64), strict=True):
        peer = Lasso(2.0 / (2 * w.sum()), fit_intercept=False, tol=1e-12, max_iter=10**6)
        np.testing.assert_allclose(
            draw.ravel(), maps @ peer.fit(design, y.ravel(), w).coef_, atol=5e-3
        )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_voxels_are_refitted_by_subject(family):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=30)})
    values = rng.poisson(5, (30, 2, 2)).astype(float)
    fit = bi.AdaptiveRegression(bi.Images(values), "~ x", table, 0, family=family).fit()
    drawn = draws_of(fit.contrast("x - Intercept").sample("bootstrap", draws=4, chains=1))
    peer = {"gaussian": sm.families.Gaussian(), "poisson": sm.families.Poisson()}[family]
    for draw, w in zip(drawn, weights(30), strict=True):
        found = sm.GLM(values[:, 1, 0], sm.add_constant(table), peer, var_weights=w).fit().params
        assert draw[0, 2] == pytest.approx(found["x"] - found["const"], abs=1e-6)


def test_fifteen_copies_of_each_value_give_a_rate_of_a_fifteenth():
    mesh = bi.Mesh([[-0.5, -0.5], [5.5, -0.5], [5.5, 4.5], [-0.5, 4.5]], [[0, 1, 2], [0, 2, 3]])
    triangle = mesh.locate(np.indices((6, 5)).reshape(2, -1).T).reshape(6, 5)
    images = bi.Images(np.random.default_rng(0).normal(size=(300, 2))[:, triangle])
    fit = bi.MeanImage(images, mesh, 0, loss="squared").fit()
    posterior = fit.sample("tempered", "laplace")
    assert posterior.learning_rate == pytest.approx(1 / 15, rel=RATE_ERROR)
    raw = fit.sample("raw", "laplace")
    np.testing.assert_allclose(posterior.sd, raw.sd / np.sqrt(posterior.learning_rate))


@pytest.mark.parametrize("sampler", ["laplace", "nuts"])
def test_counts_with_four_times_their_variance_give_a_quarter(sampler):
    values = 4.0 * np.random.default_rng(0).poisson(5, (300, 2, 2))
    table = pd.DataFrame(index=range(300))
    fit = bi.AdaptiveRegression(bi.Images(values), "~ 1", table, 0, family="poisson").fit()
    posterior = fit.sample("tempered", sampler)
    assert posterior.learning_rate == pytest.approx(1 / 4, rel=RATE_ERROR)
    expected = (posterior.learning_rate * values.sum(axis=0)) ** -0.5
    np.testing.assert_allclose(posterior.sd[0], expected, rtol=0.06)


def test_the_rate_of_a_plain_implementation(plate):
    fit, stiffness = plate
    rng = np.random.default_rng(1)
    raw = fit.sample("raw", "laplace")
    variance = np.mean(raw.sd.values**2 / np.diag(np.linalg.inv(np.eye(40) + stiffness)))
    ratios = []
    for counts in rng.multinomial(40, np.full(40, 1 / 40), 600):
        inverse = np.linalg.inv(np.diag(counts) + stiffness)
        errors = inverse @ (counts * fit.model.values) - fit.estimate.values[0]
        drawn = np.linalg.cholesky(variance * inverse) @ rng.normal(size=(40, 400))
        sd = np.sqrt(variance * np.diag(inverse))
        critical = np.quantile(np.abs(drawn / sd[:, None]).max(axis=0), 0.95)
        ratios.append(np.abs(errors / sd).max() / critical)
    rate = optimize.bisect(lambda r: np.mean(np.sqrt(r) * np.array(ratios) <= 1) - 0.9501, 0.01, 99)
    assert fit.sample("tempered", "laplace").learning_rate == pytest.approx(rate, rel=RATE_ERROR)


def test_a_tempered_lasso_covers_its_fit_in_resamples(lasso):
    fit, x, y = lasso
    band = fit.sample("tempered", "laplace").band()
    half = (band.upper - band.center).values.reshape(2, -1)
    maps = fit.model.map_basis().values.toarray()
    design = maps[:64] + x.reshape(-1, 1) * maps[64:]
    covered = []
    for rows in np.random.default_rng(1).integers(64, size=(500, 64)):
        peer = Lasso(2.0 / 128, fit_intercept=False, max_iter=10**5).fit(design[rows], y.flat[rows])
        errors = (maps @ peer.coef_ - fit.estimate.values.ravel()).reshape(2, -1)
        covered.append((np.abs(errors) <= half).all(axis=1))
    assert np.mean(covered, axis=0).min() == pytest.approx(0.95, abs=0.04)


def test_they_are_described_cited_and_saved(plate, tmp_path):
    fit = plate[0]
    usual = bi.compare(fit, draws=20, sampler="laplace").posteriors
    assert list(usual) == ["calibrated", "raw", "hierarchical"]
    settings = {"methods": [], "kinds": ["bootstrap", "tempered"], "draws": 50, "chains": 1}
    comparison = bi.compare(fit, sampler="laplace", **settings)
    rate = comparison.posteriors["tempered"].learning_rate
    comparison.save(tmp_path / "both.nc")
    loaded = bi.load_comparison(tmp_path / "both.nc")
    assert loaded.posteriors["tempered"].learning_rate == rate
    assert f"learning rate  {rate:.3g}" in loaded.posteriors["tempered"].summary()
    assert "50 refits" in loaded.posteriors["bootstrap"].summary()
    page = examples.render(loaded)
    assert "(Lyddon, Holmes and Walker 2019), with 50 refits under exponential weights" in page
    assert f"learning rate of {rate:.3g}" in page
    assert "From the Laplace approximation: tempered posterior." in page
    assert page.count("Biometrika 106") == 2
