"""Repeated measures, with people as the independent units."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import bayesimg as bi
from tests.shapes import noise

SHAPE = (10, 10)
SIZES = [1, 2, 5, 3, 1, 2, 4, 2, 3, 1, 6, 2, 2, 3]


def families(sizes, blur=1.2, shape=SHAPE):
    """Each image is its person's, plus its own noise; they come in no order."""
    rng = np.random.default_rng(0)
    person = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    table = pd.DataFrame({"id": person, "age": rng.uniform(20, 60, len(sizes))[person]})
    table["visit"] = table.groupby("id").cumcount()
    values = 2 * noise(len(sizes), shape, blur, 1)[person] + noise(len(person), shape, blur, 2)
    return bi.Images(values), table


@pytest.mark.parametrize("blur", [0, 1.2])
def test_a_paired_band_is_that_of_the_differences(blur):
    images, table = families([2] * 14, blur)
    settings = {"penalty": 0, "mesh": bi.Mesh.from_mask(images.mask, n_triangles=2)}
    paired = bi.ImageRegression(images, "~ visit", table, groups="id", **settings).fit()
    rows = table.reset_index().pivot(index="id", columns="visit", values="index")
    rows = rows.loc[table.id.unique()]
    differences = (images.values[rows[1]] - images.values[rows[0]]).reshape(-1, *SHAPE)
    expected = bi.MeanImage(bi.Images(differences), loss="squared", **settings).fit().band()
    band = paired.contrast("visit").band()
    assert_allclose(band.center, expected.center, atol=1e-8)
    assert_allclose(band.se, expected.se, rtol=1e-6)
    assert_allclose(band.critical_value, expected.critical_value, rtol=1e-4)


def test_the_standard_error_is_the_cluster_robust_one():
    images, table = families(SIZES, shape=(4, 4, 3))
    model = bi.ImageRegression(images, "~ visit + age", table, groups="id", penalty=0)
    options = {"groups": table.id, "use_correction": False}
    expected = sm.OLS(images.values[:, 0], model.design).fit(cov_type="cluster", cov_kwds=options)
    fit = model.fit()
    assert_allclose(fit.se[:, 0, 0, 0], expected.bse)
    assert "14 people, with 1 to 6 images each" in str(fit.summary())


@pytest.mark.parametrize("blur", [0, 1.2])
def test_copies_of_each_image_change_no_band(blur):
    values = noise(12, SHAPE, blur)
    mesh = bi.Mesh.from_mask(np.ones(SHAPE), n_triangles=4)
    once = bi.MeanImage(bi.Images(values), mesh, k=1, penalty=0.01).fit()
    copies = bi.Images(values.repeat(3, axis=0))
    thrice = bi.MeanImage(copies, mesh, k=1, penalty=0.03, groups=np.arange(12).repeat(3)).fit()
    for method in ("auto", "weighted", "pointwise"):
        assert_allclose(thrice.band(method=method).upper, once.band(method=method).upper, atol=1e-3)
    for kind in ("calibrated", "bootstrap", "tempered"):
        drawn = [fit.sample(kind, "laplace", 100).sd.mean() for fit in (once, thrice)]
        assert_allclose(*drawn, rtol=0.1)


def test_folds_hold_out_whole_people():
    images, table = families(SIZES)
    fit = bi.ImageRegression(images, "~ age", table, groups="id", penalty="cv", folds=14).fit()
    values = images.values.reshape(-1, *SHAPE)
    settings = {"mesh": fit.model.bases["age"].mesh, "penalty": fit.penalty, "independent": True}
    errors = []
    for held in table.id.to_numpy() == np.arange(14)[:, None]:
        refit = bi.ImageRegression(
            bi.Images(values[~held]),
            "~ age",
            table[~held][["age"]].reset_index(drop=True),
            **settings,
        )
        errors.append(np.mean((values[held] - refit.fit().predict(table[held]).values) ** 2))
    assert_allclose(fit.selection.criterion.min(), np.mean(errors), rtol=1e-5)


def test_one_pixels_band_is_the_t_interval_of_the_peoples_means():
    person = np.arange(40).repeat(2)
    own = np.random.default_rng(0).normal(size=40)[person] + np.tile([-1, 1], 40)
    values = np.multiply.outer(own, np.outer(np.arange(1, 7), np.arange(1, 7)))
    band = bi.MeanImage(bi.Images(values), loss="squared", groups=person).fit().band(draws=20_000)
    interval = stats.ttest_1samp(own.reshape(40, 2).mean(axis=1), 0).confidence_interval()
    assert_allclose([band.lower[0, 0, 0], band.upper[0, 0, 0]], interval, atol=0.01)


def test_groups_are_saved(tmp_path):
    images, table = families(SIZES)
    fit = bi.MeanImage(images, groups="id", data=table).fit()
    fit.save(tmp_path / "fit.nc")
    assert_allclose(bi.load_fit(tmp_path / "fit.nc").band().upper, fit.band().upper)
    alone = bi.MeanImage(images).fit()
    assert fit.band().se.mean() > 1.2 * alone.band().se.mean()


def test_what_cannot_allow_for_groups_refuses_them():
    images, table = families(SIZES)
    fit = bi.ImageRegression(images, "~ visit", table, groups="id").fit()
    with pytest.raises(bi.InputError, match="without groups"):
        fit.band(method="recalibrated")
    with pytest.raises(bi.InputError, match="rest on the images of subject 2 alone"):
        bi.ImageRegression(images, "~ I(id == 2)", table, groups="id")
    with pytest.raises(bi.InputError, match="Too few people"):
        bi.MeanImage(images, groups=table.id % 2)
    with pytest.raises(bi.InputError, match="only serves to look up groups"):
        bi.MeanImage(images, data=table)


def test_a_trend_that_three_people_carry_has_the_tails_of_their_few_degrees_of_freedom():
    """All pixels are one pixel here, whose t has 2 degrees of freedom."""
    _, table = families([6, 6, 6, *[1] * 15])
    table["trend"] = table.visit - table.groupby("id").visit.transform("mean")
    own = np.random.default_rng(0).normal(size=len(table))
    images = bi.Images(np.multiply.outer(own, np.outer(np.arange(1, 7), np.arange(1, 7))))
    fit = bi.ImageRegression(images, "~ trend", table, groups="id").fit().contrast("trend")
    with pytest.warns(bi.BayesimgWarning, match="about 2 degrees of freedom"):
        band = fit.band(0.99, draws=5000)
    assert band.critical_value > 0.8 * stats.t.isf(0.005, 2)


def test_one_large_family_does_not_make_a_flat_mean_rough():
    people = np.r_[np.zeros(25), np.arange(1, 36)]
    fit = bi.MeanImage(bi.Images(5 + noise(60, (16, 16))), groups=people).fit()
    assert float(fit.estimate.std()) < 0.3 / np.sqrt(60)
