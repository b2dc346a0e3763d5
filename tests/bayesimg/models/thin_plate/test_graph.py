import numpy as np
import pymc as pm
import pytest
from scipy import integrate, optimize, stats

import bayesimg as bi
from bayesimg.models.thin_plate.hierarchical import RidgeHierarchy
from bayesimg.models.thin_plate.posterior import WhitenedRidge
from bayesimg.results.base import core_of
from bayesimg.sampling.distributions import loss_distribution
from freq.losses import Kinked, Logistic
from tests.examples import solution

DATA = bi.simulate_thin_plate(40, "waves", "t3", seed=3)[:2]
SETTINGS = {
    "squared": {},
    "huber": {},
    "logistic": {},
    "tukey": {},
    "absolute": {},
    "quantile": {"quantile": 0.7},
}


def compiled(graph):
    """Python's own evaluation is quicker than compiling for a few calls."""
    return graph.compile_fn([graph.logp(), graph.dlogp()], mode="FAST_COMPILE")


@pytest.mark.parametrize("loss", SETTINGS)
def test_the_fit_is_the_mode_and_the_sampler_sees_the_same_density(loss):
    model = bi.ThinPlate(*DATA, loss, penalty=1e-4, **SETTINGS[loss])
    fit, density = model.fit(), compiled(model.pymc_model())
    top, gradient = density({"theta": fit.coefficients})
    if loss in ("absolute", "quantile"):
        # Each value on a kink may take any slope between its two; some choice must cancel the rest.
        on_kink, basis, slopes = (
            np.abs(fit.residuals) < 1e-7,
            solution(model).basis.values,
            solution(model).problem.loss,
        )
        taken = slopes.score(model.values - basis @ fit.coefficients)[on_kink]
        rest = gradient * solution(model).noise.temperature - taken @ basis[on_kink]
        gradient = optimize.lsq_linear(
            basis[on_kink].T, -rest, (slopes.low, slopes.high), "bvls"
        ).fun
    assert np.abs(gradient).max() < 1e-6

    target = WhitenedRidge(core_of(fit))
    white = np.random.default_rng(0).normal(size=target.size)
    value, slope = density({"theta": target.coefficients(white)})
    jacobian = target.coefficients(np.eye(target.size)) - fit.coefficients
    assert target.log_density(white)[0] == pytest.approx(value - top)
    np.testing.assert_allclose(target.log_density(white)[1], jacobian @ slope, atol=1e-7)


def test_find_map_agrees():
    model = bi.ThinPlate(*DATA, penalty=1e-3, rank=12)
    graph = model.pymc_model()
    graph.set_initval(graph["theta"], np.zeros(12))
    found = pm.find_MAP(model=graph, progressbar=False, tol=1e-14)
    np.testing.assert_allclose(found["beta"], model.fit().estimate, atol=1e-4)


@pytest.mark.parametrize("loss", [loss for loss in SETTINGS if loss != "tukey"])
def test_the_hierarchical_density_is_the_graphs(loss):
    model = bi.ThinPlate(*DATA, loss, **SETTINGS[loss])
    graph, target = model.pymc_model("hierarchical"), RidgeHierarchy(solution(model), None)
    target.prepare()
    density = graph.compile_fn(
        [graph.logp(), *graph.logp([graph["y"]], sum=False)], mode="FAST_COMPILE"
    )
    gaps = []
    for white in np.random.default_rng(0).normal(size=(3, target.size)):
        logs, theta = target.parameters(white)
        logp, pointwise = density(
            {"sigma_log__": logs[0], "penalty_log__": logs[1], "theta": theta}
        )
        sd = target.parameters(white + np.r_[0, 0, np.ones(40)])[1] - theta
        gaps.append(target.log_density(white)[0] - logp - np.log(sd).sum())
        np.testing.assert_allclose(target.log_likelihood(logs[None], theta[None])[0], pointwise)
        numeric = optimize.approx_fprime(white, lambda w: target.log_density(w)[0], 1e-7)
        np.testing.assert_allclose(target.log_density(white)[1], numeric, atol=1e-4)
    assert np.ptp(gaps) < 1e-7


def test_nuts_and_laplace_agree_where_the_posterior_is_normal():
    fit = bi.ThinPlate(*bi.simulate_thin_plate(600, "waves")[:2], "squared", rank=80).fit()
    for kind in ("raw", "calibrated", "hierarchical"):
        nuts, laplace = (fit.sample(kind, sampler, 1000) for sampler in ("nuts", "laplace"))
        assert np.abs((nuts.mean - laplace.mean) / nuts.sd).max() < 0.25
        np.testing.assert_allclose(nuts.sd, laplace.sd, rtol=0.12)
    band, calibrated = fit.band(), fit.sample(sampler="laplace")
    np.testing.assert_allclose(calibrated.sd, band.se, rtol=0.12)
    assert np.abs((calibrated.mean - band.center) / band.se).max() < 0.1


def test_a_users_prior_moves_the_scale():
    fit = bi.ThinPlate(*DATA).fit()
    drawn = fit.sample("hierarchical", "laplace", 100, priors={"sigma": pm.LogNormal.dist(1, 0.01)})
    assert drawn.idata["posterior"]["sigma"].mean() == pytest.approx(np.e, rel=0.02)


@pytest.mark.parametrize("loss", [Logistic(0.7), Kinked(-0.2, 0.8)])
def test_the_distributions_are_the_losses_normalised(loss):
    x = np.linspace(-300, 300, 300_001)
    variable = loss_distribution(loss, 1.0, getattr(loss, "k", None), 2.0)
    logp = pm.logp(variable, x).eval(mode="FAST_COMPILE")
    assert np.ptp(logp + loss.value(x - 1) / 2) < 1e-9
    cdf = integrate.cumulative_trapezoid(np.exp(logp), x, initial=0)
    assert cdf[-1] == pytest.approx(1)
    draws = pm.draw(variable, 5000, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(draws, lambda at: np.interp(at, x, cdf)).pvalue > 0.001
