"""Any number of images a person."""

import pickle
import tracemalloc

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.spatial.distance import cdist

import bayesimg as bi
from bayesimg.models.adaptive.neighbourhoods import neighbourhoods
from bayesimg.models.adaptive.resampling import ReweightedVoxels
from bayesimg.results.base import core_of
from tests import plain_families, readings
from tests.bayesimg.cli.running import run
from tests.graphs import density, uncompiled  # noqa: F401

SIZES = [25, 7, 4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1]
FORMULA = "~ dose + group"
AS_LINE = {
    "mean": lambda b, x: b["a"] + b["b"] * x["dose"] + b["c"] * x["group"],
    "start": {"a": 0, "b": 0, "c": 0},
}


def study(shape=(3, 2), sizes=SIZES, missing=0.1):
    """The images come in no order. `dose` varies within people, and `group` between them."""
    rng = np.random.default_rng(0)
    who = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    table = pd.DataFrame({"who": who, "dose": rng.normal(size=len(who)), "group": who % 2})
    values = rng.normal(size=(len(who), *shape)) + 2 * rng.normal(size=(len(sizes), *shape))[who]
    values[rng.random(values.shape) < missing] = np.nan
    return values, table


def fitted(values, table, scales=0, formula=FORMULA, **settings):
    images = bi.Images(values)
    return bi.AdaptiveRegression(images, formula, table, scales, groups="who", **settings).fit()


def plainly(values, table):
    """The design, the values (voxel, image), and the people."""
    x = np.column_stack([np.ones(len(table)), table[["dose", "group"]]])
    return x, values.reshape(len(x), -1).T, table["who"].to_numpy()


def by_voxel(maps):
    return maps.to_numpy().reshape(len(maps), -1).T


def first_weights(fit):
    """Of the first scale, for growth=2."""
    alone = core_of(fit.at_scale(0))
    beta = alone.estimate.T
    spreads = alone.solution.covariance(np.eye(3), 0, alone.voxels)
    gaps = beta[:, None] - beta
    unlike = np.einsum("des,dst,det->de", gaps, np.linalg.inv(spreads), gaps)
    near = np.maximum(1 - cdist(*[fit.model.images.coords] * 2) / 2, 0)
    return near * np.exp(-unlike / (np.log(len(SIZES)) * stats.chi2.ppf(0.95, 3)))


@pytest.mark.parametrize(("variance", "kind"), [("paper", "robust"), ("auto", "bias_reduced")])
def test_each_voxel_alone_is_a_gee_of_the_images_that_it_has(variance, kind):
    values, table = study()
    fit = fitted(values, table, variance=variance)
    x, y, who = plainly(values, table)
    for j, seen in enumerate(~np.isnan(y)):
        noise = plain_families.variances(x[seen], y[j, seen], who[seen])
        gls = sm.GLS(y[j, seen], x[seen], plain_families.covariance(who[seen], *noise))
        theirs = sm.GEE(gls.wendog, gls.wexog, who[seen]).fit(cov_type=kind)
        np.testing.assert_allclose(by_voxel(fit.estimate)[j], theirs.params, atol=1e-9)
        np.testing.assert_allclose(by_voxel(fit.se)[j], theirs.bse, rtol=1e-8)


def test_it_is_close_to_a_mixed_model():
    values, table = study((2, 1), [1, 2, 3, 5] * 15, missing=0)
    fit = fitted(values, table)
    x, y, who = plainly(values, table)
    theirs = sm.MixedLM(y[0], x, who).fit()
    assert np.abs((by_voxel(fit.estimate)[0] - theirs.fe_params) / theirs.bse_fe).max() < 0.05


def test_neighbours_with_other_gaps_are_pooled_exactly():
    values, table = study()
    fit = fitted(values, table, 1, growth=2, variance="leverage")
    x, y, who = plainly(values, table)
    precisions = np.array([plain_families.precision(x, each, who) for each in y])
    for j, weights in enumerate(first_weights(fit)):
        assert weights.sum() > 1.1
        beta = plain_families.pooled(x, y, precisions, weights)
        spread = plain_families.jackknife(x, y, who, precisions, weights)
        np.testing.assert_allclose(by_voxel(fit.estimate)[j], beta, atol=1e-9)
        np.testing.assert_allclose(by_voxel(fit.se)[j] ** 2, np.diag(spread), rtol=1e-8)


