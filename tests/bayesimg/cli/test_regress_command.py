import nibabel as nib
import numpy as np
import pandas as pd

import bayesimg as bi
from tests.bayesimg.cli.running import QUICK, run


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
