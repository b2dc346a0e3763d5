"""The dispersion of counts."""

import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import bayesimg as bi
from bayesimg.models.adaptive.posterior import WhitenedVoxels
from bayesimg.results.base import core_of
from tests import readings
from tests.bayesimg.cli.running import run
from tests.graphs import density, uncompiled  # noqa: F401

N = 30
TABLE = pd.DataFrame({"t": np.linspace(-1, 1, N), "size": 10 + np.arange(N) % 7})
X = sm.add_constant(TABLE["t"].to_numpy())
SIZES = TABLE["size"].to_numpy()[:, None]

each_family = pytest.mark.parametrize("family", ["poisson", "binomial"])


def counts(family):
    """Overdispersed in the first two of three rows, with some values missing."""
    rng = np.random.default_rng(0)
    eta = (X @ [-0.5, 0.7])[:, None] + rng.normal(size=(N, 9)) * (np.arange(9) < 6)
    if family == "poisson":
        values = rng.poisson(SIZES * np.exp(eta)).astype(float)
    else:
        values = rng.binomial(SIZES, special.expit(eta)).astype(float)
    values[:3, 0] = np.nan
    return values.reshape(N, 3, 3)


def fitted(family, scales=3, values=None, dispersion="estimated"):
    images = bi.Images(counts(family) if values is None else values)
    settings = {"exposure" if family == "poisson" else "trials": "size", "dispersion": dispersion}
    return bi.AdaptiveRegression(images, "~ t", TABLE, scales, family=family, **settings).fit()


def glm(family, y):
    seen = ~np.isnan(y)
    sizes = SIZES[seen, 0]
    kind = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
    return sm.GLM(y[seen] / sizes, X[seen], kind, var_weights=sizes).fit(scale="X2", tol=1e-12)


def flat(maps):
    return maps.to_numpy().reshape(len(maps), -1)


@each_family
def test_the_map_and_the_raw_posterior_are_those_of_statsmodels(family):
    theirs = [glm(family, y) for y in counts(family).reshape(N, -1).T]
    for dispersion in ("fixed", "estimated"):
        found = fitted(family, dispersion=dispersion).dispersion.to_numpy().ravel()
        assert_allclose(found, [each.scale for each in theirs], rtol=1e-7)
    posterior = fitted(family, 0).sample("raw", "laplace", draws=2000)
    assert_allclose(flat(posterior.sd).T, [each.bse for each in theirs], rtol=0.04)


@each_family
def test_it_widens_the_raw_posterior_by_its_root_and_leaves_the_rest(family):
    plain = fitted(family, dispersion="fixed")
    quasi = fitted(family)
    assert_array_equal(quasi.estimate, plain.estimate)
    assert_array_equal(quasi.se, plain.se)
    region = np.arange(9).reshape(3, 3) > 3
    before, after = (
        fit.within(region).sample("raw", "laplace", draws=50) for fit in (plain, quasi)
    )
    assert_allclose(after.sd, before.sd * np.sqrt(quasi.within(region).dispersion), rtol=1e-4)
    assert np.isfinite(after.sd).sum() == 2 * region.sum()


@each_family
def test_the_fit_is_the_graphs_mode_and_nuts_sees_the_same_density(family):
    fit = fitted(family)
    view = core_of(fit)
    graph = fit.model.pymc_model()
    mode = flat(fit.estimate)
    target = WhitenedVoxels(view, view.voxels)
    white = np.random.default_rng(0).normal(size=mode.size)
    beta = view.solution.to_terms @ target.coefficients(white)[0]
    rise = density(graph, beta=beta) - density(graph, beta=mode)
    assert target.log_density(white)[0] == pytest.approx(rise)
    graph.set_initval(graph["beta"], 0 * mode)
    assert_allclose(bi.find_map(graph)["beta"], mode, atol=1e-5)


@each_family
def test_the_graphs_density_is_the_double_exponential_familys(family):
    fit = fitted(family, 0)
    y = counts(family).reshape(N, -1)
    eta = X @ flat(fit.estimate)
    if family == "poisson":
        at_fit, saturated = (stats.poisson.logpmf(y, mean) for mean in (SIZES * np.exp(eta), y))
    else:
        at_fit, saturated = (
            stats.binom.logpmf(y, SIZES, p) for p in (special.expit(eta), y / SIZES)
        )
    phi = fit.dispersion.to_numpy().ravel()
    expected = np.nansum(at_fit / phi + (1 - 1 / phi) * saturated - np.log(phi) / 2, axis=1)
    assert_allclose(density(fit.model.pymc_model(), "y", beta=flat(fit.estimate)), expected)


