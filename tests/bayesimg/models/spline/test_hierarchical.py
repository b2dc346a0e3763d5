import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import linalg, ndimage, optimize, stats

import bayesimg as bi
from bayesimg.models.spline.hierarchy import Hierarchy
from bayesimg.results.base import core_of
from tests import plain
from tests.examples import solution


@pytest.fixture(scope="module")
def model(study, coarse):
    return bi.ImageRegression(study[0], "~ x1 + x2", study[1], coarse)


@pytest.fixture(scope="module")
def posterior(model):
    return model.fit().sample("hierarchical", draws=600)


def dense(model, collapsed, parameters):
    """The images' covariance, and the mean and precision of the coefficients given the rest."""
    sigma, penalties, effect_sd = np.split(np.exp(parameters), [1, 4])
    written = plain.Regression(model, penalties / sigma**2)
    components = collapsed.components
    covariance = sigma**2 * np.eye(144) + components.T * effect_sd**2 @ components
    weighted = np.linalg.inv(covariance) @ written.u
    precision = np.tensordot(written.u, weighted, ((0, 1), (0, 1))) + written.penalty
    mean = np.linalg.solve(precision, np.tensordot(model.images.values, weighted, 2))
    return written, covariance, mean, precision


def test_the_sampled_density_is_the_graph_with_its_maps_integrated_out(model):
    hierarchy = Hierarchy(solution(model), {"sigma": pm.HalfNormal.dist(2)})
    logp, prior = hierarchy.graph().compile_logp(), hierarchy.priors.log_density()
    rng, gaps = np.random.default_rng(0), []
    for _ in range(3):
        at = hierarchy.guess + rng.normal(0, 0.5, len(hierarchy.guess))
        _, _, mean, precision = dense(model, hierarchy.collapsed, at)
        point = {"sigma_log__": at[0], "penalty_log__": at[1:4], "effect_sd_log__": at[4:]}
        integrated = logp(point | {"theta": mean}) - np.linalg.slogdet(precision)[1] / 2
        gaps.append(integrated - hierarchy.collapsed.log_marginal(at)[0] - prior(at)[0])
    assert np.ptp(gaps) < 1e-5
    for density in (hierarchy.collapsed.log_marginal, prior):
        numeric = optimize.approx_fprime(at, lambda x, density=density: density(x)[0], 1e-6)
        np.testing.assert_allclose(density(at)[1], numeric, rtol=1e-3, atol=1e-3)


def test_maps_are_drawn_from_their_conditional_normal(model):
    hierarchy, rng = Hierarchy(solution(model), None), np.random.default_rng(0)
    collapsed, at = hierarchy.collapsed, hierarchy.guess
    _, _, mean, precision = dense(model, collapsed, at)
    spectral = np.array([collapsed.draw(at, rng) for _ in range(4000)])
    theta = collapsed.coefficients(np.tile(at, (4000, 1)), spectral, rng)
    white = (theta - mean) @ linalg.cholesky(precision).T
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=0.07)
    np.testing.assert_allclose(np.cov(white.T), np.eye(len(mean)), atol=0.1)


def test_the_log_likelihood_is_by_subject_and_serves_loo(model, posterior):
    one = posterior.idata.posterior.isel(chain=1, draw=5)
    at = np.log(np.r_[one["sigma"].item(), one["penalty"], one["effect_sd"]])
    written, covariance, _, _ = dense(model, Hierarchy(solution(model), None).collapsed, at)
    residuals = model.images.values - written.x @ one["beta"].values
    expected = stats.multivariate_normal(cov=covariance).logpdf(residuals)
    np.testing.assert_allclose(posterior.idata.log_likelihood["y"][1, 5], expected)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape")
        assert az.loo(posterior.idata, pointwise=True).pareto_k.sizes == {"subject": 30}


def test_it_recovers_the_noise_and_predicts_like_the_data(model, posterior, study):
    assert posterior.diagnostics.problems == ()
    assert float(posterior.idata.posterior["sigma"].mean()) == pytest.approx(1, abs=0.04)
    replicates = posterior.predict(draws=50)
    assert replicates.dims == ("draw", "subject", "x", "y")
    fitted = model.fit().predict()
    observed = model.images.values - fitted.values.reshape(30, -1)
    assert float((replicates - fitted).std()) == pytest.approx(observed.std(), rel=0.06)
    assert posterior.predict(study[1][:2], draws=3).shape == (3, 2, 12, 12)


def test_pymc_draws_the_same_predictive_from_the_graph(model, posterior):
    thinned = posterior.idata.isel(draw=slice(20))
    with model.pymc_model("hierarchical"):
        drawn = pm.sample_posterior_predictive(thinned, random_seed=0, progressbar=False)
    spread = drawn.posterior_predictive["y"].std(["chain", "draw"]).mean()
    assert float(spread) == pytest.approx(float(posterior.predict().std("draw").mean()), rel=0.03)


def test_priors_are_overridden_by_name(model):
    priors = {"penalty": pm.LogNormal.dist(np.log([1, 10, 100]), 0.01)}
    posterior = model.fit().contrast(d="x1 - x2").sample("hierarchical", "laplace", priors=priors)
    found = posterior.idata.posterior["penalty"].mean(["chain", "draw"])
    np.testing.assert_allclose(found, [1, 10, 100], rtol=0.01)
    assert posterior.mean["term"].values.tolist() == ["d"]


def test_bad_priors(model):
    for priors, message in [
        ({"tau": pm.HalfNormal.dist()}, "sigma, penalty, effect_sd"),
        ({"sigma": 1.0}, "PyMC distribution"),
        ({"sigma": pm.Normal.dist()}, "positive"),
        ({"penalty": pm.HalfNormal.dist([1, 2])}, r"shape \(3,\)"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            model.fit().sample("hierarchical", "laplace", priors=priors)
    with pytest.raises(bi.InputError, match="hierarchical"):
        model.fit().sample(priors={})


def test_a_mean_image_with_outliers_and_holes():
    images, truth = bi.simulate_mean(40, "cubic", "stripes")
    values = images.values.copy()
    values[10:20, 300:400] = np.nan
    fit = bi.MeanImage(bi.Images(values, coords=images.coords)).fit()
    posterior = fit.sample("hierarchical", "laplace", 100)
    assert float(posterior.idata.posterior["sigma"].mean()) == pytest.approx(0.2, abs=0.01)
    assert (abs(posterior.mean - truth.values[:, images.mask]) / posterior.sd).max() < 4
    assert (
        f"{int((core_of(fit).linear.problem.weights == 0).sum())} missing or" in posterior.summary()
    )


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_the_components_does_not_narrow_the_posterior(seed):
    """The subjects vary in two smooth ways, as the model assumes, so the sandwich is its oracle."""
    fit = bi.SCENARIOS["mean/sine/stripes"](seed)[0].fit()
    ratio = fit.sample("hierarchical", "laplace", 100).sd / fit.band(draws=20).se
    assert float(ratio.median()) == pytest.approx(1, abs=0.15)


def test_it_warns_when_subjects_vary_in_too_many_ways():
    noise = np.random.default_rng(0).normal(size=(12, 20, 20))
    fit = bi.MeanImage(bi.Images(ndimage.gaussian_filter(noise, 2, axes=(1, 2)))).fit()
    with pytest.warns(bi.BayesimgWarning, match="vary in at least"):
        fit.sample("hierarchical", "laplace", 5)
