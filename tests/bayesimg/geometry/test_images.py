import numpy as np
import pytest

import bayesimg as bi


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(size=(5, 4, 6))


def test_the_automatic_mask_drops_only_the_background(values):
    values[:, 0, 0], values[:, 0, 1], values[1:, 2, 2], values[1:, 3, 3] = np.nan, 0, np.nan, 0
    images = bi.Images(values)
    assert np.argwhere(~images.mask).tolist() == [[0, 0], [0, 1]]
    assert "1 NaN, 1 zero" in repr(images)


def test_masked_entries_are_missing_and_the_input_is_copied(values):
    images = bi.Images(np.ma.masked_greater(values, 1.5))
    assert np.isnan(images.values).sum() == (values > 1.5).sum()
    images = bi.Images(values)
    values[:] = 0
    assert images.values.all()


def test_pixels_that_nobody_has_are_left_out_aloud(values):
    values[:, 1, 1] = np.nan
    with pytest.warns(bi.BayesimgWarning, match="1 pixels of the mask"):
        assert bi.Images(values, np.ones((4, 6))).mask.sum() == 23


def test_within_keeps_the_pixels_of_a_mesh(values):
    images = bi.Images(values).within(bi.Mesh([[0, 0], [2, 0], [0, 2]], [[0, 1, 2]]))
    np.testing.assert_array_equal(images.values, values[:, np.add.outer(range(4), range(6)) <= 2])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda v: bi.Images(v, np.zeros((4, 6))), "mask is empty"),
        (lambda v: bi.Images(0 * v), "automatic mask is empty"),
        (lambda v: bi.Images(v, np.ones((6, 4))), r"\(6, 4\) and the images \(4, 6\)"),
        (lambda v: bi.Images(v[0]), "together with coords"),
        (lambda v: bi.Images([v[0], v[1, 1:]]), "all of one shape"),
        (lambda v: bi.Images(v[0], coords=np.zeros((4, 2))), "transpose"),
        (lambda v: bi.Images(v + 1j), "complex"),
        (lambda v: bi.Images([*v, np.inf * v[0]]), "Image 5 has infinite"),
        (lambda v: bi.Images([*v, np.nan * v[0]]), "Image 5 has no data"),
        (lambda v: bi.Images(v, subjects="aabcd"), "distinct"),
        (lambda v: bi.Images(v, spacing=(1, 0)), "spacing"),
    ],
)
def test_bad_input(values, build, message):
    with pytest.raises(bi.InputError, match=message):
        build(values)
