"""The hierarchical posterior of volumes and surfaces, as users meet it."""

import pickle
import tracemalloc
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import ndimage, stats

import bayesimg as bi
from bayesimg.models.spline.hierarchy import affordable
from bayesimg.models.spline.hierarchy_nodal import NodalHierarchy
from tests.examples import solution
from tests.graphs import density, uncompiled  # noqa: F401

SAVED = Path(__file__).resolve().parents[3] / "fixtures/format-1-additions/volume-posterior.nc"
TABLE = {"t": np.linspace(-1, 1, 12)}


def smooth_noise(subjects, shape, seed=0):
    white = np.random.default_rng(seed).normal(size=(subjects, *shape))
    noise = ndimage.gaussian_filter(white, 0.8, axes=(1, 2, 3), mode="wrap")
    return noise / noise.std()


def regression(values, table=TABLE, **settings):
    images = bi.Images(values, np.ones(values.shape[1:], bool))
    return bi.ImageRegression(images, "~ t", table, penalty=1.0, **settings)


def mean_posterior(values, **settings):
    images = bi.Images(values, np.ones(values.shape[1:], bool))
    return bi.MeanImage(images, penalty=1.0, **settings).fit().sample("hierarchical", draws=250)


@pytest.fixture(scope="module")
def model():
    return regression(5 + smooth_noise(12, (3, 3, 2)), loss="squared")


@pytest.fixture(scope="module")
def posterior(model):
    return model.fit().sample("hierarchical")


def closed_form(model, weight):
    """The maps' posterior, and the density of the residuals, by SciPy with a dense kernel."""
    hierarchy = NodalHierarchy(solution(model), None)
    root = hierarchy.process.kernel.colour(np.eye(18))
    x = hierarchy.design
    values = model.images.values
    center = np.linalg.lstsq(x, values)[0]
    free = np.linalg.svd(x)[0][:, 2:].T @ values
    prior = weight * root.T @ root
    maps = stats.matrix_t(center, np.linalg.inv(x.T @ x), prior + free.T @ free, weight + 2 + 10)
    residuals = stats.matrix_t(row_spread=np.eye(10), col_spread=prior, df=weight + 2)
    return maps, residuals.logpdf(free)


def test_the_draws_and_the_graph_have_the_same_closed_form(model, posterior):
    expected, _ = closed_form(model, 18)
    drawn = posterior.idata.posterior["theta"].values.reshape(-1, 2, 18)
    graph = model.pymc_model("hierarchical")
    gaps = [
        density(graph, theta=maps.ravel(), coupling=0) - expected.logpdf(maps) for maps in drawn[:4]
    ]
    width = NodalHierarchy(solution(model), None).vague_maps[:, None]
    vague = stats.norm(0, width).logpdf(drawn).sum(axis=(1, 2))
    assert np.ptp(gaps - vague[:4]) < 1e-8
    assert vague.std() < 0.01  # so taking it as flat moves no map by 1% of its sd
    theirs = expected.rvs(4000, random_state=0)
    assert stats.ks_2samp(expected.logpdf(drawn), expected.logpdf(theirs)).pvalue > 1e-3
    assert posterior.sampler == "exact"


def test_the_log_likelihood_is_the_graphs(model, posterior):
    theta = posterior.idata.posterior["theta"].values[1, 5]
    expected = density(model.pymc_model("hierarchical"), "y", theta=theta, coupling=0)
    np.testing.assert_allclose(posterior.idata.log_likelihood["y"][1, 5], expected)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape")
        assert az.loo(posterior.idata, pointwise=True).pareto_k.sizes == {"subject": 12}


def test_a_prior_frees_the_kernels_weight(model):
    priors = {"prior_subjects": pm.Uniform.dist(2, 40)}
    posterior = model.fit().sample("hierarchical", priors=priors)
    assert posterior.diagnostics.problems == ()
    weights = np.arange(2.5, 40)
    logs = np.array([closed_form(model, weight)[1] for weight in weights])
    expected = np.average(weights, weights=np.exp(logs - logs.max()))
    assert posterior.idata.posterior["prior_subjects"].mean() == pytest.approx(expected, rel=0.04)
    assert np.isfinite(posterior.predict(draws=1)).all()

    graph = model.pymc_model("hierarchical", priors=priors)
    theta = posterior.idata.posterior["theta"].values[0, 0]
    gaps = []
    for weight in (3.0, 30.0):
        maps, residuals = closed_form(model, weight)
        whole = density(graph, theta=theta, coupling=0, prior_subjects=weight)
        gaps.append(whole - residuals - maps.logpdf(theta.reshape(2, 18)))
    assert np.ptp(gaps) < 1e-8
    with pytest.raises(bi.InputError, match="there are prior_subjects"):
        model.fit().sample("hierarchical", priors={"sigma": pm.HalfNormal.dist()})


def test_predictions_vary_as_the_subjects_do(model, posterior):
    x = np.c_[np.ones(12), TABLE["t"]]
    maps = np.linalg.lstsq(x, model.images.values)[0]
    spread = (model.images.values - x @ maps).std() * np.sqrt(12 / 10)
    ours = posterior.predict(draws=300)
    assert ours.dims == ("draw", "subject", "x", "y", "z")
    with model.pymc_model("hierarchical"):
        thinned = posterior.idata.isel(draw=slice(75))
        theirs = pm.sample_posterior_predictive(thinned, random_seed=0, progressbar=False)
    for images in (ours, theirs.posterior_predictive["y"]):
        errors = images.values.reshape(300, 12, 18) - x @ maps
        # The maps' own error adds 2/12 to the variance, and the kernel's allowance up to 2/8.
        assert 1 < errors.var() / spread**2 / (1 + 2 / 12) < 1.35
        assert abs(errors.mean()) < 0.05


