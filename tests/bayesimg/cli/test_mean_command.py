import io
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bayesimg as bi
from tests.bayesimg.cli.running import QUICK, run


@pytest.fixture
def scans(tmp_path):
    data = 1 + np.random.default_rng(0).normal(size=(10, 12, 3, 12))
    nib.save(nib.Nifti1Image(data, np.eye(4)), tmp_path / "scans.nii")
    return tmp_path / "scans.nii"


def test_real_brain_files(shared, tmp_path, capsys):
    pattern = shared / "data/emotion_regulation/*.hdr"
    assert run("mean", pattern, "--slice", "z=18", "--out", tmp_path, *QUICK) == 0
    printed = capsys.readouterr()
    assert "calibrated posterior" in printed.out
    assert printed.err == ""

    sources = [nib.load(path) for path in sorted(pattern.parent.glob("*.hdr"))]
    median = np.median([source.get_fdata()[:, :, 18, 0] for source in sources], axis=0)
    names = ("estimate", "se", "lower", "upper", "significant", "calibrated_posterior_lower")
    maps = {name: nib.load(tmp_path / f"{name}.nii.gz") for name in names}
    for image in maps.values():
        np.testing.assert_array_equal(image.affine, sources[0].affine)
        assert np.flatnonzero(np.isfinite(image.get_fdata()).all(axis=(0, 1))).tolist() == [18]
    assert np.corrcoef(maps["estimate"].dataobj[..., 18].ravel(), median.ravel())[0, 1] > 0.9
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert np.nansum(abs(maps["significant"].get_fdata())) == table["significant"][0] > 0


def test_options_reach_the_model(scans, tmp_path):
    options = ["--k", "0.7", "--penalty", "2", "--degree", "4", "--level", "0.9", "--seed", "4"]
    assert run("mean", scans, "--slice", "z=1", "--out", tmp_path / "out", *options, *QUICK) == 0
    fit = bi.MeanImage(bi.load_images(scans, slice=("z", 1)), degree=4, k=0.7, penalty=2).fit()
    written = nib.load(tmp_path / "out/upper.nii.gz").get_fdata()[..., 1]
    np.testing.assert_allclose(written, fit.band(0.9, draws=100, seed=4).upper[0], rtol=1e-6)


def test_the_demo_and_that_nothing_is_overwritten(tmp_path, capsys):
    assert run("demo", "--out", tmp_path, *QUICK) == 0
    estimate, truth = (
        nib.load(tmp_path / f"{n}.nii.gz").get_fdata() for n in ("estimate", "truth")
    )
    assert np.nanmax(abs(estimate - truth)) < 0.5
    assert len(list((tmp_path / "scans").iterdir())) == 100
    before = (tmp_path / "estimate.nii.gz").read_bytes()
    assert run("demo", "--out", tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run("demo", "--out", tmp_path, "--overwrite", "--seed", "1", "--draws", "1") == 2
    assert (tmp_path / "estimate.nii.gz").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--triangles", "20"], "choose a slice"),
        (["--slice", "18"], "such as z=18"),
        (["--slice", "z=1", "--k", "big"], "k must be"),
        (["--slice", "z=1", "--mask", "absent.nii"], "absent.nii"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(scans, tmp_path, capsys, options, message):
    assert run("mean", scans, "--out", tmp_path / "out", *options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_progress_shows_on_a_terminal(small_fit, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    small_fit.band(method="weighted", draws=50)
    assert "Weighted bootstrap" in sys.stderr.getvalue()
