"""What the attributes, dims and coordinates of a DataArray say."""

import numpy as np
import pytest
import xarray as xr

import bayesimg as bi
from tests.rasters import labelled, spread

STORED = np.random.default_rng(0).integers(100, 3000, (6, 5)).astype("i2")
STACK = np.random.default_rng(1).normal(size=(4, 6, 5))


def values_of(array, band=None):
    return spread(bi.load_raster(array, band))[0]


def with_gap(image, fill):
    image = image.copy()
    image[0, :2] = fill
    return image


@pytest.mark.parametrize(
    "attrs",
    [
        {"_FillValue": 7},
        {"missing_value": [3, 7]},
        {"nodatavals": (7.0,)},
        {"nodata": "7"},
        {"valid_range": np.array([50, 3000], "i2")},
        {"valid_range": "50, 3000"},
        {"valid_min": 50.0},
        {"valid_range": [273.5, 400.5]},
    ],
)
def test_fill_and_scale_apply_once(attrs):
    packed = labelled(with_gap(STORED, 7), scale_factor=0.01, add_offset=273.0, **attrs)
    expected = with_gap(0.01 * STORED + 273, np.nan)
    by_xarray = xr.decode_cf(packed.to_dataset(name="a"))["a"]
    by_hand = packed.copy(data=packed.values * 0.01 + 273)
    for array in (packed, packed.astype("f4"), by_xarray, by_hand):
        np.testing.assert_allclose(values_of(array), expected, rtol=1e-6)
    assert packed[0, 0] == 7


def test_a_fill_value_is_rounded_as_the_values_are():
    array = labelled(with_gap(STORED.astype("f4"), -1.1), _FillValue=-1.1)
    assert np.isnan(values_of(array)).sum() == 2


def test_signed_bytes_that_stand_for_unsigned():
    image = with_gap((STORED % 250).astype("u1"), 255)
    array = labelled(image.view("i1"), _Unsigned="true", _FillValue=np.int8(-1))
    np.testing.assert_array_equal(values_of(array), with_gap(STORED % 250.0, np.nan))


def test_doubtful_attributes_are_named():
    with pytest.warns(bi.BayesimgWarning, match="scale_factor.*not applied"):
        np.testing.assert_array_equal(values_of(labelled(STACK[0], scale_factor=1e-4)), STACK[0])
    with pytest.warns(bi.BayesimgWarning, match="valid_range, 200 to 330"):
        np.testing.assert_array_equal(
            values_of(labelled(STACK[0], valid_range=[200, 330])), STACK[0]
        )


def test_bands_have_their_own_scales():
    scene = labelled(np.array([STORED] * 3), scales=(1, 2, 3), offsets=(0, 0, 1))
    scene = scene.assign_coords(band=[1, 2, 3])
    np.testing.assert_array_equal(values_of(scene, 3), 3 * STORED + 1)
    np.testing.assert_array_equal(values_of(scene.sel(band=[2, 3]), 2), 2 * STORED)
    np.testing.assert_array_equal(spread(bi.load_images(scene))[:, 0, 0] // STORED[0, 0], [1, 2, 3])


@pytest.mark.parametrize(
    ("dims", "coords"),
    [
        (("lat", "lon", "forecast"), {}),
        (("y", "Time", "x"), {}),
        (("u", "v", "who"), {"who": list("abcd")}),
        (("u", "v", "when"), {"when": np.arange(4).astype("M8[D]").astype("M8[ns]")}),
        (("u", "v", "w"), {"u": np.arange(6.0), "v": np.arange(5.0)}),
    ],
)
def test_the_images_lie_along_the_dim_that_is_not_space(dims, coords):
    position = 1 if dims[1] == "Time" else 2
    array = xr.DataArray(np.moveaxis(STACK, 0, position), coords, dims)
    for given in (array, array.expand_dims(band=[1]), array.expand_dims(height=[2.0], axis=-1)):
        np.testing.assert_array_equal(spread(bi.load_images(given)), STACK)


def test_a_volume_is_one_image_and_bands_are_no_space():
    assert len(bi.load_images(xr.DataArray(STACK, dims=("x", "y", "z")))) == 1
    series = xr.DataArray([STACK, 2 * STACK], dims=("time", "band", "y", "x"))
    with pytest.raises(bi.InputError, match="4 bands for each time"):
        bi.load_images(series)
    np.testing.assert_array_equal(spread(bi.load_images(series, band=2))[1], 2 * STACK[1])


def test_arrays_in_a_list_are_turned_to_the_first():
    first, second, third = map(labelled, STACK[:3])
    images = bi.load_images([first, second.T, third.sortby("y").T])
    np.testing.assert_array_equal(spread(images), STACK[:3])


def test_rounded_unsigned_and_wrapped_coordinates_are_even():
    for lon, step in (
        ((120 + np.arange(5) / 3600).astype("f4"), 1 / 3600),
        (np.array([8, 6, 4, 2, 0], "u1"), -2),
        (np.array([350, 355, 0, 5, 10]), 5),
    ):
        images = bi.load_raster(xr.DataArray(STACK[0], {"lat": np.arange(6), "lon": lon}))
        assert images.coords[1, 1] - images.coords[0, 1] == pytest.approx(step, rel=0.01)
    with pytest.raises(bi.InputError, match="evenly spaced"):
        bi.load_raster(xr.DataArray(STACK[0], {"y": np.arange(6) ** 2, "x": np.arange(5)}))


def test_a_mask_is_turned_to_the_images():
    inside = STACK[0] > 0
    images = bi.load_images(labelled(STACK), labelled(inside).sortby("y").T)
    np.testing.assert_array_equal(images.mask, inside)


def test_nodata_is_the_number_stored():
    images = bi.load_raster(labelled(with_gap(STORED, -1), scale_factor=0.01), nodata=-1)
    np.testing.assert_allclose(spread(images)[0], with_gap(0.01 * STORED, np.nan))