@each_family
def test_predicted_counts_have_the_dispersion_where_it_is_above_one(family):
    values = counts(family)
    values[:, 2, 2] = SIZES[:, 0] // 2
    fit = fitted(family, values=values)
    graph = pm.do(fit.model.pymc_model(), {"beta": flat(fit.estimate)})
    # The heaviest tail leaves its variance a standard error of 2% in this many draws.
    drawn = pm.draw(graph["y"], 8000, random_seed=0)[:, :, 0]
    unit = flat(fit.predict())
    variance = SIZES * unit * (1 - unit * (family == "binomial"))
    errors = (drawn - SIZES * unit) / np.sqrt(variance)
    phi = fit.dispersion.to_numpy().ravel()
    assert phi.min() < 1 < 3 < phi.max()
    assert_allclose((errors**2).mean(axis=(0, 1)), np.maximum(phi, 1), rtol=0.08)


def test_marked_voxels_have_none_and_disturb_nothing():
    values = counts("binomial")
    values[:, 0, 0] = SIZES[:, 0]
    values[:, 0, 1] = SIZES[:, 0] * (TABLE["t"] > 0)
    with pytest.warns(bi.BayesimgWarning, match="1 constant, 1 separated"):
        fit = fitted("binomial", values=values)
    assert_array_equal(np.isnan(fit.dispersion), fit.status > 0)
    assert "nan" not in fit.summary()
    sd = fit.sample("raw", "laplace", draws=20).sd
    assert_array_equal(np.isfinite(sd[0]), fit.status == 0)
    assert np.isfinite(density(fit.model.pymc_model(), beta=flat(fit.estimate)[:, 2:]))


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_binary_and_continuous_values_have_none(family):
    images = bi.Images(1.0 * (counts("binomial") > 5))
    fit = bi.AdaptiveRegression(images, "~ t", TABLE, family=family).fit()
    assert fit.dispersion is None
    assert "dispersion" not in fit.summary()
    with pytest.raises(bi.InputError, match="Leave dispersion out"):
        bi.AdaptiveRegression(images, "~ t", TABLE, family=family, dispersion="estimated")
    with pytest.raises(bi.InputError, match="'fixed', 'estimated'; got True"):
        bi.AdaptiveRegression(images, "~ t", TABLE, family=family, dispersion=True)


def test_proportions_of_unknown_trials_have_one():
    images = bi.Images(counts("binomial") / SIZES[..., None])
    fit = bi.AdaptiveRegression(
        images, "~ t", TABLE, family="binomial", dispersion="estimated"
    ).fit()
    theirs = sm.GLM(images.values[:, -1], X, sm.families.Binomial()).fit(scale="X2")
    assert fit.dispersion[-1, -1] == pytest.approx(theirs.scale)


def test_it_is_described_saved_and_pickled(tmp_path):
    fit = fitted("poisson")
    median = f"median {fit.dispersion.median():.3g}"
    assert median in fit.summary()
    assert median in core_of(fit).sentence()
    assert "dispersion" not in core_of(fitted("poisson", dispersion="fixed")).sentence()
    fit.save(tmp_path / "fit.nc")
    kept = bi.load_fit(readings.FIXTURES / "format-1-additions/dispersion.nc")
    for again in (bi.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)), kept):
        assert again.model.dispersion == "estimated"
        assert_allclose(again.dispersion, fit.dispersion)
    assert bi.load_fit(readings.FIXTURES / "format-1/counts.nc").model.dispersion == "fixed"


def test_the_command_takes_it_and_writes_the_map(tmp_path):
    nib.save(
        nib.Nifti1Image(counts("poisson").transpose(1, 2, 0)[:, :, None], np.eye(4)),
        tmp_path / "y.nii",
    )
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    design = ["--table", tmp_path / "t.csv", "--formula", "~ t", "--out", tmp_path / "out"]
    family = ["--family", "poisson", "--exposure", "size", "--dispersion", "estimated"]
    assert (
        run("adaptive", tmp_path / "y.nii", *design, *family, "--sampler", "none", "--draws", 40)
        == 0
    )
    written = nib.load(tmp_path / "out/dispersion.nii.gz").get_fdata()
    assert_allclose(written.squeeze(), fitted("poisson").dispersion, rtol=1e-6)
    assert "the likelihood takes each voxel's" in (tmp_path / "out/summary.txt").read_text()
