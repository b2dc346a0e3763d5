import nibabel as nib
import numpy as np
import pytest

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from bayesimg.io import nifti

AFFINE = np.array([[-2, 0, 0, 10], [0, 3, 0, -9], [0, 0, 4, 1], [0, 0, 0, 1.0]])
DATA = np.random.default_rng(0).normal(size=(11, 6, 7, 5)).astype(np.float32)


def save(path, data, affine=AFFINE):
    nib.save(nib.Nifti1Image(data, affine), path)
    return path


@pytest.fixture
def pattern(tmp_path):
    for number, volume in enumerate(DATA):
        save(tmp_path / f"s{number}.nii.gz", volume)
    return tmp_path / "s*.nii.gz"


def test_a_pattern_is_sorted_naturally_and_placed_in_millimetres(pattern):
    images = bi.load_images(pattern, slice=("y", 2))
    np.testing.assert_array_equal(images.values, DATA[:, :, 2].reshape(11, -1))
    assert images.subjects[9:] == ("s9.nii.gz", "s10.nii.gz")
    assert images.coords[[0, -1]].tolist() == [[10, 1], [0, 17]]


def test_a_series_and_pairs_read_alike(tmp_path):
    series = bi.load_images(save(tmp_path / "all.nii", np.moveaxis(DATA, 0, -1)))
    for number, volume in enumerate(DATA):
        nib.save(nib.AnalyzeImage(volume[..., None], AFFINE), tmp_path / f"p{number}.hdr")
    for name in ("p*.hdr", "p*.img", "p*"):
        np.testing.assert_array_equal(bi.load_images(tmp_path / name).values, series.values)
    np.testing.assert_array_equal(series.values, DATA.reshape(11, -1))


def test_z_is_upwards_however_the_file_is_stored(tmp_path):
    path = save(tmp_path / "all.nii", DATA.transpose(3, 2, 1, 0), AFFINE[:, [2, 1, 0, 3]])
    estimate = bi.MeanImage(bi.load_images(path, slice=("z", 1))).fit().estimate
    assert estimate.dims == ("term", "y", "x")
    assert estimate["x"].values.tolist() == [10, 8, 6, 4, 2, 0]


def test_maps_go_back_where_they_came_from(pattern, tmp_path):
    mask = DATA[0] > -1
    images = bi.load_images(pattern, save(tmp_path / "mask.nii", mask.astype("u1")), ("x", 4))
    domain = stack_of(images).domain
    nifti.write(tmp_path / "map.nii", domain.to_map(images.values[3], "").values, domain.placement)
    written = nib.load(tmp_path / "map.nii")
    expected = np.where(mask & (np.arange(6) == 4)[:, None, None], DATA[3], np.nan)
    np.testing.assert_array_equal(written.get_fdata(), expected)
    np.testing.assert_array_equal(written.affine, AFFINE)
    np.testing.assert_array_equal(bi.load_images(pattern, mask, ("x", 4)).mask, images.mask)


@pytest.mark.parametrize("as_mask", [False, True])
@pytest.mark.parametrize(
    ("data", "affine", "message"),
    [(DATA[0, 1:], AFFINE, r"odd.nii has shape \(5, 7, 5\)"), (DATA[0], abs(AFFINE), "affine")],
)
def test_another_grid_is_refused(pattern, tmp_path, data, affine, message, as_mask):
    odd = save(tmp_path / "odd.nii", data, affine)
    with pytest.raises(bi.InputError, match=message + ".*Resample"):
        bi.load_images(*([pattern, odd] if as_mask else [[pattern, odd]]))


def test_broken_input_is_named(pattern, tmp_path):
    for source, choice, message in [
        (pattern, ("z", 5), "from 0 to 4"),
        (pattern, 3, "x, y or z and an index"),
        (tmp_path / "none*", None, "No file matches"),
        (tmp_path, None, "is a folder"),
        ([pattern, tmp_path / "s1.nii.gz"], None, "given 2 times"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.load_images(source, slice=choice)
    broken = tmp_path / "s4.nii.gz"
    for content in (broken.read_bytes()[:600], b"not an image"):
        broken.write_bytes(content)
        with pytest.raises(bi.InputError, match=r"Cannot read .*s4\.nii\.gz"):
            bi.load_images(pattern, slice=("z", 0))
