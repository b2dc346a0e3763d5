"""The estimate, the graph and the answers under spatially correlated noise."""

import numpy as np
import pytest
import pywt
import xarray as xr
from scipy import stats

import bayesimg as bi
from bayesimg.results.base import core_of
from tests import readings
from tests.bayesimg.models.concurrent.densities import assert_nuts_sees_the_graph
from tests.examples import solution
from tests.rasters import smooth_field

UNCOMPILED = {"mode": "FAST_COMPILE"}


def scene(slope, shape=(64, 64), seed=0):
    rng = np.random.default_rng(seed)
    x = 10 + 3 * smooth_field(rng, 1.5, shape)
    return 2 + slope * x + smooth_field(rng, 2, shape), x


def small(wavelet="haar", **settings):
    y, x = scene(np.where(np.arange(8) < 4, 0.0, 3.0), (8, 8))
    y[0, 0] = np.nan
    settings |= {"noise": "correlated", "tolerance": 1e-12}
    return bi.ConcurrentRegression(y, {"x": x}, wavelet, **settings)


@pytest.fixture(scope="module")
def stepped():
    slope = np.where(np.arange(64) < 27, 0.0, 1.0) + np.zeros((64, 1))
    y, x = scene(slope)
    return bi.ConcurrentRegression(y, {"x": x}).fit(), y, x, slope


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_the_slope_does_not_follow_the_noise(wavelet):
    y, x = scene(0.5)
    y[20:30, 5:25] = np.nan
    fit = bi.ConcurrentRegression(y, {"x": x}, wavelet).fit()
    paper = bi.ConcurrentRegression(y, {"x": x}, noise="independent").fit()
    assert fit.model.noise == "correlated"
    errors = [float(np.sqrt(((each.estimate[1] - 0.5) ** 2).mean())) for each in (fit, paper)]
    assert errors[0] < 0.02 < errors[1] / 2


def test_a_slope_that_varies_is_still_found(stepped):
    fit, y, x, slope = stepped
    paper = bi.ConcurrentRegression(y, {"x": x}, noise="independent").fit()
    assert np.abs(fit.estimate[1] - slope).mean() < np.abs(paper.estimate[1] - slope).mean()
    assert ((fit.estimate[1] > 0.5) == slope)[:, np.r_[:24, 32:64]].all()
    assert fit.effects(draws=99).loc["x", ["p_matters", "p_varies"]].max() <= 0.02


def test_independent_noise_keeps_the_papers_estimator():
    response, covariate, _ = bi.simulate_concurrent()
    auto, paper = (
        bi.ConcurrentRegression(response, {"x": covariate}, noise=noise).fit()
        for noise in ("auto", "independent")
    )
    np.testing.assert_array_equal(auto.estimate, paper.estimate)
    y, x = scene(0.5)
    with pytest.warns(bi.BayesimgWarning, match="have the paper's meaning"):
        assert bi.ConcurrentRegression(y, {"x": x}, penalty=2.0).noise == "independent"


def test_units_only_rescale_the_answer(stepped):
    fit, y, x, _ = stepped
    other = bi.ConcurrentRegression(1e4 * y + 3, {"x": x / 50 - 7}).fit()
    np.testing.assert_allclose(other.estimate[1] / 5e5, fit.estimate[1], atol=1e-3)
    np.testing.assert_allclose(other.band(draws=50).upper[1] / 5e5, fit.band(draws=50).upper[1])


def test_the_noise_has_each_levels_variance():
    rng = np.random.default_rng(0)
    sizes = [8.0, 8.0, 4.0, 2.0, 0.5]  # from level 5 down
    bands = [[rng.normal(0, s, (8 << k,) * 2) for _ in range(3)] for k, s in enumerate(sizes)]
    noise = pywt.waverec2([np.zeros((8, 8)), *bands], "haar")
    x = rng.normal(size=noise.shape)
    levels = solution(bi.ConcurrentRegression(noise + x, {"x": x}, levels=5)).noise.levels
    np.testing.assert_allclose(levels.sigma * np.sqrt(levels.ratios), sizes[::-1], rtol=0.15)


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_the_fit_is_the_mode(wavelet):
    fit = small(wavelet, penalty=0.1).fit()
    graph = fit.model.pymc_model()
    graph.set_initval(graph["theta"], np.ones(fit.coefficients.size))
    graph.set_initval(graph["field"], np.zeros(fit.coefficients[0].size))
    found = bi.find_map(graph)
    assert np.count_nonzero(fit.coefficients[1]) > 0
    np.testing.assert_allclose(found["theta"], fit.coefficients.ravel(), atol=2e-3)
    value = graph.compile_logp(**UNCOMPILED)
    point = {name: found[name] for name in ("theta", "field")}
    drop = value(point) - value({name: 0 * each for name, each in point.items()})
    at_zero = core_of(fit).solution.problem.squares
    assert drop == pytest.approx((at_zero - fit.objective) / (2 * fit.sigma**2), rel=1e-6)


