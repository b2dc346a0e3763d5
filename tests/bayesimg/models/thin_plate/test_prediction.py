import numpy as np
import pytest
from scipy import stats

import bayesimg as bi
from tests.stations import PLACE, arguments, stations

RNG = np.random.default_rng(0)
SITES = RNG.random((4000, 2))
NEW = RNG.random((600, 2))


def surface(points):
    return np.sin(3 * points[:, 0]) + points[:, 1] ** 2


def fitted(errors, count=4000, **settings):
    return bi.ThinPlate(SITES[:count], surface(SITES[:count]) + errors, rank=60, **settings).fit()


def chances(interval, law, scale=1.0):
    """Of a new value below each limit."""
    limits = (interval.lower.values, interval.upper.values)
    return [law.cdf((limit - surface(NEW)) / scale) for limit in limits]


@pytest.mark.parametrize(
    ("law", "settings"),
    [
        (stats.norm(), {"loss": "squared"}),
        (stats.cauchy(), {}),
        (stats.lognorm(1), {}),
        (stats.gamma(2), {"loss": "quantile", "quantile": 0.8}),
    ],
)
def test_each_tail_has_its_share_at_about_the_least_width(law, settings):
    interval = fitted(law.rvs(4000, np.random.default_rng(1)), **settings).prediction_interval(NEW)
    below, within = chances(interval, law)
    error = np.sqrt(0.05 * 0.95 / 4000)
    np.testing.assert_allclose([below.mean(), within.mean()], [0.05, 0.95], atol=3 * error)
    assert (interval.upper - interval.lower).mean() < 1.15 * np.ptp(law.interval(0.9))


@pytest.mark.parametrize("cause", ["place", "covariate", "weights"])
def test_it_follows_unequal_noise(cause):
    rng = np.random.default_rng(2)
    points = np.r_[SITES, NEW]
    noisy = (
        np.linalg.norm(points - 0.5, axis=1) < 0.35 if cause == "place" else rng.random(4600) < 0.4
    )
    scale = np.where(noisy, 1.0, 0.25)
    given = {"covariate": {"covariates": noisy}, "weights": {"weights": scale**-2}}.get(cause, {})
    old, new = ({name: v[part] for name, v in given.items()} for part in np.s_[:4000, 4000:])
    fit = fitted(scale[:4000] * rng.standard_normal(4000), **old)
    below, within = chances(fit.prediction_interval(NEW, **new), stats.norm(), scale[4000:])
    for group in (noisy[4000:], ~noisy[4000:]):
        assert (within - below)[group].mean() == pytest.approx(0.9, abs=0.04)
    if cause == "weights":
        below, within = chances(fit.prediction_interval(NEW), stats.norm(), scale[4000:])
        assert (within - below).mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("settings", [{}, {"rank": 70}, {"geometry": "sphere"}])
@pytest.mark.filterwarnings("ignore:The fit uses")
def test_it_widens_away_from_the_sites_and_their_covariates(settings):
    table = stations()
    fit = bi.ThinPlate(**arguments(table), **settings).fit()
    usual = {"elevation": 1500, "soil": "clay"}
    outwards = fit.prediction_interval({"lon": [-105, -99, -95, -85], "lat": 39}, covariates=usual)
    width = (outwards.upper - outwards.lower).values
    assert (np.diff(width) > 0).all()
    assert width[-1] > 5 * width[0]
    high = fit.prediction_interval([-105, 39], covariates=usual | {"elevation": 3e4})
    assert high.upper - high.lower > 2 * width[0]


def test_it_is_shaped_as_a_prediction_and_refuses_what_it_cannot_do():
    table = stations(40)
    fit = bi.ThinPlate(table[PLACE], table["truth"]).fit()
    grid = fit.grid(5)
    interval = grid.prediction_interval(level=0.8)
    assert interval.estimate.equals(grid.predict())
    assert (interval.lower < interval.upper).equals(grid.predict().notnull())
    with pytest.warns(bi.BayesimgWarning, match="extrapolated"):
        wide = grid.prediction_interval(level=0.999)
    assert "40 rows" in wide.warnings[-1]
    assert (wide.upper > grid.prediction_interval(level=0.95).upper).equals(wide.upper.notnull())
    for call, message in (
        (lambda: fit.prediction_interval(level=90), "between 0 and 1"),
        (lambda: fit.prediction_interval(weights=2), "has no weights"),
        (lambda: fit.prediction_interval(covariates=table), "has no covariates"),
        (fit.at(derivative=(1, 0)).prediction_interval, "derivative"),
    ):
        with pytest.raises(bi.InputError, match=message):
            call()


def test_values_of_yes_and_no_get_little_more_than_their_range():
    widths = []
    for seed in range(8):
        values = np.random.default_rng(seed).random(200) < 0.45 + 0.1 * SITES[:200, 0]
        interval = bi.ThinPlate(SITES[:200], values * 1.0, "squared").fit().prediction_interval(NEW)
        widths.append((interval.upper - interval.lower).mean())
    assert max(widths) < 1.4
