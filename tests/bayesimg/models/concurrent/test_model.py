from itertools import product

import numpy as np
import pytest
import pywt
from scipy import ndimage
from sklearn.linear_model import Lasso

import bayesimg as bi
from bayesimg.results.base import core_of

pytestmark = [
    pytest.mark.filterwarnings("ignore:Level value"),
    pytest.mark.filterwarnings("ignore:The median standard deviation"),
]


def wavelets(shape, name, finest, coarsest):
    """PyWavelets' own basis images as columns, in the layout of `coeffs_to_array`."""
    blank = pywt.wavedec2(np.zeros(shape), name, "periodization", coarsest)
    array, layout = pywt.coeffs_to_array(blank)
    columns = []
    for at in np.ndindex(shape[0] >> (finest - 1), shape[1] >> (finest - 1)):
        unit = np.zeros_like(array)
        unit[at] = 1
        parts = pywt.array_to_coeffs(unit, layout, "wavedec2")
        columns.append(pywt.waverec2(parts, name, "periodization"))
    return np.moveaxis(columns, 0, -1)


def explicit(response, covariates, basis):
    """The paper's design and standardised response, on the values that are there."""
    used = ~np.isnan(response)
    rows = np.broadcast_to(basis[: used.shape[1], : used.shape[2]], (*used.shape, basis.shape[2]))[
        used
    ]
    seen = [np.broadcast_to(x, used.shape)[used] for x in covariates]
    columns = [rows * ((x - x.mean()) / x.std() + 1)[:, None] for x in seen]
    return np.hstack([rows, *columns]), response[used] - response[used].mean()


def data(shape=(16, 16), copies=1):
    rng = np.random.default_rng(0)
    x, flag = rng.normal(5, 3, (copies, *shape)), rng.integers(2, size=shape)
    slope = np.where(np.arange(shape[1]) < 8, 0.2, 0.6)
    return 10 + slope * x + flag + rng.normal(0, 0.3, x.shape), x, flag


@pytest.mark.parametrize(
    ("name", "shape", "copies", "levels"),
    [
        ("haar", (16, 16), 1, (2, 4)),
        ("haar", (13, 15), 3, (1, 3)),
        ("coif1", (16, 16), 1, (2, 3)),
        ("db2", (14, 23), 2, (3, 3)),
    ],
)
def test_the_objective_is_that_of_scikit_learn(name, shape, copies, levels):
    y, x, flag = data(shape, copies)
    y[0, 2:5, 3:9] = np.nan
    fit = bi.ConcurrentRegression(y, {"x": x, "flag": flag}, name, 0.8, levels=levels).fit()
    padded = [-(-size // 2 ** levels[1]) * 2 ** levels[1] for size in shape]
    design, centred = explicit(y, [x, flag], wavelets(padded, name, *levels))
    theirs = Lasso(0.8 / (2 * len(design)), fit_intercept=False, tol=1e-12, max_iter=200_000)
    theirs.fit(design, centred)

    def objective(u):
        return ((centred - design @ u) ** 2).sum() + 0.8 * np.abs(u).sum()

    assert fit.objective == pytest.approx(objective(theirs.coef_), rel=1e-7)
    assert fit.objective == pytest.approx(objective(fit.coefficients.ravel()), rel=1e-10)
    in_units = np.reshape(fit.predict().values, y.shape)[~np.isnan(y)]
    np.testing.assert_allclose(in_units - np.nanmean(y), theirs.predict(design), atol=2e-3)
    residual = ((y[~np.isnan(y)] - in_units) ** 2).sum()
    assert fit.r_squared == pytest.approx(1 - residual / (centred**2).sum())


@pytest.mark.parametrize("name", ["haar", "coif1"])
def test_standard_deviations_are_the_dense_formula(name):
    y, x, _ = data()
    fit = bi.ConcurrentRegression(y, {"x": x}, name, 1.5, levels=(2, 4)).fit()
    basis = wavelets((16, 16), name, 2, 4)
    (design, centred), u = explicit(y, [x], basis), fit.coefficients.ravel()
    pull, gram = design.T @ (centred - design @ u), design.T @ design
    inverse = np.linalg.inv(gram + np.outer(pull, pull) / (np.abs(u).sum() * np.abs(pull).max()))
    in_units = np.kron([[1, 1 - x.mean() / x.std()], [0, 1 / x.std()]], basis.reshape(256, -1))
    variances = np.diag(in_units @ inverse @ gram @ inverse @ in_units.T)
    np.testing.assert_allclose(fit.se.values.ravel(), fit.sigma * np.sqrt(variances), rtol=1e-6)


def test_windows_give_the_standard_deviations_of_the_whole(monkeypatch):
    y, x, _ = data((96, 96))
    model = bi.ConcurrentRegression(y, {"x": x}, "db2", 2.0)
    whole = model.fit().se
    monkeypatch.setattr("freq.lasso.variance.WINDOW", 32)
    np.testing.assert_allclose(model.fit().se, whole, rtol=1e-3)


def test_the_papers_first_example():
    response, covariate, truth = bi.simulate_concurrent(1)
    fit = bi.ConcurrentRegression(response, {"x": covariate}).fit()
    assert fit.penalty == pytest.approx(1.45, rel=0.25)
    assert fit.r_squared == pytest.approx(0.984, abs=0.002)
    assert fit.sigma == pytest.approx((response - truth[0] - truth[1] * covariate).std(), rel=0.05)
    assert fit.se.median(["x", "y"]).values / fit.sigma == pytest.approx([2.8, 2.6], abs=0.1)
    assert np.median(np.abs(fit.estimate - truth)) < fit.sigma
    best = fit.selection.set_index("penalty")["criterion"]
    bic = (1 - fit.r_squared) * response.var() / fit.sigma**2 + np.log(
        4096
    ) * fit.degrees_of_freedom / 4096
    assert (best.idxmin(), best.min()) == pytest.approx((fit.penalty, bic), rel=0.01)
    assert (
        bi.ConcurrentRegression(response, {"x": covariate}, penalty="aic").fit().penalty
        < fit.penalty
    )


def test_the_second_example_gets_the_papers_warning():
    response, covariate, _ = bi.simulate_concurrent(2)
    with pytest.warns(bi.BayesimgWarning, match=r"over 10 sigma \(16.5 for Intercept, 12.2 for x"):
        bi.ConcurrentRegression(response, {"x": covariate}).fit()


def test_units_only_rescale_the_answer():
    y, x, _ = data()
    fit, other = (
        bi.ConcurrentRegression(a, {"x": b}).fit() for a, b in ((y, x), (1e6 * y + 3, x / 50 - 7))
    )
    np.testing.assert_allclose(other.estimate[1] / 5e7, fit.estimate[1], atol=1e-4)
    np.testing.assert_allclose((other.predict() - 3) / 1e6, fit.predict(), atol=1e-3)
    np.testing.assert_allclose(
        fit.predict({"x": x + 1}) - fit.predict(), fit.estimate[1], atol=1e-10
    )


def test_a_binary_covariate_is_mapped_where_it_is_not_identified():
    y, x, _ = data()
    cover = np.where(np.arange(16) > 6, 3, 1) + np.zeros((16, 1))
    fit = bi.ConcurrentRegression(y + cover, {"x": x, "cover": cover}, categorical="cover").fit()
    known = fit.identified.sel(term="cover[T.3]").values
    assert np.flatnonzero(known.any(axis=0)).tolist() == [6, 7]
    assert fit.identified.sel(term="x").all()
    with pytest.warns(bi.BayesimgWarning, match="not identified"):
        assert not fit.band(draws=100).significant[2].values[known == 0].any()
    assert np.isfinite(fit.sample(sampler="laplace", draws=25).band().upper).all()


def test_the_blockwise_band_holds_its_level_and_warns_of_edges_within_blocks():
    hits = []
    for seed in range(60):
        response, covariate, truth = bi.simulate_concurrent(size=32, edge=0.5, seed=seed)
        band = (
            bi.ConcurrentRegression(response, {"x": covariate})
            .fit()
            .band(0.8, "blockwise", draws=100, seed=seed)
        )
        hits.append(((band.lower <= truth) & (truth <= band.upper)).all(["x", "y"]))
    assert np.mean(hits) == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / 60))
    response, covariate, _ = bi.simulate_concurrent()
    with pytest.warns(bi.BayesimgWarning, match="edges run through blocks"):
        bi.ConcurrentRegression(response, {"x": covariate}).fit().band(
            method="blockwise", draws=100
        )


