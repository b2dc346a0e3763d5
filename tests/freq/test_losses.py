import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import freq
from freq.losses import SMOOTH_LOSSES, SmoothLoss

RESIDUALS = np.linspace(-9, 9, 400)


@pytest.mark.parametrize("name", SMOOTH_LOSSES)
def test_the_formulas_are_derivatives_of_each_other(name):
    loss = SMOOTH_LOSSES[name].scaled(1.3)
    for function, slope in ((loss.value, loss.score), (loss.score, loss.curvature)):
        numeric = (function(RESIDUALS + 1e-6) - function(RESIDUALS - 1e-6)) / 2e-6
        np.testing.assert_allclose(slope(RESIDUALS), numeric, atol=1e-6)
    np.testing.assert_allclose(loss.weight(RESIDUALS) * RESIDUALS, loss.score(RESIDUALS))
    assert (loss.value(0.0), loss.curvature(0.0), loss.weight(0.0)) == (0, 1, 1)
    assert loss.convex == (loss.curvature(RESIDUALS) >= 0).all()
    if loss.has_scale:
        far = loss.reach * loss.k
        assert loss.score(far) == pytest.approx(loss.score(100 * far), abs=1e-14)


@pytest.mark.parametrize("name", SMOOTH_LOSSES)
def test_each_is_efficient_under_gaussian_noise(name):
    loss = SMOOTH_LOSSES[name]
    x = np.linspace(-9, 9, 200_001)
    slope = integrate.trapezoid(loss.curvature(x) * stats.norm.pdf(x), x)
    variance = integrate.trapezoid(loss.score(x) ** 2 * stats.norm.pdf(x), x)
    assert round(slope**2 / variance, 3) >= 0.95


def test_the_biweight_is_statsmodels():
    theirs = sm.robust.norms.TukeyBiweight(3.0)
    np.testing.assert_allclose(
        freq.Tukey(3.0).value(RESIDUALS), theirs.rho(RESIDUALS) - theirs.rho(0)
    )


def test_a_new_loss_needs_only_its_formulas():
    class Cauchy(SmoothLoss):
        convex = False
        reach = np.inf
        rho = staticmethod(lambda e, k: k**2 / 2 * np.log1p((e / k) ** 2))
        psi = staticmethod(lambda e, k: e / (1 + (e / k) ** 2))
        psi_slope = staticmethod(lambda e, k: (1 - (e / k) ** 2) / (1 + (e / k) ** 2) ** 2)

    values = stats.cauchy.rvs(3, size=(200, 1), random_state=0)
    fit = freq.m_estimate(values, [[1.0]], loss=Cauchy(1.0))
    assert fit.coefficients.item() == pytest.approx(stats.cauchy.fit(values, fscale=1)[0], abs=1e-3)
