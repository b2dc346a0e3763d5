import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import ndimage, optimize, stats

import bayesimg as bi
from bayesimg.models.spline.hierarchy import Hierarchy
from bayesimg.results.base import core_of
from freq.spline.collapsed import Parameters
from tests.examples import solution
from tests.graphs import density


@pytest.fixture(scope="module")
def model(study, coarse):
    return bi.ImageRegression(study[0], "~ x1 + x2", study[1], coarse)


@pytest.fixture(scope="module")
def posterior(model):
    return model.fit().sample("hierarchical", draws=400)


@pytest.fixture(scope="module")
def hierarchy(model):
    return Hierarchy(solution(model), None)


def smooth_noise(subjects, size, seed):
    """Subjects that vary in more ways than there are subjects, and more so on one side."""
    white = np.random.default_rng(seed).normal(size=(subjects, size, size))
    noise = ndimage.gaussian_filter(white, 1.5, axes=(1, 2), mode="wrap")
    return noise / noise.std() * np.linspace(0.3, 3, size)


def plain_log_likelihood(hierarchy, at, beta, subjects=slice(None)):
    """Of some subjects' images together, by SciPy, in an orthonormal basis of each part."""
    split = hierarchy.split
    design = hierarchy.design[subjects]
    errors = hierarchy.collapsed.values[subjects] - design @ (beta + split.detail)
    functions = split.basis @ split.synthesis
    coarse, fine = np.split(functions, [split.n_coarse], axis=1)
    rest = np.eye(len(functions)) - functions @ np.linalg.pinv(functions)
    covariance = fine * at.fine_variances(split) @ fine.T + split.share * at.sigma**2 * rest
    others = np.linalg.svd(coarse)[0][:, split.n_coarse :]
    normal = stats.multivariate_normal(cov=others.T @ covariance @ others).logpdf(errors @ others)
    process = stats.matrix_t(
        row_spread=np.eye(len(design)),
        col_spread=at.prior_subjects * split.kernel,
        df=at.prior_subjects + 2,
    )
    return process.logpdf(errors @ coarse) + normal.sum()


def test_the_log_likelihood_is_each_subjects_given_the_others(model, hierarchy, posterior):
    one = posterior.idata.posterior.isel(chain=1, draw=5)
    at = Parameters(*(one[name].values for name in Parameters._fields))
    whole = plain_log_likelihood(hierarchy, at, one["beta"].values)
    expected = [
        whole - plain_log_likelihood(hierarchy, at, one["beta"].values, np.arange(30) != subject)
        for subject in range(30)
    ]
    np.testing.assert_allclose(posterior.idata.log_likelihood["y"][1, 5], expected)

    graph = model.pymc_model("hierarchical")
    point = {variable.name: one[variable.name].values for variable in graph.free_RVs}
    np.testing.assert_allclose(density(graph, "y", **point), expected)
    coupling = density(graph, "coupling", **point) - stats.norm.logpdf(point["coupling"])
    assert coupling + sum(expected) == pytest.approx(whole)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape")
        assert az.loo(posterior.idata, pointwise=True).pareto_k.sizes == {"subject": 30}


