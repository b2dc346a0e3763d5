"""Both hemispheres as one image a subject."""

import pickle
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from tests.bayesimg.cli.running import run
from tests.surfaces import (
    COUNT,
    DATA,
    HALVES,
    KEY,
    LEFT,
    RIGHT,
    both_surfaces,
    gifti,
    sphere,
    subject_files,
    surface,
)

POINTS = np.vstack([LEFT[0], RIGHT[0]])
SIDES = {"left": LEFT, "right": RIGHT}


@pytest.mark.parametrize(
    ("template", "sides", "first"),
    [
        ("sub-{n:02}_hemi-{side}_thickness.shape.gii", "LR", "sub-01_thickness.shape.gii"),
        ("s{n}/surf/{side}.thickness.gii", ("lh", "rh"), "s1/surf/thickness.gii"),
        ("10{n}.{side}.thickness.32k_fs_LR.gii", "LR", "101.thickness.32k_fs_LR.gii"),
        ("s{n}_{side}.gii", ("left", "right"), "s1.gii"),
        ("s{n}Cortex{side}.gii", ("Left", "Right"), "s1Cortex.gii"),
        ("{side}/s{n}.gii", ("left", "right"), "s1.gii"),
        ("{side}/s{n}/area.gii", ("lh", "rh"), "s1/area.gii"),
        ("{side}/s{n}_hemi-{side}.gii", "LR", "s1.gii"),
        ("s{n}_task-left_hemi-{side}.gii", "LR", "s1_task-left.gii"),
        ("s{n}/RH/surf/{side}.area.gii", ("lh", "rh"), "s1/RH/surf/area.gii"),
    ],
)
def test_files_are_paired_by_name_in_any_order(tmp_path, template, sides, first):
    files = subject_files(tmp_path, template, sides)
    shuffled = [files[place] for place in (5, 0, 3, 1, 4, 2)]
    images = bi.load_images(shuffled, surface=both_surfaces(tmp_path)[::-1])
    assert_array_equal(images.values, DATA[:3])
    assert_array_equal(images.coords, POINTS)
    assert Path(images.subjects[0]) == Path(first)
    assert_array_equal(stack_of(images).domain.triangles, np.vstack([LEFT[1], RIGHT[1] + COUNT]))


def test_metadata_or_sizes_say_the_side_where_names_do_not(tmp_path):
    onto = [surface(tmp_path / "a.gii", RIGHT, "CortexRight"), surface(tmp_path / "b.gii", LEFT)]
    for n in range(3):
        gifti(tmp_path / f"sub-{n}_b.func.gii", [HALVES[0][n]], "CortexLeft")
        gifti(tmp_path / f"sub-{n}_a.func.gii", [HALVES[1][n]], "CortexRight")
    images = bi.load_images(tmp_path / "sub*", surface=onto)
    assert_array_equal(images.values, DATA[:3])
    assert_array_equal(images.coords, POINTS)
    assert images.subjects == ("sub-0", "sub-1", "sub-2")

    stacks = [gifti(None, HALVES[1], "CortexRight"), gifti(None, HALVES[0], "CortexLeft")]
    assert_array_equal(bi.load_images(stacks, surface=SIDES).values, DATA)

    stacks[0] = gifti(None, HALVES[1][:, :70])
    images = bi.load_images(stacks, surface=[sphere(70), LEFT])
    assert_array_equal(images.values, DATA[:, : COUNT + 70])