@pytest.mark.parametrize("kind", ["raw", "hierarchical"])
def test_nuts_sees_the_graphs_density(kind):
    assert_nuts_sees_the_graph(small(), kind, None)


@pytest.mark.filterwarnings("ignore:NUTS may not have converged")
def test_laplace_draws_have_the_spread_of_nuts():
    fit = small().fit()
    nuts, laplace = (fit.sample(sampler=s, draws=300, chains=2) for s in ("nuts", "laplace"))
    assert float((laplace.sd / nuts.sd).median()) == pytest.approx(1, abs=0.25)
    fields = [each.idata["posterior"]["field"].std(["chain", "draw"]) for each in (nuts, laplace)]
    assert float((fields[1] / fields[0]).median()) == pytest.approx(1, abs=0.25)


def test_resampling_keeps_neighbours_together(stepped):
    fit, _, _, slope = stepped
    spread = float(np.abs(fit.estimate[1] - slope).mean())
    wild = fit.band(method="wild", draws=20).se[1]
    refits = fit.sample("bootstrap", draws=20, chains=1).sd[1]
    for each in (wild, refits):
        assert spread / 10 < float(each.mean()) < 0.3
    with pytest.warns(bi.BayesimgWarning, match="residuals are correlated"):
        fit.band(method="blockwise", draws=20)


@pytest.mark.parametrize("noise", ["correlated", "independent"])
def test_shifts_smooth_the_squares_and_come_closer(noise):
    slope = np.add.outer(np.linspace(0, 1, 64), np.linspace(0, 1, 50))
    rng = np.random.default_rng(0)
    x = rng.normal(size=slope.shape)
    y = slope * x + 0.3 * smooth_field(rng, 1 if noise == "correlated" else 0, slope.shape)
    one, many = (bi.ConcurrentRegression(y, {"x": x}, noise=noise, shifts=n).fit() for n in (1, 8))
    errors = [np.sqrt(np.mean((each.estimate[1].values - slope) ** 2)) for each in (one, many)]
    jumps = [np.abs(np.diff(each.estimate[1], axis=0)).max() for each in (one, many)]
    assert errors[1] < errors[0]
    assert jumps[1] < jumps[0] / 2
    np.testing.assert_array_equal(many.coefficients, one.coefficients)
    assert many.r_squared == pytest.approx(
        1 - np.square(y - many.predict().values).mean() / y.var()
    )


@pytest.mark.filterwarnings("ignore:The median standard deviation")
@pytest.mark.parametrize("noise", ["correlated", "independent"])
def test_nothing_is_significant_where_the_covariate_is_flat(noise):
    y, x = scene(0.0)
    x[:, 32:] = 10
    fit = bi.ConcurrentRegression(y + 5 * x, {"x": x}, noise=noise).fit()
    with pytest.warns(bi.BayesimgWarning, match="not identified"):
        default = fit.band(draws=100)
    posterior = fit.sample(sampler="laplace", draws=50, chains=1).band()
    assert (posterior.lower[1, :, 32:] > 0).any()
    for band in (default, posterior):
        assert not band.significant[1, :, 32:].any()
        assert band.significant[1, :, :32].mean() > 0.9


def test_classes_gaps_and_a_confounded_covariate():
    rng = np.random.default_rng(0)
    shape = (96, 96)
    x = smooth_field(rng, 1.5, shape)
    proxy = x + smooth_field(rng, 1.5, shape)
    cover = np.digitize(smooth_field(rng, 2, shape), [-0.5, 0.5])
    y = x + np.choose(cover, [0, 1, -1]) + smooth_field(rng, 2, shape)
    y[(smooth_field(rng, 4, shape) > 1.3) | (rng.random(shape) < 0.05)] = np.nan
    given = {"x": x, "proxy": proxy, "cover": cover}
    fit = bi.ConcurrentRegression(y, given, categorical="cover", window=48).fit()
    truth = np.array([1, 0, 1, -1])
    table = fit.effects(0.999, draws=99)
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert table["se"].max() < 0.05
    assert (table["p_matters"] <= 0.01).tolist() == [True, False, True, True]
    band = fit.band(draws=200, joint=True)
    used = ~np.isnan(y)
    assert (band.significant.values[1:, used] == truth[:, None]).mean() > 0.99
    assert (band.resolution == 48).all()


