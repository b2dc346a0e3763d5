import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesimg as bi
from tests.bayesimg.cli.running import run

BARE = ["--sampler", "none", "--draws", "40"]


@pytest.fixture(autouse=True)
def without_layout(monkeypatch):
    """Arranging the figures' panels would take most of the time."""
    monkeypatch.setattr(Figure, "get_layout_engine", lambda figure: None)


@pytest.fixture
def command(tmp_path):
    group = np.arange(20) % 2
    effect = np.linspace(-3, 3, 8)[:, None, None, None] * group
    values = effect + np.random.default_rng(0).normal(0, 0.5, (8, 8, 1, 20))
    nib.save(nib.Nifti1Image(values, np.diag([2, 2, 2, 1])), tmp_path / "all.nii")
    pd.DataFrame({"group": group}).to_csv(tmp_path / "table.csv", index=False)
    design = ["--table", tmp_path / "table.csv", "--formula", "~ group", "--penalty", 1e-6]
    return ["regress", tmp_path / "all.nii", *design, "--out", tmp_path / "out", *BARE]


def test_a_terms_regions_are_written_saved_and_shown_again(command, tmp_path):
    out = tmp_path / "out"
    assert run(*command, "--threshold", "group=-1", "--below") == 0
    saved = bi.load_comparison(out / "fit.nc")
    expected = saved.fit.regions({"group": -1}, below=True, draws=40)
    assert expected.inner.sum() > 0
    for part in ("inner", "estimate", "outer"):
        written = nib.load(out / f"group_regions_{part}.nii.gz").get_fdata()[..., 0]
        np.testing.assert_array_equal(written, getattr(expected, part)[0])
    assert not list(out.glob("Intercept*regions*"))
    assert (out / "group_sign_flip_band_regions_outer.nii.gz").exists()
    assert (out / "regions.png").exists()
    assert pd.read_csv(out / "regions.csv")["inner"][0] == expected.inner.sum()
    assert expected.summary() in (out / "summary.txt").read_text("utf-8")
    assert "regions for group below -1" in (out / "report.html").read_text("utf-8")
    assert saved.regions["contour"].summary() == expected.summary()

    others = ["--threshold", "-0.5", "--threshold", "group=2"]
    assert run("report", out, "--out", tmp_path / "other.html", *others) == 0
    page = (tmp_path / "other.html").read_text("utf-8")
    assert "regions for Intercept above -0.5 and group above 2" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--threshold", "high"], "takes a number"),
        (["--threshold", "nan"], "finite number"),
        (["--threshold", 1, "--threshold", 2], "given twice"),
        (["--threshold", "age=1"], "the terms are Intercept, group"),
        (["--below"], "Give both"),
    ],
)
def test_a_bad_threshold_is_refused(command, options, message, capsys, tmp_path):
    assert run(*command, *options) == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "out").exists()


def test_smooth_has_regions_at_the_sites_and_on_its_grid(tmp_path):
    sites = pd.DataFrame(np.random.default_rng(0).uniform(size=(60, 3)), columns=["x", "y", "v"])
    sites.assign(v=sites["v"] + 6 * sites["x"]).to_csv(tmp_path / "sites.csv", index=False)
    arguments = ["--coords", "x,y", "--value", "v", "--grid", 8, "--threshold", 3.5, *BARE]
    assert run("smooth", tmp_path / "sites.csv", *arguments, "--out", tmp_path / "out") == 0
    for name in ("maps", "grid"):
        table = pd.read_csv(tmp_path / f"out/{name}.csv")
        assert table["x"][table["regions_inner"] == 1].min() > 0.5
        assert table["x"][table["regions_outer"] == 0].max() < 0.5


def test_a_study_judges_regions(tmp_path):
    scenario = ["--scenario", "thin-plate/bump/gaussian", "--method", "contour", "--level", 0.95]
    quick = ["--replications", 1, "--draws", 20, "--jobs", 1]
    assert run("study", *scenario, *quick, "--threshold", 5, "--below", "--out", tmp_path) == 0
    assert pd.read_csv(tmp_path / "study.csv")["true_set"].tolist() == [100]
