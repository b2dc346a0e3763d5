import numpy as np
from scipy import sparse, stats

from freq import scales


def test_the_scale_is_the_mad_of_the_values_present():
    residuals = np.random.default_rng(0).normal(size=(6, 15))
    residuals[1, :3] = np.nan
    residuals -= np.nanmedian(residuals, axis=1, keepdims=True)
    expected = stats.median_abs_deviation(residuals, axis=1, scale="normal", nan_policy="omit")
    np.testing.assert_allclose(scales.local_scale(residuals, sparse.eye_array(6)), expected)


def test_ties_and_quiet_neighbours_do_not_get_ordinary_values_rejected():
    residuals = np.random.default_rng(0).normal(size=(9, 40))
    residuals[0, :25], residuals[1] = 0, 0
    residuals[2] *= 100
    scale = scales.local_scale(residuals, sparse.csr_array(np.full((9, 9), 1 / 9)))
    assert (np.abs(residuals) < scales.REJECT_BEYOND * scale[:, None]).all()


def test_only_an_image_far_noisier_than_the_rest_loses_weight():
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=(5000, 20)) * np.r_[4, np.linspace(0.8, 1.2, 19)]
    np.testing.assert_allclose(scales.image_weights(residuals), [1 / 16] + [1] * 19, rtol=0.1)
    # Where one smooth effect decides an image's size, sizes differ widely by nature.
    assert (scales.image_weights(np.outer(np.ones(50), rng.normal(size=100))) == 1).all()
