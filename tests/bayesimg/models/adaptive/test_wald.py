import nibabel as nib
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage, stats
from statsmodels.stats.multitest import multipletests

import bayesimg as bi
from bayesimg.results.base import core_of

N = 20
X = np.column_stack([np.ones(N), np.random.default_rng(0).normal(size=(N, 2))])


@pytest.fixture(scope="module")
def values():
    noise = np.random.default_rng(1).normal(size=(N, 2, 3))
    return noise + np.multiply.outer(X[:, 1], [[0, 0, 0], [0.5, 1, 2]])


@pytest.mark.parametrize("rows", [[1], [1, 2]])
@pytest.mark.parametrize(("variance", "kind"), [("paper", "HC0"), ("auto", "HC3")])
def test_each_flip_is_a_refit_with_its_own_sandwich(values, variance, kind, rows):
    fit = bi.AdaptiveRegression(bi.Images(values), X, scales=0, variance=variance).fit()
    contrasts = np.eye(3)[rows]
    flips = np.random.default_rng(5).choice([-1, 1], (N, 8))
    ours = np.vstack(core_of(fit).flipped_wald(contrasts[None], flips, np.asarray)[0]).max(axis=0)
    spare = 1 - np.diag(X @ np.linalg.pinv(X)) * (kind == "HC3")
    residuals = [sm.OLS(y, X).fit().resid / spare for y in values.reshape(N, -1).T]
    for found, signs in zip(ours, flips.T, strict=True):
        fits = [sm.OLS(signs * e, X).fit(cov_type=kind) for e in residuals]
        expected = max(each.wald_test(contrasts, scalar=True).statistic for each in fits)
        assert found == pytest.approx(expected, rel=1e-4)


def test_p_values_follow_hotelling_and_statsmodels(values):
    fit = bi.AdaptiveRegression(bi.Images(values), X, scales=0).fit()
    test = fit.test("x1", "x2", correction="none", null=[0.5, 0])
    expected = stats.f.sf(test.statistic * (N - 2) / (2 * (N - 1)), 2, N - 2)
    np.testing.assert_allclose(test.p, expected)
    shifted = bi.AdaptiveRegression(
        bi.Images(values - 0.5 * X[:, 1, None, None]), X, scales=0
    ).fit()
    np.testing.assert_allclose(test.p, shifted.test().p)
    for ours, theirs in (("bonferroni", "bonferroni"), ("fdr", "fdr_bh")):
        test = fit.test("x1", correction=ours)
        rejected, corrected, *_ = multipletests(test.p.values.ravel(), 0.05, theirs)
        np.testing.assert_allclose(test.corrected_p.values.ravel(), corrected)
        np.testing.assert_array_equal(test.significant.values.ravel(), rejected)


def test_smooth_null_images_are_flagged_at_the_level():
    flagged = []
    for seed in range(200):
        noise = np.random.default_rng([seed, 1]).normal(size=(N, 32, 32))
        images = bi.Images(ndimage.gaussian_filter(noise, 3, axes=(1, 2)))
        fit = bi.AdaptiveRegression(images, "~ 1", scales=0).fit()
        tests = [
            fit.test(correction=c, alpha=0.2, draws=199) for c in ("sign-flip", "rft", "bonferroni")
        ]
        flagged.append([test.significant.any() for test in tests])
    flips, field, bonferroni = np.mean(flagged, axis=0)
    assert [flips, field] == pytest.approx([0.2, 0.2], abs=3 * np.sqrt(0.2 * 0.8 / 200))
    assert bonferroni < 0.08


def test_clusters_have_their_peaks_in_the_files_space():
    volumes = np.random.default_rng(0).normal(size=(9, 9, 9, N))
    volumes[1:4, 1:4, 1:3] += 6
    volumes[2, 3, 1] += 30
    volumes[7, 7, 6:8] -= [[6], [30]]
    affine = np.array([[0, -2, 0.3, 10], [3, 0, 0, -5], [0, 0.3, 4, 7], [0, 0, 0, 1]])
    fit = bi.AdaptiveRegression(
        bi.load_images(nib.Nifti1Image(volumes, affine)), "~ 1", scales=0
    ).fit()
    table = fit.test(alpha=0.01).clusters
    assert table[["pixels", "sign"]].values.tolist() == [[18, 1], [2, -1]]
    peaks = nib.affines.apply_affine(affine, [[2, 3, 1], [7, 7, 7]])
    np.testing.assert_allclose(table[["x", "y", "z"]], peaks)
    assert fit.within(np.indices((9, 9, 9))[0] > 4).test(alpha=0.01).clusters[
        "pixels"
    ].tolist() == [2]


def test_bad_hypotheses_are_explained(values):
    fit = bi.AdaptiveRegression(bi.Images(values), X).fit()
    for arguments, settings, message in [
        (("x1", "2 * x1"), {}, "follows from the others"),
        (("height",), {}, "Cannot read the contrast"),
        ((), {"alpha": 5}, "alpha"),
        ((), {"null": [1, 2, 3]}, "each of 2"),
        ((), {"draws": 5}, "at least 20"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            fit.test(*arguments, **settings)
