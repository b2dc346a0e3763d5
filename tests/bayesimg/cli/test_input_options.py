import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bayesimg as bi
from tests.bayesimg.cli.running import run

BARE = ["--sampler", "none", "--draws", "40"]
COMMANDS = {
    "mean": [],
    "regress": ["--formula", "~ dose", "--degree", 2, "--smoothness", 0],
    "adaptive": ["--formula", "~ dose", "--scales", 0],
}


def save(path, values):
    nib.save(nib.Nifti1Image(np.float32(values)[..., None], np.eye(4)), path)


@pytest.mark.parametrize("command", COMMANDS)
def test_zeros_nodata_threshold_and_coverage(command, tmp_path):
    values = np.random.default_rng(0).normal(5, 1, (16, 8, 8))
    values[0, 3, 3], values[1, 4, 4], values[:9, 2, 7] = 0, 7, np.nan
    for number, image in enumerate(values):
        save(tmp_path / f"s{number}.nii", image)
    save(tmp_path / "mask.nii", np.repeat(np.linspace(0, 0.7, 8)[:, None], 8, axis=1))
    pd.DataFrame({"dose": np.arange(16.0) ** 2}).to_csv(tmp_path / "t.csv", index=False)
    flags = ["--zeros", "missing", "--nodata", 7, "--min-coverage", 0.5]
    flags += ["--mask", tmp_path / "mask.nii", "--mask-threshold", 0.15]
    flags += ["--table", tmp_path / "t.csv"] * (command != "mean") + COMMANDS[command]
    assert run(command, tmp_path / "s*.nii", *flags, "--out", tmp_path / "out", *BARE) == 0
    images = bi.load_fit(tmp_path / "out/fit.nc").model.images
    mask = np.indices((8, 8))[0] >= 2
    mask[2, 7], values[0, 3, 3], values[1, 4, 4] = False, np.nan, np.nan
    np.testing.assert_array_equal(images.mask, mask)
    np.testing.assert_allclose(images.values, values[:, mask], rtol=1e-6)


@pytest.mark.parametrize("command", ["regress", "adaptive"])
def test_matching_dropping_and_the_pairing(command, tmp_path, capsys):
    rng, rows = np.random.default_rng(0), []
    for person in range(1, 9):
        for arm in (1, 2):
            save(tmp_path / f"s{person}_{arm}.nii", rng.normal(size=(8, 8)))
            rows.append(f'{person},{arm},"{person},{arm}00"' if rows else "1,1,")
    (tmp_path / "t.csv").write_text("\n".join(["id,treatment,dose", *rows[::-1]]))
    arguments = [command, tmp_path / "*.nii", "--table", tmp_path / "t.csv", *COMMANDS[command]]
    arguments += ["--out", out := tmp_path / "out", *BARE]
    for remedy in (
        ["--match", "id,treatment"],
        ["--decimal", "."],
        ["--drop-missing"],
        ["--independent"],
    ):
        assert run(*arguments) == 2
        assert remedy[0] in capsys.readouterr().err
        arguments += remedy
    assert run(*arguments) == 0
    pairing = pd.read_csv(out / "pairing.csv", keep_default_na=False)
    assert pairing["row"].tolist() == list(range(16, 0, -1))
    assert pairing["missing"].tolist() == ["dose"] + [""] * 15
    assert pd.read_csv(out / "design.csv")["dose"][:3].tolist() == [1200, 2100, 2200]
    assert "s1_1.nii (dose)" in (out / "report.html").read_text("utf-8")
