"""Users' own traces: what is read from them, and what is refused."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesimg as bi
from bayesimg._compat import inference_data
from tests import examples

DIMS = ("chain", "draw", "term", "pixel")


@pytest.fixture(scope="module")
def fit():
    images, table, _ = bi.simulate_regression(20, mask=np.ones((3, 3)), seed=2)
    return bi.AdaptiveRegression(images, "~ x1", table, 0).fit()


@pytest.fixture(scope="module")
def beta():
    values = np.random.default_rng(0).normal(size=(4, 500, 2, 9)) + np.arange(18).reshape(2, 9)
    return xr.DataArray(values, {"term": ["Intercept", "x1"], "pixel": range(9)}, DIMS)


def trace(beta, **others):
    return inference_data({"posterior": xr.Dataset({"beta": beta} | others)})


def test_labels_decide_the_order(fit, beta):
    shuffled = beta.isel(term=[1, 0], pixel=[3, 1, 2, 0, 8, 7, 6, 5, 4])
    for given in (
        shuffled.transpose("pixel", "draw", "term", "chain"),
        shuffled.transpose(..., "term").rename(term="effect", pixel="place"),
        xr.DataArray(beta.values, dims=("chain", "draw", "beta_dim_0", "beta_dim_1")),
    ):
        posterior = fit.posterior(trace(given))
        np.testing.assert_array_equal(posterior.idata.posterior["beta"], beta)
    found = fit.contrast(gap="x1 - Intercept").posterior(trace(shuffled)).probability(9)
    expected = (beta.sel(term="x1") - beta.sel(term="Intercept") > 9).mean(("chain", "draw"))
    np.testing.assert_array_equal(found.values.ravel(), expected)


def test_diagnostics_are_those_of_arviz(fit, beta):
    found = fit.posterior(trace(beta, fixed=0 * beta)).diagnostics
    assert found.r_hat == pytest.approx(float(az.rhat(xr.Dataset({"b": beta}))["b"].max()))
    assert found.divergences is None
    statistics = xr.Dataset({"diverging": beta[..., 0, 0] > 2, "depth": beta[..., 0, 0]})
    groups = {"posterior": xr.Dataset({"beta": beta}), "sample_stats": statistics}
    with pytest.warns(bi.BayesimgWarning, match="there were divergences"):
        posterior = fit.posterior(inference_data(groups))
    assert posterior.diagnostics.divergences == (beta[..., 0, 0] > 2).sum()
    assert "divergences" in posterior.band().warnings[0]


def test_other_variables_survive_a_file_whatever_their_names(fit, beta, tmp_path):
    given = beta.assign_coords(draw=5 * np.arange(500))
    trace(given, x=2 * given[..., 0, :].drop_vars("term"), y=given).to_netcdf(tmp_path / "trace.nc")
    fit.contrast("x1").posterior(tmp_path / "trace.nc", name="mine").save(tmp_path / "own.nc")
    posterior = bi.load_posterior(tmp_path / "own.nc")
    drawn = posterior.idata.posterior
    np.testing.assert_array_equal(drawn["x"], 2 * beta[..., 0, :])
    assert drawn["y"].dims == ("chain", "draw", "model_term", "pixel")
    page = examples.render(bi.compare(fit.contrast("x1"), posterior))
    assert "own trace (mine), with 2000 draws by a method that it does not record" in page
    assert "Hoffman" not in page


def test_a_trace_of_pymc(fit):
    with warnings.catch_warnings(action="ignore"):
        with pm.Model(coords={"term": ["x1", "Intercept"]}):
            pm.Normal("beta", [[5], [-5]], shape=(2, 9), dims=("term", "pixel"))
            drawn = pm.sample(100, tune=100, chains=1, nuts_sampler="pymc", progressbar=False)
        posterior = fit.posterior(drawn)
    assert posterior.sampler == "nuts"
    np.testing.assert_allclose(posterior.mean.mean(("x", "y")), [-5, 5], atol=0.3)


def test_copied_rows_and_other_points_of_a_thin_plate(tmp_path):
    coords, values, _ = bi.simulate_thin_plate(30)
    rows = np.r_[:30, :12]
    with pytest.warns(bi.BayesimgWarning, match="repeat the site"):
        fit = bi.ThinPlate(coords[rows], values[rows]).fit()
    raw = fit.sample("raw", "laplace")
    counted = raw.idata.posterior["beta"].values[..., :30]
    given = trace(xr.DataArray(counted, dims=DIMS))
    for view in (fit, fit.grid(5), fit.at(derivative=(1, 0))):
        view.sample("raw", "laplace").save(tmp_path / "own.nc", overwrite=True)
        own = bi.load_posterior(tmp_path / "own.nc").idata
        expected = own.posterior["beta"]
        for source in (given, raw.idata, own):
            found = view.posterior(source).idata.posterior["beta"]
            np.testing.assert_allclose(found, expected, atol=1e-7)
    with pytest.raises(bi.InputError, match="it holds the derivative"):
        fit.posterior(own)


def test_draws_outside_a_low_rank_basis_stay_at_the_sites():
    fit = bi.ThinPlate(*bi.simulate_thin_plate(30)[:2], rank=12).fit()
    given = trace(xr.DataArray(np.random.default_rng(0).normal(size=(4, 500, 1, 30)), dims=DIMS))
    assert fit.posterior(given).sd.mean() == pytest.approx(1, abs=0.02)
    with pytest.raises(bi.InputError, match="not splines of this fit"):
        fit.grid(4).posterior(given)


def test_what_does_not_belong_is_refused(fit, beta, tmp_path):
    left = fit.within(np.arange(9).reshape(3, 3) < 3)
    right = fit.within(np.arange(9).reshape(3, 3) > 5)
    with pytest.raises(bi.InputError, match="its pixels lie elsewhere"):
        left.posterior(right.sample("raw", "laplace").idata)
    for given, message in (
        (trace(beta[..., :8]), r"shape is \(2, 8\)"),
        (trace(beta.assign_coords(term=["Intercept", "age"])), "terms are Intercept, age"),
        (trace(beta.assign_coords(pixel=range(1, 10))), "its pixels are 1, 2"),
        (trace(beta.where(beta < 19)), "NaN or infinite"),
        (trace(0 * beta), "never moved"),
        (trace(beta[0]), "dims chain and draw"),
        (inference_data({"prior": xr.Dataset({"beta": beta})}), "no posterior group, only prior"),
        (inference_data({"posterior": xr.Dataset({"theta": beta})}), "one variable beta"),
        (beta.values, "trace must be"),
        (tmp_path / "absent.nc", "Cannot open"),
    ):
        with pytest.raises(bi.InputError, match=message):
            fit.posterior(given)


def test_a_study_takes_a_method_that_returns_one():
    def mine(fit, level, seed):
        return fit.posterior(fit.sample("raw", "laplace", 1000, seed, chains=1).idata)

    table = bi.study("thin-plate/bump/gaussian", [mine, "raw"], 1, levels=0.9, jobs=1).runs
    assert table["width"][0] == pytest.approx(table["width"][1])
