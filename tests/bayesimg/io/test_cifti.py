"""Dense scalars, in and out."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2 import BrainModelAxis, LabelAxis
from numpy.testing import assert_array_equal

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from bayesimg.io import maps
from tests.surfaces import COUNT, DATA, HALVES, LEFT, RIGHT, both_surfaces, cortex, dense, sphere

SIDES = {"left": LEFT, "right": RIGHT}
# The right hemisphere first, its vertices backwards, and each with a medial wall.
AXIS = cortex("right", range(69, -1, -1)) + cortex("left", range(5, COUNT))
COLUMNS = np.r_[COUNT + np.arange(69, -1, -1), 5:COUNT]
LISTED = np.isin(np.arange(2 * COUNT), COLUMNS)
VOXELS = BrainModelAxis.from_mask(np.ones((2, 2, 1)), "thalamus_left", np.diag([2, 2, 2, 1]))


def written(folder, images):
    """The first image, as it is saved."""
    domain = stack_of(images).domain
    maps.write(folder, "map", domain.to_map(images.values[0], "").to_numpy(), domain.placement)
    return nib.load(folder / "map.dscalar.nii")


def test_a_file_a_subject_or_a_map_a_subject(tmp_path):
    names = ["ann", "bob", "cat"]
    files = [
        dense(tmp_path / f"{name}.dscalar.nii", [DATA[n, COLUMNS]], AXIS)
        for n, name in enumerate(names)
    ]
    merged = dense(tmp_path / "all.nii", DATA[:3, COLUMNS], AXIS, names)
    for source in (files, merged, nib.load(merged)):
        images = bi.load_images(source, surface=both_surfaces(tmp_path)[::-1])
        assert_array_equal(images.mask, LISTED)
        assert_array_equal(images.values, DATA[:3, LISTED])
        assert [name[:3] for name in images.subjects] == names
    image = written(tmp_path, images)
    assert image.header.get_axis(1) == AXIS
    assert image.nifti_header.get_intent()[0] == "ConnDenseScalar"
    assert_array_equal(image.get_fdata(), DATA[:1, COLUMNS])
    counted = dense(tmp_path / "counted.nii", DATA[:2, COLUMNS], AXIS)
    assert bi.load_images(counted, surface=SIDES).subjects == ("counted.nii[0]", "counted.nii[1]")


def test_what_is_left_out_is_said_and_is_nan_also_after_saving(tmp_path):
    values = np.column_stack([DATA[:, COLUMNS], DATA[:, :4]])
    path = dense(tmp_path / "91k.dscalar.nii", values, AXIS + VOXELS)
    with pytest.warns(bi.BayesimgWarning, match="70 vertices of CortexRight, 4 subcortical voxels"):
        images = bi.load_images(path, surface=both_surfaces(tmp_path)[0])
    assert_array_equal(images.values, HALVES[0][:, 5:])
    fit = bi.AdaptiveRegression(images, "~ 1", scales=0).fit()
    assert "4 subcortical voxels" in fit.summary()
    fit.save(tmp_path / "fit.nc")
    image = written(tmp_path, bi.load_fit(tmp_path / "fit.nc").model.images)
    assert image.header.get_axis(1) == AXIS + VOXELS
    assert_array_equal(image.get_fdata()[0], np.r_[[np.nan] * 70, DATA[0, 5:COUNT], [np.nan] * 4])


def test_a_file_a_hemisphere_and_medial_walls_that_differ(tmp_path):
    for n, start in enumerate((5, 3)):
        for side, values in zip(SIDES, HALVES, strict=True):
            axis = cortex(side, range(start, COUNT))
            dense(tmp_path / f"s{n}_{side}.dscalar.nii", [values[n, start:]], axis)
    images = bi.load_images(tmp_path / "s*", surface=SIDES)
    expected = DATA[:2].reshape(2, 2, COUNT)[..., 3:].copy()
    expected[0, :, :2] = np.nan
    assert_array_equal(images.values, expected.reshape(2, -1))
    image = written(tmp_path, images)
    whole = cortex("left", range(3, COUNT)) + cortex("right", range(3, COUNT))
    assert image.header.get_axis(1) == whole
    assert_array_equal(image.get_fdata(), images.values[:1])


def test_masks_of_any_format_end_at_the_medial_wall(tmp_path):
    path = dense(tmp_path / "a.dscalar.nii", DATA[:, COLUMNS], AXIS)
    keys = np.arange(2 * COUNT) % 3
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", "MEDIAL.WALL", "V1"])}
    atlas = nib.Cifti2Image(keys[None, COLUMNS].astype("f4"), (LabelAxis(["a"], [table]), AXIS))
    scalars = dense(tmp_path / "roi.dscalar.nii", [keys[COLUMNS] == 2], AXIS)
    for mask in (atlas, scalars, keys == 2):
        images = bi.load_images(path, mask, surface=SIDES)
        assert_array_equal(images.mask, LISTED & (keys == 2))
        assert not images.warnings


def test_what_cannot_be_placed_is_refused(tmp_path):
    path = dense(tmp_path / "a.dscalar.nii", DATA[:, COLUMNS], AXIS)
    (tmp_path / "b.dscalar.nii.gz").write_bytes(gzip.compress(path.read_bytes()))
    (tmp_path / "cut.dscalar.nii").write_bytes(path.read_bytes()[:-9])
    for source, onto, message in [
        (path, None, "no geometry.*--surface"),
        (path, LEFT, "nothing says which is on the surface"),
        (path, sphere(70), "on 80 vertices, but the surface has 70"),
        (dense(tmp_path / "v.nii", DATA[:, :4], VOXELS), SIDES, "only voxels"),
        (tmp_path / "b.dscalar.nii.gz", SIDES, "Unzip it"),
        (tmp_path / "cut.dscalar.nii", SIDES, "Cannot read"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.load_images(source, surface=onto)


def test_a_fit_that_users_have_saved_keeps_its_hemispheres_and_its_axis(tmp_path):
    fit = bi.load_fit(Path(__file__).parents[2] / "fixtures/format-1-additions/cifti.nc")
    assert_array_equal(fit.estimate.hemisphere, np.repeat(["left", "right"], COUNT))
    image = written(tmp_path, fit.model.images)
    assert image.header.get_axis(1) == AXIS + VOXELS
    assert_array_equal(image.get_fdata()[0, :-4], DATA[0, COLUMNS])
