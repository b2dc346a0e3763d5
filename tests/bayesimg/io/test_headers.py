"""What the header of a scan says is believed, on the way in and out."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from bayesimg.io import maps
from bayesimg.results.base import core_of

AFFINE = np.array([[-2, 0, 0, 10], [0, 3, 0, -9], [0, 0, 4, 1], [0, 0, 0, 1.0]])
TURN = nib.affines.from_matvec(nib.eulerangles.euler2mat(x=0.3), [1, 2, 3])
SHEAR = nib.affines.from_matvec([[1, 0.05, 0], [0, 1, 0], [0, 0, 1]])
DATA = np.random.default_rng(0).normal(size=(8, 6, 7, 5)).astype("f4")
SERIES = np.moveaxis(DATA, 0, -1)
INSIDE = DATA[0] > 0
SAMPLES = Path(nib.__file__).parent / "tests" / "data"


def scans(sform, sform_code, qform=AFFINE, qform_code=0):
    image = nib.Nifti1Image(SERIES, None)
    image.set_qform(qform, qform_code)
    image.set_sform(sform, sform_code)
    return image


def written(images, folder):
    """The header of a map, after the fit has been saved and opened."""
    bi.AdaptiveRegression(images, "~ 1", scales=0).fit().save(folder / "fit.nc")
    fit = bi.load_fit(folder / "fit.nc")
    maps.write(folder, "map", fit.estimate.values[0], core_of(fit).domain.placement)
    return nib.load(folder / "map.nii.gz").header


@pytest.mark.parametrize(
    "forms",
    [
        (AFFINE, 4, AFFINE, 4),
        (AFFINE, 0, TURN @ AFFINE, 1),
        (AFFINE, 3, AFFINE, 0),
        (AFFINE, 0, AFFINE, 0),
        (AFFINE, 4, TURN @ AFFINE, 1),
        (SHEAR @ AFFINE, 2, AFFINE, 2),
    ],
)
def test_maps_keep_both_transforms_and_their_codes(tmp_path, forms):
    image = scans(*forms)
    image.header.set_xyzt_units("micron", "sec")
    nib.save(image, tmp_path / "scans.nii")
    given = nib.load(tmp_path / "scans.nii").header
    header = written(bi.load_images(tmp_path / "scans.nii"), tmp_path)
    assert (header["sform_code"], header["qform_code"]) == forms[1::2]
    assert header.get_xyzt_units()[0] == "micron"
    assert_allclose(header.get_best_affine(), given.get_best_affine(), atol=1e-5)
    assert_allclose(header.get_zooms(), given.get_zooms()[:3], atol=1e-5)
    if forms[3]:
        assert_allclose(header.get_qform(), forms[2], atol=1e-5)


@pytest.mark.parametrize(
    ("qform", "code", "message"),
    [(np.diag([-1, 1, 1, 1]) @ AFFINE, 4, "mirror images"), (TURN @ AFFINE, 1, "different places")],
)
def test_transforms_that_disagree(qform, code, message):
    with pytest.warns(bi.BayesimgWarning, match=message) as seen:
        images = bi.load_images(scans(AFFINE, code, qform, 1))
    assert len(seen) == 1
    assert images.coords[0].tolist() == [10, -9, 1]


def test_oblique_and_sheared_grids_are_said_to_be():
    images = bi.load_images(scans(TURN @ AFFINE, 1))
    assert "17 degrees oblique" in repr(images)
    expected = nib.affines.apply_affine(TURN @ AFFINE, np.argwhere(images.mask))
    assert_allclose(stack_of(images).domain.world, expected, atol=1e-5)
    with pytest.warns(bi.BayesimgWarning, match="14 degrees from right angles"):
        bi.load_images(scans(np.linalg.matrix_power(SHEAR, 5) @ AFFINE, 1))


def test_a_mask_in_other_units():
    mask = nib.Nifti1Image(INSIDE.astype("u1"), np.diag([1e-3, 1e-3, 1e-3, 1]) @ AFFINE)
    mask.header.set_xyzt_units("meter")
    assert_array_equal(bi.load_images(scans(AFFINE, 2), mask).mask, INSIDE)
    flipped = mask.slicer[::-1]
    assert_array_equal(bi.load_images(scans(AFFINE, 2), flipped, resample_mask=True).mask, INSIDE)


def test_scale_factors_of_an_image_in_memory_are_as_once_saved(tmp_path):
    image = nib.Nifti1Image((100 * SERIES).astype("i2"), AFFINE)
    image.header.set_slope_inter(0.25, 3)
    values = bi.load_images(image).values
    nib.save(image, tmp_path / "a.nii")
    assert_array_equal(values, nib.load(tmp_path / "a.nii").get_fdata().reshape(-1, 8).T)


@pytest.mark.parametrize("dtype", ["i2", "u1"])
def test_zero_survives_an_integer_header(tmp_path, dtype):
    brain = np.zeros(DATA.shape, dtype=bool)
    brain[:, 1:5, 1:6] = True
    brain[::2, :, :, 0] = False
    for number, volume in enumerate(brain * (DATA + 1)):
        nib.save(nib.Nifti1Image(volume, AFFINE, dtype=dtype), tmp_path / f"s{number}.nii")
    assert nib.load(tmp_path / "s0.nii").get_fdata()[0, 0, 0] != 0
    with pytest.warns(bi.BayesimgWarning, match="treated as missing"):
        images = bi.load_images(tmp_path / "s*.nii")
    assert_array_equal(images.mask, brain[1])
    assert np.isnan(images.values[~brain[:, brain[1]]]).all()
    assert np.isnan(images.values[brain[:, brain[1]]]).mean() < 0.02  # rounded to zero as well


def test_fill_values_in_files(tmp_path):
    nib.save(nib.Nifti1Image(np.where(SERIES > 2, -9999, SERIES), AFFINE), tmp_path / "a.nii")
    expected = np.where(DATA > 2, np.nan, DATA).reshape(8, -1)
    with pytest.warns(bi.BayesimgWarning, match=r"a\.nii, \d+ values of -9999"):
        assert_array_equal(bi.load_images(tmp_path / "a.nii").values, expected)
    images = bi.load_images(tmp_path / "a.nii", nodata=-9999)
    assert_array_equal(images.values, expected)
    assert "-9999 are nodata" in repr(images)
    assert bi.load_images(tmp_path / "a.nii", nodata="none").values.min() == -9999
    picture = nib.Nifti1Image(np.array([[0.0, 1], [7, 3]]), AFFINE)
    assert bi.load_raster(picture, nodata=7).values.tolist() == [[0, 1, 3]]


@pytest.mark.parametrize("shape", [(6, 7, 1, 8), (6, 7, 1, 1, 8)])
def test_a_series_of_slices(shape):
    images = bi.load_images(nib.Nifti1Image(SERIES[:, :, 0].reshape(shape), AFFINE))
    assert images.mask.shape == (6, 7)
    assert_array_equal(images.values, DATA[..., 0].reshape(8, -1))


def test_three_axes_that_are_a_time_series():
    volumes = [nib.Nifti1Image(volume, AFFINE) for volume in DATA]
    for volume in volumes:
        volume.header.set_intent("time series")
    assert_array_equal(bi.load_images(volumes).values, DATA.reshape(8, -1))
    with pytest.warns(bi.BayesimgWarning, match="read as 5 images"):
        assert_array_equal(bi.load_images(volumes[0]).values, DATA[0].reshape(-1, 5).T)


@pytest.mark.parametrize("intent", ["vector", "displacement vector", "symmetric matrix", "z score"])
def test_components_are_not_subjects(intent):
    image = nib.Nifti1Image(SERIES[:, :, :, None, :3], AFFINE)
    image.header.set_intent(intent)
    with pytest.raises(bi.InputError, match="not subjects"):
        bi.load_images(image)


@pytest.mark.parametrize("name", ["minc1_4d.mnc", "minc2_4d.mnc"])
def test_minc_has_time_first(name):
    expected = nib.load(SAMPLES / name).get_fdata()
    images = bi.load_images(SAMPLES / name, zeros="data")
    assert_array_equal(images.values, expected.reshape(2, -1))


def test_cifti_is_refused_in_plain_words():
    path = SAMPLES / "row_major.dconn.nii"
    for arguments in ([path], [nib.load(path)], [scans(AFFINE, 2), path]):
        with pytest.raises(bi.InputError, match=r"is CIFTI.*cifti-separate"):
            bi.load_images(*arguments)


def test_scans_without_orientation():
    image = scans(AFFINE, 0)
    mask = nib.Nifti1Image(INSIDE.astype("u1"), AFFINE)
    for resample in (False, True):
        with pytest.warns(bi.BayesimgWarning, match="voxel by voxel"):
            assert_array_equal(bi.load_images(image, mask, resample_mask=resample).mask, INSIDE)
    with pytest.raises(bi.InputError, match="no orientation, so it cannot be resampled"):
        bi.load_images(image, mask.slicer[1:], resample_mask=True)
    with pytest.raises(bi.InputError, match="by its index"):
        bi.load_images(image, slice=("z", "0mm"))
    with pytest.warns(bi.BayesimgWarning, match="axis 3 of 3"):
        images = bi.load_images(image, slice=("z", 2))
    assert_array_equal(images.values, DATA[..., 2].reshape(8, -1))


def test_analyze_is_placed_by_its_mat_file_or_not_at_all(tmp_path):
    path = tmp_path / "a.hdr"
    nib.save(nib.Spm2AnalyzeImage(SERIES, TURN @ AFFINE), path)
    assert_allclose(written(bi.load_images(path), tmp_path).get_sform(), TURN @ AFFINE, atol=1e-5)
    for name in ("a.mat", "fit.nc"):
        (tmp_path / name).unlink()
    header = written(bi.load_images(path, slice=("z", 1)), tmp_path)
    assert (header["sform_code"], header["qform_code"]) == (0, 0)
    assert_allclose(header.get_zooms(), [2, 3, 4])


def test_analyze_with_an_origin_does_not_know_left_from_right(tmp_path):
    image = nib.Spm2AnalyzeImage(SERIES, None)
    image.header["origin"][:3] = 3, 4, 2
    nib.save(image, tmp_path / "a.hdr")
    mask = nib.Nifti1Image(INSIDE.astype("u1"), nib.load(tmp_path / "a.hdr").affine)
    with pytest.warns(bi.BayesimgWarning, match="left and right"):
        images = bi.load_images(tmp_path / "a.hdr", mask.slicer[::-1], resample_mask=True)
    assert_array_equal(images.mask, INSIDE)