def test_surfaces_of_equal_size_are_never_swapped_silently(tmp_path):
    files = subject_files(tmp_path)
    left, right = both_surfaces(tmp_path)
    liar = surface(tmp_path / "rh.white.gii", RIGHT, "CortexLeft")
    for onto, message in [
        ([LEFT, RIGHT], "Nothing says which of the two surfaces"),
        ([left, left], "Both .* are of the left"),
        ({"left": right, "right": left}, "given as the left surface"),
        ([left, liar], "right hemisphere by its name, but of the left by its metadata"),
        ([left, right, left], "one surface, or a left and a right"),
        ({"lh": left, "rh": right}, "must be 'left' and 'right'"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.load_images(files, surface=onto)
    shift = np.array([60, 0, 0])
    apart = [(RIGHT[0] + shift, RIGHT[1]), (LEFT[0] - shift, LEFT[1])]
    with pytest.warns(bi.BayesimgWarning, match="second is taken to be the left"):
        assert (bi.load_images(files, surface=apart).coords[:COUNT, 0] < 0).all()


def test_a_missing_half_is_named(tmp_path):
    files = subject_files(tmp_path)
    stacks = [gifti(tmp_path / "lh.gii", HALVES[0]), gifti(tmp_path / "rh.gii", HALVES[1][1:])]
    for given, message in [
        (files[1:], "Only the right hemisphere is there for .*sub-01_hemi-R"),
        (files[:-1], "Only the left hemisphere is there for .*sub-03_hemi-L"),
        ([files[0], files[4]], "Only the left"),
        (files[:3], "all the files are of the left"),
        (stacks, "12 images but .* 11"),
        ([*files, gifti(tmp_path / "x.gii", DATA[:1, :COUNT])], "which hemisphere .*x.gii"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.load_images(given, surface=SIDES)


@pytest.mark.parametrize(
    ("template", "sides"),
    [
        ("s{n}_{side}.gii", ("left", "right")),
        ("s{n}{side}.gii", "LR"),
        ("s{n}Cortex{side}.gii", ("Left", "Right")),
        ("{side}_cortex/s{n}/area.gii", ("left", "right")),
        ("s{n}/{side}.area.fsaverage_sym.gii", ("lh", "rh")),
    ],
)
def test_one_surface_does_not_silently_double_the_subjects(tmp_path, template, sides):
    with pytest.warns(bi.BayesimgWarning, match="each file now counts as a subject"):
        bi.load_images(subject_files(tmp_path, template, sides), surface=LEFT)


def test_nor_if_the_names_are_certain_or_the_metadata_wrong(tmp_path):
    with pytest.raises(bi.InputError, match="give both surfaces"):
        bi.load_images(subject_files(tmp_path), surface=LEFT)
    names = ("lh.a.gii", "rh.a.gii")
    files = [gifti(tmp_path / n, v, "CortexLeft") for n, v in zip(names, HALVES, strict=True)]
    with pytest.warns(bi.BayesimgWarning, match="each file now counts as a subject"):
        bi.load_images(files, surface=LEFT)


def test_masks_go_to_their_own_hemisphere(tmp_path):
    files = subject_files(tmp_path)
    onto = both_surfaces(tmp_path)[::-1]
    left = np.arange(COUNT) >= 10
    right = np.arange(COUNT) < 50
    paths = [
        gifti(tmp_path / "roi.R.gii", [right.astype("f4")]),
        gifti(tmp_path / "roi.L.gii", [left.astype("f4")]),
    ]
    both = np.r_[left, right]
    for mask in (
        paths,
        tmp_path / "roi.?.gii",
        {"right": right, "left": left},
        [right, left],
        both,
        xr.DataArray(both, dims="point"),
    ):
        assert_array_equal(bi.load_images(files, mask, surface=onto).values, DATA[:3, both])
    for mask, message in [
        (paths[0], "as many masks as surfaces"),
        (left, "as many masks as surfaces"),
        ({"left": paths[0], "right": paths[1]}, "of the left but .* of the right"),
        ({"left": left[1:], "right": np.r_[right, True]}, "79 values"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.load_images(files, mask, surface=onto)


def test_hemispheres_in_one_place_do_not_mix():
    def fit(left, right):
        stacks = [gifti(None, left, "CortexLeft"), gifti(None, right, "CortexRight")]
        images = bi.load_images(stacks, surface={"left": LEFT, "right": LEFT})
        assert not stack_of(images).domain.local_mean[:COUNT, COUNT:].nnz
        return bi.AdaptiveRegression(images, "~ 1", scales=3).fit()

    both = fit(*HALVES)
    alone = bi.load_images(gifti(None, HALVES[1]), surface=LEFT)
    expected = bi.AdaptiveRegression(alone, "~ 1", scales=3).fit().estimate
    assert_allclose(both.estimate.sel(point=both.estimate.hemisphere == "right"), expected)
    clusters = pickle.loads(pickle.dumps(both)).test("Intercept", correction="rft").clusters
    assert sorted(clusters["hemisphere"]) == ["left", "right"]
    assert clusters["pixels"].tolist() == [COUNT, COUNT]
    assert_array_equal(clusters[["x", "y", "z"]], LEFT[0][clusters["vertex"]])


def test_the_command_matches_a_table_and_writes_a_file_a_hemisphere(tmp_path):
    subject_files(tmp_path, subjects=12)
    left = surface(tmp_path / "a.gii", LEFT, "CortexLeft")
    right = surface(tmp_path / "b.gii", RIGHT, "CortexRight")
    age = np.random.default_rng(1).normal(size=12)
    table = pd.DataFrame({"participant_id": [f"sub-{n + 1:02}" for n in range(12)], "age": age})
    table[::-1].to_csv(tmp_path / "table.csv", index=False)
    out = tmp_path / "out"
    command = ["adaptive", tmp_path / "sub*", "--surface", right, "--surface", left, "--out", out]
    command += ["--table", tmp_path / "table.csv", "--formula", "~ age", "--scales", 0]
    assert run(*command, "--sampler", "none", "--draws", 20) == 0
    slopes = np.polyfit(age, DATA, 1)[0]
    for side, expected in zip(("Left", "Right"), np.split(slopes, 2), strict=True):
        image = nib.load(out / f"age_estimate_hemi-{side[0]}.func.gii")
        assert_allclose(image.agg_data(), expected, atol=1e-5)
        assert image.meta[KEY] == f"Cortex{side}"
    estimate = bi.load_fit(out / "fit.nc").estimate
    assert estimate.hemisphere.to_numpy().tolist() == ["left"] * COUNT + ["right"] * COUNT
