"""The graphs' likelihoods, the Student-t among them, against SciPy's densities."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayesimg as bi
from bayesimg.models.adaptive.neighbourhoods import neighbourhoods
from bayesimg.results.base import core_of
from tests.examples import solution
from tests.graphs import (
    adaptive,
    concurrent,
    density,
    fit_of,
    images_and_table,
    observed,
    spline,
    start_of,
    thin_plate,
    uncompiled,  # noqa: F401
)

STUDENT = {"likelihood": "student-t"}


def residuals_of(fit):
    return fit.model.images.values - fit.predict().to_numpy().reshape(len(fit.model.images), -1)


def test_a_subjects_likelihood_leaves_out_its_missing_values():
    fit = fit_of(spline, "~ t", "squared")
    ours = density(fit.model.pymc_model(sigma=0.7), "y", theta=fit.coefficients)
    np.testing.assert_allclose(ours, np.nansum(stats.norm(0, 0.7).logpdf(residuals_of(fit)), 1))


@pytest.mark.parametrize("build", [(spline, "~ t", "squared"), (adaptive, "linear")])
def test_images_are_observed_again_with_their_holes(build):
    model = fit_of(*build).model
    graph = model.pymc_model()
    again = pm.observe(graph, {"y": model.images.values.reshape(observed(graph).shape)})
    point = graph.initial_point()
    assert density(again, **point) == pytest.approx(density(graph, **point))


def test_the_summary_is_that_of_the_sufficient_graph_which_has_the_same_posterior():
    fit = fit_of(spline, "~ t", "squared")
    whole = fit.model.pymc_model()
    short = fit.model.pymc_model(sufficient=True)
    expected = short.rvs_to_values[short["y_summary"]].eval()
    np.testing.assert_allclose(start_of(whole)["y_summary"], expected)
    gaps = [
        density(whole, theta=theta) - density(short, theta=theta)
        for theta in (fit.coefficients, 0.9 * fit.coefficients)
    ]
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.filterwarnings("ignore::bayesimg.BayesimgWarning")
def test_a_wholly_rejected_subject_is_left_out_except_under_the_student_t():
    values = images_and_table()[0]
    values[4] += 100
    model = spline(None, "huber", values)
    assert model.pymc_model().coords["subject"] == (0, 1, 2, 3, *range(5, 16))
    assert model.pymc_model(**STUDENT).coords["subject"] == tuple(range(16))


def test_the_student_t_of_a_spline_model_rejects_nothing():
    fit = fit_of(spline, "~ t", "huber")
    assert fit.subjects["rejected"].iloc[0] > 0
    graph = fit.model.pymc_model(sigma=0.7, nu=3, **STUDENT)
    expected = np.nansum(stats.t(3, 0, 0.7).logpdf(residuals_of(fit)), axis=1)
    np.testing.assert_allclose(density(graph, "y", theta=fit.coefficients), expected)


@pytest.mark.parametrize("build", [(thin_plate, "squared"), (concurrent,)])
def test_the_student_t_by_site_with_priors_on_nu_and_sigma(build):
    fit = fit_of(*build)
    graph = fit.model.pymc_model("hierarchical", nu=pm.Gamma.dist(2, 0.1), **STUDENT)
    start = start_of(graph)
    point = {rv.name: start[rv.name] for rv in graph.free_RVs} | {"nu": 2.5, "sigma": 0.7}
    if build[0] is thin_plate:
        residuals = fit.residuals
    else:
        fitted = fit.predict().to_numpy().ravel()[1:]
        residuals = observed(graph) + solution(fit.model).offsets[0] - fitted
    np.testing.assert_allclose(density(graph, "y", **point), stats.t(2.5, 0, 0.7).logpdf(residuals))
    assert density(graph, "nu", **point) == pytest.approx(stats.gamma(2, scale=10).logpdf(2.5))


@pytest.mark.parametrize("nu", [1.0, 30.0, pm.LogNormal.dist(np.log(2), 1e-3)])
def test_the_default_scale_gives_the_errors_their_median_size(nu):
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=2000)
    model = bi.ThinPlate(sites, 0.3 * rng.standard_t(3, 2000), "squared", rank=5, independent=True)
    graph = model.pymc_model(nu=nu, **STUDENT)
    drawn = pm.draw(pm.do(graph, {"theta": model.fit().coefficients})["y"], 20, random_seed=0)
    assert np.median(np.abs(drawn)) == pytest.approx(np.median(np.abs(model.values)), rel=0.05)


def predictor(fit):
    return fit.model.design.to_numpy() @ fit.estimate.to_numpy().reshape(2, -1)


def weights_of(fit):
    found = solution(fit.model)
    starts, columns, weights = found.problem.weights(found.scales, np.arange(20), fit.model.scales)
    matrix = np.zeros((20, 20))
    matrix[np.repeat(np.arange(20), np.diff(starts).astype(int)), columns] = weights
    return matrix


@pytest.mark.parametrize("case", ["linear", "binomial", "poisson"])
def test_the_adaptive_likelihood_weighs_the_neighbours_values_also_outside_a_region(case):
    fit = fit_of(adaptive, case)
    y = fit.model.images.values[:, None]  # subject, voxel, neighbour
    eta = predictor(fit)[..., None]
    if case == "linear":
        each = stats.norm.logpdf(y, eta, np.sqrt(solution(fit.model).alone.noise.ravel()))
    elif case == "binomial":
        each = stats.binom.logpmf(y, 9, special.expit(eta))
    else:
        each = stats.poisson.logpmf(y, np.linspace(4, 8, 16)[:, None, None] * np.exp(eta))
    by_voxel = np.nansum(each * weights_of(fit), axis=2)
    beta = fit.estimate.to_numpy().reshape(2, -1)
    np.testing.assert_allclose(density(fit.model.pymc_model(), "y", beta=beta), by_voxel.sum(1))
    graph = fit.model.pymc_model(region=np.arange(20).reshape(5, 4) >= 12)
    np.testing.assert_allclose(density(graph, "y", beta=beta[:, 12:]), by_voxel[:, 12:].sum(1))


@pytest.mark.parametrize("nu", [None, 3.0])
def test_repeated_measures_are_multivariate(nu):
    fit = fit_of(adaptive, "repeated")
    noise = neighbourhoods(core_of(fit), robust=nu is not None).noise
    values = fit.model.images.values.reshape(16, 2, 20)
    means = predictor(fit).reshape(16, 2, 20)
    weights = weights_of(fit)

    def logpdf(subject, voxel, neighbour):
        errors = values[subject, :, neighbour] - means[subject, :, voxel]
        seen = ~np.isnan(errors)
        covariance = noise[neighbour][seen][:, seen]
        if nu is None:
            return stats.multivariate_normal(cov=covariance).logpdf(errors[seen])
        factor = stats.norm.ppf(0.75) / stats.t.ppf(0.75, nu)
        return stats.multivariate_t(shape=factor**2 * covariance, df=nu).logpdf(errors[seen])

    pairs = list(zip(*weights.nonzero(), strict=True))
    expected = [sum(weights[pair] * logpdf(subject, *pair) for pair in pairs) for subject in (0, 1)]
    graph = fit.model.pymc_model(**({} if nu is None else STUDENT | {"nu": nu}))
    ours = density(graph, "y", beta=fit.estimate.to_numpy().reshape(2, -1))
    np.testing.assert_allclose(ours[:2], expected)


def test_a_posteriors_marked_voxels_are_passed_over():
    fit = fit_of(adaptive, "marked")
    graph = fit.model.pymc_model()
    beta = fit.estimate.to_numpy().reshape(2, -1)
    expected = density(graph, "y", beta=beta[:, list(graph.coords["pixel"])])
    np.testing.assert_array_equal(density(graph, "y", beta=beta), expected)


def test_refusals():
    mean = fit_of(spline, None, "huber").model
    for model, arguments, message in [
        (mean, {"likelihood": "cauchy"}, "student-t"),
        (mean, {"nu": 3}, "nu goes with"),
        (mean, STUDENT | {"nu": -1}, "nu must be"),
        (mean, STUDENT | {"nu": pm.Normal.dist()}, "positive"),
        (mean, STUDENT | {"kind": "hierarchical"}, "kind='raw'"),
        (mean, {"sufficient": True}, "squared loss"),
        (thin_plate("quantile", quantile=0.9), STUDENT, "0.9 quantile"),
        (adaptive("poisson"), STUDENT, "counts"),
        (concurrent(), {"prior": "ridge"}, "horseshoe"),
        (concurrent(), {"prior": "horseshoe", "priors": {"scale": None}}, "global_scale"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            model.pymc_model(**arguments)
