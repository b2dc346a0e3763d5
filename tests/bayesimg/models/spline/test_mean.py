import subprocess
import sys

import numpy as np
import pytest

import bayesimg as bi
from bayesimg.results.base import core_of
from tests import plain


@pytest.fixture(scope="module")
def reference(shared):
    data = dict(np.load(shared / "reference/robust_mean.npz"))
    images = bi.Images(data["images"], coords=data["coords"])
    return data, images, bi.Mesh(data["vertices"], data["triangles"])


def test_the_authors_estimate_is_reproduced(reference):
    data, images, mesh = reference
    model = bi.MeanImage(images, mesh, k=data["k"], penalty=data["penalty"])
    assert model.basis.dimension == 587
    np.testing.assert_allclose(model.fit().estimate[0], data["estimate"], atol=1e-7, rtol=0)


def test_gcv_makes_the_authors_choice(reference):
    data, images, mesh = reference
    fit = bi.MeanImage(images, mesh, k=0.1, penalty_grid=2 * 10.0 ** np.arange(-5, 3)).fit()
    assert fit.penalty == pytest.approx(data["penalty"])


@pytest.mark.parametrize("k", [0.2, 1.5, np.inf])
def test_estimate_gcv_and_sandwich_match_the_papers_formulas(small_images, k):
    loss = {"loss": "squared"} if k == np.inf else {"k": k}
    model = bi.MeanImage(small_images, penalty_grid=[0.01], **loss)
    fit, problem = model.fit(), (*plain.dense(model), small_images.values, k, 0.01)
    fitted = problem[0] @ plain.irls(*problem)[0]
    np.testing.assert_allclose(fit.estimate.values.ravel(), fitted, atol=1e-7)
    np.testing.assert_allclose(
        fit.se.values.ravel(), plain.sandwich_se(*problem, fitted), rtol=1e-6
    )
    assert fit.selection["criterion"][0] == pytest.approx(plain.gcv(*problem))


def test_a_choice_at_the_edge_of_a_grid_warns(small_images):
    with pytest.warns(bi.BayesimgWarning, match="edge of penalty_grid"):
        bi.MeanImage(small_images, penalty_grid=[1e-9, 1e-8]).fit()


def test_gcv_by_subject_tracks_leaving_each_subject_out():
    images, _ = bi.simulate_mean(40, "exponential", "none", mask=np.ones((12, 12)))
    grid = [1e-4, 1e-2, 1]
    fit = bi.MeanImage(images, penalty_grid=grid).fit()
    basis, energy = plain.dense(fit.model)
    k, used = core_of(fit).linear.problem.k, core_of(fit).linear.problem.weights.T

    def loss(weights, penalty, judged):
        theta = plain.irls(basis, energy, images.values, k, penalty, used * weights, None, 1e-7)[0]
        size = np.abs(images.values - basis @ theta)
        return (used * judged * np.where(size <= k, size**2, 2 * k * size - k**2)).sum() / 40

    for penalty, criterion in zip(grid, fit.selection["criterion"], strict=True):
        left_out = sum(loss(1 - one, penalty, one) for one in np.eye(40)[..., None])
        inside = loss(1, penalty, 1)
        assert criterion - inside == pytest.approx(left_out - inside, rel=0.1)


@pytest.mark.parametrize(("gain", "offset", "zoom"), [(1e-6, 0, 1e3), (250, 1e7, 1e-3)])
def test_automatic_choices_do_not_depend_on_units(small_images, small_fit, gain, offset, zoom):
    values = gain * small_images.values.reshape(24, 12, 12) + offset
    fit = bi.MeanImage(bi.Images(values, spacing=[zoom / 11] * 2, origin=[zoom * 1e3] * 2)).fit()
    assert fit.penalty == pytest.approx(small_fit.penalty * zoom**2)
    np.testing.assert_allclose((fit.estimate - offset) / gain, small_fit.estimate, atol=1e-6)
    np.testing.assert_allclose(
        (fit.band().upper - offset) / gain, small_fit.band().upper, atol=1e-5
    )


def test_stripes_are_ignored_and_their_scans_named():
    images, truth = bi.simulate_mean(50, "cubic", "stripes")
    clean, _ = bi.simulate_mean(50, "cubic", "none")
    fit = bi.MeanImage(images).fit()
    assert abs(fit.estimate - bi.MeanImage(clean).fit().estimate).max() < 0.15
    assert abs(bi.MeanImage(images, loss="squared").fit().estimate - truth).max() > 0.5
    assert sorted(fit.subjects["rejected"].nlargest(5).index) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("k", ["auto", 0.5])
