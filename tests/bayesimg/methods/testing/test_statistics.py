"""The statistics of a test, against other libraries and plain refits."""

import nibabel as nib
import numpy as np
import pytest
import statsmodels.api as sm
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage, stats

import bayesimg as bi
from bayesimg.models.model import solution_of
from bayesimg.models.spline.testing import pyramid_of
from freq.inference import fields
from freq.inference.fields import Fields
from tests import shapes

N = 24
RNG = np.random.default_rng(0)
TABLE = {"a": RNG.normal(size=N), "b": 50 + 10 * RNG.normal(size=N)}
X = np.column_stack([np.ones(N), *TABLE.values()])
SHAPE = (8, 9, 7)
VALUES = shapes.noise(N, SHAPE, 1) + np.multiply.outer(3 * TABLE["a"], shapes.bump(SHAPE, 5))
VALUES[:, :2, :2, 0] += 2 * TABLE["a"][:, None, None]  # a second cluster


def fitted(name, values=VALUES, **settings):
    images = bi.Images(values, spacing=(2, 2, 3))
    if name == "adaptive":
        return bi.AdaptiveRegression(images, "~ a + b", TABLE, **settings).fit()
    return bi.ImageRegression(images, "~ a + b", TABLE, penalty=1.0, **settings).fit()


@pytest.fixture(scope="module", params=["regression", "adaptive"])
def fit(request):
    return fitted(request.param)


@pytest.mark.filterwarnings("ignore:Data array used")
def test_at_scale_0_clusters_are_nilearns(fit):
    masker = NiftiMasker(nib.Nifti1Image(np.ones(SHAPE, np.uint8), np.eye(4))).fit()
    theirs = permuted_ols(
        X[:, 1:2], VALUES.reshape(N, -1), X[:, 2:], n_perm=2, masker=masker, threshold=0.01
    )
    test = fit.test("a", correction="cluster-mass", threshold=0.01, scale=0, draws=20)
    np.testing.assert_allclose(test.t.values.ravel(), theirs["t"][0], rtol=1e-4, atol=1e-5)
    table = test.candidates
    peaks = np.ravel_multi_index((table[["x", "y", "z"]].values / [2, 2, 3]).astype(int).T, SHAPE)
    # nilearn's maps of sizes and masses hold the positive clusters.
    positive = table["sign"] > 0
    assert positive.sum() > 1
    np.testing.assert_array_equal(table["pixels"][positive], theirs["size"][0, peaks[positive]])
    np.testing.assert_allclose(table["mass"][positive], theirs["mass"][0, peaks[positive]], 1e-3)
    np.testing.assert_allclose(table["volume"], 12 * table["pixels"])


