import arviz as az
import numpy as np
import pytest

import bayesimg as bi
from tests import plain


@pytest.fixture(scope="module")
def nuts(small_fit):
    return bi.compare(small_fit, methods=[]).posteriors


@pytest.mark.parametrize("sampler", ["nuts", "laplace"])
def test_the_raw_posterior_of_the_squared_loss_is_the_known_normal(small_images, sampler):
    model = bi.MeanImage(small_images, loss="squared", penalty=0.01)
    fit, (basis, energy) = model.fit(), plain.dense(model)
    counts = np.isfinite(small_images.values).sum(axis=0)
    variance = np.nanmean((small_images.values - fit.estimate.values.ravel()) ** 2)
    covariance = variance * np.linalg.inv(basis.T @ (counts[:, None] * basis) + 0.01 * energy)
    sd = np.sqrt(np.diag(basis @ covariance @ basis.T))
    posterior = fit.sample("raw", sampler)
    np.testing.assert_allclose(posterior.sd.values.ravel(), sd, rtol=0.08)
    assert (abs(posterior.mean - fit.estimate) / posterior.sd).max() < 0.1


def test_nuts_is_checked_and_labelled(nuts):
    raw = nuts["raw"]
    assert raw.idata.posterior["beta"].dims == ("chain", "draw", "term", "pixel")
    assert raw.idata.sample_stats["diverging"].shape == (4, 1000)
    assert raw.diagnostics.problems == ()
    assert raw.diagnostics.r_hat == float(az.rhat(raw.idata, var_names=["theta"])["theta"].max())
    assert "0 divergences" in nuts["calibrated"].summary()


def test_a_short_run_warns(small_fit):
    with pytest.warns(bi.BayesimgWarning, match="R-hat is not below.*ESS is below"):
        assert small_fit.sample(draws=20, chains=2).diagnostics.problems


def test_divergences_are_reported(small_fit):
    with pytest.warns(bi.BayesimgWarning, match="there were divergences"):
        assert small_fit.sample(draws=100, target_accept=0.01).diagnostics.divergences


def test_the_band_holds_its_share_of_draws_entirely(nuts):
    posterior = nuts["raw"]
    band, draws = posterior.band(0.9), posterior.idata.posterior["beta"].values.reshape(4000, -1)
    inside = (draws >= band.lower.values.ravel()) & (draws <= band.upper.values.ravel())
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=1 / 3999)
    np.testing.assert_array_equal(posterior.probability(2).values.ravel(), (draws > 2).mean(axis=0))


@pytest.mark.parametrize("settings", [{"kind": "x"}, {"sampler": "x"}, {"draws": 0}, {"chains": 0}])
def test_bad_settings(small_fit, settings):
    with pytest.raises(bi.InputError, match=next(iter(settings))):
        small_fit.sample(**settings)
