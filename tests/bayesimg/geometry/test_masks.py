"""Which pixels a mask selects, whatever kind of numbers it holds."""

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import bayesimg as bi

VALUES = np.random.default_rng(0).normal(size=(4, 20, 20, 6))
RADIUS = np.hypot(*(np.indices((20, 20, 6))[:2] - 9.3))
DISC = RADIUS < 7
CHANCE = np.exp(-(RADIUS**2) / 40)
BLURRED = ndimage.uniform_filter(1.0 * DISC, 3)
AFFINE = np.diag([2.0, 2, 2, 1])


@pytest.fixture(params=["array", "image", "file", "finer"])
def used(request, tmp_path):
    """The pixels that are analysed when a mask comes in this form."""

    def select(mask, **options):
        if request.param == "array":
            return bi.Images(VALUES, mask, **options).mask
        affine = AFFINE
        if request.param == "finer":
            mask = np.kron(mask, np.ones((2, 2, 2)))
            affine = nib.affines.from_matvec(np.eye(3), [-0.4] * 3)
            options["resample_mask"] = True
        mask = nib.Nifti1Image(mask.astype("f4"), affine)
        if request.param == "file":
            nib.save(mask, tmp_path / "mask.nii")
            mask = tmp_path / "mask.nii"
        scans = nib.Nifti1Image(np.moveaxis(VALUES, 0, -1), AFFINE)
        return bi.load_images(scans, mask, **options).mask

    return select


@pytest.mark.parametrize(
    "mask",
    [
        DISC,
        255 * DISC,
        -1 * DISC,
        0.3 * DISC,
        np.where(DISC, 1, np.nan),
        DISC + 1e-9 * VALUES[0],
        DISC * (1 + np.arange(20) // 7)[:, None],
        DISC * np.where(RADIUS < 3, 2, 2035),
    ],
)
def test_two_levels_and_labels_are_silent(used, mask):
    assert_array_equal(used(mask), DISC)


@pytest.mark.parametrize(
    ("mask", "expected", "message"),
    [
        (CHANCE, CHANCE > 0.5, "above 0.5"),
        (BLURRED, BLURRED > 0.5, "above 0.5"),
        (255 * BLURRED, BLURRED > 0.5, "above 127.5"),
        (np.where(DISC, 1, -1), DISC, "negative"),
        (np.where(RADIUS > 9, -9999, DISC), DISC, "-9999"),
        (np.where(RADIUS > 9, 255, DISC), DISC, "255"),
        (DISC * (900 + 50 * VALUES[0]), DISC, "not binary"),
        (1 + DISC, RADIUS >= 0, "leaves nothing out"),
    ],
)
def test_other_masks_say_how_they_were_read(used, mask, expected, message):
    with pytest.warns(bi.BayesimgWarning, match=message):
        assert_array_equal(used(mask), expected)


def test_whole_percentages_are_not_labels():
    with pytest.warns(bi.BayesimgWarning, match="not binary.*mask_threshold"):
        bi.Images(VALUES, (100 * CHANCE).round())


def test_a_threshold_decides(used):
    assert_array_equal(used(CHANCE, mask_threshold=0.2), CHANCE > 0.2)
    assert_array_equal(used(np.where(DISC, 0, np.nan), mask_threshold=-1), DISC)


def test_the_cut_comes_from_the_whole_mask_not_the_slice():
    scans = nib.Nifti1Image(np.moveaxis(VALUES, 0, -1), AFFINE)
    mask = CHANCE * (RADIUS < 9)
    with pytest.warns(bi.BayesimgWarning), pytest.raises(bi.InputError, match="mask is empty"):
        bi.load_images(scans, mask, ("x", 2))


def test_fill_values_matter_only_within_the_mask():
    values = np.where(DISC, VALUES, -9999)
    scans = nib.Nifti1Image(np.moveaxis(values, 0, -1), AFFINE)
    for images in (bi.Images(values, DISC), bi.load_images(scans, DISC)):
        assert_array_equal(images.values, VALUES[:, DISC])
    values[1, 9, 9] = -9999
    with pytest.warns(bi.BayesimgWarning, match="6 values of -9999"):
        assert np.isnan(bi.Images(values, DISC).values).sum() == 6
