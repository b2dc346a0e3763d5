"""Users' own graphs, against closed forms and the fast paths."""

import pickle
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesimg as bi
from bayesimg.results.base import core_of
from tests import examples, plain

# Runs are short to save time, so each test checks the draws themselves.
pytestmark = pytest.mark.filterwarnings("ignore:NUTS may not have converged")
SHORT = {"draws": 400, "chains": 2, "tune": 120}


def draws_of(posterior):
    beta = posterior.idata.posterior["beta"].values
    return beta.reshape(-1, beta[0, 0].size)


def assert_agrees(posterior, mean, sd, noise=1.0):
    """Within five Monte Carlo errors; `noise` is above 1 if the expected values have some too."""
    found = posterior.diagnostics
    count = min(found.ess_bulk, found.ess_tail) if found else len(draws_of(posterior))
    assert count > 80
    draws = draws_of(posterior)
    error = 5 * noise / np.sqrt(count)
    assert np.abs((draws.mean(axis=0) - np.ravel(mean)) / np.ravel(sd)).max() < error
    ratios = draws.std(axis=0) / np.ravel(sd)
    np.testing.assert_allclose(ratios, 1, atol=error / np.sqrt(2))
    assert ratios.mean() == pytest.approx(1, abs=0.06)


def normal(precision, pull, maps):
    """The mean and sd of `maps` times a variable whose log density is pull'x - x'Px/2."""
    covariance = np.linalg.inv(precision)
    return maps @ covariance @ pull, np.sqrt(np.einsum("ij,jk,ik->i", maps, covariance, maps))


@pytest.fixture(scope="module")
def scans():
    images, table, _ = bi.simulate_regression(20, mask=np.ones((6, 6)), seed=2)
    return images, table


@pytest.fixture(scope="module")
def mean_fit(scans, coarse):
    return bi.MeanImage(scans[0], coarse, 3, loss="squared", penalty=0.01).fit()


@pytest.fixture(scope="module")
def regression(scans, coarse):
    settings = {"mesh": coarse, "degree": 3, "loss": "squared", "penalty": 0.01}
    return bi.ImageRegression(scans[0], "~ x1", scans[1], **settings).fit()


@pytest.fixture(scope="module")
def plate():
    coords, values, _ = bi.simulate_thin_plate(25)
    return bi.ThinPlate(coords, values, "squared", penalty=1e-4).fit()


@pytest.fixture(scope="module")
def concurrent():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 4, 4))
    response = 1 + x * np.repeat([0, 2], 2) + rng.normal(size=x.shape)
    return bi.ConcurrentRegression(response, {"x": x}, penalty=4.0, sigma=1.0).fit(), x, response


@pytest.fixture(scope="module")
def voxels(scans):
    """Each alone, and the first one constant."""
    values = scans[0].values.reshape(20, 6, 6)[:, :3, :4].copy()
    values[:, 0, 0] = 1
    with warnings.catch_warnings(action="ignore"):
        return bi.AdaptiveRegression(bi.Images(values), "~ x1", scans[1], 0).fit()


@pytest.fixture(scope="module")
def unedited(mean_fit):
    return mean_fit.sample(graph=mean_fit.model.pymc_model(), **SHORT)


def test_the_unedited_graphs_agree_with_the_fast_paths(
    unedited, mean_fit, regression, plate, concurrent, voxels
):
    others = [regression, plate, voxels.within(voxels.status == 0), concurrent[0]]
    samplers = ["laplace", "laplace", "laplace", "nuts"]  # the first three are exactly normal
    pairs = zip(others, samplers, strict=True)
    drawn = [fit.sample(None, how, graph=fit.model.pymc_model(), **SHORT) for fit, how in pairs]
    for fit, posterior in zip([mean_fit, *others], [unedited, *drawn], strict=True):
        fast = draws_of(fit.sample("raw", "nuts", chains=2))
        assert_agrees(posterior, fast.mean(axis=0), fast.std(axis=0), noise=1.2)
    assert unedited.sampler == "nuts"
    assert unedited.idata.sample_stats["n_steps"].mean() < 16


