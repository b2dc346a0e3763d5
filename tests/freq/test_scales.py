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
