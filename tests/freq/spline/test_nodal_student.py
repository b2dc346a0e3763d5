"""The Student-t process of volumes and surfaces, against dense algebra and SciPy."""

import numpy as np
import pytest
from scipy import ndimage, optimize, stats

from bayesimg.geometry.domain import Domain
from bayesimg.models.spline.hierarchy_nodal import neighbour_pairs
from freq.spline.nodal_student import LeastSquares, NodalStudent, Whitened, learn_kernel
from freq.spline.recursive import matched_kernel, pair_correlations

WEIGHT = 3.0


def grid(mask):
    return Domain(mask, tuple("xyz"), np.zeros(3), np.ones(3))


def covariance(kernel):
    root = kernel.colour(np.eye(len(kernel.scale)))
    return root.T @ root


def kernel_on(domain, correlation, variance=1.0):
    pairs = neighbour_pairs(domain)
    variance = np.broadcast_to(variance, len(domain.points))
    return matched_kernel(domain.points, pairs, np.full(len(pairs), correlation), variance)


def process(holes=()):
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(11), 3 + rng.normal(size=11)]
    values = rng.normal(size=(11, 12)) + rng.normal(size=(11, 1))
    for subjects, pixel in holes:
        values[subjects, pixel] = np.nan
    kernel = kernel_on(grid(np.ones((3, 2, 2), bool)), 0.6, np.linspace(0.5, 3, 12))
    return NodalStudent(LeastSquares(values, design), kernel)


def drawn_maps(process, count):
    rng = np.random.default_rng(1)
    weights = np.full(count, WEIGHT)
    noise = process.noise(weights, 2, rng)
    return process.maps(weights, noise, rng), noise


def test_the_kernel_whitens_its_own_draws_and_has_the_variance_asked_for():
    mask = np.random.default_rng(0).random((6, 5, 4)) < 0.8
    variance = np.geomspace(0.1, 10, mask.sum())
    kernel = kernel_on(grid(mask), 0.8, variance)
    dense = covariance(kernel)
    whitener = kernel.whitener().toarray()
    np.testing.assert_allclose(whitener @ dense @ whitener.T, np.eye(len(dense)), atol=1e-9)
    assert kernel.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    assert np.sqrt(np.mean(np.log(dense.diagonal() / variance) ** 2)) < 0.08


def test_the_kernel_learns_each_axis_smoothness_and_the_local_variance():
    rng = np.random.default_rng(0)
    domain = grid(np.ones((14, 14, 14), bool))
    noise = ndimage.gaussian_filter(
        rng.normal(size=(60, 14, 14, 14)), (0, 1.5, 0.8, 0), mode="wrap"
    )
    sd = np.linspace(1, 2, 14)[:, None, None] * np.ones((14, 14, 14))
    fit = LeastSquares((sd * noise / noise.std()).reshape(60, -1), np.ones((60, 1)))
    pairs = neighbour_pairs(domain)
    kernel = learn_kernel(fit, domain.points, pairs, domain.local_mean)
    draws = kernel.colour(rng.normal(size=(300, 14**3)))
    axes = np.abs(np.subtract(*domain.points[pairs.T])).argmax(axis=1)
    found = np.bincount(axes, pair_correlations(draws, pairs)) / np.bincount(axes)
    np.testing.assert_allclose(found, [*np.exp(-1 / (4 * np.array([1.5, 0.8]) ** 2)), 0], atol=0.04)
    ratio = draws.std(axis=0).reshape(sd.shape) / sd
    # Pooling flattens the slope within two voxels of its ends.
    np.testing.assert_allclose(ratio.mean(axis=(1, 2))[2:-2], 1, atol=0.07)


def test_nothing_crosses_a_gap_or_a_fold():
    mask = np.ones((5, 3, 3), bool)
    mask[2] = False
    dense = covariance(kernel_on(grid(mask), 0.9))
    assert not dense[:18, 18:].any()
    assert dense[:18, :18].all()

    # A strip that is folded back onto itself: its ends nearly touch.
    along = np.r_[np.arange(20.0), np.arange(20.0)[::-1]]
    points = np.array([[x, y, 0.1 * (step >= 20)] for step, x in enumerate(along) for y in (0, 1)])
    triangles = np.arange(78)[:, None] + np.arange(3)
    strip = Domain(np.ones(80, bool), ("point",), locations=points, triangles=triangles)
    dense = covariance(kernel_on(strip, 0.7))
    assert dense[0, 2] > 0.5
    assert dense[0, 78] < 1e-3