def test_a_mean_pinned_far_from_its_fit_with_ten_times_the_noise(mean_fit):
    values = mean_fit.model.images.values
    with mean_fit.model.pymc_model(sigma=10) as graph:
        pm.Normal("pin", graph["beta"][0, 7], 1e-4, observed=50.0)
    basis, energy = plain.dense(mean_fit.model)
    precision = (20 * basis.T @ basis + 0.01 * energy) / 100 + 1e8 * np.outer(basis[7], basis[7])
    expected = normal(precision, basis.T @ values.sum(axis=0) / 100 + 50e8 * basis[7], basis)
    posterior = mean_fit.sample(graph=graph, **SHORT)
    assert_agrees(posterior, *expected)
    assert posterior.idata.sample_stats["n_steps"].mean() < 16
    assert_agrees(mean_fit.sample(graph=graph, sampler="laplace", draws=200), *expected)


def test_a_contrast_of_a_regression_with_a_prior_on_its_slope(regression):
    with regression.model.pymc_model(sigma=1) as graph:
        pm.Potential("shrink", -50 * ((graph["beta"][1] - 3) ** 2).sum())
    x = regression.model.design.to_numpy()
    one = regression.model.bases["x1"]
    basis = one.evaluate(regression.model.images.coords).toarray()
    precision = np.kron(x.T @ x + np.diag([0, 100]), basis.T @ basis)
    precision += np.kron(0.005 * 2 * np.eye(2), one.penalty.toarray())
    pull = ((x.T @ regression.model.images.values + [[0], [300]]) @ basis).ravel()
    view = regression.contrast(gap="Intercept - 2 * x1")
    posterior = view.sample(graph=graph, sampler="laplace", draws=200)
    assert posterior.mean["term"].values.tolist() == ["gap"]
    assert_agrees(posterior, *normal(precision, pull, np.kron([[1, -2]], basis)))


def test_a_thin_plate_with_more_data_at_other_points(plate):
    """Two sets of values at the same sites are as good as their mean with half the variance."""
    model = plate.model
    more = model.values + 10 * model.coords[:, 0] ** 2
    with model.pymc_model(sigma=1) as graph:
        pm.Normal("more", graph["beta"][0], 1, observed=more)
    points = [[0.3, 0.4], [0.6, 0.5], [0.5, 0.8]]

    def both(values):
        return bi.ThinPlate(model.coords, values, "squared", penalty=0.5e-4, independent=True).fit()

    with warnings.catch_warnings(action="ignore"):
        mean = both((model.values + more) / 2)
    fast = mean.at(points).sample("raw", "laplace")
    sd = fast.sd.values / np.sqrt(2 * core_of(mean).solution.noise.temperature)
    posterior = plate.at(points).sample(graph=graph, sampler="laplace", draws=200)
    assert_agrees(posterior, mean.predict(points).values, sd, noise=1.1)


def test_a_lasso_whose_prior_is_cancelled_is_least_squares_in_blocks(concurrent):
    fit, x, response = concurrent
    with fit.model.pymc_model() as graph:
        pm.Potential("cancel", abs(graph["theta"]).sum() / 0.5)
    mean, sd = np.empty((2, 2, 4, 4))
    for row, column in np.ndindex(2, 2):
        block = np.s_[:, 2 * row : 2 * row + 2, 2 * column : 2 * column + 2]
        design = np.column_stack([np.ones(16), x[block].ravel()])
        found = normal(design.T @ design, design.T @ response[block].ravel(), np.eye(2))
        mean[block], sd[block] = np.reshape(found, (2, 2, 1, 1))
    assert_agrees(fit.sample(graph=graph, **SHORT), mean, sd)


def test_voxels_with_a_prior_are_ridge_regressions(voxels):
    with voxels.model.pymc_model() as graph:
        pm.Potential("ridge", -20 * (graph["beta"] ** 2).sum())
    x = voxels.model.design.to_numpy()
    values = voxels.model.images.values[:, 1:]
    variances = np.linalg.lstsq(x, values)[1] / 18
    pairs = zip(values.T, variances, strict=True)
    each = [normal(x.T @ x / v + 40 * np.eye(2), x.T @ y / v, np.eye(2)) for y, v in pairs]
    mean, sd = np.transpose(each, (1, 2, 0))
    whole = voxels.sample(graph=graph, sampler="laplace", draws=200)
    assert np.isnan(whole.mean[:, 0, 0]).all()
    assert np.isinf(whole.band().upper[:, 0, 0]).all()
    part = voxels.within(np.arange(12).reshape(3, 4) > 6)
    assert_agrees(part.sample(graph=graph, sampler="laplace", draws=200), mean[:, 6:], sd[:, 6:])


