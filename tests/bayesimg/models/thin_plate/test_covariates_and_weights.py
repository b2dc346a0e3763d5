import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr

import bayesimg as bi
from bayesimg.results.base import core_of
from freq.losses import LOSSES
from tests import plain_kriging as plain
from tests.stations import EFFECTS, LINEAR, PLACE, arguments, design, stations

TABLE = stations()
NEW = stations(9, seed=1)
PENALTY = 2e-4


def fitted(table=TABLE, **settings):
    return bi.ThinPlate(**arguments(table) | settings).fit()


@pytest.fixture(scope="module")
def fit():
    return fitted()


def free(table):
    return np.c_[np.ones(len(table)), table[PLACE] - [-105, 39], design(table)]


def revisited():
    """Some sites are measured again, with other covariates or with the same."""
    table = TABLE.copy()
    table.loc[60:, PLACE] = table.loc[:19, PLACE].to_numpy()
    table.loc[70:, LINEAR] = table.loc[10:19, LINEAR].set_axis(range(70, 80))
    return table


@pytest.mark.parametrize("table", [TABLE, revisited(), revisited().drop(range(60, 70))])
def test_the_fit_and_its_uncertainty_are_those_of_the_bordered_system(table):
    fit = fitted(table, loss="squared", penalty=PENALTY)
    kernel = plain.plane_kernel(table[PLACE], table[PLACE])
    weights = table["weight"].to_numpy()
    expected = plain.coefficients(kernel, free(table), table["value"], weights, PENALTY)
    at_new = np.c_[plain.plane_kernel(NEW[PLACE], table[PLACE]), free(NEW)]
    np.testing.assert_allclose(fit.predict(NEW, covariates=NEW), at_new @ expected, rtol=1e-7)
    np.testing.assert_allclose(fit.effects()["estimate"], expected[-3:], rtol=1e-6)
    np.testing.assert_allclose(fit.sites["fitted"], np.c_[kernel, free(table)] @ expected)

    solution = core_of(fit).solution
    basis = solution.basis
    ridge = 2 * len(table) * PENALTY
    inverse = np.linalg.inv(plain.bordered(kernel, free(table), weights, PENALTY)) / ridge
    values = core_of(fit.at(NEW, covariates=NEW)).basis
    ours = solution.tuning.uncertainty(PENALTY, values)
    ours += basis.unseen(values, NEW[PLACE].to_numpy()) / ridge
    np.testing.assert_allclose(ours, -np.diag(at_new @ inverse @ at_new.T), rtol=1e-5)
    ours = solution.tuning.uncertainty(PENALTY, basis.slopes) + basis.unseen(basis.slopes) / ridge
    np.testing.assert_allclose(ours, -np.diag(inverse)[-3:], rtol=1e-5)


def test_it_agrees_with_tps():
    code = f"""Z <- cbind(d$elevation, d$soil == 'loam', d$soil == 'sand'); x <- as.matrix(d[1:2])
        fit <- Tps(x[1:80, ], d$value[1:80], Z = Z[1:80, ], weights = d$weight[1:80],
                   lambda = {2 * 80 * PENALTY}, scale.type = 'unscaled', give.warnings = FALSE)
        predict(fit, x, Z = Z)"""
    both = pd.concat([TABLE, NEW])
    found = fitted(loss="squared", penalty=PENALTY).predict(both, covariates=both)
    np.testing.assert_allclose(found, plain.with_fields(code, both), rtol=1e-7)


def test_on_knots_it_is_the_best_of_their_splines():
    with pytest.warns(bi.BayesimgWarning, match="Raise rank"):
        fit = fitted(loss="squared", penalty=PENALTY, rank=25)
    knots = core_of(fit).solution.basis.knots
    allowed = np.linalg.svd(np.c_[np.ones(25), knots].T)[2][3:].T
    root = np.linalg.cholesky(allowed.T @ plain.plane_kernel(knots, knots) @ allowed).T

    def columns(table):
        return np.c_[plain.plane_kernel(table[PLACE], knots) @ allowed, free(table)]

    weights = np.sqrt(TABLE[["weight"]].to_numpy())
    rows = np.r_[weights * columns(TABLE), np.sqrt(160 * PENALTY) * np.c_[root, np.zeros((22, 6))]]
    best = np.linalg.lstsq(rows, np.r_[weights[:, 0] * TABLE["value"], np.zeros(22)])[0]
    np.testing.assert_allclose(fit.predict(NEW, covariates=NEW), columns(NEW) @ best, rtol=1e-7)