@pytest.mark.parametrize("rows", [[1], [1, 2]])
@pytest.mark.parametrize("groups", [None, np.arange(N) // 2])
def test_each_flip_is_a_refit_of_the_restricted_residuals(rows, groups):
    values = VALUES[:, :2, :2, :2]
    model = bi.ImageRegression(bi.Images(values), "~ a + b", TABLE, groups=groups)
    contrasts = np.eye(3)[rows]
    null = np.array([0.3, -0.01])[: len(rows)]
    pyramid = pyramid_of(solution_of(model), contrasts, null, 0, False)
    ours = Fields(pyramid.scales, pyramid.allowed, 0)
    signs = np.random.default_rng(1).choice([-1, 1], (ours.people, 4))
    signs[:, 0] = 1
    found = ours.flipped(signs, np.copy)
    np.testing.assert_allclose(found[0], ours.observed, rtol=1e-5)

    plain = np.empty(found.shape)
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    for j, y in enumerate(values.reshape(N, -1).T):
        residuals = sm.OLS(y - X[:, rows] @ null, np.delete(X, rows, 1)).fit().resid
        for b, flips in enumerate(signs.T if groups is None else signs[groups].T):
            refit = sm.OLS(flips * residuals, X).fit(**{} if groups is None else settings)
            root = np.sqrt(refit.wald_test(contrasts, use_f=True, scalar=True).statistic)
            plain[b, j] = root * (np.sign(refit.params[1]) if len(rows) == 1 else 1)
    factor = 1 if groups is None else ours.dof / (ours.dof + len(rows))  # Hotelling's
    np.testing.assert_allclose(found, plain * np.sqrt(factor), rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("name", ["regression", "adaptive"])
def test_a_voxel_with_gaps_has_the_t_that_is_as_rare(name):
    values = VALUES.copy()
    values[:9, 4, 4, 3] = np.nan
    test = fitted(name, values).test("a", scale=0, draws=20)
    p = sm.OLS(values[9:, 4, 4, 3], X[9:]).fit().pvalues[1]
    assert test.degrees_of_freedom == N - 3
    assert float(test.z[4, 4, 3]) == pytest.approx(stats.norm.isf(p / 2), abs=0.02)


def test_a_splines_wald_statistic_has_the_corrected_sandwich():
    test = fitted("regression").test("a", "b", correction="none", scale=0)
    theirs = sm.OLS(VALUES[:, 4, 4, 3], X).fit(cov_type="HC2")
    assert test.t is None
    alone = fitted("regression").test("a", correction="none", scale=0)
    assert float(alone.statistic[4, 4, 3]) == pytest.approx(theirs.tvalues[1] ** 2, rel=1e-3)
    joint = theirs.wald_test(np.eye(3)[1:], scalar=True).statistic
    assert float(test.statistic[4, 4, 3]) == pytest.approx(joint, rel=0.1)


@pytest.mark.parametrize("correction", ["sign-flip", "tfce", "cluster-size", "bonferroni", "rft"])
def test_one_side_finds_more_and_the_other_nothing(fit, correction):
    both, greater, less = (
        fit.test("a", correction=correction, alternative=side, draws=200)
        for side in ("two-sided", "greater", "less")
    )
    found = both.significant.values > 0
    assert found.any()
    assert (greater.significant.values[found] == 1).all()
    assert not less.significant.any()
    np.testing.assert_allclose(greater.p.values[found], both.p.values[found] / 2)
    mirrored = fit.test("-a", correction=correction, alternative="less", draws=200)
    np.testing.assert_allclose(mirrored.corrected_p, greater.corrected_p, rtol=1e-5)


def test_batches_and_memory_do_not_change_the_result(fit, monkeypatch):
    usual = fit.test("a", correction="tfce", scale=1, draws=50)
    monkeypatch.setattr(fields, "_BYTES_KEPT", 0)
    monkeypatch.setattr(fields, "_FIELD_AT_ONCE", 5000)
    monkeypatch.setattr(fields, "_VALUES_A_BATCH", 2000)
    again = fit.test("a", correction="tfce", scale=1, draws=50)
    np.testing.assert_array_equal(again.corrected_p, usual.corrected_p)


@pytest.mark.parametrize(("connectivity", "rank"), [("faces", 1), ("edges", 2), ("corners", 3)])
def test_connectivity_is_scipys(fit, connectivity, rank):
    test = fit.test(
        "b", correction="cluster-size", threshold=0.3, connectivity=connectivity, draws=20
    )
    height = stats.t.isf(0.15, test.degrees_of_freedom)
    structure = ndimage.generate_binary_structure(3, rank)
    labelled = (ndimage.label(sign * test.t.values > height, structure)[0] for sign in (1, -1))
    sizes = np.concatenate([np.bincount(labels.ravel())[1:] for labels in labelled])
    assert test.candidates["pixels"].tolist() == sorted(sizes, reverse=True)


def test_a_non_linear_hypothesis_has_the_delta_methods_wald_and_an_invariant_score():
    fit = fitted(
        "adaptive", VALUES + 5 * TABLE["a"][:, None, None, None] + 0.5 * X[:, 2, None, None, None]
    )
    test = fit.test("a / b", null=10, scale=0, draws=20)
    theirs = sm.OLS(VALUES[:, 4, 4, 3] + X @ [0, 5, 0.5], X).fit(cov_type="HC3")
    _, a, b = theirs.params
    gradient = np.array([0, 1 / b, -a / b**2])
    expected = (a / b - 10) ** 2 / (gradient @ theirs.cov_params() @ gradient)
    assert float(test.statistic[4, 4, 3]) == pytest.approx(expected)
    np.testing.assert_allclose(test.t, fit.test("a - 10 * b", scale=0, draws=20).t, atol=1e-3)


def test_bad_settings_are_explained(fit):
    for arguments, settings, message in [
        (("a", "b"), {"alternative": "greater"}, "takes one contrast"),
        ((), {"alternative": "up"}, "two-sided"),
        ((), {"correction": "cluster-mass", "threshold": 3.1}, "p-value below 0.5"),
        ((), {"connectivity": 6}, "faces"),
        ((), {"scale": 11}, "last scale"),
        (("a / b", "b / a"), {}, "No pixel can be tested|only weighted sums"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            fit.test(*arguments, **settings)