def test_maps_and_new_subjects_follow_from_scipys_inverse_wishart():
    ours = process()
    x = ours.fit.design
    center = np.linalg.lstsq(x, ours.fit.values)[0]
    residuals = ours.fit.values - x @ center
    scale = WEIGHT * covariance(ours.kernel) + residuals.T @ residuals
    rng = np.random.default_rng(0)
    roots = np.linalg.cholesky(stats.invwishart(WEIGHT + 2 + 9 + 12 - 1, scale).rvs(5000, rng)).mT
    mixing = np.linalg.cholesky(np.linalg.inv(x.T @ x))
    maps = center + mixing @ rng.normal(size=(5000, 2, 12)) @ roots
    rows = np.array([[1, 0.0], [1, 1], [1, 6]])
    images = rows @ maps + rng.normal(size=(5000, 3, 12)) @ roots
    predicted = np.array([ours.new_subjects(WEIGHT, rows, rng) for _ in range(5000)])
    for found, expected in ((drawn_maps(ours, 5000)[0], maps), (predicted, images)):
        for weights in rng.normal(size=(4, *found.shape[1:])):
            along = [np.tensordot(each, weights, 2) for each in (found, expected)]
            assert stats.ks_2samp(*along).pvalue > 1e-3


def test_a_pixel_with_missing_values_has_the_posterior_of_those_that_it_has():
    ours = process([(slice(4), 5), (slice(5), 6), (slice(None), 7)])
    maps, _ = drawn_maps(ours, 30_000)
    x = ours.fit.design[4:]
    center, (squares,), *_ = np.linalg.lstsq(x, ours.fit.values[4:, 5])
    contrast = np.array([1, 2.0])
    dof = WEIGHT + 2 + 5
    variance = (WEIGHT * covariance(ours.kernel)[5, 5] + squares) / dof
    variance *= contrast @ np.linalg.solve(x.T @ x, contrast)
    expected = stats.t(dof, contrast @ center, np.sqrt(variance))
    assert stats.kstest(maps[:, :, 5] @ contrast, expected.cdf).pvalue > 1e-3
    assert np.flatnonzero(np.isnan(maps).any(axis=(0, 1))).tolist() == [6, 7]


def test_pixels_that_do_not_vary_or_lack_a_group_are_not_judged():
    values = np.random.default_rng(0).normal(size=(20, 4))
    values[:, 1] = 0.1
    values[:10, 2] = np.nan
    fit = LeastSquares(values, np.c_[np.ones(20), np.arange(20) < 10])
    assert fit.judged.tolist() == [True, False, False, True]
    assert fit.spare.tolist() == [18, 0, 9, 18]


def test_the_densities_are_scipys_matrix_t():
    ours = process()
    whitened = Whitened(ours)
    x = ours.fit.design
    dense = covariance(ours.kernel)

    def joint(errors, weight=WEIGHT):
        spread = {"row_spread": np.eye(len(errors)), "col_spread": weight * dense}
        return stats.matrix_t(**spread, df=weight + 2).logpdf(errors)

    maps, noise = drawn_maps(ours, 2)
    for beta, found in zip(maps, whitened.log_likelihood(np.full(2, WEIGHT), noise), strict=True):
        errors = ours.fit.values - x @ beta
        expected = [joint(errors) - joint(np.delete(errors, i, 0)) for i in range(11)]
        np.testing.assert_allclose(found, expected)

    free = np.linalg.svd(x)[0][:, 2:].T @ ours.fit.values
    gaps = [whitened.log_marginal(weight)[0] - joint(free, weight) for weight in (1, 7, 90)]
    assert np.ptp(gaps) < 1e-8
    slope = optimize.approx_fprime([2.0], lambda log: joint(free, np.exp(log[0])))
    assert whitened.log_marginal(np.exp(2))[1] == pytest.approx(slope[0], rel=1e-4)


def test_missing_values_are_filled_by_kriging():
    ours = process([(0, [4, 5])])
    dense = covariance(ours.kernel)
    seen = ours.fit.used[0]
    fitted = ours.fit.design[0] @ ours.fit.maps
    known = np.linalg.solve(dense[seen][:, seen], (ours.fit.values[0] - fitted)[seen])
    np.testing.assert_allclose(Whitened(ours).values[0], fitted + dense[:, seen] @ known, rtol=1e-3)