def test_the_sampler_draws_from_the_graphs_density(model, hierarchy):
    """Whatever the point, the graph is the parameters' marginal times the maps' conditional."""
    graph = model.pymc_model("hierarchical")
    plain = pm.model.transform.conditioning.remove_value_transforms(graph).compile_logp()
    collapsed = hierarchy.collapsed
    split = hierarchy.split
    x = hierarchy.design
    center = np.linalg.lstsq(x, collapsed.coordinates)[0]
    residuals = (collapsed.coordinates - x @ center)[:, : split.n_coarse]
    rng = np.random.default_rng(0)
    gaps = []
    for _ in range(4):
        logs = np.log(np.hstack(hierarchy.guess))
        logs += rng.normal(0, 0.5, len(logs))
        at = Parameters.from_logs(logs, 3)
        coordinates = collapsed.draw(at, rng)
        coarse, fine = np.split(coordinates, [split.n_coarse], axis=1)
        conditional = stats.matrix_t(
            center[:, : split.n_coarse],
            np.linalg.inv(x.T @ x),
            at.prior_subjects * split.kernel + residuals.T @ residuals,
            at.prior_subjects + 2 + 27,
        ).logpdf(coarse)
        for k, variance in enumerate(at.fine_variances(split)):
            prior = np.diag(at.penalty * split.energy[k] / at.sigma**2)
            spread = np.linalg.inv(x.T @ x / variance + prior)
            mean = spread @ x.T @ collapsed.coordinates[:, split.n_coarse + k] / variance
            conditional += stats.multivariate_normal(mean, spread).logpdf(fine[:, k])
        unseen = hierarchy.space.spectrum.unseen.shape[1]
        conditional += unseen * np.log(np.sqrt(at.penalty) / at.sigma).sum()
        vague = stats.norm(0, hierarchy.vague.maps).logpdf(coarse).sum()
        marginal = collapsed.log_marginal(logs)[0] + hierarchy.priors.log_density()(logs)[0]
        point = at._asdict() | {"theta": (coordinates @ split.synthesis.T).ravel(), "coupling": 0}
        gaps.append(plain(point) + logs.sum() - vague - marginal - conditional)
    assert np.ptp(gaps) < 1e-5
    numeric = optimize.approx_fprime(logs, lambda x: collapsed.log_marginal(x)[0], 1e-6)
    np.testing.assert_allclose(collapsed.log_marginal(logs)[1], numeric, rtol=1e-3, atol=5e-3)


def test_the_vague_prior_that_the_sampler_takes_as_flat_moves_no_map(hierarchy):
    rng = np.random.default_rng(0)
    coarse = np.array([hierarchy.collapsed.coarse.draw(30.0, rng) for _ in range(2000)])
    weights = np.exp(stats.norm(0, hierarchy.vague.maps).logpdf(coarse).sum(axis=(1, 2)))
    moved = np.average(coarse, axis=0, weights=weights) - coarse.mean(axis=0)
    assert np.abs(moved / coarse.std(axis=0)).max() < 0.01


def test_it_recovers_the_noise_and_predicts_like_the_data(model, posterior, study):
    assert posterior.diagnostics.problems == ()
    assert float(posterior.idata.posterior["sigma"].mean()) == pytest.approx(1, abs=0.04)
    replicates = posterior.predict(draws=50)
    assert replicates.dims == ("draw", "subject", "x", "y")
    fitted = model.fit().predict()
    observed = model.images.values - fitted.values.reshape(30, -1)
    assert float((replicates - fitted).std()) == pytest.approx(observed.std(), rel=0.06)
    assert posterior.predict(study[1][:2], draws=3).shape == (3, 2, 12, 12)


def test_pymc_draws_a_like_predictive_from_the_graph(model, posterior):
    thinned = posterior.idata.isel(draw=slice(20))
    with model.pymc_model("hierarchical"):
        drawn = pm.sample_posterior_predictive(thinned, random_seed=0, progressbar=False)
    spread = drawn.posterior_predictive["y"].std(["chain", "draw"]).mean()
    assert float(spread) == pytest.approx(float(posterior.predict().std("draw").mean()), rel=0.03)


def test_priors_are_overridden_by_name(model):
    priors = {
        "penalty": pm.LogNormal.dist(np.log([1e-3, 1e-2, 1e-1]), 0.001),
        "effect_sd": pm.HalfNormal.dist(1),
        "prior_subjects": pm.Uniform.dist(4, 5),
    }
    posterior = model.fit().contrast(d="x1 - x2").sample("hierarchical", "laplace", priors=priors)
    drawn = posterior.idata.posterior
    np.testing.assert_allclose(
        drawn["penalty"].mean(["chain", "draw"]), [1e-3, 1e-2, 1e-1], rtol=0.01
    )
    assert 4 < drawn["prior_subjects"].min() < drawn["prior_subjects"].max() < 5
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
    unknown = int((core_of(fit).linear.problem.weights == 0).sum())
    assert f"{unknown} missing or" in posterior.summary()