def test_a_mean_function_that_is_a_line_gives_the_linear_results():
    values, table = study((4, 3), missing=0)
    line, curve = fitted(values, table, 5), fitted(values, table, 5, **AS_LINE)
    np.testing.assert_allclose(curve.estimate, line.estimate, atol=1e-7)
    np.testing.assert_allclose(curve.band(draws=50).upper, line.band(draws=50).upper, atol=1e-4)
    np.testing.assert_allclose(curve.test("b").p, line.test("dose").p, rtol=1e-5)
    draws = [fit.sample("bootstrap", draws=10).mean for fit in (curve, line)]
    np.testing.assert_allclose(*draws, atol=1e-5)


def test_under_a_mean_function_a_person_with_a_gap_has_independent_images():
    values, table = study()
    fit = fitted(values, table, **AS_LINE)
    x, y, who = plainly(values, table)
    precision = plain_families.precision(x, y[0], who)
    gappy = np.isin(who, who[np.isnan(y[0])])
    precision[gappy] = np.diag(precision.sum(axis=1))[gappy]
    expected = plain_families.pooled(x, y[:1], precision[None], [1])
    np.testing.assert_allclose(by_voxel(fit.estimate)[0], expected, atol=1e-7)


def test_the_order_of_the_images_and_the_units_do_not_matter():
    values, table = study((5, 4))
    order = np.argsort(table["dose"])
    one = fitted(values, table, 10)
    other = fitted(1e-6 * values[order], table.iloc[order].assign(dose=lambda t: 1e4 * t.dose), 10)
    np.testing.assert_allclose(one.test().p, other.test().p, rtol=1e-5)


def test_flips_and_bootstrap_weights_belong_to_people():
    values, table = study((2, 1), missing=0)
    view = core_of(fitted(values, table))
    x, y, who = plainly(values, table)
    place = pd.factorize(who)[0]
    precisions = plain_families.precision(x, y[0], who)[None]
    beta = view.estimate[:, 0]

    weights = np.random.default_rng(0).exponential(size=(1, len(SIZES)))
    refit = plain_families.pooled(x, y[:1], precisions * weights[0, place], [1])
    np.testing.assert_allclose(ReweightedVoxels(view).shifts(weights)[0, :, 0], refit - beta)

    # Each person's errors are those about the fit to all the others.
    errors = np.empty(len(x))
    for person in range(len(SIZES)):
        rest = plain_families.pooled(x, y[:1], precisions * (place != person), [1])
        errors[place == person] = (y[0] - x @ rest)[place == person]
    signs = np.where(weights.T > 0.7, 1.0, -1.0)
    flipped = (errors * signs[place, 0])[None]
    shift = plain_families.pooled(x, flipped, precisions, [1])
    spread = plain_families.jackknife(x, flipped, who, precisions, [1])
    ours = np.array(view.flipped(signs, lambda field: field)[2])[:, 0, 0, 0]
    np.testing.assert_allclose(ours, shift**2 / np.diag(spread), rtol=1e-3)


def test_p_values_hold_where_a_few_people_carry_a_term():
    values, table = study((80, 80), missing=0)
    table["dose"] = table.groupby("who").cumcount()
    fit = fitted(values, table)
    assert 0.03 < (fit.test("group", correction="none").p < 0.05).mean() < 0.06
    # With the degrees of freedom of 16 people, several times as many would be.
    assert (fit.test("dose", correction="none").p < 0.001).mean() <= 0.001
    rft, bonferroni = (fit.test("dose", correction=name) for name in ("rft", "bonferroni"))
    np.testing.assert_array_equal(rft.corrected_p, bonferroni.corrected_p)


