from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, stats

import bayesimg as bi
from bayesimg.models.concurrent.hierarchical import LassoHierarchy
from bayesimg.sampling.priors import Priors
from bayesimg.sampling.support import Support
from bayesimg.sampling.variables import new_graph
from tests.examples import solution
from tests.graphs import concurrent, fit_of, start_of, thin_plate, uncompiled  # noqa: F401

BLEND = [pm.LogNormal.dist(0, 1.5), pm.LogNormal.dist(0, 0.1)]

# Each prior, with its density as SciPy has it, and its limits.
VALID = {
    "vague gamma": (pm.Gamma.dist(1e-3, 1e-3), stats.gamma(1e-3, scale=1e3).pdf, 0, np.inf),
    "vague inverse gamma": (
        pm.InverseGamma.dist(1e-3, 1e-3),
        stats.invgamma(1e-3, scale=1e-3).pdf,
        0,
        np.inf,
    ),
    "half flat": (pm.HalfFlat.dist(), np.ones_like, 0, np.inf),
    "uniform": (pm.Uniform.dist(0, 0.5), stats.uniform(0, 0.5).pdf, 0, 0.5),
    "narrow uniform": (pm.Uniform.dist(3, 3.01), stats.uniform(3, 0.01).pdf, 3, 3.01),
    "truncated": (
        pm.Truncated.dist(pm.Normal.dist(0, 1), lower=2.5),
        stats.truncnorm(2.5, np.inf).pdf,
        2.5,
        np.inf,
    ),
    "normal far from zero": (pm.Normal.dist(2, 0.1), stats.norm(2, 0.1).pdf, 0, np.inf),
    "mixture": (
        pm.Mixture.dist([0.3, 0.7], BLEND),
        lambda x: 0.3 * stats.lognorm(1.5).pdf(x) + 0.7 * stats.lognorm(0.1).pdf(x),
        0,
        np.inf,
    ),
    "custom density": (pm.CustomDist.dist(logp=lambda x: -pt.log(x)), np.reciprocal, 0, np.inf),
    "custom draws": (
        pm.CustomDist.dist(dist=lambda size: 1 + pm.Exponential.dist(1, size=size)),
        stats.expon(1).pdf,
        1,
        np.inf,
    ),
}


@pytest.mark.parametrize("name", VALID)
def test_a_prior_keeps_its_density_and_limits_and_starts_inside_them(name):
    prior, pdf, *limits = VALID[name]
    priors = Priors({"scale": (np.array([0.7, 2.0]), 1.0)}, {"scale": prior})
    np.testing.assert_allclose(np.exp(priors.support).T, [limits, limits], rtol=1e-7)
    logs = priors.start(np.log([0.7, 2.0]))
    expected = np.log(pdf(np.exp(logs))).sum() + logs.sum()
    assert priors.log_density()(logs)[0] == pytest.approx(expected, abs=1e-5)

    with new_graph({"term": ["a", "b"]}) as graph:
        priors.register("scale", "term")
    start = start_of(graph.copy())["scale"]
    logp = graph.compile_logp(jacobian=False)(graph.initial_point())
    assert logp == pytest.approx(np.log(pdf(start)).sum(), abs=1e-5)
    assert graph.rvs_to_transforms[graph["scale"]] is not None
    assert "scale" in pm.model_to_mermaid(graph)


@cache
def likelihood_of_sigma():
    """On a grid, with the coefficients integrated out in closed form and the penalty by a sum."""
    fit = fit_of(thin_plate, "squared")
    model = fit.model
    basis = model.map_basis()
    energy = basis.penalty.diagonal()
    flat = basis.values[:, energy == 0]
    rough = basis.values[:, energy > 0] / np.sqrt(2 * 30 * energy[energy > 0])
    # All three covariances have the same axes. The planes' prior is as good as flat.
    strength, axes = np.linalg.eigh(rough @ rough.T - flat @ flat.T)
    squares = (model.values @ axes[:, 3:]) ** 2
    sigma = np.geomspace(0.1, 6, 6001)
    total = 0
    for penalty in solution(model).usual_penalty * np.exp(np.linspace(-20, 20, 81)):
        variance = sigma[:, None] ** 2 * (1 + np.maximum(strength[3:], 0) / penalty)
        weight = stats.norm.pdf(np.log(penalty / solution(model).usual_penalty), scale=4)
        total += weight * np.exp(-(squares / variance + np.log(variance)).sum(axis=1) / 2)
    return sigma, total