def test_a_flat_surface_leaves_weighted_least_squares_and_its_robust_errors():
    table = stations(200)
    table["value"] += free(table)[:, 1:] @ [1, 2, *EFFECTS] - table["truth"]
    found = fitted(table, loss="squared", penalty=1e9).effects()
    expected = sm.WLS(table["value"], free(table), table["weight"]).fit(cov_type="HC2")
    np.testing.assert_allclose(found["estimate"], expected.params[3:], rtol=1e-6)
    np.testing.assert_allclose(found["se"][1:], expected.bse[4:], rtol=0.05)
    # Elevation is smooth, so it may have taken up some surface that the penalty left out.
    assert found["se"]["elevation"] > expected.bse.iloc[3]
    assert found.index.tolist() == ["elevation", "soil[T.loam]", "soil[T.sand]"]


@pytest.mark.parametrize("loss", LOSSES)
def test_the_units_of_weights_and_covariates_change_nothing(loss):
    table = stations(50)
    first = fitted(table, loss=loss)
    other = table.assign(weight=table["weight"] * 1e6, elevation=table["elevation"] / 1000 + 7)
    second = fitted(other, loss=loss)
    np.testing.assert_allclose(second.estimate, first.estimate, rtol=1e-6)
    np.testing.assert_allclose(second.band(draws=100).upper, first.band(draws=100).upper, rtol=1e-5)
    np.testing.assert_allclose(second.effects()["se"] / [1000, 1, 1], first.effects()["se"], 1e-4)
    np.testing.assert_allclose(
        second.prediction_interval().lower, first.prediction_interval().lower, rtol=1e-5
    )
    assert (np.abs(first.effects()["estimate"] - EFFECTS) < 4 * first.effects()["se"]).all()


def test_the_criterion_leaves_out_weighted_rows_exactly():
    solution = core_of(fitted(loss="squared", penalty=PENALTY)).solution
    errors = solution.tuning.left_out(PENALTY, solution.mode) / solution.root
    without = fitted(TABLE[1:], loss="squared", penalty=PENALTY * 80 / 79)
    predicted = without.predict(TABLE[:1], covariates=TABLE[:1]).item()
    assert errors[0] == pytest.approx(TABLE["value"][0] - predicted)


def test_rows_without_a_weight_or_a_covariate_are_left_out_by_name():
    table = TABLE.copy()
    table.loc[3, "weight"] = 0
    table.loc[4, "weight"] = table.loc[5, "elevation"] = table.loc[6, "soil"] = np.nan
    with pytest.warns(bi.BayesimgWarning) as caught:
        fit = fitted(table)
    assert "4, 5, 6" in str(caught[0].message)
    assert "Rows 3 have a weight of zero" in str(caught[1].message)
    expected = fitted(TABLE.drop([3, 4, 5, 6])).sites
    pd.testing.assert_frame_equal(fit.sites.dropna(), expected)
    assert expected["soil"].tolist() == TABLE["soil"].drop([3, 4, 5, 6]).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": -TABLE["weight"]}, "negative or infinite"),
        ({"weights": "weight"}, "weights takes a column, not its name"),
        ({"covariates": "soil"}, "covariates takes a column, not its name"),
        ({"weights": np.ones(3)}, "each of the 80 rows"),
        ({"weights": TABLE["weight"][::-1]}, "different indices"),
        ({"covariates": TABLE[LINEAR][::-1]}, "different indices"),
        ({"covariates": TABLE[LINEAR][:9]}, "each of the 80 sites"),
        ({"covariates": {"one": np.ones(80)}}, "'one' is the same in all rows"),
        ({"covariates": TABLE[["elevation", "lat"]]}, "'lat' is collinear with the coordinates"),
        ({"covariates": TABLE[LINEAR].assign(feet=TABLE["elevation"] / 0.3)}, "with 'elevation',"),
        ({"covariates": {"kind": ["a"] + ["b"] * 79}}, "'a' of 'kind' has only row 0"),
        ({"covariates": {"flag": np.arange(80) == 7}}, "'flag' rests on row 7"),
        ({"covariates": np.r_[np.inf, np.arange(79)]}, "infinite in rows 0"),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, message):
    with pytest.raises(bi.InputError, match=message):
        fitted(**change)


def test_covariates_come_in_any_form(fit):
    expected = fit.predict(NEW[PLACE], covariates=NEW[LINEAR])
    shuffled = NEW[["soil", "value", "elevation"]].rename(columns=str.upper)
    for given in (shuffled, NEW.to_dict("list"), NEW[LINEAR].to_numpy(), lambda points: NEW):
        np.testing.assert_array_equal(fit.predict(NEW[PLACE], covariates=given), expected)
    assert fit.predict(NEW.iloc[2], covariates=NEW.iloc[2]).item() == pytest.approx(expected[2])
    array = fitted(covariates=design(TABLE))
    np.testing.assert_allclose(array.predict(NEW, covariates=design(NEW)), expected)
    codes = pd.Categorical(TABLE["soil"].map({"clay": 3, "loam": 2, "sand": 1}), [3, 2, 1, 9])
    coded = fitted(covariates={"elevation": TABLE["elevation"], "soil": codes})
    new = NEW.assign(soil=NEW["soil"].map({"clay": 3.0, "loam": 2.0, "sand": 1.0}))
    np.testing.assert_allclose(coded.predict(NEW, covariates=new), expected)
    assert fitted(covariates=TABLE["elevation"]).effects().index.tolist() == ["elevation"]