@pytest.mark.parametrize("correction", ["sign-flip", "bonferroni", "rft", "fdr"])
def test_a_change_within_people_is_found_beneath_larger_differences_between_them(correction):
    values, table = study((8, 8), [20, *[1, 2, 3, 4] * 6], missing=0.02)
    values[:, :4] += 1.5 * table["dose"].to_numpy()[:, None, None]
    found = fitted(values, table, 5).test("dose", correction=correction).significant.to_numpy()
    assert found[:3].mean() > 0.9
    assert np.abs(found[5:]).mean() < 0.1


@pytest.mark.parametrize("nu", [None, 3.0])
def test_the_graph_has_each_persons_joint_density(nu):
    values, table = study()
    values[table["who"] == 15] = [[np.nan], [np.nan], [1]]
    fit = fitted(values, table, 1, growth=2)
    x, y, who = plainly(values, table)
    region = np.arange(6).reshape(3, 2) < 2
    noise = neighbourhoods(core_of(fit), robust=nu is not None).noise
    beta, weights = by_voxel(fit.estimate)[:2], first_weights(fit)[:2]

    def logpdf(person, voxel, neighbour):
        seen = ~np.isnan(y[neighbour])
        own = who[seen] == person
        errors = (y[neighbour] - x @ beta[voxel])[seen][own]
        covariance = plain_families.covariance(who[seen], *noise[neighbour])[own][:, own]
        if not own.any():
            return 0
        if nu is None:
            return stats.multivariate_normal(cov=covariance).logpdf(errors)
        factor = stats.norm.ppf(0.75) / stats.t.ppf(0.75, nu)
        return stats.multivariate_t(shape=factor**2 * covariance, df=nu).logpdf(errors)

    graph = fit.model.pymc_model(region=region, likelihood=nu and "student-t", nu=nu)
    people = graph.coords["subject"]
    assert sorted(people) == list(range(15))
    pairs = list(zip(*weights.nonzero(), strict=True))
    expected = [sum(weights[pair] * logpdf(person, *pair) for pair in pairs) for person in people]
    np.testing.assert_allclose(density(graph, "y", beta=beta.T), expected)


def test_the_graphs_noise_has_both_variances_and_its_robust_form_ignores_a_bad_image():
    values, table = study((12, 12), [12, *[1, 2, 3, 4] * 12], missing=0.02)
    data = neighbourhoods(core_of(fitted(values, table)), robust=False)
    drawn = data.errors(np.random.default_rng(0), (20, *data.observed.shape))
    assert np.nanvar(drawn) == pytest.approx(5, rel=0.1)
    assert np.nanvar(drawn[:, :, 0] - drawn[:, :, 1]) == pytest.approx(2, rel=0.1)
    clean = neighbourhoods(core_of(fitted(values, table)), robust=True).noise
    np.testing.assert_allclose(clean.mean(axis=0), [1, 4], rtol=0.3)
    values[0] += 100
    view = core_of(fitted(values, table))
    usual, robust = (neighbourhoods(view, each).noise.mean(axis=0) for each in (False, True))
    assert robust[0] == pytest.approx(1, rel=0.3)
    assert robust.sum() < usual.sum() / 10


@pytest.mark.parametrize("kind", ["calibrated", "bootstrap", "raw", "tempered"])
def test_posteriors_lie_about_the_fit_with_about_its_errors(kind):
    fit = fitted(*study((3, 3), [20, *[1, 2, 3, 4] * 10], missing=0.02))
    posterior = fit.sample(kind, "auto" if kind == "bootstrap" else "laplace", draws=200)
    assert np.abs((posterior.mean - fit.estimate) / fit.se).max() < 0.3
    assert np.median(posterior.sd / fit.se) == pytest.approx(1, abs=0.25)


def test_copies_of_an_image_add_nothing():
    values, table = study(sizes=[1] * 20, missing=0)
    once = fitted(values, table)
    copies = np.repeat(np.arange(20), np.arange(20) % 5 + 1)
    often = fitted(values[copies], table.iloc[copies])
    np.testing.assert_allclose(often.estimate, once.estimate, atol=1e-4)
    np.testing.assert_allclose(often.se, once.se, rtol=1e-4)


def test_with_very_few_repeats_the_correlation_is_a_half():
    values, table = study(sizes=[2, 2, *[1] * 18], missing=0)
    x, y, who = plainly(values, table)
    theirs = sm.GLS(y[0], x, np.eye(len(x)) + (who[:, None] == who)).fit()
    np.testing.assert_allclose(by_voxel(fitted(values, table).estimate)[0], theirs.params)