def test_a_wild_replicate_is_a_separate_lasso():
    y, x, _ = data()
    settings = {"penalty": 1.0, "standardise": False}
    fit = bi.ConcurrentRegression(y, {"x": x}, **settings).fit()
    residuals, shifts = y - fit.predict().values, []
    for rng in np.random.default_rng(3).spawn(20):
        flipped = y - 2 * residuals * rng.integers(2, size=y.shape)
        shifts.append(
            bi.ConcurrentRegression(flipped, {"x": x}, **settings).fit().estimate - fit.estimate
        )
    expected = np.sqrt(np.mean(np.square(shifts), axis=0))
    np.testing.assert_allclose(fit.band(method="wild", draws=20, seed=3).se, expected, atol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_closes_on_degenerate_and_badly_scaled_problems(seed):
    y, x, _ = data()
    patches = 1.0 * (
        ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(16, 16)), 3) > 0
    )
    for wavelet, penalty in product(("haar", "coif1"), (0.05, 1.0)):
        for covariate, settings in ((patches, {"levels": (1, 4)}), (x, {"standardise": False})):
            model = bi.ConcurrentRegression(
                y + patches, {"x": covariate}, wavelet, penalty, **settings
            )
            fit = model.fit()
            pull = (
                2
                * core_of(fit).solution.basis.analyse(
                    core_of(fit).solution.problem.pull(fit.coefficients)
                )
                / penalty
            )
            np.testing.assert_allclose(pull[fit.coefficients > 0], 1, atol=0.02)
            assert np.abs(pull).max() < 1.02


def test_bad_input_is_explained():
    y, x, _ = data()
    for covariates, settings, message in [
        ({"x": 0 * x + 2}, {}, "image of x is constant"),
        ({"x": x}, {"wavelet": "bior2.2"}, "not an orthogonal wavelet"),
        ({"x": x[:, 1:]}, {}, r"shape \(15, 16\)"),
        ({"x": x * np.nan}, {}, "do not overlap"),
        ({"x": x}, {"levels": 9}, "from 1 to 4"),
        ([x], {}, "must name each image"),
        ({"x": x}, {"penalty": 0.01, "max_iter": 10}, "did not converge.*max_iter"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            bi.ConcurrentRegression(y, covariates, **settings).fit()
