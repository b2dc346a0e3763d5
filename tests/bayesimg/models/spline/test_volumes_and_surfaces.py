import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

import bayesimg as bi
from freq.linalg import smoother
from tests.shapes import bump, labyrinth, noise, sphere

SHAPE = (12, 11, 8)
AGE = np.linspace(20, 60, 24)


@pytest.fixture(params=["factored", "iterative"])
def solver(request, monkeypatch):
    """Whole brains are solved by iterations; here small volumes are too."""
    if request.param == "iterative":
        monkeypatch.setattr(smoother, "_LARGEST_DIRECT", 0)
    return request.param


@pytest.fixture(scope="module")
def volumes():
    values = noise(len(AGE), SHAPE, 1) + np.multiply.outer(AGE / 4, bump(SHAPE, 4))
    values[:3, :2] = np.nan
    return bi.Images(values, spacing=(2, 2, 3))


def regression(images, **settings):
    return bi.ImageRegression(images, "~ age", {"age": AGE}, **settings)


def normal_equations(model, penalties):
    """Of least squares on the values that are not missing, by plain sparse algebra."""
    x = model.design.to_numpy()
    present = ~np.isnan(model.images.values)
    blocks = [[sparse.diags_array((a * b) @ present) for b in x.T] for a in x.T]
    energy = sparse.kron(np.diag(penalties), model.bases["age"].penalty)
    right = x.T @ np.nan_to_num(model.images.values)
    return (sparse.block_array(blocks) + energy).tocsc(), right.ravel()


def test_the_fit_solves_the_normal_equations(volumes, solver):
    model = regression(volumes, penalty=[3, 5e4])
    exact = spsolve(*normal_equations(model, [3, 5e4]))
    assert_allclose(model.fit().estimate.values.ravel(), exact, atol=1e-7)


def test_a_plane_on_each_side_of_a_gap_one_voxel_wide_survives_any_penalty(solver):
    mask = np.ones(SHAPE, bool)
    mask[5] = False
    x, y, z = np.indices(SHAPE)
    truth = np.where(x < 5, 10 + y - 2 * z, -10 + x)
    values = truth + np.linspace(-1, 1, 8)[:, None, None, None]
    fit = bi.MeanImage(bi.Images(values, mask), penalty=1e16).fit()
    assert_allclose(fit.estimate.values[0, mask], truth[mask], atol=1e-5)
    found = fit.predict([[2.3, 4.5, 1.2], [5, 4, 4]])
    assert_allclose(found, [10 + 4.5 - 2.4, np.nan], atol=1e-5)
    assert_allclose(fit.predict(derivative=(0, 0, 1)).values[:5], -2, atol=1e-5)


def test_a_spherical_harmonic_shrinks_as_its_eigenvalue_says(solver):
    points, triangles = sphere(1500)
    harmonic = special.eval_legendre(3, points[:, 2])
    images = bi.Images(
        harmonic + np.linspace(-1, 1, 6)[:, None], coords=points, triangles=triangles
    )
    half = 6 * 1500 / (4 * np.pi) / 12**2  # the values a unit of area, over the eigenvalue squared
    fit = bi.MeanImage(images, loss="squared", penalty=half).fit()
    assert_allclose(fit.estimate[0], harmonic / 2, atol=0.01)


def test_nothing_passes_between_two_sheets_that_nearly_touch():
    points, triangles = sphere(200)
    truth = np.repeat([5.0, -5.0], 200)
    images = bi.Images(
        truth + noise(12, (400,)) * np.repeat([0.01, 1], 200),
        coords=np.vstack([points, 1.001 * points]),
        triangles=np.vstack([triangles, triangles + 200]),
    )
    fit = bi.MeanImage(images).fit()
    assert_allclose(fit.estimate[0, :200], 5, atol=0.01)
    assert fit.band().se[0, :200].max() < 0.01


