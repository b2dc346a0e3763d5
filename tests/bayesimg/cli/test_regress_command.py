import nibabel as nib
import numpy as np
import pandas as pd

import bayesimg as bi
from tests.bayesimg.cli.running import QUICK, run
from tests.shapes import noise


def test_real_maps_on_reappraisal_success(shared, tmp_path, capsys):
    folder = shared / "data/emotion_regulation"
    design = ["--table", folder / "behaviour.txt", "--formula", "~ Y_Reappraisal_Success"]
    assert (
        run("regress", folder / "*.hdr", "--slice", "z=18", *design, "--out", tmp_path, *QUICK) == 0
    )
    assert "rows matched by order" in capsys.readouterr().out
    success = pd.read_csv(folder / "behaviour.txt", sep="\t")["Y_Reappraisal_Success"]
    slopes = np.polyfit(success, bi.load_images(folder / "*.hdr", slice=("z", 18)).values, 1)[0]
    written = nib.load(tmp_path / "Y_Reappraisal_Success_estimate.nii.gz").get_fdata()[..., 18]
    assert np.corrcoef(written.ravel(), slopes)[0, 1] > 0.7


def test_rows_follow_ids_and_contrasts_get_maps(study, tmp_path):
    images, table = study
    for number, image in enumerate(images.values):
        nib.save(
            nib.Nifti1Image(image.reshape(12, 12, 1), np.eye(4)), tmp_path / f"sub-{number}.nii"
        )
    shuffled = table.assign(participant_id=[f"sub-{n:02}" for n in range(30)]).sample(
        frac=1, random_state=0
    )
    shuffled.to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
    design = ["--table", tmp_path / "participants.tsv", "--formula", "~ x1 + group"]
    design += ["--contrast", "bc=group[T.b] - group[T.c]"]
    assert run("regress", tmp_path / "*.nii", *design, "--out", tmp_path / "out", *QUICK) == 0
    fit = bi.ImageRegression(
        bi.Images(images.values.reshape(30, 12, 12)), "~ x1 + group", table
    ).fit()
    written = nib.load(tmp_path / "out/bc_upper.nii.gz").get_fdata()[..., 0]
    expected = fit.contrast([0, 0, 1, -1]).band(draws=100).upper[0]
    np.testing.assert_allclose(written, expected, atol=1e-5)
    assert (tmp_path / "out/group_T_b_recalibrated_significant.nii.gz").exists()


def test_volumes_with_groups(tmp_path, capsys):
    values = noise(24, (7, 6, 5), 1).astype(np.float32)
    table = pd.DataFrame({"id": np.arange(24) // 2 + 101, "visit": ["pre", "post"] * 12})
    table.to_csv(tmp_path / "visits.csv", index=False)
    for image, (person, visit) in zip(values, table.values, strict=True):
        nib.save(nib.Nifti1Image(image, np.diag([2, 2, 3, 1])), tmp_path / f"{person}_{visit}.nii")
    images = bi.load_images(tmp_path / "*.nii")
    common = [tmp_path / "*.nii", "--table", tmp_path / "visits.csv", "--groups", "id", *QUICK]
    assert run("mean", *common, "--out", tmp_path / "a") == 0
    assert run("regress", *common, "--formula", "~ visit", "--out", tmp_path / "b") == 0
    assert "resolution is 3 in" in capsys.readouterr().out
    models = {
        "a/upper": bi.MeanImage(images, data=table, groups="id"),
        "b/visit_T_pre_upper": bi.ImageRegression(images, "~ visit", table, groups="id"),
    }
    for name, model in models.items():
        written = nib.load(tmp_path / f"{name}.nii.gz").get_fdata()
        np.testing.assert_allclose(written, model.fit().band(draws=100).upper[-1], atol=1e-5)


def test_the_real_thalamus(shared, tmp_path):
    folder = shared / "data/thalamus"
    design = ["--table", folder / "participants.tsv", "--formula", "~ C(group)"]
    files = [folder / "*hemi-L_thickness*", "--surface", folder / "hemi-L.surf.gii"]
    assert (
        run("regress", *files, *design, "--out", tmp_path, "--sampler", "none", "--draws", 20) == 0
    )
    lower, upper = (
        nib.load(tmp_path / f"C_group_T_2_{end}.func.gii").agg_data() for end in ("lower", "upper")
    )
    critical = pd.read_csv(tmp_path / "comparison.csv").query("band == 'sign-flip'")[
        "critical_value"
    ]
    smallest_t = ((upper + lower) / (upper - lower)).min() * critical.iloc[1]
    assert abs(smallest_t + 3.62) < 0.1  # VertexWiseR's, which pools the groups' variances
