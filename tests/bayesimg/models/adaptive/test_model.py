import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special
from scipy.spatial.distance import cdist

import bayesimg as bi
from tests import plain_adaptive

N = 36
TABLE = pd.DataFrame(
    {"age": np.random.default_rng(0).uniform(-1, 1, N), "group": [0, 1] * (N // 2)}
)
X = np.column_stack([np.ones(N), TABLE])
FORMULA = "~ age + group"


def stepped(shape, seed=0):
    """The group's effect steps up halfway along the first axis; the noise is uneven."""
    rng, effect = np.random.default_rng(seed), np.zeros(shape)
    effect[shape[0] // 2 :] = 1.5
    noise = rng.normal(size=(N, *shape)) * rng.uniform(0.7, 1.3, shape)
    return np.multiply.outer(TABLE["group"].to_numpy(), effect) + noise


def flat(image, images):
    return image.values[..., images.mask].T


@pytest.mark.parametrize(("variance", "kind"), [("paper", "HC0"), ("auto", "HC3")])
def test_without_scales_it_is_least_squares(variance, kind):
    values = stepped((3, 3))
    values[:7, 0, 0] = np.nan
    images = bi.Images(values)
    fit = bi.AdaptiveRegression(images, FORMULA, TABLE, 0, variance=variance).fit()
    wald = fit.test(correction="none").statistic.values.ravel()
    for j, y in enumerate(images.values.T):
        theirs = sm.OLS(y, X, missing="drop").fit(cov_type=kind)
        np.testing.assert_allclose(flat(fit.estimate, images)[j], theirs.params, atol=1e-10)
        np.testing.assert_allclose(flat(fit.se, images)[j], theirs.bse, rtol=1e-9)
        assert wald[j] == pytest.approx(theirs.wald_test(np.eye(3)[1:], scalar=True).statistic)


@pytest.mark.parametrize(("variance", "kind"), [("paper", "robust"), ("auto", "bias_reduced")])
@pytest.mark.parametrize("family", ["binomial", "poisson", "exponential mean"])
def test_without_scales_it_is_a_generalised_model(family, variance, kind):
    import pytensor.tensor as pt

    rng, eta = np.random.default_rng(1), (X @ [0.2, 0.5, -0.4])[:, None, None] + np.zeros((2, 2))
    ours, theirs = {"family": family}, {}
    if family == "binomial":
        values, theirs["family"] = rng.binomial(1, special.expit(eta)), sm.families.Binomial()
    elif family == "poisson":
        ours["exposure"] = theirs["exposure"] = rng.uniform(1, 500, N)
        values = rng.poisson(np.exp(eta) * ours["exposure"][:, None, None])
        theirs["family"] = sm.families.Poisson()
    else:
        values = np.exp(eta) + 0.1 * rng.normal(size=eta.shape)
        theirs["family"] = sm.families.Gaussian(sm.families.links.Log())
        ours = {
            "mean": lambda b, x: pt.exp(b["a"] + b["b"] * x["age"] + b["c"] * x["group"]),
            "start": {"a": 2, "b": 0, "c": 0},
        }
    images = bi.Images(values)
    fit = bi.AdaptiveRegression(images, FORMULA, TABLE, 0, variance=variance, **ours).fit()
    for j, y in enumerate(images.values.T):
        found = sm.GEE(y, X, np.arange(N), **theirs).fit(cov_type=kind, ctol=1e-10)
        np.testing.assert_allclose(flat(fit.estimate, images)[j], found.params, atol=1e-7)
        np.testing.assert_allclose(flat(fit.se, images)[j], found.bse, rtol=1e-6)
        expected = theirs["family"].link.inverse(X @ found.params)
        np.testing.assert_allclose(flat(fit.predict(), images)[j], expected, rtol=1e-6)


def test_trials_are_those_of_statsmodels():
    table = TABLE.assign(tries=np.arange(N) % 5 + 3)
    images = bi.Images(
        np.random.default_rng(2).binomial(table.tries.values[:, None, None], 0.4, (N, 2, 2))
    )
    model = bi.AdaptiveRegression(images, FORMULA, table, 0, family="binomial", trials="tries")
    for ours, y in zip(flat(model.fit().estimate, images), images.values.T, strict=True):
        theirs = sm.GLM(np.column_stack([y, table.tries - y]), X, sm.families.Binomial()).fit()
        np.testing.assert_allclose(ours, theirs.params, atol=1e-7)


def repeated(shape, subjects=18):
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"who": np.arange(subjects).repeat(3), "when": [*"abc"] * subjects})
    table["age"] = rng.normal(size=len(table))
    values = rng.normal(size=(len(table), *shape)) + rng.normal(size=(subjects, *shape)).repeat(
        3, 0
    )
    values[:, shape[0] // 2 :] += table["age"].to_numpy()[:, None, None]
    return values, table, np.column_stack([np.ones(len(table)), table["age"]])


@pytest.mark.parametrize(("variance", "kind"), [("paper", "robust"), ("auto", "bias_reduced")])
def test_repeated_measures_are_generalised_least_squares(variance, kind):
    values, table, x = repeated((2, 2))
    order = np.random.default_rng(0).permutation(len(table))
    images, settings = bi.Images(values[order]), {"groups": "who", "visits": "when"}
    model = bi.AdaptiveRegression(
        images, "~ age", table.iloc[order], 0, variance=variance, **settings
    )
    fit = model.fit()
    for j, y in enumerate(values.reshape(len(x), -1).T):
        errors = (y - x @ flat(fit.estimate, images)[j]).reshape(-1, 3)
        gls = sm.GLS(y, x, np.kron(np.eye(len(errors)), errors.T @ errors))
        theirs = sm.GEE(gls.wendog, gls.wexog, table["who"]).fit(cov_type=kind)
        np.testing.assert_allclose(flat(fit.estimate, images)[j], theirs.params, atol=1e-7)
        np.testing.assert_allclose(flat(fit.se, images)[j], theirs.bse, rtol=1e-6)


def test_with_missing_visits_it_maximises_the_likelihood_of_the_rest():
    values, table, x = repeated((2, 1), 30)
    keep = np.random.default_rng(1).random(len(table)) > 0.15
    y, x, table = values[keep, 0, 0], x[keep], table[keep]
    fit = bi.AdaptiveRegression(
        bi.Images(values[keep]), "~ age", table, 0, groups="who", visits="when"
    ).fit()
    who, visit = table["who"].to_numpy(), table.index.to_numpy() % 3

    def deviance(parameters):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)], errors = parameters[2:], y - x @ parameters[:2]
        noise = (root @ root.T)[np.ix_(visit, visit)] * (who[:, None] == who)
        # The paper divides by n - p, which is this one term more.
        logs = np.linalg.slogdet(noise)[1] - 2 * np.linalg.slogdet(root @ root.T)[1]
        return logs + errors @ np.linalg.solve(noise, errors)

    best = optimize.minimize(deviance, [0, 0, 1, 0, 1, 0, 0, 1])
    np.testing.assert_allclose(fit.estimate[:, 0, 0], best.x[:2], atol=1e-4)


