import numpy as np
import pymc as pm
import pytest
from scipy import linalg, sparse, stats

import bayesimg as bi
from tests.graphs import concurrent, fit_of, spline, thin_plate, uncompiled  # noqa: F401

MODELS = {
    "mean": (spline, None, "huber"),
    "regression": (spline, "~ t", "squared"),
    "thin plate": (thin_plate, "huber"),
    "haar": (concurrent,),
    "coiflets": (concurrent, "coif1"),
    "haar, level by level": (concurrent, "haar", (72, 64)),
    "daubechies, level by level": (concurrent, "db2", (40, 32)),
}


def dense(matrix):
    return sparse.csr_array(matrix).toarray()


@pytest.mark.parametrize("name", MODELS)
def test_the_basis_gives_the_fit_and_its_matrix_agrees_with_its_maps(name):
    fit = fit_of(*MODELS[name])
    basis = fit.model.map_basis()
    estimate = fit.estimate.to_numpy()
    maps = basis.maps(basis.coefficients).eval()
    assert maps.shape == (len(basis.coords["term"]), len(basis.coords["pixel"]))
    np.testing.assert_allclose(maps.ravel(), estimate[np.isfinite(estimate)], atol=1e-9)
    theta = np.random.default_rng(0).normal(size=basis.size)
    expected = basis.offset + basis.values @ theta
    np.testing.assert_allclose(basis.maps(theta).eval().ravel(), expected, atol=1e-9)


def written_out(basis, precision, sd, mean):
    """The prior as SciPy's normal distribution, with the planes from the penalty's null space."""
    terms = len(basis.terms)
    size = basis.size // terms
    penalty = dense(basis.penalty)[:size, :size]
    values = dense(basis.values)[: len(basis.coords["pixel"]), :size]
    planes = linalg.null_space(penalty, 1e-11)
    axes = linalg.orth(values @ planes) if planes.size else values[:, :0]
    on_planes = values.T @ axes @ axes.T @ values / len(values)
    constant = planes @ np.linalg.pinv(values @ planes) @ np.ones(len(values))
    blocks = [np.linalg.inv(each * penalty + on_planes / sd**2) for each in precision]
    return stats.multivariate_normal(np.tile(mean * constant, terms), linalg.block_diag(*blocks))


@pytest.mark.parametrize("name", ["regression", "thin plate", "haar"])
def test_the_proper_prior_is_the_normal_that_it_describes(name):
    basis = fit_of(*MODELS[name]).model.map_basis()
    precision = basis.precision * [0.5, 3][: len(basis.terms)]
    normal = written_out(basis, precision, 2.0, 7.0)
    prior = bi.Roughness.dist(basis, precision, flat_sd=2.0, flat_mean=7.0, size=4000)
    draws = pm.draw(prior, random_seed=0)
    np.testing.assert_allclose(pm.logp(prior, draws).eval(), normal.logpdf(draws), atol=1e-5)
    white = np.linalg.solve(np.linalg.cholesky(normal.cov), (draws - normal.mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.07)
    np.testing.assert_allclose(np.cov(white), np.eye(basis.size), atol=0.1)


def test_by_default_it_is_the_raw_graphs_prior():
    model = fit_of(*MODELS["regression"]).model
    basis = model.map_basis()
    theta = np.random.default_rng(0).normal(size=basis.size)
    ours = pm.logp(bi.Roughness.dist(basis), theta).eval()
    assert ours == pytest.approx(pm.logp(model.pymc_model()["theta"], theta).eval())


def test_bad_arguments():
    model = fit_of(*MODELS["mean"]).model
    basis = model.map_basis()
    for call, message in [
        (lambda: bi.Roughness.dist(model.basis), "map_basis"),
        (lambda: bi.Roughness.dist(basis, [1, 2]), "each of the 1 terms"),
        (lambda: bi.Roughness.dist(basis, flat_mean=1), "goes with flat_sd"),
        (lambda: bi.Roughness.dist(basis, start=[0, 0]), "start must be"),
        (lambda: basis.maps(np.zeros(2)), "one vector of"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            call()