def test_the_graph_of_another_region_is_refused(voxels):
    rows = np.indices((3, 4))[0]
    graph = voxels.model.pymc_model(region=rows == 1)
    with pytest.raises(bi.InputError, match="its pixels lie elsewhere"):
        voxels.within(rows == 2).sample(graph=graph)
    own = voxels.within(rows == 1)
    posterior = own.sample(graph=graph, sampler="laplace", draws=200)
    assert (abs(posterior.mean - own.estimate) / posterior.sd).max() < 0.2


def test_a_funnel_from_scratch(plate):
    """Centred effects with an unknown spread, which can be integrated out on a grid."""
    y = 1000 * stats.norm.ppf((np.arange(25) + 0.5) / 25) * 1.2
    with pm.Model() as graph:
        spread = pm.LogNormal("spread", np.log(300), 1)
        x = pm.Normal("x", 0, spread, shape=25)
        pm.Deterministic("beta", x)
        pm.Normal("values", x, 1000, observed=y)
    grid = np.geomspace(1, 1e4, 2000)[:, None]
    weights = stats.norm.pdf(y, 0, np.hypot(grid, 1000)).prod(axis=1)
    weights *= stats.norm.pdf(np.log(grid[:, 0] / 300))
    weights /= weights.sum()
    share = grid**2 / (grid**2 + 1e6)
    mean = weights @ (share * y)
    sd = np.sqrt(weights @ (share * 1e6 + (share * y) ** 2) - mean**2)
    posterior = plate.sample(graph=graph, **SHORT)
    assert_agrees(posterior, mean, sd)
    logs = np.log(posterior.idata.posterior["spread"])
    assert logs.mean() == pytest.approx(weights @ np.log(grid[:, 0]), abs=0.2)
    with pytest.raises(bi.InputError, match="Laplace draws would misstate"):
        plate.sample(graph=graph, sampler="laplace")


def test_the_log_likelihood_is_by_subject(unedited, mean_fit):
    with warnings.catch_warnings(action="ignore"):
        assert az.loo(unedited.idata).n_data_points == 20
    values = mean_fit.model.images.values
    sigma = np.sqrt(np.mean((values - mean_fit.estimate.values.ravel()) ** 2))
    expected = stats.norm.logpdf(values, draws_of(unedited)[3], sigma).sum(axis=1)
    np.testing.assert_allclose(unedited.idata.log_likelihood["y"][0, 3], expected)


def test_it_is_compared_reported_saved_and_pickled(unedited, mean_fit, tmp_path):
    graph = mean_fit.model.pymc_model()
    named = mean_fit.sample(graph=graph, sampler="laplace", draws=20, name="Mine")
    bi.compare(mean_fit, unedited, unedited, named).save(tmp_path / "all.nc")
    comparison = pickle.loads(pickle.dumps(bi.load_comparison(tmp_path / "all.nc")))
    assert list(comparison.posteriors) == ["own", "own 2", "Mine"]
    for group in ("posterior", "log_likelihood"):
        assert comparison.posteriors["own"].idata[group].equals(unedited.idata[group])
    page = examples.render(comparison)
    assert "own PyMC graph, with 800 draws by NUTS" in page
    assert "own PyMC graph (Mine), with 80 Laplace draws" in page


def test_what_cannot_be_sampled_is_refused(mean_fit, regression, concurrent):
    with pm.Model() as nameless:
        pm.Normal("maps", shape=(1, 36))
    graph = mean_fit.model.pymc_model()
    for arguments, message in (
        ({"graph": nameless}, "one variable beta"),
        ({"graph": regression.model.pymc_model()}, "does not belong to this fit"),
        ({"graph": mean_fit.model}, r"must be a pm\.Model"),
        ({"graph": graph, "kind": "raw"}, "Give a kind"),
        ({"kind": graph}, "graph=my_graph"),
        ({"graph": graph, "name": "calibrated"}, "name must be"),
    ):
        with pytest.raises(bi.InputError, match=message):
            mean_fit.sample(**arguments)
    with pytest.raises(bi.InputError, match="it has kinks"):
        concurrent[0].sample(graph=concurrent[0].model.pymc_model(), sampler="laplace")
