import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

import bayesimg as bi
from bayesimg.sampling.distributions import loss_distribution
from freq.losses import Tukey
from tests.graphs import uncompiled  # noqa: F401


def huber_cdf(x, k):
    """Of Huber(1, k, 1.5), by quadrature."""

    def area(upper):
        return integrate.quad(density, -400, upper, points=[p for p in turns if p < upper])[0]

    def density(at):
        return np.exp(-special.huber(k, at - 1) / 1.5**2)

    turns = [-15, 1 - min(k, 9), 1 + min(k, 9), 15]
    return np.array([area(each) for each in x]) / area(400)


@pytest.mark.parametrize("k", [0.3, 2.0, np.inf])
def test_hubers_distribution_function_and_its_inverse(k):
    huber = bi.Huber.dist(1.0, k, 1.5)
    x = np.array([-6, -1.5, 0.9, 1, 1.2, 2.5, 7])
    cdf = huber_cdf(x, k)
    np.testing.assert_allclose(np.exp(pm.logcdf(huber, x).eval()), cdf, rtol=1e-6)
    np.testing.assert_allclose(pm.icdf(huber, cdf).eval(), x, atol=1e-5)
    at = pt.dvector()
    slope = pt.grad(pt.exp(pm.logcdf(huber, at)).sum(), at).eval({at: x})
    np.testing.assert_allclose(slope, np.exp(pm.logp(huber, x).eval()))


def test_hubers_far_tails_do_not_underflow():
    normal = bi.Huber.dist(0, np.inf)
    assert pm.logcdf(normal, -60.0).eval() == pytest.approx(stats.norm.logcdf(-60))
    censored = pm.Censored.dist(normal, None, 60)
    assert pm.logp(censored, 60.0).eval() == pytest.approx(stats.norm.logsf(60))


def test_huber_is_censored_and_truncated():
    huber = bi.Huber.dist(1.0, 0.8, 1.5)
    low, high = huber_cdf([-1, 4], 0.8)
    inside = np.exp(pm.logp(huber, 2.0).eval())
    censored = pm.logp(pm.Censored.dist(huber, -1, 4), np.array([-1.0, 2, 4])).eval()
    np.testing.assert_allclose(np.exp(censored), [low, inside, 1 - high], rtol=1e-6)
    truncated = pm.Truncated.dist(huber, -1, 4, shape=200)
    assert np.exp(pm.logp(truncated, 2.0).eval()) == pytest.approx(inside / (high - low))
    shares = (huber_cdf(pm.draw(truncated, random_seed=0), 0.8) - low) / (high - low)
    assert stats.kstest(shares, "uniform").pvalue > 0.001


@pytest.mark.parametrize("k", [0.2, 4.0, 500.0])
def test_the_biweight_is_a_distribution_of_the_values_within_k(k):
    variable = loss_distribution(Tukey(k), np.ones(5000), k, 2.0)
    x = 1 + np.linspace(-1, 1, 5000) * min(k, 20)
    logp = pm.logp(variable, x).eval()
    assert np.ptp(logp + Tukey(k).value(x - 1) / 2) < 1e-9
    cdf = integrate.cumulative_trapezoid(np.exp(logp), x, initial=0)
    assert cdf[-1] == pytest.approx(1)
    draws = pm.draw(variable, random_seed=0)
    assert stats.kstest(draws, lambda at: np.interp(at, x, cdf)).pvalue > 0.001
