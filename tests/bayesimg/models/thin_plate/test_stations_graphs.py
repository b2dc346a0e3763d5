"""Graphs, posteriors and saved fits with covariates, weights and the sphere together."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import bayesimg as bi
from bayesimg.models.thin_plate.hierarchical import RidgeHierarchy
from bayesimg.models.thin_plate.posterior import WhitenedRidge
from bayesimg.results.base import core_of
from tests.examples import solution
from tests.graphs import density, start_of, uncompiled  # noqa: F401
from tests.stations import arguments, stations

TABLE = stations(30)
NEW = stations(5, seed=1)
FIXTURE = Path(__file__).resolve().parents[3] / "fixtures/format-1-additions/stations.nc"


def model(loss="huber", **settings):
    return bi.ThinPlate(**arguments(TABLE), loss=loss, **{"geometry": "sphere"} | settings)


@pytest.mark.parametrize("loss", ["squared", "huber", "logistic"])
def test_the_fit_is_the_mode_from_another_start(loss):
    plate = model(loss, penalty=1e-3)
    graph, fit = plate.pymc_model(), plate.fit()
    both = graph.compile_fn([-graph.logp(), -graph.dlogp()])
    found = optimize.minimize(lambda at: both({"theta": at}), np.zeros(30), jac=True, tol=1e-9)
    np.testing.assert_allclose(found.x, fit.coefficients, atol=1e-4)
    start = start_of(graph)
    np.testing.assert_allclose(start["beta"], fit.estimate)
    np.testing.assert_allclose(start["effects"], fit.effects()["estimate"])


@pytest.mark.parametrize("loss", ["tukey", "absolute"])
def test_the_sampler_sees_the_graphs_density_whose_top_is_the_fit(loss):
    plate = model(loss, penalty=1e-3)
    graph, target = plate.pymc_model(), WhitenedRidge(core_of(plate.fit()))
    logp = graph.compile_logp()
    top = logp({"theta": plate.fit().coefficients})
    for white in np.random.default_rng(0).normal(size=(2, 30)) * [[1], [1e-3]]:
        change = logp({"theta": target.coefficients(white)}) - top
        assert change < 0
        assert target.log_density(white)[0] == pytest.approx(change, abs=1e-8)


@pytest.mark.parametrize("loss", ["huber", "absolute"])
def test_the_hierarchical_density_is_the_graphs(loss):
    plate = model(loss)
    graph, target = plate.pymc_model("hierarchical"), RidgeHierarchy(solution(plate), None)
    target.prepare()
    both = graph.compile_fn([graph.logp(), *graph.logp([graph["y"]], sum=False)])
    gaps = []
    for white in np.random.default_rng(0).normal(size=(3, target.size)):
        logs, theta = target.parameters(white)
        logp, each = both({"sigma_log__": logs[0], "penalty_log__": logs[1], "theta": theta})
        sd = target.parameters(white + np.r_[0, 0, np.ones(30)])[1] - theta
        gaps.append(target.log_density(white)[0] - logp - np.log(sd).sum())
        fast = target.log_likelihood(logs[None], theta[None])[0]
        np.testing.assert_allclose(np.exp(fast), np.exp(each))
    assert np.ptp(gaps) < 1e-7
    numeric = optimize.approx_fprime(white, lambda at: target.log_density(at)[0], 1e-7)
    np.testing.assert_allclose(target.log_density(white)[1], numeric, atol=1e-4)


def test_the_hierarchical_posterior_has_the_effects_that_its_maps_show(tmp_path):
    twice = NEW.iloc[[0, 0]].assign(elevation=[1000, 1001])
    drawn = model().fit().at(twice, covariates=twice).sample("hierarchical", "laplace", 100)
    drawn.save(tmp_path / "drawn.nc")
    for each in (drawn, bi.load_posterior(tmp_path / "drawn.nc")):
        found = each.idata["posterior"]
        a_metre = np.diff(found["beta"])[..., 0, 0]
        np.testing.assert_allclose(found["effects"].sel(covariate="elevation"), a_metre, 1e-6)


def test_a_student_likelihood_has_the_weights_too():
    plate = model()
    fit = plate.fit()
    graph = plate.pymc_model(sigma=0.3, likelihood="student-t")
    expected = stats.t.logpdf(fit.residuals, 4, scale=0.3 / np.sqrt(TABLE["weight"]))
    np.testing.assert_allclose(density(graph, "y", theta=fit.coefficients), expected)


def test_every_posterior_elsewhere_lies_around_the_prediction():
    fit = model("squared").fit()
    there = fit.at(NEW, covariates=NEW)
    for kind in fit.kinds:
        drawn = there.sample(kind, "laplace", 100)
        assert (np.abs(drawn.mean - there.estimate) < 2 * drawn.sd).all()
    # The same draws, made at the sites and carried to the points.
    carried = there.posterior(fit.sample("raw", "laplace").idata)
    np.testing.assert_allclose(carried.mean, there.sample("raw", "laplace").mean)
    band = there.band(draws=100)
    np.testing.assert_array_equal(band.regions(10).inner, band.lower > 10)


@pytest.mark.parametrize("settings", [{}, {"geometry": "plane", "scales": "auto", "rank": 29}])
@pytest.mark.filterwarnings("ignore:The fit uses")
def test_all_comes_back_from_a_file_or_a_pickle(settings, tmp_path):
    fit = model(**settings).fit().grid(5, covariates={"elevation": 900, "soil": "sand"})
    fit.save(tmp_path / "fit.nc")
    for again in (bi.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.summary() == fit.summary()
        assert again.model.scales == fit.model.scales
        np.testing.assert_array_equal(again.model.weights, TABLE["weight"])
        xr.testing.assert_allclose(again.estimate, fit.estimate)
        pd.testing.assert_frame_equal(again.sites, fit.sites)
        xr.testing.assert_allclose(
            again.prediction_interval(NEW, covariates=NEW, weights=2).upper,
            fit.prediction_interval(NEW, covariates=NEW, weights=2).upper,
        )


def test_a_file_saved_earlier_gives_the_maps_that_it_holds():
    fit = bi.load_fit(FIXTURE)
    with xr.open_dataset(FIXTURE, engine="h5netcdf") as plain:
        np.testing.assert_allclose(fit.predict(NEW, covariates=NEW), plain["estimate"][0], 1e-7)
        np.testing.assert_allclose(fit.band(method="weighted", draws=20).se, plain["se"], 1e-5)
    assert fit.model.geometry == "sphere"
    assert fit.model.covariates == ("elevation", "soil")
    # The table is made anew, and the last bit of NumPy's exp depends on the processor.
    np.testing.assert_array_max_ulp(fit.model.weights, TABLE["weight"].to_numpy(), 1)


def test_the_scale_at_a_kink_does_not_collapse_where_many_values_are_fitted_exactly():
    drawn = model("absolute").fit().sample("hierarchical", "laplace", 100)
    mean_absolute_noise = 0.3 * np.sqrt(2 / np.pi)
    assert 0.2 < drawn.idata["posterior"]["sigma"].median() / mean_absolute_noise < 2
