import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesimg as bi
from bayesimg.results.base import core_of
from freq import scales
from freq.spline import bootstrap, crossval
from freq.spline.covariance import wild_signs
from freq.spline.evidence import Smoothed
from freq.spline.studentised import Studentised
from tests import plain
from tests.examples import solution

PENALTIES = [0.01, 3.0, 0.2]
CONTRASTS = np.array([[1, 0, 0], [0, 1, -2.0]])
HALVES = bi.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])


def with_holes(images):
    values = images.values.copy()
    values[:6, 20:45] = np.nan
    return bi.Images(values, coords=images.coords)


def flat(maps):
    return maps.values.reshape(len(maps), -1)


def test_the_authors_estimate_is_reproduced(shared):
    data = np.load(shared / "reference/regression.npz")
    images = bi.Images(data["images"], coords=data["coords"])
    mesh = bi.Mesh(data["vertices"], data["triangles"])
    model = bi.ImageRegression(images, data["design"], mesh=mesh, penalty=data["penalty"])
    assert model.bases["Intercept"].dimension == 327
    np.testing.assert_allclose(model.fit().estimate, data["estimate"], atol=1e-9, rtol=0)


@pytest.mark.parametrize("k", [np.inf, 0.8])
@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("own_meshes", [False, True])
def test_fits_and_replicates_match_the_written_out_problem(study, coarse, k, holes, own_meshes):
    images = with_holes(study[0]) if holes else study[0]
    mesh = {"Intercept": coarse, "x1": HALVES, "x2": coarse} if own_meshes else coarse
    loss = {} if k == np.inf else {"loss": "huber", "k": k}
    model = bi.ImageRegression(images, "~ x1 + x2", study[1], mesh, penalty=PENALTIES, **loss)
    fit, written = model.fit(), plain.Regression(model, PENALTIES, k)
    np.testing.assert_allclose(flat(fit.estimate), written.fit(images.values), atol=1e-7)
    weights = np.random.default_rng(0).standard_exponential((1, 30))
    shift = core_of(fit).linear.problem.smoother.maps(
        bootstrap.weighted_shifts(core_of(fit).linear, weights)
    )
    expected = written.fit(images.values, weights.T)
    np.testing.assert_allclose(flat(fit.estimate) + shift[..., 0], expected, atol=2e-6)


@pytest.mark.parametrize("own_meshes", [False, True])
def test_the_standard_error_is_formula_3_3(study, coarse, own_meshes):
    images, table = study
    mesh = [coarse, bi.Mesh(coarse.vertices, coarse.triangles), coarse] if own_meshes else coarse
    model = bi.ImageRegression(images, "~ x1 + x2", table, mesh, penalty=PENALTIES)
    fit, written = model.fit(), plain.Regression(model, PENALTIES)
    residuals = images.values - flat(fit.predict())
    np.testing.assert_allclose(flat(fit.se), written.se(residuals, np.eye(3)), rtol=1e-5)
    contrast = fit.contrast("Intercept", "x1 - 2 * x2")
    np.testing.assert_allclose(flat(contrast.se), written.se(residuals, CONTRASTS), rtol=1e-5)

    effects, noise = written.decompose(residuals)
    found = fit.covariance
    np.testing.assert_allclose(flat(found.effects), effects, atol=1e-4)
    np.testing.assert_allclose(found.noise.values.ravel() ** 2, (noise**2).mean(axis=0), atol=1e-4)
    rebuilt = flat(found.components).T * found.eigenvalues.values @ flat(found.components)
    np.testing.assert_allclose(rebuilt, effects.T @ effects / 30, atol=1e-4)


def test_piecewise_constants_are_regressions_of_triangle_means(study, coarse):
    images, table = study
    model = bi.ImageRegression(images, "~ x1", table, coarse, degree=0)
    fit, x, triangle = model.fit(), model.design.to_numpy(), coarse.locate(images.coords)
    means = pd.DataFrame(images.values.T).groupby(triangle).transform("mean").to_numpy().T
    np.testing.assert_allclose(flat(fit.estimate), np.linalg.lstsq(x, means)[0], atol=1e-9)
    effects, noise = means - flat(fit.predict()), images.values - means
    variance = (effects**2).mean(axis=0) + (noise**2).mean(axis=0) / (144 * coarse.areas[triangle])
    np.testing.assert_allclose(
        flat(fit.se) ** 2, np.outer(np.linalg.inv(x.T @ x).diagonal(), variance), rtol=1e-6
    )
    assert fit.penalty.tolist() == [0, 0]


def test_a_triangle_without_pixels_has_no_constant(study):
    mesh = bi.Mesh([*HALVES.vertices, [2, 0.5]], [*HALVES.triangles, [1, 4, 2]])
    fit = bi.ImageRegression(study[0], "~ x1", study[1], mesh, degree=0).fit()
    assert np.isnan(fit.evaluate([[0.9, 0.5], [1.5, 0.5]])).values.tolist() == [[False, True]] * 2
    assert np.isfinite(fit.se).all()


