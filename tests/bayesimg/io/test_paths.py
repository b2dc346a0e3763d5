"""One dataset is one subject, in however many files and under however many names."""

import gzip
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bayesimg as bi
from bayesimg.io.paths import data_halves

DATA = np.random.default_rng(0).normal(size=(3, 4, 5, 6)).astype("f4")
ROWS = DATA.reshape(3, -1)
SAMPLES = Path(nib.__file__).parent / "tests" / "data"


def save(folder, suffix, kind=nib.Nifti1Image):
    for number, volume in enumerate(DATA):
        nib.save(kind(volume, np.diag([2, 2, 2, 1])), folder / f"s{number}{suffix}")


def compress(path):
    path.with_name(path.name + ".gz").write_bytes(gzip.compress(path.read_bytes()))


@pytest.mark.parametrize("pattern", ["example4d+orig.*", "phantom_EPI_asc_CLEAR_2_1.*"])
def test_afni_and_philips_pairs(pattern):
    header = next(path for path in SAMPLES.glob(pattern) if path.suffix in (".HEAD", ".PAR"))
    expected = nib.load(header).get_fdata()
    images = bi.load_images(SAMPLES / pattern, zeros="data")
    assert_array_equal(images.values, expected.reshape(-1, expected.shape[3]).T)


@pytest.mark.parametrize("variant", ["plain", "zipped data", "upper case"])
def test_spm_triples(tmp_path, variant):
    save(tmp_path, ".hdr", nib.Spm2AnalyzeImage)
    for path in list(tmp_path.iterdir()):
        if variant == "upper case":
            path.rename(path.with_suffix(path.suffix.upper()))
        elif variant == "zipped data" and path.suffix == ".img":
            compress(path)
            path.unlink()
    for pattern in ("s*", "s?.[iI]*", "s?.[hH]*"):
        images = bi.load_images(tmp_path / pattern)
        assert_array_equal(images.values, ROWS)
        assert images.coords[0].tolist() == [0, 0, 0]  # from the .mat


def test_side_cars(tmp_path):
    save(tmp_path, ".nii.gz")
    for name in ("s0.json", "s1.bval", "s2.txt"):
        (tmp_path / name).write_text("{}")
    assert bi.load_images(tmp_path / "s*").subjects == ("s0.nii.gz", "s1.nii.gz", "s2.nii.gz")
    with pytest.raises(bi.InputError, match=r"s0\.json"):
        bi.load_images(tmp_path / "*.json")
    images = ["a.tif", "b.dat", "c", "d.img", "e.bsq"]
    others = [
        "a.tif.aux.xml",
        "a.tif.ovr",
        "a.tfw",
        "a.prj",
        "b.hdr",
        "c.hdr",
        "d.hdr",
        "e.bsq.hdr",
    ]
    for name in images + others:
        (tmp_path / name).write_text("ENVI\n")
    passed = data_halves([tmp_path / name for name in images + others])
    assert passed == {tmp_path / name for name in others}


def test_a_file_beside_its_compressed_self(tmp_path):
    save(tmp_path, ".nii")
    compress(tmp_path / "s1.nii")
    with pytest.warns(bi.BayesimgWarning, match=r"counted once: .*s1\.nii\.gz is .*s1\.nii"):
        assert_array_equal(bi.load_images(tmp_path / "s*").values, ROWS)
    shutil.copy(tmp_path / "s2.nii", tmp_path / "s1.nii")
    with pytest.raises(bi.InputError, match="two versions of one image"):
        bi.load_images(tmp_path / "s*")


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_links_count_once(tmp_path, link):
    save(tmp_path, ".nii")
    link(tmp_path / "t.nii", tmp_path / "s1.nii")
    with pytest.warns(bi.BayesimgWarning, match=r"counted once: .*t\.nii is"):
        assert_array_equal(bi.load_images(tmp_path / "*").values, ROWS)


def test_subjects_may_share_a_header(tmp_path):
    save(tmp_path, ".hdr", nib.Nifti1Pair)
    (tmp_path / "s1.hdr").unlink()
    (tmp_path / "s1.hdr").symlink_to(tmp_path / "s0.hdr")
    for pattern in ("s*", "*.hdr"):
        assert_array_equal(bi.load_images(tmp_path / pattern).values, ROWS)


def test_copies_are_named(tmp_path):
    save(tmp_path, ".nii")
    shutil.copy(tmp_path / "s0.nii", tmp_path / "s7.nii")
    with pytest.warns(bi.BayesimgWarning, match=r"identical: s0\.nii = s7\.nii"):
        images = bi.load_images(tmp_path / "s*")
    assert len(images) == 4
    assert "s0.nii = s7.nii" in repr(images)
    lesions = np.stack([DATA[0] > 1] * 2, axis=-1).astype("u1")
    assert len(bi.load_images(nib.Nifti1Image(lesions, np.eye(4)))) == 2
