"""What a test finds, and what it claims."""

import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

import bayesimg as bi
from tests import shapes
from tests.bayesimg.cli.running import run

RESAMPLED = ("sign-flip", "tfce", "cluster-mass", "cluster-size")
GROUP = np.arange(40) % 2


@pytest.mark.parametrize("case", ["one sample", "unequal noise", "pairs", "binary"])
def test_nulls_are_flagged_at_the_level(case):
    flagged = []
    for seed in range(80):
        values = shapes.noise(40, (10, 10), 1, seed=1000 + seed)
        x = np.arange(40) < 12 if case == "unequal noise" else GROUP
        settings = {"pairs": {"groups": np.arange(40) // 2}, "binary": {"family": "binomial"}}
        values = {
            "unequal noise": values * (1 + x[:, None, None]),
            "pairs": values + 2 * values[::-1][::2].repeat(2, axis=0),
            "binary": 1.0 * (values > 0),
        }.get(case, values)
        formula = "~ 1" if case == "one sample" else "~ x"
        images = bi.Images(values, zeros="data")
        fit = bi.AdaptiveRegression(
            images, formula, {"x": x}, 4, growth=1.3, **settings.get(case, {})
        ).fit()
        tests = (fit.test(correction=c, alpha=0.3, draws=19, seed=seed) for c in RESAMPLED[:2])
        flagged.append([bool(test.significant.any()) for test in tests])
    assert np.mean(flagged, axis=0) == pytest.approx([0.3, 0.3], abs=3 * np.sqrt(0.3 * 0.7 / 80))


@pytest.mark.parametrize("model", [bi.ImageRegression, bi.AdaptiveRegression])
def test_smoothing_finds_a_weak_effect_and_each_claim_is_true(model):
    effect = np.zeros((30, 30))
    effect[3:13, 3:13] = 0.9
    effect[20:25, 20:25] = 8
    images = bi.Images(shapes.noise(40, (30, 30)) + np.multiply.outer(GROUP, effect))
    fit = model(images, "~ x", {"x": GROUP}).fit()
    test = fit.test(draws=200)
    weak = effect == 0.9
    assert test.significant.values[weak].mean() > 0.7
    assert fit.test(draws=200, scale=0).significant.values[weak].mean() < 0.25
    found = test.significant.values != 0
    assert (ndimage.distance_transform_edt(effect == 0)[found] <= test.reach.values[found]).all()
    assert (test.reach.values[effect == 8] == 0).all()
    # Of the 24 pixels that adjoin the strong effect, the adaptive model gives it hardly any.
    beside = ndimage.binary_dilation(effect == 8, np.ones((3, 3))) & (effect == 0)
    assert model is bi.ImageRegression or found[beside].sum() <= 3


@pytest.mark.parametrize("correction", RESAMPLED)
def test_a_robust_test_sees_through_spoilt_scans_and_invents_nothing(correction):
    effect = 1.5 * shapes.bump((14, 14, 6), 5)
    values = shapes.noise(20, effect.shape, 1) + effect
    values[:3, :, ::2] += 40
    robust, plain = (
        bi.MeanImage(bi.Images(values), loss=loss, penalty=1.0).fit()
        for loss in ("huber", "squared")
    )
    found = robust.test(correction=correction, draws=200).significant.values
    assert found[effect > 1.2].mean() > 0.8
    assert not found[effect < 0.01].any()
    classical = plain.test(correction=correction, draws=200, scale=0).significant.values
    assert classical[:, ::2][effect[:, ::2] > 1.2].mean() < 0.2


def test_a_huge_effect_in_a_small_group_is_no_outlier():
    x = np.arange(40) < 9
    effect = 50 * (shapes.bump((10, 10, 4), 3) > 0.5)
    images = bi.Images(shapes.noise(40, effect.shape) + np.multiply.outer(x, effect))
    fit = bi.ImageRegression(images, "~ x", {"x": x}, loss="huber", penalty=1.0).fit()
    assert (fit.test(draws=200).significant.values[effect > 0] == 1).all()


@pytest.mark.parametrize("correction", [*RESAMPLED, "bonferroni", "rft", "fdr"])
def test_separated_lesions_are_found_by_the_score(correction):
    rng = np.random.default_rng(0)
    x = np.arange(60) % 2
    lesions = rng.random((60, 12, 12)) < 0.3
    lesions[:, 4:8, 4:8] = (rng.random((60, 4, 4)) < 0.7) & (x[:, None, None] == 1)
    with pytest.warns(bi.BayesimgWarning, match="16 separated"):
        fit = bi.AdaptiveRegression(
            bi.Images(1.0 * lesions, zeros="data"), "~ x", {"x": x}, family="binomial"
        ).fit()
    test = fit.test(correction=correction, draws=200)
    assert (test.significant[4:8, 4:8] == 1).all()
    pearson = stats.chi2_contingency(pd.crosstab(x, lesions[:, 5, 5]), correction=False).statistic
    assert float(test.statistic[5, 5]) == pytest.approx(pearson, rel=1e-3)


def test_with_few_subjects_the_data_tie_with_their_own_flips():
    values = shapes.noise(6, (6, 6), 1) + 10
    test = bi.AdaptiveRegression(bi.Images(values), "~ 1").fit().test(draws=4000)
    assert float(test.corrected_p.min()) == pytest.approx(2 / 2**6, abs=0.008)


def test_the_allowance_for_edges_is_not_in_a_test():
    images, table, _ = bi.simulate_adaptive(size=16)
    fits = (
        bi.AdaptiveRegression(images, "~ group", table, variance=v).fit()
        for v in ("auto", "leverage")
    )
    np.testing.assert_array_equal(*(fit.test(correction="fdr").corrected_p for fit in fits))


def test_a_surfaces_clusters_have_their_area_and_survive_saving(tmp_path):
    points, triangles = shapes.sphere(1500)
    cap = points[:, 2] > 0.5
    values = np.random.default_rng(0).normal(size=(20, 1500)) + 3 * cap
    fit = bi.MeanImage(
        bi.Images(values, coords=10 * points, triangles=triangles), penalty=1.0
    ).fit()
    test = fit.test(correction="cluster-size", draws=100)
    assert test.clusters["area"].tolist() == pytest.approx([100 * np.pi], rel=0.02)
    bi.compare(fit, fit.band(draws=20), test).save(tmp_path / "a.nc")
    for back in (*bi.load_comparison(tmp_path / "a.nc").tests, pickle.loads(pickle.dumps(test))):
        pd.testing.assert_frame_equal(back.candidates, test.candidates)
        assert back.summary() == test.summary()


@pytest.mark.parametrize(
    ("command", "correction"),
    [("mean", "tfce"), ("regress", "cluster-size"), ("adaptive", "cluster-mass")],
)
def test_the_commands_write_the_test(command, correction, tmp_path):
    volumes = shapes.noise(20, (8, 8, 6), seed=3)
    volumes[:, 2:5, 2:5, 1:4] += 6 * (1 + GROUP[:20, None, None, None])
    affine = np.diag([-2.0, 2, 3, 1])
    nib.save(nib.Nifti1Image(np.moveaxis(volumes, 0, -1), affine), tmp_path / "all.nii")
    pd.DataFrame({"x": GROUP[:20]}).to_csv(tmp_path / "t.csv", index=False)
    design = ["--table", tmp_path / "t.csv", "--formula", "~ x", "--contrast", "twice=2*x"]
    arguments = [tmp_path / "all.nii", *design * (command == "regress"), "--correction", correction]
    out = tmp_path / "out"
    assert run(command, *arguments, "--out", out, "--sampler", "none", "--draws", 100) == 0
    (cluster,) = pd.read_csv(out / "clusters.csv").itertuples()
    assert (cluster.pixels, cluster.volume_mm3) == (27, pytest.approx(27 * 12))
    assert -8 <= cluster.x <= -4
    (saved,) = bi.load_comparison(out / "fit.nc").tests
    np.testing.assert_allclose(nib.load(out / "wald-t.nii.gz").get_fdata(), saved.t, rtol=1e-6)
    assert "Winkler" in (out / "report.html").read_text("utf-8")
    assert run(command, *arguments, "--cluster-threshold", 3, "--out", tmp_path / "bad") == 2
