"""Copied rows, correlated errors, ties, unlike units and the date line."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.spatial.distance import cdist

import bayesimg as bi
from freq.ridge.correlation import Correlation, Decay

SETTINGS = [("huber", "rcv"), ("squared", "gcv"), ("logistic", "gcv"), ("absolute", "rcv")]


def surface(unit):
    return np.sin(3 * unit[:, 0]) * np.cos(4 * unit[:, 1]) + unit[:, 1]


def scattered(count=120, dim=2):
    rng = np.random.default_rng(0)
    unit = rng.random((count, dim))
    return unit, surface(unit) + rng.normal(0, 0.15, count)


def tracks():
    along = np.linspace(0, 1, 35)
    lines = [np.column_stack([along, np.full(35, at)]) for at in np.linspace(0.02, 0.98, 5)]
    return np.vstack(lines + [line[:, ::-1] for line in lines])


def drift(shape, rho=0.9):
    shocks = np.random.default_rng(0).normal(0, 0.3 * np.sqrt(1 - rho**2), shape)
    return signal.lfilter([1], [1, -rho], shocks).ravel()


def storm(count=200):
    rng = np.random.default_rng(0)
    unit = rng.random((count, 2))
    mean = 60 * np.maximum(0.3 - np.linalg.norm(unit - 0.4, axis=1), 0)
    return unit, mean * rng.gamma(12, 1 / 12, count), mean


def warned(match, *data, **settings):
    with pytest.warns(bi.BayesimgWarning, match=match):
        return bi.ThinPlate(*data, **settings).fit()


def held(fit, truth):
    band = fit.band(draws=100)
    return (band.lower.values[0] <= truth) & (truth <= band.upper.values[0])


def error(fit, truth):
    return np.sqrt(np.mean((fit.estimate.values[0] - truth) ** 2))


@pytest.mark.parametrize(("loss", "penalty"), SETTINGS)
@pytest.mark.parametrize(("copies", "moved"), [(40, 0), (120, 0), (120, 1e-4)])
def test_copies_give_the_fit_without_them(loss, penalty, copies, moved):
    unit, values = scattered()
    rows = np.r_[:120, :copies]
    sites = np.vstack([unit, unit[:copies] + moved])
    fit = warned(f"{copies} of .* rows repeat", sites, values[rows], loss, penalty=penalty)
    plain = bi.ThinPlate(unit, values, loss, penalty=penalty).fit()
    np.testing.assert_allclose(fit.estimate[0], plain.estimate[0, rows])
    np.testing.assert_allclose(fit.band(draws=50).upper[0], plain.band(draws=50).upper[0, rows])
    np.testing.assert_allclose(fit.sites["residual"], plain.residuals[rows])
    assert "counted once" in fit.summary()


def test_with_a_given_penalty_copies_count_but_do_not_narrow_the_errors():
    unit, values = scattered()
    plain = bi.ThinPlate(unit, values, "squared", penalty=1e-4).fit()
    fit = bi.ThinPlate(unit.repeat(4, 0), values.repeat(4), "squared", penalty=1e-4).fit()
    np.testing.assert_allclose(fit.estimate[0, ::4], plain.estimate[0])
    assert np.mean(fit.se.values[0, ::4] / plain.se.values[0]) == pytest.approx(1, abs=0.2)


def test_the_fit_to_copies_is_the_mode_of_its_graph():
    unit, values = scattered(30)
    fit = warned("repeat", unit.repeat(2, 0), values.repeat(2))
    graph = fit.model.pymc_model()
    slope = graph.compile_fn(graph.dlogp(), mode="FAST_COMPILE")({"theta": fit.coefficients})
    assert np.abs(slope).max() < 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_replicates_that_tie_by_chance_all_count(seed):
    rng = np.random.default_rng(seed)
    unit = rng.random((50, 2)).repeat(3, 0)
    rounded = (surface(unit) + rng.normal(0, 0.15, 150)).round(1)
    for values in (rounded, rng.poisson(3 * unit[:, 0] ** 3), np.maximum(rounded - 0.7, 0)):
        fit = bi.ThinPlate(unit, values, "squared").fit()
        assert fit.residuals.sum() == pytest.approx(0, abs=1e-8)
        assert "copies" not in fit.summary()


@pytest.mark.parametrize("decay", [Decay(0.1, 0.2), Decay(0.05, 0.01, smooth=True)])
def test_the_sparse_correlation_is_close_to_the_dense_one(decay):
    places = np.random.default_rng(0).random((200, 1))
    source = np.r_[:200, :20]
    scaled = cdist(places, places) / decay.reach
    dense = (1 - decay.nugget) * np.exp(-scaled) * (1 + decay.smooth * scaled)
    dense = (dense + decay.nugget * np.eye(200))[source][:, source]
    correlation = Correlation(source, places, decay)
    root = correlation.colour(np.eye(200))
    np.testing.assert_allclose(root @ root.T, dense, atol=0.05)
    np.testing.assert_allclose(correlation.loadings(np.eye(220)), root.T, atol=1e-10)
    assert correlation.effective_rows == pytest.approx(220**2 / dense.sum(), rel=0.05)


@pytest.mark.parametrize(("loss", "penalty"), SETTINGS)
def test_drift_along_tracks_is_not_fitted(loss, penalty):
    unit, truth = tracks(), surface(tracks())
    fit = warned("along tracks", unit, truth + drift((10, 35)), loss, penalty=penalty)
    assert fit.degrees_of_freedom < 40
    assert error(fit, truth) < 0.2
    assert held(fit, truth).all()


def test_standard_errors_on_shuffled_tracks_are_those_of_the_true_correlation():
    rows = np.random.default_rng(1).permutation(350)
    unit, values = tracks(), surface(tracks()) + drift((10, 35))
    fit = warned("along tracks", unit[rows], values[rows], "squared")
    distance = cdist(unit, unit)
    kernel = distance**2 * np.log(distance + (distance == 0)) / (8 * np.pi)
    plane = np.column_stack([np.ones(350), unit])
    ridge = 2 * 350 * fit.penalty * np.eye(350)
    system = np.block([[kernel + ridge, plane], [plane.T, np.zeros((3, 3))]])
    smoother = np.hstack([kernel, plane]) @ np.linalg.inv(system)[:, :350]
    within = 0.3**2 * 0.9 ** np.abs(np.subtract.outer(np.arange(35), np.arange(35)))
    exact = np.sqrt(np.diag(smoother @ np.kron(np.eye(10), within) @ smoother.T))
    assert np.mean(fit.se.values[0] / exact[rows]) == pytest.approx(1, abs=0.3)
    calibrated = fit.sample(sampler="laplace", draws=200)
    assert float((calibrated.sd / fit.band(draws=50).se).mean()) == pytest.approx(1, abs=0.15)
    with pytest.warns(bi.BayesimgWarning, match="bootstrap takes errors"):
        fit.band(method="weighted", draws=20)
    with pytest.warns(bi.BayesimgWarning, match="hierarchical model takes errors"):
        fit.sample("hierarchical", "laplace", 10)


def test_a_series_with_correlated_errors_unless_the_user_knows_better():
    time = np.linspace(0, 1, 400)
    values = np.sin(6 * time) + drift((1, 400), 0.8)
    fit = warned("cannot tell", time, values)
    assert error(fit, np.sin(6 * time)) < 0.15
    assert held(fit, np.sin(6 * time)).all()
    assert bi.ThinPlate(time, values, independent=True).fit().degrees_of_freedom > 80


def test_an_error_shared_within_each_cluster():
    rng = np.random.default_rng(0)
    unit = rng.random((50, 2)).repeat(6, 0) + rng.normal(0, 0.002, (300, 2))
    noise = rng.normal(0, 0.3, 50).repeat(6) + rng.normal(0, 0.05, 300)
    rows = rng.permutation(300)
    fit = warned("within clusters", unit[rows], (surface(unit) + noise)[rows])
    assert held(fit, surface(unit)[rows]).all()


@pytest.mark.parametrize("sd", [0, 0.1])
def test_fine_detail_is_not_taken_for_errors(sd):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 350)
    waves = np.sin(15 * tracks()[:, 0]) * np.cos(12 * tracks()[:, 1])
    for sites, truth in ((time, np.sin(130 * time)), (time, 1.0 * (time > 0.3)), (tracks(), waves)):
        fit = bi.ThinPlate(sites, truth + rng.normal(0, sd, 350), "squared").fit()
        assert error(fit, truth) < 0.08


@pytest.mark.parametrize(("loss", "penalty"), SETTINGS)
def test_a_storm_on_a_dry_day_is_fitted(loss, penalty):
    unit, rain, mean = storm()
    fit = bi.ThinPlate(unit, rain, loss, penalty=penalty).fit()
    assert float(fit.estimate.max()) == pytest.approx(mean.max(), rel=0.3)
    assert held(fit, mean)[mean > 1].all()


def test_a_faulty_gauge_in_the_storm_is_still_an_outlier():
    unit, rain, mean = storm()
    rain[np.argsort(mean)[-20]] = 700
    fit = bi.ThinPlate(unit, rain).fit()
    assert error(fit, mean) < 1
    assert fit.outliers[rain.argmax()]
    assert fit.outliers.sum() < 0.2 * (rain > 0).sum()


def test_the_band_of_coarsely_rounded_values_holds_the_surface():
    unit = scattered(250)[0]
    assert held(bi.ThinPlate(unit, np.round(2 * surface(unit))).fit(), 2 * surface(unit)).all()


def test_unlike_units_do_not_matter_and_derivatives_keep_them():
    unit, values = scattered()
    fit, other = (warned("unlike units", unit * [1, by], values) for by in (3e3, 1e9))
    np.testing.assert_allclose(fit.estimate.values, other.estimate.values, atol=1e-6)
    assert error(fit, surface(unit)) < 1.25 * error(bi.ThinPlate(unit, values).fit(), surface(unit))
    point, step = np.array([[0.4, 1500]]), np.array([0, 0.01])
    slope = (fit.predict(point + step).values - fit.predict(point - step).values) / 0.02
    np.testing.assert_allclose(fit.predict(point, (0, 1)), slope, rtol=1e-5)
    given = warned("takes them as they are", unit * [1, 3e3], values, penalty=1.0)
    assert "axes" not in given.summary()


def test_a_transect_is_fitted_alike_whichever_way_it_runs():
    rng = np.random.default_rng(0)
    sites = rng.random((150, 2)) * [200, 4]
    values = np.sin(sites.sum(axis=1) / 15) + rng.normal(0, 0.2, 150)
    turned = bi.ThinPlate(sites @ [[0.6, 0.8], [-0.8, 0.6]], values).fit()
    fit = bi.ThinPlate(sites, values).fit()
    np.testing.assert_allclose(fit.estimate.values, turned.estimate.values, atol=1e-6)


def across(middle, west):
    unit, values = scattered()
    joined = pd.DataFrame({"Lon": middle - 10 + 20 * unit[:, 0], "Lat": 20 * unit[:, 1]})
    return joined, joined.assign(Lon=(joined["Lon"] - west) % 360 + west), values


@pytest.mark.parametrize(("middle", "west"), [(180, -180), (0, 0)])
def test_longitudes_are_joined_across_the_seam(middle, west):
    joined, cut, values = across(middle, west)
    fit, plain = (bi.ThinPlate(sites, values).fit() for sites in (cut, joined))
    np.testing.assert_allclose(fit.estimate.values, plain.estimate.values, atol=1e-8)
    np.testing.assert_array_equal(fit.sites["Lon"], cut["Lon"])
    for each, points in ((fit, joined), (fit, cut), (plain, cut)):
        np.testing.assert_allclose(each.predict(points), plain.estimate[0], atol=1e-7)
    grid = fit.grid(15).estimate[0]
    assert grid.indexes["Lon"].is_monotonic_increasing
    assert west <= grid["Lon"].min() < grid["Lon"].max() < west + 360
    table = grid.to_dataframe().dropna()
    assert len(table) == plain.grid(15).estimate.count()
    np.testing.assert_allclose(plain.predict(table), table["estimate"], atol=1e-7)
    assert np.ptp(fit.plot().axes[0].get_xlim()) < 25
    plt.close("all")
    unnamed = warned("looks like longitudes", cut.to_numpy(), values)
    np.testing.assert_allclose(unnamed.estimate.values, plain.estimate.values, atol=1e-8)


def test_a_flat_fit_that_misses_a_pattern_says_so():
    unit, values = scattered(300)
    sites = pd.DataFrame(unit * [1e5, 1], columns=["east", "north"])
    warned("nearly flat", sites, values - surface(unit) + np.cos(9 * unit[:, 1]))


def test_a_flat_quantile_is_judged_by_the_side_of_its_residuals():
    ozone = bi.load_ozone().dropna()
    sites = ozone[["longitude", "latitude"]]
    fit = bi.ThinPlate(sites, ozone["ozone"], "quantile", quantile=0.9).fit()
    assert fit.degrees_of_freedom < 5
    assert fit.warnings == ()


def test_all_that_was_decided_is_saved_and_pickled(tmp_path):
    rows = np.r_[:350, :30]
    sites = pd.DataFrame(tracks() * 20 + [170, 0], columns=["lon", "lat"])
    sites["lon"] = (sites["lon"] + 180) % 360 - 180
    values = surface(tracks()) + drift((10, 35))
    survey = warned("repeat|along tracks", sites.iloc[rows], values[rows])
    rain = warned("unlike units", storm()[0] * [1, 1e4], storm()[1])
    for fit in (survey, survey.grid(8), rain):
        fit.save(tmp_path / "fit.nc", overwrite=True)
        for again in (bi.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
            assert str(again.summary()) == str(fit.summary())
            assert again.estimate.equals(fit.estimate)
            np.testing.assert_allclose(
                again.band(draws=50).upper, fit.band(draws=50).upper, atol=1e-4
            )