@pytest.mark.parametrize("case", ["image", "volume", "points", "repeated"])
def test_the_compiled_path_is_the_papers_loop(case):
    table, x, formula, settings = TABLE, X[:, None], FORMULA, {}
    if case == "image":
        images = bi.Images(stepped((7, 6)))
    elif case == "volume":
        mask = np.random.default_rng(0).random((4, 4, 3)) > 0.15
        images = bi.Images(stepped(mask.shape), mask, spacing=(-2, 3, 2.5))
    elif case == "points":
        images = bi.Images(stepped((30,)), coords=np.random.default_rng(0).random((30, 2)))
    else:
        values, table, x = repeated((5, 4))
        images, x, formula, settings = (
            bi.Images(values),
            x.reshape(-1, 3, 2),
            "~ age",
            {"groups": "who"},
        )
    fit = bi.AdaptiveRegression(images, formula, table, 12, variance="paper", **settings).fit()
    distances = cdist(images.coords, images.coords)
    distances /= np.median(np.sort(distances)[:, 1])
    y = images.values.T.reshape(-1, *x.shape[:2])
    betas, covariances, stopped = plain_adaptive.adapt(x, y, distances, 12)
    assert case == "points" or 0 < np.mean(stopped < 12) < 1
    np.testing.assert_array_equal(flat(fit.stopped, images), stopped)
    for scale in (0, 2, 7, 12):
        ours = fit.at_scale(scale)
        np.testing.assert_allclose(flat(ours.estimate, images), betas[scale], atol=1e-7)
        variances = np.einsum("jtt->jt", covariances[scale])
        np.testing.assert_allclose(flat(ours.se, images) ** 2, variances, rtol=1e-6)


