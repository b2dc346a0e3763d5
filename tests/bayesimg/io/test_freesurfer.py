"""A FreeSurfer subjects' folder, in and out."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from bayesimg.io import maps
from tests.surfaces import COUNT, DATA, HALVES, LEFT, RIGHT

NAMES = ["anna", "bert", "carl", "dora", "emil", "finn", "gert"]
CORTEX = np.r_[np.arange(COUNT) >= 10, np.arange(COUNT) >= 20]


@pytest.fixture
def folder(tmp_path):
    halves = zip(("lh", "rh"), (LEFT, RIGHT), HALVES, np.split(CORTEX, 2), strict=True)
    for side, geometry, values, inside in halves:
        nib.freesurfer.write_geometry(tmp_path / f"{side}.white", *geometry)
        rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in np.flatnonzero(inside))
        (tmp_path / f"{side}.cortex.label").write_text(f"#!ascii label\n{inside.sum()}\n{rows}")
        regions = np.where(inside, 2, np.arange(COUNT) % 3 - 1)
        colours = np.array([[25, 5, 25, 0], [120, 70, 50, 0], [220, 20, 100, 0]])
        names = ["unknown", "corpuscallosum", "cuneus"]
        nib.freesurfer.write_annot(tmp_path / f"{side}.aparc.annot", regions, colours, names)
        for name, row in zip(NAMES, values * inside, strict=False):
            (surf := tmp_path / name / "surf").mkdir(parents=True, exist_ok=True)
            nib.freesurfer.write_morph_data(surf / f"{side}.thickness", row)
        stack = nib.MGHImage(values[:7].T[:, None, None], np.eye(4))
        nib.save(stack, tmp_path / f"{side}.thickness.fsaverage.mgh")
    return tmp_path


@pytest.mark.parametrize(
    ("source", "mask"),
    [
        ("*/surf/?h.thickness", None),
        ("*/surf/?h.thickness", "?h.cortex.label"),
        ("*.mgh", "?h.aparc.annot"),
    ],
)
def test_both_hemispheres_in_and_out(folder, source, mask):
    images = bi.load_images(folder / source, mask and folder / mask, surface=folder / "?h.white")
    assert_array_equal(images.values, DATA[:7, CORTEX])
    maps.write(folder, "map", DATA[0], stack_of(images).domain.placement)
    for side, values in zip(("lh", "rh"), HALVES, strict=True):
        assert_array_equal(nib.load(folder / f"{side}.map.mgz").dataobj, values[0, :, None, None])


@pytest.mark.parametrize(("side", "count"), [("lh", 70), ("?h", 130)])
def test_the_folders_name_the_subjects(folder, side, count):
    images = bi.load_images(folder / f"*/surf/{side}.thickness", surface=folder / f"{side}.white")
    age = np.array([31.0, 25, 47, 52, 38, 29, 60])
    table = pd.DataFrame({"fsid": NAMES, "age": age}).iloc[[3, 6, 0, 4, 5, 2, 1]]
    fit = bi.AdaptiveRegression(images, "~ age", table, scales=0).fit()
    slopes = fit.estimate.sel(term="age").dropna("point")
    assert_allclose(slopes, np.polyfit(age, DATA[:7, CORTEX][:, :count], 1)[0], atol=1e-6)


def test_morphometry_is_known_by_its_content(folder):
    nib.freesurfer.write_morph_data(folder / "bert_lh.area.pial", HALVES[0][0])
    images = bi.load_images(folder / "bert_lh.area.pial", surface=folder / "lh.white")
    assert_array_equal(images.values, HALVES[0][:1])


def test_files_in_the_wrong_place_are_explained(folder):
    thickness = folder / "bert/surf/lh.thickness"
    (folder / "lh.cut").write_bytes(thickness.read_bytes()[:-4])
    nib.freesurfer.write_morph_data(folder / "lh.native", DATA[0])
    for source, message in [
        ("lh.cut", "ends before its 80 values"),
        ("lh.native", "160 values but .* 80 vertices.*mri_surf2surf"),
        ("lh.white", "goes to surface="),
        ("lh.cortex.label", "It is a mask="),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.load_images(folder / source, surface=folder / "lh.white")
    with pytest.raises(bi.InputError, match="values on vertices"):
        bi.load_images(thickness)
    with pytest.raises(bi.InputError, match="Cannot read vertices and triangles"):
        bi.load_images(thickness, surface=thickness)
