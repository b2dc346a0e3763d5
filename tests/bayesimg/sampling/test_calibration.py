"""Calibrated draws against sandwiches that are written out here, and Student's distribution."""

import numpy as np
import pytest
from scipy import ndimage, stats

import bayesimg as bi
from tests import plain

GROUP = {"group": np.arange(16) % 2 - 0.5}


@pytest.fixture(scope="module")
def images():
    return bi.simulate_regression(16, mask=np.ones((10, 10)), seed=2)[0]


def assert_student(posterior, center, influence, dof):
    """The last term's draws are t about `center`; `influence` (pixel, unit) is their scale."""
    draws = posterior.idata["posterior"]["beta"].values[:, :, -1].reshape(-1, len(center))
    se = np.linalg.norm(influence, axis=1)
    t, unit = (draws - center) / se, influence / se[:, None]
    np.testing.assert_allclose(t.mean(axis=0), 0, atol=0.05)
    np.testing.assert_allclose(t.std(axis=0), stats.t.std(dof), rtol=0.05)
    assert np.mean(abs(t) > stats.t.ppf(0.975, dof)) == pytest.approx(0.05, abs=0.01)
    np.testing.assert_allclose(np.corrcoef(draws.T), unit @ unit.T, atol=0.08)


def two_groups(values):
    """The difference of the groups' means, and each subject's HC2 influence on it."""
    first, second = values[::2], values[1::2]
    residuals = np.vstack([first.mean(axis=0) - first, second - second.mean(axis=0)])
    return second.mean(axis=0) - first.mean(axis=0), residuals.T / np.sqrt(8 * 7)


@pytest.mark.parametrize("sampler", ["nuts", "laplace"])
@pytest.mark.parametrize("k", [np.inf, 2.0])
def test_a_mean_image(images, coarse, k, sampler):
    loss = {"loss": "squared"} if k == np.inf else {"k": k}
    model = bi.MeanImage(images, coarse, 2, 0, penalty=0, **loss)
    basis, energy = plain.dense(model)
    fitted = basis @ plain.irls(basis, energy, images.values, k, 0)[0]
    residuals = images.values - fitted
    within = (np.abs(residuals) <= k).sum(axis=0, dtype=float).reshape(10, 10)
    pooled = ndimage.generic_filter(within, np.nanmean, 3, mode="constant", cval=np.nan)
    curvature = basis.T @ (pooled.reshape(-1, 1) * basis)
    influence = basis @ np.linalg.solve(curvature, (np.clip(residuals, -k, k) @ basis).T)
    posterior = model.fit().sample("calibrated", sampler, 2500)
    assert_student(posterior, fitted, influence * np.sqrt(16 / 15), 15)


def test_a_regression(images, coarse):
    model = bi.ImageRegression(images, "~ group", GROUP, coarse, 2, 0, penalty=0)
    smooth = plain.Regression(model, [0, 0]).decompose(images.values)[0]
    assert_student(model.fit().sample("calibrated", "laplace", 2500), *two_groups(smooth), 14)


def test_an_adaptive_regression(images):
    fit = bi.AdaptiveRegression(images, "~ group", GROUP, 0, variance="leverage").fit()
    center, influence = two_groups(images.values)
    hc3 = influence * np.sqrt(8 / 7)
    assert_student(fit.sample("calibrated", "laplace", 2500), center, hc3, 14)


def test_a_thin_plate():
    """So few sites share one variance, that of the leave-one-out errors at the chosen penalty."""
    coords, values, _ = bi.simulate_thin_plate(30, "waves", seed=1)
    chosen = bi.ThinPlate(coords, values, "squared").fit().penalty
    tuned, light = (plain.ThinPlate(coords, h).smoother(np.ones(30)) for h in (chosen, chosen / 50))
    errors = (values - tuned @ values) / (1 - np.diag(tuned))
    fit = bi.ThinPlate(coords, values, "squared", penalty=chosen / 50).fit()
    influence = light * np.sqrt(np.mean(errors**2))
    assert_student(fit.sample("calibrated", "laplace", 2500), light @ values, influence, 15)
