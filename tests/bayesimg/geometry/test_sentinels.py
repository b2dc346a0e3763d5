"""Fill values are found where they stand apart, and ordinary data are left alone."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bayesimg as bi
from bayesimg.geometry.sentinels import blank_nodata

FILLS = [-9999, -999, -999.9, -99, 9999, -32768, 32767, 65535, 255, 1e20, 9.96921e36]
FILLS += [np.finfo("f4").min, np.finfo("f4").max]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("fill", FILLS)
def test_an_undeclared_fill_is_missing_and_named(fill, dtype):
    clean = np.random.default_rng(0).normal(10, 2, 200).astype(dtype)
    given = clean.copy()
    given[:7] = fill
    given = given.astype(float)
    with pytest.warns(bi.BayesimgWarning, match="In y.tif, 7 values of .*nodata=") as seen:
        values, note = blank_nodata(given, "y.tif")
    assert f"{given[0]:.8g}" in str(seen[0].message)
    assert "7 values" in note
    assert_array_equal(values, np.r_[np.full(7, np.nan), clean[7:]])
    assert not np.isnan(given).any()


def test_several_fills_and_one_close_to_wide_data():
    heights = np.r_[np.linspace(0, 4000, 50), -999, -9999, np.finfo("f8").min, 65535]
    with pytest.warns(bi.BayesimgWarning):
        values = blank_nodata(heights, "dem").values
    assert_array_equal(np.flatnonzero(np.isnan(values)), [50, 51, 52, 53])


def test_ordinary_data_are_untouched():
    rng = np.random.default_rng(1)
    for values in (
        np.clip(rng.normal(180, 60, 500), 0, 255).round(),
        np.r_[rng.integers(200, 210, 50), 255, 255],
        255 * rng.integers(0, 2, 50),
        65535 * rng.integers(0, 2, 50),
        np.full(9, 255),
        np.r_[rng.poisson(220, 50), 255],
        np.arange(-11000, 10),
        np.arange(-999, 10),
        np.r_[rng.normal(1012, 3, 50), 999],
        np.linspace(-32768, 32767, 40),
        rng.lognormal(0, 1, 50) * 1e22,
        np.array([np.nan, np.inf]),
        np.zeros(0),
    ):
        screened = blank_nodata(values.astype(float), "data")
        assert_array_equal(screened.values, values)
        assert screened.note == ""


def test_declared_values_match_through_single_precision():
    given = np.array([1, -1.1, np.finfo("f4").min, 0, -1.1001], "f4").astype(float)
    values = blank_nodata(given, "data", [-1.1, -3.4e38, 0]).values
    assert_array_equal(np.isnan(values), [False, True, True, True, False])


@pytest.mark.parametrize("nodata", ["none", ["none"], (), np.nan])
def test_a_fill_can_be_declared_data(nodata):
    assert_array_equal(blank_nodata(np.array([1.0, 2, -9999]), "x", nodata).values, [1, 2, -9999])


@pytest.mark.parametrize("nodata", ["sea", True, [1, "x"]])
def test_nodata_must_be_numbers(nodata):
    with pytest.raises(bi.InputError, match="nodata"):
        blank_nodata(np.ones(3), "x", nodata)