@pytest.mark.parametrize("settings", [{}, AS_LINE])
def test_voxels_without_a_fit_are_marked(settings):
    values, table = study((4, 2), missing=0)
    values[:, 0, 0] = 3
    values[:, 0, 1] = 1 + table["dose"]
    values[table["who"] > 4, 1, 0] = np.nan
    values[(table["group"] == 0) & (table["who"] > 0), 1, 1] = np.nan
    with pytest.warns(bi.BayesimgWarning, match="2 constant, 2 too few data"):
        fit = fitted(values, table, 3, **settings)
    assert fit.status.to_numpy().ravel().tolist() == [1, 1, 4, 4, 0, 0, 0, 0]
    assert np.isfinite(fit.test(correction="fdr").corrected_p[2:]).all()


def test_a_term_that_rests_on_one_person_is_refused():
    values, table = study()
    table["late"] = (table.groupby("who").cumcount() > 10).astype(int)
    with pytest.raises(bi.InputError, match="late rest on the images of subject 0 alone"):
        fitted(values, table, formula="~ dose + late")


def test_rare_visits_or_a_request_make_the_images_exchangeable():
    values, table = study()
    named = fitted(values, table.assign(when=table.groupby("who").cumcount()), visits="when")
    np.testing.assert_array_equal(named.estimate, fitted(values, table).estimate)
    assert "16 subjects with 1 to 25 images each" in named.summary()
    values, table = study(sizes=[3] * 20)
    assert "20 subjects at 3 visits" in fitted(values, table).summary()
    asked = fitted(values, table, covariance="exchangeable")
    x, y, who = plainly(values, table)
    expected = plain_families.pooled(x, y[:1], plain_families.precision(x, y[0], who)[None], [1])
    np.testing.assert_allclose(by_voxel(asked.estimate)[0], expected)


def test_memory_follows_the_images_and_not_the_largest_family():
    def peak(sizes):
        values, table = study((20, 20), sizes)
        tracemalloc.start()
        fitted(values, table, 2).band(draws=20)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak([2, 4] * 5)  # loads the kernels
    assert peak([101, *[1, 2, 3] * 16, 3]) < 1.5 * peak([3, 5] * 25)


@pytest.mark.parametrize("settings", [{}, AS_LINE])
def test_it_is_saved_and_pickled(tmp_path, settings):
    fit = fitted(*study(), 3, **settings)
    fit.save(tmp_path / "fit.nc")
    for again in (bi.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.summary() == fit.summary()
        np.testing.assert_array_equal(again.band(draws=50).upper, fit.band(draws=50).upper)


def test_the_command_takes_them_from_files_and_a_table(tmp_path):
    values, table = study((4, 3, 1))
    table["run"] = table.groupby("who").cumcount() + 1
    for image, (who, number) in zip(values, table[["who", "run"]].to_numpy(), strict=True):
        nib.save(nib.Nifti1Image(image, np.eye(4)), tmp_path / f"sub-{who:02}_run-{number}.nii")
    table.to_csv(tmp_path / "t.csv", index=False)
    design = ["--table", tmp_path / "t.csv", "--formula", FORMULA, "--groups", "who", "--scales", 2]
    bare = ["--sampler", "none", "--draws", 40]
    assert run("adaptive", tmp_path / "*.nii", *design, "--out", tmp_path / "out", *bare) == 0
    written = nib.load(tmp_path / "out/dose_estimate.nii.gz").get_fdata()
    np.testing.assert_allclose(written, fitted(values, table, 2).estimate[1], atol=1e-6)


def test_a_file_that_was_saved_opens_as_it_was():
    path = readings.FIXTURES / "format-1-additions/unequal-families.nc"
    comparison = bi.load_comparison(path)
    (saved,) = comparison.bands.values()
    assert "with 1 to 25 images each" in comparison.fit.summary()
    np.testing.assert_allclose(comparison.fit.band(draws=100).upper, saved.upper, atol=1e-4)
