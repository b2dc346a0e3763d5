from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import bayesimg as bi
from tests import plain


def test_the_weighted_band_is_algorithm_1(small_images):
    model = bi.MeanImage(small_images, k=0.5, penalty=0.01)
    problem = (*plain.dense(model), small_images.values, 0.5, 0.01)
    fitted = problem[0] @ plain.irls(*problem)[0]
    se = plain.sandwich_se(*problem, fitted)
    maxima = [
        np.abs((problem[0] @ plain.irls(*problem, weights[:, None])[0] - fitted) / se).max()
        for weights in np.random.default_rng(3).standard_exponential((60, 24))
    ]
    band = model.fit().band(0.9, "weighted", draws=60, seed=3)
    assert band.critical_value == pytest.approx(sorted(maxima)[53], rel=1e-5)
    np.testing.assert_allclose(
        band.lower.values.ravel(), fitted - sorted(maxima)[53] * se, atol=1e-5
    )


def test_pointwise_intervals_are_normal(small_fit):
    band = small_fit.band(method="pointwise")
    np.testing.assert_allclose(band.upper, small_fit.estimate + 1.959964 * small_fit.se, rtol=1e-6)


def test_default_and_calibrated_bands_hold_their_level():
    """A small version of the benchmark; 108 to 119 is the 99% range of a true 95%."""
    mask, covered = np.ones((14, 14)), np.zeros(2)
    mesh = bi.MeanImage(bi.simulate_mean(40, mask=mask)[0]).mesh
    for seed in range(120):
        images, truth = bi.simulate_mean(40, "quadratic", "cauchy", 0.15, mask=mask, seed=seed)
        fit = bi.MeanImage(images, mesh).fit()
        bands = [fit.band(seed=seed), fit.sample(sampler="laplace", draws=250, seed=seed).band()]
        covered += [((band.lower <= truth) & (truth <= band.upper)).all() for band in bands]
    assert ((covered >= 108) & (covered <= 119)).all(), covered


def test_a_large_penalty_does_not_bias_the_default_band():
    images, truth = bi.simulate_mean(60)
    fit = bi.MeanImage(images, penalty=100).fit()
    assert abs(fit.estimate - truth).max() > 3
    assert (abs(fit.band().center - truth) / fit.band().se).max() < 4


def test_a_mesh_too_coarse_for_the_truth_is_mended():
    images, truth = bi.simulate_mean(60)
    mesh = bi.Mesh.from_mask(images.mask, spacing=[1 / 39] * 2, n_triangles=8)
    fit = bi.MeanImage(images, mesh).fit()
    band = fit.band()
    assert (abs(fit.estimate - truth) / band.se).max() > band.critical_value
    assert (abs(band.center - truth) / band.se).max() < band.critical_value


def test_significance_has_three_values_and_is_nan_outside():
    images, _ = bi.simulate_mean(30)
    band = bi.MeanImage(images).fit().band()
    expected = ((band.lower > 0) * 1.0 - (band.upper < 0)).where(images.mask[None])
    np.testing.assert_array_equal(band.significant, expected)
    assert set(band.significant.values[0, images.mask]) == {-1, 0, 1}


@pytest.mark.parametrize("method", ["auto", "weighted", "pointwise", "calibrated"])
def test_pixels_with_too_few_subjects_are_never_significant(small_images, method):
    values = small_images.values.reshape(24, 12, 12) + 50
    values[2:, 9:, 9:] = np.nan
    fit = bi.MeanImage(bi.Images(values)).fit()

    def make():
        if method == "calibrated":
            return fit.sample(sampler="laplace").band()
        return fit.band(method=method, draws=100)

    with pytest.warns(bi.BayesimgWarning, match="9 pixels have no band"):
        band = make()
    np.testing.assert_array_equal(band.significant[0], np.isfinite(values[9]))
    assert np.isfinite(fit.estimate).all()
    assert band.critical_value < 8


def test_a_nearly_zero_margin_does_not_become_significant():
    rng = np.random.default_rng(0)
    fading = 10.0 ** -np.clip(np.arange(24) - 8, 0, None)[:, None]
    values = (rng.normal(size=(30, 1, 1)) + rng.normal(size=(30, 24, 16))) * fading
    band = bi.MeanImage(bi.Images(values)).fit().band(0.99)
    assert not band.significant.any()
    assert band.se[0, -4:].max() < 0.01 * band.se[0, :4].min()


def test_a_threshold_that_no_residual_meets_is_reported(small_images):
    with pytest.warns(bi.BayesimgWarning) as caught:
        bi.MeanImage(small_images, k=1e-3, penalty=1e-3).fit().band()
    assert any("hardly a residual lies within k" in str(warning.message) for warning in caught)


def test_threads_do_not_change_a_result(small_images, monkeypatch):
    def results(threads):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        with threadpool_limits(threads):
            comparison = bi.compare(bi.MeanImage(small_images).fit(), seed=5)
        return [band.upper for band in comparison.bands.values()]

    np.testing.assert_array_equal(results(1), results(2))


def test_seeds_matter_and_results_are_frozen(small_fit):
    assert small_fit.band(seed=0).critical_value != small_fit.band(seed=1).critical_value
    with pytest.raises(FrozenInstanceError):
        small_fit.penalty = 1
    with pytest.raises(ValueError, match=r"read-only|view"):
        small_fit.estimate[0, 0, 0] = 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"level": 95}, "such as 0.95"),
        ({"method": "wild"}, "'weighted'"),
        ({"draws": 19}, "at least 20 draws"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings(small_fit, settings, message):
    with pytest.raises(bi.InputError, match=message):
        small_fit.band(**settings)


def test_too_few_subjects_for_a_band():
    fit = bi.MeanImage(bi.simulate_mean(5)[0]).fit()
    with pytest.raises(bi.InputError, match="fewer than 6 subjects"):
        fit.band()
    with pytest.warns(bi.BayesimgWarning, match="about 7 degrees of freedom"):
        bi.MeanImage(bi.simulate_mean(8)[0], loss="squared").fit().band()