def test_the_sandwich_and_the_degrees_of_freedom(volumes, solver):
    model = regression(volumes, penalty=[3, 500])
    fit = model.fit()
    matrix = normal_equations(model, [3, 500])[0].toarray()
    residuals = np.nan_to_num(volumes.values - fit.predict().values.reshape(len(AGE), -1))
    scores = np.einsum("it,ij->tji", model.design, residuals).reshape(-1, len(AGE))
    expected = np.linalg.norm(np.linalg.solve(matrix, scores), axis=1)
    assert_allclose(fit.se.values.ravel(), expected, rtol=1e-3)
    trace = np.trace(np.linalg.solve(matrix, normal_equations(model, [0, 0])[0].toarray()))
    assert_allclose(fit.degrees_of_freedom, trace, rtol=0.03 if solver == "iterative" else 1e-6)


def test_cross_validation_scores_are_those_of_refits(solver):
    values = noise(len(AGE), SHAPE, 0.7) + np.multiply.outer(AGE / 40, bump(SHAPE, 6))
    fit = regression(bi.Images(values), penalty="cv", folds=4).fit()
    folds = np.random.default_rng(0).permutation(len(AGE)) % 4
    errors = []
    for held in folds == np.arange(4)[:, None]:
        train = bi.Images(values[~held])
        refit = bi.ImageRegression(train, "~ age", {"age": AGE[~held]}, penalty=fit.penalty).fit()
        errors.append(np.mean((values[held] - refit.predict({"age": AGE[held]}).values) ** 2))
    assert_allclose(fit.selection.criterion.min(), np.mean(errors), rtol=1e-4)


@pytest.mark.parametrize("loss", ["squared", "huber", "tukey"])
def test_a_mask_with_thin_parts_and_islands(loss, solver):
    mask = labyrinth((14, 14, 14))
    truth = np.indices(mask.shape).sum(axis=0) / 10
    values = truth + noise(20, mask.shape)
    values[2:, *np.argwhere(mask)[-1]] = np.nan
    fit = bi.MeanImage(bi.Images(values, mask), loss=loss).fit()
    assert np.sqrt(np.nanmean((fit.estimate.values - truth) ** 2)) < 0.3 / np.sqrt(20)
    with pytest.warns(bi.BayesimgWarning, match="1 pixels have no band"):
        band = fit.band(0.99)
    assert ((band.lower <= truth) & (truth <= band.upper)).values[0, mask].all()


def test_raw_draws_without_a_factor_have_the_posteriors_covariance(volumes, monkeypatch):
    exact = regression(volumes, penalty=[3, 500]).fit().sample("raw", "laplace", 500)
    monkeypatch.setattr(smoother, "_LARGEST_DIRECT", 0)
    fit = regression(volumes, penalty=[3, 500]).fit()
    drawn = fit.sample("raw", "laplace", 100)
    assert_allclose((drawn.sd / exact.sd).mean(["x", "y", "z"]), 1, atol=0.01)
    assert float(abs((drawn.mean - fit.estimate) / exact.sd).max()) < 5 / np.sqrt(400)
    ratio = fit.sample("calibrated", draws=250).sd / fit.band().se
    assert_allclose(ratio.mean(), 1.1, atol=0.1)  # that of a t variable
    with pytest.raises(bi.InputError, match="too many to whiten"):
        fit.sample("raw", "nuts")


def test_weighted_refits_do_not_depend_on_the_solver(volumes, monkeypatch):
    exact = bi.MeanImage(volumes, penalty=50).fit().refits(4)
    monkeypatch.setattr(smoother, "_LARGEST_DIRECT", 0)
    assert_allclose(bi.MeanImage(volumes, penalty=50).fit().refits(4), exact, atol=1e-5)


def test_a_saved_or_pickled_fit_gives_the_same_band(volumes, solver, tmp_path):
    fit = regression(volumes, loss="huber").fit()
    assert (fit.local_penalty.sel(term="age") < fit.penalty["age"]).any()
    fit.save(tmp_path / "fit.nc")
    for again in (bi.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert_array_equal(again.local_penalty, fit.local_penalty)
        assert_allclose(again.coefficients, fit.coefficients, atol=1e-7)
        assert_allclose(again.band().upper, fit.band().upper)


@pytest.mark.parametrize("settings", [{"degree": 3}, {"mesh": bi.Mesh(np.eye(3, 2), [[0, 1, 2]])}])
def test_the_settings_of_slices_are_refused(volumes, settings):
    with pytest.raises(bi.InputError, match="belong to 2-D images"):
        bi.MeanImage(volumes, **settings)