def test_a_contrast_has_the_same_draws_and_predicts(model, posterior):
    contrast = model.fit().contrast(at_one="Intercept + t").sample("hierarchical")
    expected = posterior.idata.posterior["beta"].sum("term")
    np.testing.assert_allclose(contrast.idata.posterior["beta"][:, :, 0], expected)
    np.testing.assert_array_equal(*(p.predict({"t": 1}, 2) for p in (contrast, posterior)))


def test_it_survives_saving_and_pickling(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.nc")
    for copy in (
        bi.load_posterior(tmp_path / "posterior.nc"),
        pickle.loads(pickle.dumps(posterior)),
    ):
        np.testing.assert_allclose(copy.predict(draws=2), posterior.predict(draws=2))
        np.testing.assert_array_equal(*(p.idata.posterior["theta"] for p in (copy, posterior)))
        assert copy.summary() == posterior.summary()


def test_a_file_saved_earlier_opens():
    """It is of `regression` on this noise, less one value."""
    opened = bi.load_posterior(SAVED)
    x = np.c_[np.ones(12), TABLE["t"]]
    maps = np.linalg.lstsq(x, 5 + smooth_noise(12, (3, 3, 2)).reshape(12, -1))[0]
    predicted = opened.predict({"t": 1}, 400).mean("draw").values.ravel()
    np.testing.assert_allclose(predicted[1:], maps.sum(axis=0)[1:], atol=0.25)
    assert "1 missing or outlying" in opened.summary()


def test_one_voxels_effect_is_kept_and_a_gross_value_is_rejected():
    values = smooth_noise(30, (6, 6, 6))
    values[:, 2, 2, 2] += 3
    values[0, 4, 4, 4] = 1000
    posterior = mean_posterior(values)
    assert float(posterior.mean[0, 2, 2, 2]) == pytest.approx(values[:, 2, 2, 2].mean(), abs=0.03)
    assert float(posterior.mean[0, 4, 4, 4]) == pytest.approx(values[1:, 4, 4, 4].mean(), abs=0.03)
    assert posterior.band().lower[0, 2, 2, 2] > 0


def test_missing_values_widen_it_and_too_few_leave_no_band():
    values = smooth_noise(40, (8, 6, 6))
    holed = values.copy()
    holed[10:, :4] = np.nan
    holed[3:, 0, 0, 0] = np.nan
    with pytest.warns(bi.BayesimgWarning, match="1 pixels have no hierarchical posterior"):
        posterior = mean_posterior(holed, loss="squared")
    ratio = (posterior.sd / mean_posterior(values, loss="squared").sd)[0].values
    assert np.nanmedian(ratio[:4]) == pytest.approx(np.sqrt(40 / 10), rel=0.1)
    assert np.median(ratio[4:]) == pytest.approx(1, abs=0.05)
    assert np.argwhere(np.isinf(posterior.band().upper[0].values)).tolist() == [[0, 0, 0]]
    assert np.isfinite(posterior.idata.log_likelihood["y"]).all()


def test_in_the_graph_a_missing_value_is_a_variable():
    values = smooth_noise(12, (3, 3, 2))
    values[3, 1, 1, 1] = np.nan
    graph = pickle.loads(pickle.dumps(regression(values).pymc_model("hierarchical")))
    at = {"theta": np.zeros(36), "coupling": 0}
    near, far = (density(graph, "y", imputed=np.array([value]), **at) for value in (0.0, 50.0))
    assert np.argmin(far - near) == 3


def test_it_warns_of_a_noisy_small_group_and_of_few_subjects():
    group = np.arange(30) < 8
    values = smooth_noise(30, (6, 6, 6))

    def sample(scale):
        model = regression(values * np.where(group, scale, 1)[:, None, None, None], {"t": group})
        return model.fit().contrast("t").sample("hierarchical", draws=4)

    assert sample(1).warnings == ()
    with pytest.warns(bi.BayesimgWarning, match="decide t vary"):
        sample(2)
    with pytest.warns(bi.BayesimgWarning, match="from 6 degrees of freedom"):
        mean_posterior(values[:7], loss="squared")


def test_images_without_noise_are_refused():
    with pytest.raises(bi.InputError, match="no noise"):
        mean_posterior(np.arange(1.0, 4) * np.ones((10, 3, 3, 3)), loss="squared")


@pytest.mark.parametrize("shape", [(4, 4, 3), (8, 6)])
def test_repeated_measures_are_refused(shape):
    values = smooth_noise(12, (4, 4, 3)).reshape(12, *shape)
    assert affordable(solution(regression(values)))
    model = regression(values, groups=np.arange(12) // 2)
    assert not affordable(solution(model))
    for call in (model.pymc_model, model.fit().sample):
        with pytest.raises(bi.InputError, match="one image a person"):
            call("hierarchical")


def test_summaries_do_not_copy_the_draws():
    posterior = mean_posterior(smooth_noise(12, (14, 14, 14)), loss="squared")
    size = 8 * 1000 * 14**3
    tracemalloc.start()
    posterior.band()
    assert "theta" in posterior.idata.posterior
    posterior.probability()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 10
