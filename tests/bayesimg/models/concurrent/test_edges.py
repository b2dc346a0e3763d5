"""Sizes and gaps that leave wavelets with little data."""

import pickle

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import ndimage

import bayesimg as bi


def scene(shape, slope=2.0, noise=1.0):
    rng = np.random.default_rng(0)
    x = rng.normal(10, 2, shape)
    return 1 + slope * x + rng.normal(0, noise, shape), x


def slope_of(y, x, *settings, **named):
    return bi.ConcurrentRegression(y, {"x": x}, *settings, **named).fit().estimate[1].values


@pytest.mark.parametrize("wavelet", ["haar", "coif1"])
@pytest.mark.parametrize("shape", [(33, 33), (65, 65), (66, 50), (70, 129), (5, 41)])
def test_a_constant_slope_holds_to_the_last_pixel(shape, wavelet):
    slope = slope_of(*scene(shape), wavelet)
    for edge in (slope[0], slope[-1], slope[:, 0], slope[:, -1], slope[-1, -1]):
        assert np.abs(edge - 2).mean() < 0.15


@pytest.mark.parametrize("settings", [{}, {"levels": (3, 4)}, {"penalty": 3.0}])
def test_a_strip_follows_the_slope_beside_it(settings):
    truth = np.where(np.arange(65) < 32, -1.0, 3.0) + np.zeros((65, 1))
    errors = np.abs(slope_of(*scene(truth.shape, truth), **settings) - truth)
    assert max(errors[-1].mean(), errors[:, -1].mean(), errors[-1, -1]) < 0.2


def test_a_strip_with_a_slope_of_its_own_shows_it():
    truth = np.where(np.arange(70) < 64, 2.0, -2.0) + np.zeros((64, 1))
    slope = slope_of(*scene(truth.shape, truth, 0.2))
    assert np.abs(slope - truth)[:, 64:].mean() < 0.3


@pytest.mark.parametrize("part", ["island", "strip", "river"])
def test_what_gaps_leave_is_not_shrunk_to_zero(part):
    (y, x), (i, j) = scene((64, 64)), np.indices((64, 64))
    small = {
        "island": (abs(i - 50) < 2) & (abs(j - 45) < 2),
        "strip": (i < 16) & (j == 16),
        "river": abs(i - 0.7 * j - 5) < 2,
    }[part]
    mainland = (i < 16) & (j < 16) & (part != "river")
    slope = slope_of(np.where(small | mainland, y, np.nan), x)
    assert np.abs(slope[small] - 2).mean() < 0.15


@pytest.mark.parametrize("wavelet", ["haar", "coif1"])
def test_islands_keep_their_own_slope_or_level(wavelet):
    truth = np.full((64, 64), np.nan)
    truth[:24, :24], truth[50:54, 45:49], truth[5:8, 55:58], truth[60, 3] = 2, -1, 2, 2
    y, x = scene(truth.shape, truth, 0.5)
    y[5:8, 55:58] += 30
    slope = slope_of(y, x, wavelet)
    assert np.nanmax(np.abs(slope - truth)) < 0.25


def test_a_full_image_is_shrunk_towards_zero_as_in_the_paper():
    y, x = scene((32, 32))
    fit = bi.ConcurrentRegression(y, {"x": x}).fit()
    np.testing.assert_allclose(fit.baseline.mean(["x", "y"]), [y.mean(), 0])
    assert "shrunk towards" not in fit.summary()


def test_a_huge_penalty_leaves_the_slope_within_blocks():
    y, x = scene((33, 32))
    fit = bi.ConcurrentRegression(y, {"x": x}, penalty=1e6).fit()
    block = np.add.outer(np.arange(32) // 8 * 4, np.arange(32) // 8).ravel()
    columns = np.column_stack([x[:32].ravel(), np.eye(16)[block]])
    slope = np.linalg.lstsq(columns, y[:32].ravel())[0][0]
    intercept = (y - slope * x)[:32].mean()
    np.testing.assert_allclose(fit.estimate[0], intercept, rtol=1e-6)
    np.testing.assert_allclose(fit.estimate[1], slope)
    assert "at 32 pixels of thin parts" in fit.summary()


def test_the_baseline_takes_no_step_in_both_images_for_a_slope():
    y, x = scene((33, 33), slope=0)
    land = 10.0 * (np.arange(33) < 16)
    baseline = bi.ConcurrentRegression(y + land, {"x": x + land}).fit().baseline
    assert np.abs(baseline[1, :32, :32]).max() < 0.05  # one line through all has a slope of 0.86


def test_a_response_without_noise_is_found_exactly():
    np.testing.assert_allclose(slope_of(*scene((33, 33), noise=0)), 2, atol=1e-6)


@pytest.fixture(scope="module")
def stepped():
    truth = np.where(np.arange(17) < 8, 1.0, 3.0) + np.zeros((18, 1))
    y, x = scene(truth.shape, truth, 0.3)
    return bi.ConcurrentRegression(y, {"x": x}, tolerance=1e-12).fit(), truth, y


def test_the_fit_is_still_the_mode_of_the_graph(stepped):
    fit, _, y = stepped
    graph, mode = fit.model.pymc_model(), fit.coefficients.ravel()
    score = pm.gradient(graph.logp(graph["y"]), graph.value_vars)
    pull = graph.compile_fn(score, mode="FAST_COMPILE")({"theta": mode})
    pull *= 2 * fit.sigma**2 / fit.penalty
    np.testing.assert_allclose(pull[mode != 0], np.sign(mode[mode != 0]), atol=1e-3)
    assert np.abs(pull).max() < 1 + 1e-3
    maps = graph["beta"].eval({graph["theta"]: mode}, mode="FAST_COMPILE")
    np.testing.assert_allclose(maps, fit.estimate.values.reshape(2, -1), atol=1e-9)
    squares = float(np.square(y - fit.predict()).sum())
    assert fit.objective == pytest.approx(squares + fit.penalty * np.abs(mode).sum())


def test_every_band_holds_the_truth_on_the_edge(stepped):
    fit, truth, _ = stepped
    posterior = fit.sample(sampler="laplace", draws=100).band()
    blockwise = fit.band(method="blockwise", draws=200)
    sharp = [(band, truth) for band in (blockwise, fit.band(method="pointwise"), posterior)]
    full = np.broadcast_to(truth, fit.estimate.shape[1:])
    sums, counts = (
        ndimage.uniform_filter(each, fit.window + 1, mode="constant")
        for each in (full, np.ones(full.shape))
    )
    for band, target in [*sharp, (fit.band(draws=200), sums / counts)]:
        inside = ((band.lower[1] <= target) & (target <= band.upper[1])).values
        assert inside[-1].all()
        assert inside[:, -1].all()
    wild = fit.band(method="wild", draws=20).se[1].values
    assert 0.2 < np.median(wild[-1]) / np.median(wild[:16, :16]) < 5


def test_the_baseline_is_saved_and_pickled(stepped, tmp_path):
    fit = stepped[0]
    fit.save(tmp_path / "fit.nc")
    for again in (bi.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.summary() == fit.summary()
        xr.testing.assert_identical(again.estimate, fit.estimate)
        xr.testing.assert_allclose(again.se, fit.se)