def test_the_size_of_a_wild_value_does_not_matter(small_images, k):
    def estimate(wild):
        values = small_images.values.copy()
        values[7, 50:60] = wild
        images = bi.Images(values, coords=small_images.coords)
        return bi.MeanImage(images, k=k, penalty=0.01).fit().estimate

    np.testing.assert_allclose(estimate(1e30), estimate(1e3), atol=1e-7)


def test_nothing_leaks_across_a_gap_or_to_islands():
    mask = np.zeros((30, 24), dtype=bool)
    mask[:20, :8] = mask[:20, 9:17] = mask[25, 2:20] = mask[28, 22] = True
    level = np.zeros(mask.shape)
    level[:, 9:], level[25], level[28] = 10, -5, 3
    values = level + np.random.default_rng(0).normal(0, 0.1, (20, *mask.shape))
    fit = bi.MeanImage(bi.Images(values, mask)).fit()
    np.testing.assert_allclose(fit.estimate[0], np.where(mask, level, np.nan), atol=0.07)
    np.testing.assert_allclose(fit.predict([[28.1, 22.1], [25.2, 9]]), [3, -5], atol=0.07)
    assert np.isfinite(fit.sample("raw", "laplace", 10).sd.values[0, mask]).all()


def test_scattered_points_and_derivatives():
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    values = points[:, 0] ** 2 + 3 * points[:, 1] + rng.normal(0, 0.01, (10, 400))
    fit = bi.MeanImage(bi.Images(values, coords=points)).fit()
    assert fit.estimate.dims == ("term", "point")
    np.testing.assert_allclose(fit.predict([[0.5, 0.5], [9, 9]]), [1.75, np.nan], atol=0.01)
    np.testing.assert_allclose(fit.predict([[0.5, 0.5]], derivative=(1, 0)), 1, atol=0.05)
    np.testing.assert_allclose(fit.predict(), fit.estimate[0])


@pytest.mark.parametrize(("degree", "smoothness"), [(0, 1), (1, 0), (3, 0), (3, 1), (7, 2)])
def test_identical_flat_images_are_fitted_but_have_no_band(degree, smoothness):
    fit = bi.MeanImage(bi.Images(np.full((8, 12, 12), 2.5)), None, degree, smoothness).fit()
    np.testing.assert_allclose(fit.estimate, 2.5)
    with pytest.raises(bi.InputError, match="do not differ"):
        fit.band()


def test_fitting_does_not_import_pymc():
    program = (
        "import sys, bayesimg as bi; bi.MeanImage(bi.simulate_mean(10)[0]).fit().band();"
        "print({'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"k": 0}, "k must be 'auto' or a positive"),
        ({"k": 1, "loss": "squared"}, "belongs to a robust loss"),
        ({"loss": "l1"}, "'huber', 'logistic', 'squared', 'tukey'"),
        ({"penalty": "aic"}, "penalty must be 'auto', 'gcv' or"),
        ({"penalty": -1}, "penalty must be"),
        ({"penalty": 1, "penalty_grid": [1]}, "leave it or penalty out"),
        ({"degree": 2.5}, "whole number"),
        ({"mesh": bi.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])}, "66 of 144 pixels lie outside"),
        ({"penalty": 0, "degree": 9}, "do not determine"),
        ({"k": 0.01, "max_iter": 2}, "did not converge.*max_iter"),
    ],
)
def test_bad_settings(small_images, settings, message):
    with pytest.raises(bi.InputError, match=message):
        bi.MeanImage(small_images, **settings).fit()


@pytest.mark.parametrize(
    ("images", "message"),
    [
        (bi.Images(np.ones((3, 8, 8))), "Too few subjects: 3"),
        (bi.Images(np.ones((9, 4)), coords=np.eye(4, 3)), "3-D coords with triangles"),
        (bi.Images(np.ones((9, 5)), coords=np.outer(range(5), [1, 2])), "one line"),
        (np.ones((9, 8, 8)), "Wrap an array"),
    ],
)
def test_unusable_images(images, message):
    with pytest.raises(bi.InputError, match=message):
        bi.MeanImage(images)