def test_where_most_subjects_are_missing_it_is_as_unsure_as_the_rest_leave_it():
    values = smooth_noise(40, 20, 0).transpose(0, 2, 1)
    holed = values.copy()
    holed[10:, :, :10] = np.nan

    def sd(values):
        fit = bi.MeanImage(bi.Images(values, np.ones((20, 20), bool)), loss="squared").fit()
        return fit.sample("hierarchical", "laplace", 250).sd[0].values

    ratio = sd(holed) / sd(values)
    assert np.median(ratio[:, :5]) == pytest.approx(np.sqrt(40 / 10), rel=0.2)
    assert np.median(ratio[:, 15:]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("mean", ["sine", "cubic"])
def test_the_prior_neither_narrows_nor_moves_the_posterior(mean):
    """The subjects vary in two smooth ways, along which a roughness prior could pull the mean."""
    fit = bi.SCENARIOS[f"mean/{mean}/none"](0)[0].fit()
    posterior = fit.sample("hierarchical", "laplace", 100)
    band = fit.band(draws=20)
    assert float((posterior.sd / band.se).median()) == pytest.approx(1, abs=0.15)
    assert float(abs((posterior.mean - band.center) / band.se).median()) < 0.2


def test_null_groups_of_subjects_who_vary_in_many_ways_seldom_differ():
    """A few fixed components flag all of these; 5 of 20 would be a 1 in 400 event at 5%."""
    images = bi.Images(smooth_noise(20, 16, 1))
    table = bi.study(
        bi.null_scenario(images), ["hierarchical"], 20, levels=0.95, draws=300, jobs=1
    ).table
    assert table["coverage"].item() >= 0.8
    assert table["failed"].item() == 0


def test_the_spread_follows_the_subjects_variance_over_the_image():
    sd = bi.MeanImage(bi.Images(smooth_noise(40, 20, 2))).fit().sample("hierarchical", "laplace").sd
    truth = np.linspace(0.3, 3, 20)
    found = float(sd[0, :, 15:18].mean() / sd[0, :, 2:5].mean())
    assert found == pytest.approx(truth[15:18].mean() / truth[2:5].mean(), rel=0.25)


def test_it_warns_of_detail_that_the_mesh_cannot_show():
    values = np.random.default_rng(0).normal(size=(30, 24, 24))
    values[:, 12, 12] += 3
    fit = bi.MeanImage(bi.Images(values), degree=2, smoothness=0, loss="squared").fit()
    with pytest.warns(bi.BayesimgWarning, match="At 1 pixels .* smooths away"):
        fit.sample("hierarchical", "laplace", 50)


@pytest.mark.parametrize("levels", [0, 1])
def test_images_without_noise_are_refused(levels):
    values = np.arange(8.0) + levels * np.arange(10.0)[:, None, None] + np.ones((10, 8, 8))
    with pytest.raises(bi.InputError, match="no noise"):
        bi.MeanImage(bi.Images(values)).fit().sample("hierarchical")


def test_it_warns_when_a_small_group_is_the_noisy_one():
    group = np.arange(30) < 8
    values = smooth_noise(30, 16, 3)

    def sample(scale):
        images = bi.Images(values * np.where(group, scale, 1)[:, None, None])
        fit = bi.ImageRegression(images, "~ group", {"group": group}).fit()
        return fit.contrast("group").sample("hierarchical", "laplace", 50)

    assert sample(1).warnings == ()
    with pytest.warns(bi.BayesimgWarning, match="decide group vary"):
        sample(2)


def test_it_warns_of_very_few_subjects():
    fit = bi.MeanImage(bi.Images(smooth_noise(7, 10, 4))).fit()
    with pytest.warns(bi.BayesimgWarning, match="from 6 degrees of freedom"):
        fit.sample("hierarchical", "laplace", 50)
