"""Zeros outside a scan's coverage are missing, and zeros that were measured are kept."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special
from scipy.spatial import Delaunay

import bayesimg as bi

SHAPES = [(12, 14, 14, 10), (12, 30, 30)]


def field(rng, shape):
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), (0, *[1.5] * (len(shape) - 1)))
    return smooth / smooth.std()


def tissue(rng, shape):
    """Probabilities in a ball that fade to exact zeros, as a segmentation stores them."""
    centred = np.indices(shape[1:]).T / np.subtract(shape[1:], 1) - 0.5
    depth = 0.35 - np.linalg.norm(centred, axis=-1).T
    chance = special.expit(40 * depth + field(rng, shape))
    return np.where(chance < 0.002, 0, chance)


def gaps(shape, kind="slab"):
    lost = np.zeros(shape, dtype=bool)
    if kind == "slab":
        lost[::2, :3] = lost[1, :, -1] = True
    elif kind == "hole":
        lost[3, 4:8, 4:8] = True
    else:
        lost = field(np.random.default_rng(5), shape) > 1.2
    return lost


CONTINUOUS = {
    "thickness": lambda rng, shape: rng.normal(2.5, 0.3, shape),
    "contrast": lambda rng, shape: rng.normal(size=shape),
    "smooth contrast": field,
    "shifted contrast": lambda rng, shape: rng.normal(1, 0.5, shape),
    "mostly positive": lambda rng, shape: rng.normal(3, 1, shape),
    "negative": lambda rng, shape: rng.normal(-5, 1, shape),
    "uniform": lambda rng, shape: rng.uniform(0.2, 0.8, shape),
    "skewed": lambda rng, shape: rng.lognormal(0, 0.5, shape),
    "diffusivity": lambda rng, shape: rng.normal(8e-4, 1e-4, shape),
    "scanner units": lambda rng, shape: rng.normal(900, 50, shape).round(),
    "two decimals": lambda rng, shape: rng.normal(2.5, 0.3, shape).round(2),
}
MEASURED = {
    "rare counts": lambda rng, shape: rng.poisson(0.2, shape),
    "patchy counts": lambda rng, shape: rng.poisson(np.exp(3 * field(rng, shape))),
    "counts with gaps": lambda rng, shape: rng.poisson(4, shape) * ~gaps(shape),
    "successes": lambda rng, shape: rng.binomial(20, special.expit(3 * field(rng, shape))),
    "proportions": lambda rng, shape: rng.binomial(9, special.expit(3 * field(rng, shape))) / 9,
    "lesions": lambda rng, shape: field(rng, shape) > 1,
    "lesions of 255": lambda rng, shape: 255 * (field(rng, shape) > 1),
    "blurred lesions": lambda rng, shape: ndimage.gaussian_filter(
        1.0 * (field(rng, shape) > 1.5), (0, *[0.7] * (len(shape) - 1))
    ),
    "tissue": tissue,
    "rain": lambda rng, shape: np.maximum(field(rng, shape), 0) ** 2,
    "rounded": lambda rng, shape: field(rng, shape).round(),
    "one decimal": lambda rng, shape: field(rng, shape).round(1),
    "clipped noise": lambda rng, shape: np.maximum(rng.normal(size=shape), 0),
}
UNDECIDED = {
    "one tail": lambda rng, shape: (z := field(rng, shape)) * (z > 1.5),
    "two tails": lambda rng, shape: (z := field(rng, shape)) * (abs(z) > 0.5),
    "low cut": lambda rng, shape: (z := field(rng, shape) + 2) * (z > 1.5),
    "tissue with gaps": lambda rng, shape: tissue(rng, shape) * ~gaps(shape, "blobs"),
    "large counts with gaps": lambda rng, shape: rng.poisson(40, shape) * ~gaps(shape),
    "dropouts": lambda rng, shape: rng.normal(9, 1, shape) * (rng.random(shape) > 0.02),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["slab", "hole", "blobs"])
@pytest.mark.parametrize("name", CONTINUOUS)
def test_gaps_in_continuous_data_are_missing(name, kind, shape):
    values = CONTINUOUS[name](np.random.default_rng(0), shape)
    lost = gaps(shape, kind)
    with pytest.warns(bi.BayesimgWarning, match="treated as missing.*zeros='data'"):
        images = bi.Images(np.where(lost, 0, values))
    assert_array_equal(images.values, np.where(lost, np.nan, values)[:, ~lost.all(axis=0)])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", MEASURED)
def test_measured_zeros_are_kept_silently(name, shape):
    values = MEASURED[name](np.random.default_rng(0), shape)
    assert_array_equal(bi.Images(values).values, values[:, values.any(axis=0)])
    everywhere = bi.Images(values, np.ones(shape[1:]))
    assert_array_equal(everywhere.values, values.reshape(len(values), -1))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", UNDECIDED)
def test_where_the_data_cannot_decide_zeros_are_kept_aloud(name, shape):
    values = UNDECIDED[name](np.random.default_rng(0), shape)
    with pytest.warns(bi.BayesimgWarning, match="kept as data.*zeros='missing'"):
        images = bi.Images(values)
    assert_array_equal(images.values, values[:, values.any(axis=0)])


def test_the_estimate_is_the_mean_of_those_who_were_scanned(tmp_path):
    values = np.random.default_rng(0).normal(2, 0.3, (30, 8, 8))
    lost = gaps(values.shape)
    with pytest.warns(bi.BayesimgWarning, match=f"{lost.sum()} values in 16 images"):
        images = bi.Images(values * ~lost)
    fit = bi.AdaptiveRegression(images, "~ 1", scales=0).fit()
    assert_allclose(fit.estimate[0], np.ma.masked_array(values, lost).mean(axis=0))
    fit.save(tmp_path / "fit.nc")
    note = f"{lost.sum()} zeros outside a subject's coverage are missing"
    for again in (
        bi.load_fit(tmp_path / "fit.nc").model.images,
        pickle.loads(pickle.dumps(images)),
    ):
        assert note in repr(again)
        assert_array_equal(again.values, images.values)
    assert note in repr(images.within(bi.Mesh([[0, 0], [7, 0], [0, 7]], [[0, 1, 2]])))


def test_in_rounded_data_only_the_regions_are_missing():
    values = np.random.default_rng(0).normal(0, 20, (12, 30, 30)).round()
    lost = gaps(values.shape)
    with pytest.warns(bi.BayesimgWarning, match="treated as missing"):
        found = np.isnan(bi.Images(values * ~lost).values).reshape(values.shape)
    assert found[lost].all()
    assert (values[:, 5:, :-3] == 0).any()
    assert not found[:, 5:, :-3].any()


def test_a_medial_wall_that_differs_between_subjects():
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    wall = points[:, 0] < np.linspace(0.1, 0.2, 8)[:, None]
    values = rng.normal(2.5, 0.3, wall.shape)
    surface = {"coords": points, "triangles": Delaunay(points).simplices}
    for mask in (None, np.ones(400)):
        with pytest.warns(bi.BayesimgWarning, match="treated as missing"):
            images = bi.Images(values * ~wall, mask, **surface)
        assert_array_equal(images.values, np.where(wall, np.nan, values)[:, ~wall[0]])


def test_the_user_can_decide():
    values = np.random.default_rng(0).normal(2, 0.3, (12, 8, 8)) * ~gaps((12, 8, 8))
    values[:, 7, 0] = 0
    assert_array_equal(bi.Images(values, zeros="data").values, values.reshape(12, -1))
    expected = np.where(values == 0, np.nan, values)[:, values.any(axis=0)]
    assert_array_equal(bi.Images(values, zeros="missing").values, expected)
    assert_array_equal(bi.Images(values, nodata=0).values, expected)
    assert_array_equal(bi.Images(values, np.ones((8, 8)), zeros="missing").values, expected)


@pytest.mark.parametrize(("share", "kept"), [(0, 10), (0.7, 4), (0.71, 3), (1, 1)])
def test_least_coverage(share, kept):
    values = np.random.default_rng(0).normal(size=(10, 10, 2))
    values[np.tril_indices(10, -1)] = np.nan  # row r of the grid is in r + 1 images
    images = bi.Images(values, min_coverage=share)
    assert_array_equal(images.mask[:, 0], np.arange(10) >= 10 - kept)
    assert f"left out {20 - 2 * kept} pixels" in repr(images)


def test_a_background_that_is_not_zero_is_pointed_out():
    values = np.zeros((6, 12, 12))
    values[:, 2:10, 2:10] = np.random.default_rng(0).normal(5, 1, (6, 8, 8))
    with pytest.warns(bi.BayesimgWarning, match="80 pixels hold one constant"):
        bi.Images(values - values.mean(axis=(1, 2), keepdims=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zeros": "nan"}, "--zeros"),
        ({"min_coverage": 80}, "from 0 to 1"),
        ({"mask_threshold": 0.5}, "needs a mask"),
        ({"mask": np.ones((6, 6)), "mask_threshold": "high"}, "must be a number"),
        ({"zeros": "missing", "min_coverage": 1}, "the most is 4"),
        ({}, "Image 2 has only zeros"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*treated as missing")
def test_bad_options(options, message):
    values = np.random.default_rng(0).normal(5, 1, (5, 6, 6))
    values[2] = 0
    with pytest.raises(bi.InputError, match=message):
        bi.Images(values, **options)