def test_a_raster_of_covariates_is_matched_by_its_axes(fit):
    axes = {"lat": [37.0, 39.0, 41.0], "lon": [-108.0, -105.0, -102.0]}
    raster = xr.Dataset(
        {"elevation": (("lat", "lon"), 1000 + 99.0 * np.arange(9).reshape(3, 3))}, axes
    )
    found = fit.predict(raster, covariates={"elevation": raster["elevation"], "soil": "loam"})
    rows = raster.to_dataframe(["lon", "lat"]).reset_index().assign(soil="loam")
    np.testing.assert_allclose(found, fit.predict(rows, covariates=rows))


def test_other_points_need_their_covariates(fit):
    for given, message in (
        (None, "needs their values"),
        (NEW[["elevation"]], "Give each of them once"),
        (NEW.assign(soil="peat"), "no category 'peat'"),
        (NEW[:4], "4 rows, for 9 points"),
        (NEW[::-1], "different indices"),
    ):
        with pytest.raises(bi.InputError, match=message):
            fit.predict(NEW[PLACE], covariates=given)
    gap = NEW.assign(elevation=NEW["elevation"].mask(NEW.index == 2))
    with pytest.warns(bi.BayesimgWarning, match="1 of 9 points lack a covariate"):
        found = fit.predict(NEW, covariates=gap)
    np.testing.assert_allclose(found, fit.predict(NEW, covariates=NEW).where(NEW.index != 2))


def test_a_grid_says_what_it_holds_the_covariates_at(fit):
    with pytest.warns(bi.BayesimgWarning, match="held at its mean"):
        grid = fit.grid(6)
    assert "held at the sites' mean" in grid.summary()
    assert "mean" in grid.predict().attrs["quantity"]
    sea_level = fit.grid(6, covariates={"elevation": 0, "soil": "clay"})
    shift = (grid.estimate - sea_level.estimate).to_series().dropna()
    np.testing.assert_allclose(shift, design(TABLE).mean(axis=0) @ fit.effects()["estimate"])
    ahead, behind = (fit.predict(NEW[PLACE] + [by, 0], covariates=NEW) for by in (1e-4, -1e-4))
    np.testing.assert_allclose(fit.predict(NEW, (1, 0)), (ahead - behind) / 2e-4, atol=1e-5)


def test_the_effects_are_in_the_summary_the_tables_and_the_report(fit, tmp_path):
    slope = fit.effects()["estimate"]["elevation"]
    assert f"{slope:.4g}" in fit.summary()
    assert core_of(fit).tables()["effects"]["estimate"][0] == slope
    bi.compare(fit, kinds=["calibrated"], sampler="laplace", draws=100).report(tmp_path / "a.html")
    text = (tmp_path / "a.html").read_text()
    assert "Effects of the covariates" in text
    assert "linear terms for elevation, soil" in text


def test_scales_divide_the_axes():
    fit = fitted(scales={"lat": 0.5, "lon": 2}, penalty=PENALTY)
    by_hand = fitted(coords=TABLE[PLACE].to_numpy() / [2, 0.5], penalty=PENALTY)
    expected = by_hand.predict(NEW[PLACE].to_numpy() / [2, 0.5], (0, 1))
    np.testing.assert_allclose(fit.predict(NEW, (0, 1)), expected / 0.5, rtol=1e-6)
    np.testing.assert_allclose(fitted(scales="range").model.scales, np.ptp(TABLE[PLACE], axis=0))
    for scales in ("ranges", [1, 2, 3], [1, 0], {"lon": 1}, 2.0):
        with pytest.raises(bi.InputError, match="scales"):
            fitted(scales=scales)


def test_chosen_scales_find_the_smoother_axis_in_any_units():
    rng = np.random.default_rng(0)
    points = rng.random((150, 2))
    truth = np.sin(15 * points[:, 0]) * np.cos(2 * points[:, 1])
    values = truth + rng.normal(0, 0.2, 150)
    fit = bi.ThinPlate(points, values, scales="auto").fit()
    assert 3 < fit.model.scales[1] / fit.model.scales[0] < 20
    usual = bi.ThinPlate(points, values).fit()
    assert np.square(fit.estimate - truth).mean() < 0.7 * np.square(usual.estimate - truth).mean()
    other = bi.ThinPlate(points * [1e3, 0.01], values, scales="auto").fit()
    np.testing.assert_allclose(other.estimate, fit.estimate, atol=1e-6)