@pytest.mark.parametrize("mesh", ["one", "one, too large to diagonalise", "own"])
def test_cv_and_gcv_are_the_written_out_scores(study, coarse, mesh, monkeypatch):
    images, table = study
    if "large" in mesh:
        monkeypatch.setattr(crossval, "LARGEST_SPECTRUM", 0)
    meshes = [coarse, HALVES, coarse] if mesh == "own" else coarse
    for criterion in ("cv", "gcv"):
        model = bi.ImageRegression(images, "~ x1 + x2", table, meshes, penalty=criterion, folds=4)
        fit = model.fit()
        written, errors = plain.Regression(model, fit.penalty), []
        for fold in range(4):
            held = solution(model).folds.labels == fold
            maps = written.fit(images.values, ~held[:, None])
            errors.append(np.mean((images.values - written.x @ maps)[held] ** 2))
        normal = written.normal_matrix(np.ones((30, 144)))
        trace = np.trace(np.linalg.solve(normal, normal - written.penalty))
        gcv = np.mean((images.values - flat(fit.predict())) ** 2) / (1 - trace / (30 * 144)) ** 2
        expected = np.mean(errors) if criterion == "cv" else gcv
        assert fit.selection["criterion"].min() == pytest.approx(expected, rel=1e-7)
        assert fit.degrees_of_freedom == pytest.approx(trace)


def test_the_recalibrated_band_is_the_papers_steps(study, coarse):
    images, table = study
    model = bi.ImageRegression(images, "~ x1 + x2", table, coarse, 4, penalty=PENALTIES)
    fit, written = model.fit(), plain.Regression(model, PENALTIES)
    fitted = flat(fit.predict())
    effects, noise = written.decompose(images.values - fitted)
    t = []
    for rng in np.random.default_rng(1).spawn(40):
        by_subject, by_value = (1 - 2.0 * bits for bits in wild_signs(rng, (144, 30)))
        values = fitted + by_subject[:, None] * effects + by_value.T * noise
        maps = written.fit(values)
        t.append(abs(maps - flat(fit.estimate)) / written.se(values - written.x @ maps, np.eye(3)))
    band = fit.band(0.9, "recalibrated", 40, seed=1)
    # The noise map's mean over replicates stands in for each replicate's own.
    np.testing.assert_allclose(band.critical_value, np.sort(t, axis=0)[35].max(axis=1), rtol=0.01)


def test_sign_flips_are_wild_bootstrap_hc2_statistics(study, coarse):
    images, table = study
    model = bi.ImageRegression(images, "~ x1 + group", table, coarse, 3, penalty=0)
    linear, x = solution(model).linear, model.design.to_numpy()
    contrast = np.array([0, 0, 1.0, -1])
    term = Studentised(Smoothed(linear, contrast))
    smooth = plain.Regression(model, [0] * 4).decompose(images.values)[0]
    signs = np.random.default_rng(0).choice([-1, 1], (30, 3))
    tests, se = [], []
    for pixel in smooth.T:
        ols = sm.OLS(pixel, x).fit(cov_type="HC2")
        se.append(ols.t_test(contrast).sd.item())
        scaled = ols.resid / np.sqrt(1 - ols.get_influence().hat_matrix_diag)
        refits = [sm.OLS(g * scaled, x).fit(cov_type="HC2") for g in signs.T]
        tests.append([refit.t_test(contrast).tvalue.item() for refit in refits])
    np.testing.assert_allclose(term.se, se, rtol=1e-6)
    squares = np.vstack(term.flipped(signs, np.asarray))
    np.testing.assert_allclose(np.sqrt(squares.max(axis=0)), np.abs(tests).max(axis=0), rtol=1e-4)


def test_two_groups_have_welchs_degrees_of_freedom(study):
    linear = solution(
        bi.ImageRegression(study[0], "~ g", {"g": np.arange(30) < 8}, penalty=1)
    ).linear
    term = Studentised(Smoothed(linear, np.array([0, 1.0])))
    welch = (1 / 8 + 1 / 22) ** 2 / (1 / (64 * 7) + 1 / (484 * 21))
    np.testing.assert_allclose(term.degrees_of_freedom, welch)


def test_the_pilot_is_median_regression(study):
    x = sm.add_constant(study[1][["x1", "x2"]].to_numpy() * [1, 1e3] + 50)
    values = study[0].values[:, :5]
    found = scales.median_regression(values.T, x.T)
    best = [np.abs(sm.QuantReg(y, x).fit().resid).sum() for y in values.T]
    np.testing.assert_allclose(np.abs(values - x @ found).sum(axis=0), best, rtol=2e-3)


