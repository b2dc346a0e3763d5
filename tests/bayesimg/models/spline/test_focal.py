"""The default penalty and band around strong small effects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesimg as bi
from tests.shapes import bump, noise

GROUP = np.arange(30) % 2
SE = np.sqrt(2 / 15)


def planted(shape, blur, width, t=10, spacing=1.0):
    truth = t * SE * bump(shape, width)
    values = noise(len(GROUP), shape, blur) + np.multiply.outer(GROUP, truth)
    return bi.Images(values, spacing=[spacing] * len(shape)), truth


def contrast(images, **settings):
    return (
        bi.ImageRegression(images, "~ group", {"group": GROUP}, **settings).fit().contrast("group")
    )


@pytest.mark.parametrize("blur", [0, 1.2])
@pytest.mark.parametrize(("shape", "width"), [((44, 44), 3), ((44, 44), 9), ((18, 18, 14), 3)])
def test_a_bump_survives_and_is_covered_while_the_rest_stays_smooth(shape, width, blur):
    images, truth = planted(shape, blur, width)
    fit = contrast(images)
    estimate = fit.estimate.values[0]
    assert estimate.flat[truth.argmax()] > 0.7 * truth.max()
    assert estimate[truth < 1e-3].std() < 0.5 * SE
    uniform = contrast(images, penalty="cv").estimate.values[0]
    assert np.mean((estimate - truth) ** 2) <= np.mean((uniform - truth) ** 2)
    band = fit.band(0.99)
    assert ((band.lower <= truth) & (truth <= band.upper)).all()


def test_without_detail_the_default_is_the_cross_validated_fit():
    images, table, _ = bi.simulate_regression(30, mask=np.ones((20, 20)))
    fits = [bi.ImageRegression(images, "~ x1", table, penalty=p).fit() for p in ("auto", "cv")]
    assert_array_equal(fits[0].estimate, fits[1].estimate)
    assert_array_equal(fits[0].local_penalty.min(["x", "y"]), fits[1].penalty)


@pytest.mark.parametrize("shape", [(24, 24), (12, 12, 10)])
def test_the_choice_depends_on_no_unit_and_no_order(shape):
    images = bi.Images(noise(30, shape, 1.2) + 3 * bump(shape, 3))
    fit = bi.MeanImage(images).fit()
    assert fit.local_penalty.min() < fit.penalty
    values = 1e3 * images.values[::-1].reshape(-1, *shape) + 50
    other = bi.MeanImage(bi.Images(values, spacing=[0.01] * len(shape))).fit()
    assert_allclose((other.estimate.values - 50) / 1e3, fit.estimate, atol=1e-5)


@pytest.mark.parametrize("penalty", ["auto", 1e6])
def test_on_smooth_images_the_band_is_each_pixels_own(penalty, tmp_path):
    images, _ = planted((20, 20), 1.2, 3, spacing=2.5)
    band = contrast(images, penalty=penalty).band()
    first, second = (images.values[each == GROUP] for each in (0, 1))
    assert_allclose(band.center.values.ravel(), second.mean(axis=0) - first.mean(axis=0))
    welch = np.sqrt((first.var(axis=0, ddof=1) + second.var(axis=0, ddof=1)) / 15)
    assert_allclose(band.se.values.ravel(), welch)
    band.save(tmp_path / "band.nc")
    assert bi.load_band(tmp_path / "band.nc").resolution == band.resolution == 2.5
    assert "resolution 2.5" in repr(band)


def test_in_white_noise_the_band_is_narrower_but_mended_where_a_coarse_mesh_misses():
    images, truth = planted((44, 44), 0, 3, t=15)
    fit = contrast(images, mesh=bi.Mesh.from_mask(images.mask, n_triangles=18))
    band = fit.band(0.99)
    assert fit.estimate.max() < 0.5 * truth.max()
    assert ((band.lower <= truth) & (truth <= band.upper)).all()
    assert band.se.values[0, truth < 1e-30].mean() < 0.5 * SE  # far from the bump
    assert fit.band(method="pointwise").resolution is None


def test_the_resolution_is_the_width_of_what_the_band_makes_of_a_spike():
    shape = (15, 15, 15)
    values = noise(12, shape)
    spike = 1e-3 * (bump(shape, 1) == 1)
    plain, spiked = (
        bi.MeanImage(bi.Images(each, spacing=(2, 2, 2)), loss="squared", penalty=1e3).fit().band()
        for each in (values, values + spike)
    )
    profile = (spiked.center - plain.center).values[0, 7, 7, 7:]
    half = np.interp(-profile[0] / 2, -profile[:3], 2 * np.arange(3))
    assert_allclose(plain.resolution, 2 * half, rtol=0.25)


def test_an_outlying_scan_gets_less_weight_in_the_band():
    values = noise(20, (20, 20), 1.2)
    clean = bi.MeanImage(bi.Images(values[1:])).fit()
    values[0] = values[0] - 3
    fit = bi.MeanImage(bi.Images(values)).fit()
    assert "less weight to all of 0 (" in str(fit.summary())
    assert "less weight" not in str(clean.summary())
    assert abs(float((fit.band().center - clean.band().center).mean())) < 0.25 * 1.345 / 19


def test_pixels_that_most_subjects_lack_widen_only_themselves():
    values = noise(30, (30, 30), 1.2)
    complete = contrast(bi.Images(values)).band()
    values[8:, :5] = np.nan
    band = contrast(bi.Images(values)).band()
    assert_allclose(band.critical_value, complete.critical_value, rtol=0.05)
    welch = np.sqrt((values[:8:2].var(axis=0, ddof=1) + values[1:8:2].var(axis=0, ddof=1)) / 4)
    reach = (band.upper - band.center).values[0, :5] / welch[:5]
    assert_allclose(reach, stats.t.isf(0.025 / 900, 6), rtol=0.1)
