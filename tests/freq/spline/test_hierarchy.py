"""The hierarchical model's draws, against SciPy's distributions and dense conditioning."""

import numpy as np
import pytest
from scipy import stats

import bayesimg as bi
from bayesimg.models.spline.hierarchy import Hierarchy
from freq.spline.imputation import Imputation
from freq.spline.student import StudentRegression
from tests.examples import solution


@pytest.fixture(scope="module")
def hierarchy():
    images, table, _ = bi.simulate_regression(12, mask=np.ones((7, 7)), seed=1)
    mesh = bi.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    return Hierarchy(solution(bi.ImageRegression(images, "~ x1", table, mesh, 4, 0)), None)


def test_coarse_maps_and_covariances_follow_from_scipys_inverse_wishart():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(7), rng.normal(size=7)]
    values = rng.normal(size=(7, 3)) @ rng.normal(size=(3, 3))
    kernel = np.eye(3) + 0.5
    center = np.linalg.lstsq(design, values)[0]
    residuals = values - design @ center
    wishart = stats.invwishart(4 + 2 + 5 + 3 - 1, 4 * kernel + residuals.T @ residuals)
    covariances = wishart.rvs(8000, rng)
    mixing = np.linalg.cholesky(np.linalg.inv(design.T @ design))
    maps = center + mixing @ rng.normal(size=(8000, 2, 3)) @ np.linalg.cholesky(covariances).mT

    regression = StudentRegression(values, design, kernel)
    ours = np.array([regression.draw(4.0, rng) for _ in range(8000)])
    roots = np.array([regression.draw_covariance(4.0, rng) for _ in range(8000)])
    for found, expected in ((ours, maps), (roots.mT @ roots, covariances)):
        for weights in rng.normal(size=(4, *found.shape[1:])):
            along = [np.tensordot(each, weights, 2) for each in (found, expected)]
            assert stats.ks_2samp(*along).pvalue > 1e-3


def joint_normal(hierarchy, at):
    """The covariances of the maps' coordinates and of the images, were the kernel the truth."""
    split = hierarchy.split
    x = hierarchy.design
    functions = split.basis @ split.synthesis
    coarse, fine = np.split(functions, [split.n_coarse], axis=1)
    rest = np.eye(len(functions)) - functions @ np.linalg.pinv(functions)
    noise = coarse @ split.kernel @ coarse.T + fine * at.fine_variances(split) @ fine.T
    noise += split.share * at.sigma**2 * rest
    prior = np.c_[hierarchy.vague.maps**2, np.outer(at.sigma**2 / at.penalty, 1 / split.energy)]
    loadings = np.kron(x, functions)
    cross = prior.reshape(-1, 1) * loadings.T
    return np.diag(prior.ravel()), cross, loadings @ cross + np.kron(np.eye(len(x)), noise)


@pytest.mark.parametrize("missing", [False, True])
def test_with_the_covariance_known_draws_are_the_normal_given_what_was_seen(hierarchy, missing):
    at = hierarchy.guess._replace(prior_subjects=1e7)
    used = np.ones((12, 7, 7), bool)
    if missing:
        used[:8, :4, :5] = used[9, 3:, 2] = False
    used = used.reshape(12, -1)
    seen = used.ravel()
    prior, cross, covariance = joint_normal(hierarchy, at)
    data = (hierarchy.collapsed.values - hierarchy.design @ hierarchy.split.detail).ravel()
    gain = np.linalg.solve(covariance[seen][:, seen], cross[:, seen].T).T
    root = np.linalg.cholesky(prior - gain @ cross[:, seen].T)

    rng = np.random.default_rng(0)
    states = [hierarchy.collapsed] * 2500
    if missing:
        states = Imputation(hierarchy.collapsed, used, at, hierarchy.vague).draws(2500, rng)
    draws = np.array([state.draw(at, rng).ravel() for state in states])
    white = np.linalg.solve(root, (draws - gain @ data[seen]).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.12)
    np.testing.assert_allclose(np.cov(white), np.eye(len(white)), atol=0.12)
