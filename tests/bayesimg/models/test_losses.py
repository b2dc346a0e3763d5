"""Every smooth loss serves the thin plate and both spline models."""

import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
import xarray as xr

import bayesimg as bi
from tests import plain
from tests.bayesimg.cli.running import QUICK, run
from tests.examples import render

MODELS = ("mean", "regression", "thin plate")


def build(name, loss, **settings):
    """One value in ten is far too high."""
    rng = np.random.default_rng(0)
    if name == "thin plate":
        coords, values, _ = bi.simulate_thin_plate(80, "bump")
        return bi.ThinPlate(coords, values + 15 * (rng.random(80) < 0.1), loss, **settings)
    images, table, _ = bi.simulate_regression(30, mask=np.ones((8, 8)))
    values = images.values + 15 * (rng.random(images.values.shape) < 0.1)
    values[0, :9] = np.nan
    images = bi.Images(values, coords=images.coords)
    settings |= {"loss": loss, "degree": 2, "smoothness": 0}
    if name == "mean":
        return bi.MeanImage(images, **settings)
    return bi.ImageRegression(images, "~ x1", table, **settings)


def biweight(basis, energy, values, k):
    """Reweighted least squares from the median, with statsmodels' weights."""
    fitted = np.nanmedian(values)
    for _ in range(2000):
        weights = np.nan_to_num(sm.robust.norms.TukeyBiweight(k).weights(values - fitted))
        weights *= ~np.isnan(values)
        gram = basis.T @ (weights[:, None] * basis)
        fitted = basis @ np.linalg.solve(gram + energy, (weights * np.nan_to_num(values)) @ basis)
    return fitted


@pytest.mark.parametrize("name", MODELS[:2])
def test_a_spline_under_the_biweight_is_the_plain_fit(name):
    model = build(name, "tukey", k=6.0, penalty=0.01)
    fit = model.fit()
    if name == "mean":
        basis, energy = plain.dense(model)
        basis, energy = np.tile(basis, (30, 1)), 0.01 * energy
        fitted = np.tile(fit.estimate[0], 30)
    else:
        written = plain.Regression(model, [0.01, 0.01])
        basis, energy = written.u.reshape(30 * 64, -1), written.penalty
        fitted = fit.predict().to_numpy().ravel()
    values = model.images.values.ravel()
    np.testing.assert_allclose(fitted, biweight(basis, energy, values, 6.0), atol=1e-6)
    beyond = np.abs(values - fitted).reshape(30, -1)[1:] >= 6
    np.testing.assert_allclose(fit.subjects["rejected"][1:], beyond.mean(axis=1))


def test_a_flat_thin_plate_under_the_biweight_is_a_robust_plane():
    model = build("thin plate", "tukey", scale=1, penalty=1e9)
    expected = biweight(sm.add_constant(model.coords), 0, model.values, 4.685)
    np.testing.assert_allclose(model.fit().estimate[0], expected, atol=1e-6)


def test_outliers_have_no_say_under_the_biweight_however_far_they_lie():
    model = build("thin plate", "tukey", scale=1, penalty=1e-3)
    fit = model.fit()
    beyond = np.abs(fit.residuals) > 4.685
    assert beyond.sum() > 3
    moved = bi.ThinPlate(model.coords, model.values + 500 * beyond, "tukey", 1, penalty=1e-3)
    xr.testing.assert_allclose(moved.fit().estimate, fit.estimate, atol=1e-6)


@pytest.mark.parametrize("loss", ["tukey", "logistic"])
@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_the_mode_from_a_cold_start(name, loss):
    model = build(name, loss, penalty=0.01)
    fit = model.fit()
    graph = model.pymc_model()
    start = build(name, "huber", penalty=1).fit().coefficients
    assert np.abs(start - fit.coefficients).max() > 0.05
    found = pm.find_MAP({"theta": start.copy()}, model=graph, progressbar=False, tol=1e-15)
    np.testing.assert_allclose(found["beta"], fit.estimate, atol=2e-3)


@pytest.mark.parametrize("loss", ["tukey", "logistic"])
@pytest.mark.parametrize("name", MODELS)
def test_a_reopened_fit_is_the_same_minimum_with_the_same_report(name, loss, tmp_path):
    fit = build(name, loss).fit()
    fit.save(tmp_path / "fit.nc")
    again = bi.load_fit(tmp_path / "fit.nc")
    np.testing.assert_allclose(again.coefficients, fit.coefficients, atol=1e-5)
    page = render(bi.compare(again, sampler="laplace", draws=40))
    assert f"under the {'Tukey biweight' if loss == 'tukey' else loss} loss" in page


def test_a_bounded_loss_has_no_generative_thin_plate():
    model = build("thin plate", "tukey")
    for ask in (
        lambda: model.pymc_model("hierarchical"),
        lambda: model.fit().sample("hierarchical"),
    ):
        with pytest.raises(bi.InputError, match="tukey loss is bounded"):
            ask()


def test_the_commands_take_the_biweight(tmp_path):
    np.save(tmp_path / "all.npy", np.random.default_rng(0).normal(size=(20, 8, 8)))
    for number, image in enumerate(np.load(tmp_path / "all.npy")):
        np.save(tmp_path / f"s{number}.npy", image)
    assert (
        run("mean", tmp_path / "s*.npy", "--loss", "tukey", "--out", tmp_path / "out", *QUICK) == 0
    )
    assert "tukey, local k" in (tmp_path / "out/summary.txt").read_text("utf-8")