def test_a_broad_coincidence_is_not_an_effect():
    trend = np.linspace(0, 30, 64)
    p_values = []
    for seed in range(5):
        y, x = scene(0.0, seed=seed)
        row, without = (
            bi.ConcurrentRegression(y + t, {"x": x + t}).fit().effects(draws=39).loc["x"]
            for t in (trend, 0)
        )
        plain = stats.linregress((x + trend).ravel(), (y + trend).ravel()).slope
        assert row["plain_slope"] == pytest.approx(plain)
        assert abs(row["slope"] - without["slope"]) < plain / 50
        p_values.append(row["p_matters"])
    assert np.median(p_values) > 0.1


def test_the_questions_lead_the_summary(stepped):
    lines = str(stepped[0].summary()).splitlines()
    assert "overall slope" in lines[1]
    assert all("x: yes (p = 0.00" in line for line in lines[2:4])


def test_held_out_blocks_show_what_a_covariate_is_worth():
    y, x = scene(0.5)
    real = bi.ConcurrentRegression(y, {"x": x}).fit().held_out_r_squared
    assert real["with covariates"] == pytest.approx(1 - np.var(y - 0.5 * x) / y.var(), abs=0.07)
    assert real["without"] < 0.05
    overfitted = bi.ConcurrentRegression(y, {"x": x[::-1, ::-1]}, noise="independent").fit()
    assert overfitted.held_out_r_squared.max() < 0.3 < 0.7 < overfitted.r_squared


def test_a_study_judges_the_band_by_the_windows_averages():
    def scenario(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(64, 64))
        truth = np.zeros((2, *x.shape))
        truth[1, :, 30] = 1
        return bi.ConcurrentRegression(
            truth[1] * x + 0.3 * rng.normal(size=x.shape), {"x": x}
        ), truth

    assert (scenario(0)[0].fit().band(draws=50).upper[1, :, 30] < 1).all()
    table = bi.study({"line": scenario}, ["auto"], 4, levels=0.95, draws=50).table
    assert table["pixel_coverage"].min() > 1 - 0.5 / 64


def test_all_of_it_is_saved(tmp_path):
    y, x = scene(1.0, (24, 24))
    x[:, 14:] = 10
    fit = bi.ConcurrentRegression(y, {"x": x}, noise="correlated", window=12, shifts=2).fit()
    with pytest.warns(bi.BayesimgWarning, match="not identified"):
        comparison = bi.compare(fit, sampler="laplace", draws=20, chains=1)
    comparison.save(tmp_path / "fit.nc")
    again = bi.load_comparison(tmp_path / "fit.nc")
    assert str(again.fit.summary()) == str(fit.summary())
    np.testing.assert_array_equal(again.fit.estimate, fit.estimate)
    assert again.fit.objective == fit.objective
    assert again.table.equals(comparison.table)
    signs = [each.posteriors["raw"].band().significant for each in (again, comparison)]
    np.testing.assert_array_equal(*signs)


def test_bad_settings_are_explained():
    y, x = scene(0.0, (16, 16))
    for settings, message in [
        ({"noise": "ar"}, "'auto', 'correlated'"),
        ({"noise": "correlated", "sigma": 1.0}, "no sigma"),
        ({"window": 900}, "window is in pixels"),
        ({"window": 2}, "window"),
        ({"shifts": 0}, "shifts"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.ConcurrentRegression(y, {"x": x}, **settings)


def test_a_file_saved_earlier_gives_the_maps_that_it_holds():
    path = readings.FIXTURES / "format-1-additions/correlated-noise.nc"
    fit = bi.load_fit(path)
    with xr.open_dataset(path, engine="h5netcdf") as plain:
        np.testing.assert_allclose(fit.estimate, plain["estimate"])
        np.testing.assert_allclose(fit.se, plain["se"], 1e-6)
    assert (fit.model.noise, fit.window) == ("correlated", 12)
    assert "averaged over 2 shifts" in str(fit.summary())