@pytest.mark.parametrize("name", ["vague gamma", "uniform", "truncated"])
@pytest.mark.filterwarnings("ignore:NUTS may not have converged")
def test_the_posterior_is_right_even_where_it_piles_up_at_a_limit(name):
    prior, pdf, *_ = VALID[name]
    fit = fit_of(thin_plate, "squared")
    posterior = fit.sample("hierarchical", draws=400, chains=1, tune=150, priors={"sigma": prior})
    sigma, likelihood = likelihood_of_sigma()
    weights = likelihood * pdf(sigma) * sigma
    mean = np.average(sigma, weights=weights)
    sd = np.sqrt(np.average((sigma - mean) ** 2, weights=weights))
    drawn = posterior.idata["posterior"]["sigma"]
    assert float(drawn.mean()) == pytest.approx(mean, abs=0.25 * sd)
    assert float(drawn.std()) == pytest.approx(sd, rel=0.3)
    assert posterior.diagnostics.divergences == 0


def test_the_lasso_keeps_to_its_priors_limits():
    priors = {"sigma": pm.Uniform.dist(1, 2), "scale": pm.Uniform.dist(0, [[0.1], [5]])}
    target = LassoHierarchy(solution(fit_of(concurrent).model), priors)
    white = np.random.default_rng(0).normal(size=target.size)
    slope = optimize.approx_fprime(white, lambda at: target.log_density(at)[0], 1e-7)
    np.testing.assert_allclose(target.log_density(white)[1], slope, atol=1e-4)
    sigma, *scales = np.exp(target.parameters(20 * white)[0])
    assert 1 < sigma < 2
    assert (np.reshape(scales, (2, -1)) < [[0.1], [5]]).all()


def test_unbounded_coordinates_have_the_right_jacobian():
    support = Support(np.array([-np.inf, 0, -np.inf, 1]), np.array([np.inf, np.inf, 0, 1.5]))
    free = np.array([0.3, -2, 1, 0.4])
    np.testing.assert_allclose(support.free(support.parameters(free)), free)
    slopes = (support.parameters(free + 1e-6) - support.parameters(free - 1e-6)) / 2e-6
    assert support.restate(free, 0, np.zeros(4))[0] == pytest.approx(np.log(slopes).sum())


def test_a_joint_prior_on_a_vector():
    covariance = [[1, 0.9], [0.9, 1]]
    prior = pm.CustomDist.dist(
        np.zeros(2),
        dist=lambda mu, size: pt.exp(pm.MvNormal.dist(mu, cov=covariance, size=size)),
        signature="(n)->(n)",
    )
    priors = Priors({"scale": (np.ones(2), 1.0)}, {"scale": prior})
    logs = priors.start(np.array([2.0, -2.0]))
    expected = stats.multivariate_normal(cov=covariance).logpdf(logs)
    assert priors.log_density()(logs)[0] == pytest.approx(expected)
    assert abs(logs[0] - logs[1]) < 2
    with new_graph({"term": ["a", "b"]}) as graph:
        priors.register("scale", "term")
    assert graph.compile_logp()({"scale_log__": logs}) == pytest.approx(expected)
    assert pm.draw(graph["scale"], 2, random_seed=0).shape == (2, 2)


def test_a_variable_of_another_model_lends_only_its_distribution():
    with pm.Model() as other:
        theirs = pm.HalfNormal("theirs", 2)
    graph = fit_of(thin_plate, "squared").model.pymc_model("hierarchical", priors={"sigma": theirs})
    assert pm.logp(graph["sigma"], 1.0).eval() == pytest.approx(stats.halfnorm(0, 2).logpdf(1))
    assert theirs.name == "theirs"
    assert other.free_RVs == [theirs]


def test_what_is_no_fixed_density_on_positive_values_is_refused():
    with pm.Model():
        theirs = pm.HalfNormal("theirs")
        data = pm.Data("data", 1.0)
    inner = pm.HalfCauchy.dist(1.0)
    for prior, message in [
        (pm.HalfCauchy.dist(inner), "itself random"),
        (pm.HalfNormal.dist(2 * theirs), "another model"),
        (pm.HalfNormal.dist(data), "another model"),
        (pm.Mixture.dist(pm.Dirichlet.dist([1, 1]), BLEND), "itself random"),
        (pm.Truncated.dist(pm.Normal.dist(inner), lower=0), "itself random"),
        (pm.Flat.dist(), "positive"),
        (pm.Uniform.dist(-1, 5), "positive"),
        (pm.Poisson.dist(3), "continuous"),
        (pm.DiracDelta.dist(1.0), "pm.do"),
        (pm.Censored.dist(pm.Normal.dist(), 1, None), "continuous"),
        (pm.HalfNormal.dist(-1.0), "Check its parameters"),
        (pm.HalfNormal.dist([1, 2, 3]), r"shape \(2,\)"),
        (stats.expon(), "PyMC distribution"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            Priors({"scale": (np.ones(2), 1.0)}, {"scale": prior})