def test_counts_maximise_the_weighted_likelihood():
    images = bi.Images(np.random.default_rng(0).poisson(np.exp(stepped((3, 3)) / 3)))
    fit = bi.AdaptiveRegression(
        images, FORMULA, TABLE, 1, family="poisson", growth=2, variance="paper"
    ).fit()
    alone = [sm.GLM(y, X, sm.families.Poisson()).fit(cov_type="HC0") for y in images.values.T]
    gaps = np.array([each.params - alone[4].params for each in alone])
    unlike = (gaps @ np.linalg.inv(alone[4].cov_params()) * gaps).sum(axis=1)
    near = 1 - np.linalg.norm(images.coords - 1, axis=1) / 2
    weights = near * np.exp(-unlike / (np.log(N) * special.chdtri(3, 0.05)))
    pooled = sm.GLM(images.values @ weights / weights.sum(), X, sm.families.Poisson()).fit(
        cov_type="HC0"
    )
    np.testing.assert_allclose(fit.estimate[:, 1, 1], pooled.params, atol=1e-6)
    np.testing.assert_allclose(fit.se[:, 1, 1], pooled.bse, rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_only_the_papers_variance_changes_the_estimate(family):
    values = stepped((6, 6))
    if family == "poisson":
        values = np.random.default_rng(0).poisson(np.exp(1 + values / 3))
    images = bi.Images(values)
    auto, leverage, paper = (
        bi.AdaptiveRegression(images, FORMULA, TABLE, family=family, variance=variance).fit()
        for variance in ("auto", "leverage", "paper")
    )
    np.testing.assert_array_equal(auto.estimate, leverage.estimate)
    assert (auto.se > 1.01 * leverage.se).any()
    np.testing.assert_array_equal(paper.at_scale(0).estimate, auto.at_scale(0).estimate)
    assert (abs(paper.estimate - auto.estimate) > 0.05 * auto.se).any()


def test_units_and_threads_change_nothing(monkeypatch):
    values = stepped((70, 70))
    fit = bi.AdaptiveRegression(bi.Images(values), FORMULA, TABLE).fit().contrast("age")
    band = fit.band(draws=50)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    again = bi.AdaptiveRegression(bi.Images(values), FORMULA, TABLE).fit().contrast("age")
    np.testing.assert_array_equal(again.band(draws=50).upper, band.upper)
    images, table = (
        bi.Images(1e-30 * (values + 1e3), spacing=(7, 7)),
        TABLE.assign(age=2e3 + TABLE.age),
    )
    other = bi.AdaptiveRegression(images, FORMULA, table).fit().contrast("age")
    np.testing.assert_allclose(1e30 * other.band(draws=50).upper, band.upper, atol=1e-4)


def test_the_allowance_for_edges_keeps_the_level():
    misses, errors = {"auto": 0, "leverage": 0}, []
    for seed in range(12):
        images, table, truth = bi.simulate_adaptive(size=48, seed=seed)
        for variance in misses:
            model = bi.AdaptiveRegression(images, "~ group + age", table, variance=variance)
            fit, effect = model.fit().contrast("group"), truth.values[1]
            band = fit.band(draws=200, seed=seed)
            misses[variance] += bool(((effect < band.lower) | (effect > band.upper)).any())
        errors.append([((f.estimate - effect) ** 2).mean() for f in (fit, fit.at_scale(0))])
    assert misses["auto"] <= 2 < 6 <= misses["leverage"]
    assert np.sqrt(np.mean(errors, axis=0)) == pytest.approx([0.115, 0.2], abs=0.015)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_odd_voxels_are_marked_and_never_significant(family):
    values, group = stepped((8, 8)), TABLE["group"].to_numpy()
    values = (
        1.0 * (np.random.default_rng(0).random(values.shape) < 0.5)
        if family == "binomial"
        else values
    )
    values[:, 0, 0], values[:, 0, 1] = 1, group
    values[:, 0, 2] = np.where(group, 1, values[:, 0, 2])
    values[5:, 0, 3], values[2::2, 0, 4] = np.nan, np.nan
    values[:, 7, 7] = (
        group + 0.01 * values[:, 7, 7] if family == "gaussian" else np.r_[1, 0, group[2:]]
    )
    mask = np.ones((8, 8), bool)
    mask[6, 6:] = mask[7, 6] = False
    model = bi.AdaptiveRegression(bi.Images(values, mask), "~ group", TABLE, family=family)
    with pytest.warns(bi.BayesimgWarning, match="1 isolated, 2 too few data"):
        fit = model.fit()
    exact = 2 if family == "binomial" else 1
    assert fit.status[0, :6].values.tolist() == [1, exact, exact, 4, 4, 0]
    assert (fit.status[7, 7], fit.counts["fitted"]) == (3, mask.sum() - 6)
    marked = fit.status.values > 0
    results = [fit.test(correction=c) for c in ("sign-flip", "bonferroni", "rft", "fdr", "none")]
    bands = bi.compare(fit, methods=["auto", "pointwise"], sampler="laplace").bands.values()
    assert not any(band.significant.values[..., marked].any() for band in bands)
    # Separated counts have a score test, and beside them so have isolated ones.
    untested = marked & ~np.isin(fit.status, [2, 3] if family == "binomial" else [])
    assert all(
        np.array_equal(np.isnan(test.corrected_p.values[mask]), untested[mask]) for test in results
    )
    assert not any(test.significant.values[untested].any() for test in results)
    assert np.isfinite(fit.se.values[:, fit.status.values == 0]).all()


def test_a_mean_with_no_optimum_is_marked():
    values = 2 / (1 + np.exp(-3 * TABLE.age.values))[:, None, None]
    values = np.random.default_rng(0).normal(values, 0.1, (N, 4, 4))
    settings = {"mean": lambda b, x: b["top"] / (1 + np.e ** (-b["rate"] * x["age"]))}
    settings["start"] = {"top": 1, "rate": 1}
    values[:, 0, 0] = 2 * (TABLE.age > 0) - 0.2 * (TABLE.age < 0)
    with pytest.warns(bi.BayesimgWarning, match="never significant: 1 "):
        fit = bi.AdaptiveRegression(bi.Images(values), "~ age", TABLE, **settings).fit()
    assert np.isnan(fit.estimate[:, 0, 0]).all()
    assert np.nanmedian(fit.estimate.sel(term="rate")) == pytest.approx(3, abs=0.4)
    with pytest.raises(bi.InputError, match="16 unconverged"):
        bi.AdaptiveRegression(bi.Images(values), "~ age", TABLE, max_iter=2, **settings).fit()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "binomial"}, "Image 0 has the value .* from 0 to trials=1"),
        ({"family": "poisson", "exposure": -1}, "exposure must be positive"),
        ({"trials": 4}, "trials goes with family='binomial'"),
        ({"groups": "nobody"}, "no column 'nobody'"),
        ({"groups": np.arange(N) // 5, "covariance": "unstructured"}, "visits="),
        ({"groups": np.arange(N) // 4, "covariance": "unstructured"}, "9 at one visit"),
        ({"covariance": "exchangeable"}, "covariance goes with groups"),
        ({"groups": np.arange(N) // 2, "covariance": "ar1"}, "exchangeable"),
        ({"groups": np.arange(N) // 2, "visits": np.zeros(N)}, "subject and visit of another"),
        ({"groups": np.arange(N) // 6}, "Too few subjects: 6"),
        ({"growth": 1}, "above 1"),
        ({"mean": lambda b, x: b["a"]}, "start must name"),
        ({"mean": lambda b, x: b["a"] * x["dose"], "start": {"a": 1}}, "x has Intercept, age"),
        ({"mean": lambda b, x: b["a"], "start": {"a": 1, "b": 1}}, "does not use b"),
        ({"mean": lambda b, x: b["a"] * b["b"], "start": {"a": 1, "b": 1}}, "distinct ways"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(bi.InputError, match=message):
        bi.AdaptiveRegression(bi.Images(stepped((3, 3))), FORMULA, TABLE, **settings).fit()


def test_images_that_never_vary_are_refused():
    with pytest.raises(bi.InputError, match="No voxel can be tested: 9 constant"):
        bi.AdaptiveRegression(bi.Images(np.ones((N, 3, 3))), FORMULA, TABLE).fit()