def test_an_intercept_alone_is_the_mean_image(small_images):
    mean = bi.MeanImage(small_images, penalty=0.01).fit()
    regression = bi.ImageRegression(small_images, "~ 1", loss="huber", penalty=0.01).fit()
    np.testing.assert_array_equal(regression.estimate, mean.estimate)
    np.testing.assert_array_equal(regression.se, mean.se)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_units_do_not_matter(study, loss):
    images, table = study
    fit = bi.ImageRegression(images, "~ x1 + x2", table, loss=loss).fit()
    scaled = bi.Images(7e3 * images.values.reshape(30, 12, 12), spacing=(2, 2))
    other = bi.ImageRegression(
        scaled, "~ x1 + x2", table.assign(x2=table.x2 * 1e6), loss=loss
    ).fit()
    factors = np.array([1, 1, 1e6])[:, None] / 7e3
    np.testing.assert_allclose(flat(other.estimate) * factors, flat(fit.estimate), atol=1e-6)
    np.testing.assert_allclose(
        flat(other.band().upper) * factors, flat(fit.band().upper), atol=1e-4
    )


def test_huber_resists_what_least_squares_does_not():
    images, table, truth = bi.simulate_regression(40, mask=np.ones((20, 20)))
    values = images.values.reshape(40, 20, 20).copy()
    values[table.x1.nlargest(4).index, 5:9] += 20
    errors = [
        abs(
            bi.ImageRegression(
                bi.Images(values, spacing=[1 / 19] * 2), "~ x1 + x2", table, loss=loss
            )
            .fit()
            .estimate
            - truth.values
        ).max()
        for loss in ("huber", "squared")
    ]
    assert errors[0] < 0.7 < 2 < errors[1]


def test_on_a_horseshoe_nothing_leaks_and_constants_win_on_jumps():
    mask = np.ones((40, 22), dtype=bool)
    mask[8:, 10:12] = False
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    along, across = np.mgrid[:40, :22]

    def error(slope, mesh=None, **settings):
        images = bi.Images(x[:, None, None] * slope + rng.normal(size=(30, 40, 22)), mask)
        fit = bi.ImageRegression(images, "~ x", {"x": x}, mesh, **settings).fit()
        return abs(fit.estimate[1].values - slope)

    arms = np.maximum(along - 8, 0) * np.sign(across - 10.5) / 5
    assert error(arms)[20:, [9, 12]].max() < 0.3
    mesh = bi.Mesh.from_mask(mask, n_triangles=60)
    levels = rng.choice([-2, 2], len(mesh.triangles))[mesh.locate(np.argwhere(mask | True))]
    jumps = levels.reshape(mask.shape)
    assert np.nanmean(error(jumps, mesh, degree=0) ** 2) < np.nanmean(error(jumps, mesh) ** 2) / 10


def test_null_group_splits_are_flagged_at_the_nominal_rate(study, coarse):
    """A small version of the benchmark; 3 to 19 of 200 is the 99% range of a true 5%."""
    flagged = 0
    for seed in range(200):
        groups = np.random.default_rng(seed).permutation(30) < 10
        fit = bi.ImageRegression(study[0], "~ g", {"g": groups}, coarse).fit()
        flagged += bool(fit.contrast("g").band(draws=500, seed=seed).significant.any())
    assert 3 <= flagged <= 19


def test_contrasts_and_joint_bands(study):
    fit = bi.ImageRegression(study[0], "~ x1 * group", study[1]).fit()
    b, c = (fit.estimate.sel(term=f"x1:group[T.{level}]").values for level in "bc")
    for form in (
        "x1:group[T.b] - x1:group[T.c]",
        {"x1:group[T.b]": 1, "x1:group[T.c]": -1},
        [0, 0, 0, 0, 1, -1],
    ):
        np.testing.assert_allclose(fit.contrast(d=form).estimate.sel(term="d"), b - c)
    for form in ("x1 * x1", "x3", "x1 - x1", "x1 + 1", {"x": 1}, [1, 2]):
        with pytest.raises(bi.InputError, match=r"group\[T.b\]"):
            fit.contrast(form)

    fit = bi.ImageRegression(study[0], "~ x1 + group", study[1]).fit()
    pair = fit.contrast("Intercept", "x1")
    assert pair.band().critical_value["x1"] == fit.contrast("x1").band().critical_value
    for source in (pair, pair.sample(sampler="laplace")):
        each, joint = source.band(), source.band(joint=True).critical_value
        bonferroni = source.band(0.975).critical_value.max()
        assert each.critical_value.max() < joint["x1"] == joint["Intercept"] <= bonferroni


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penalty": [1, 2]}, "one for each of Intercept, x1, x2"),
        ({"penalty": {"x1": 1}}, "one for each"),
        ({"penalty": "aic"}, "'cv', 'gcv'"),
        ({"mesh": [HALVES]}, "one mesh"),
        ({"folds": 1}, "folds"),
        ({"loss": "huber"}, "defined for the squared loss"),
    ],
)
def test_bad_settings(study, settings, message):
    with pytest.raises(bi.InputError, match=message):
        bi.ImageRegression(study[0], "~ x1 + x2", study[1], **settings).fit().band(
            method="recalibrated"
        )
