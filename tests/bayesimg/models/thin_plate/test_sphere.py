import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import bayesimg as bi
from tests import plain_kriging as plain
from tests.stations import PLACE, arguments, design, stations


def degrees(directions):
    x, y, z = directions.T
    return np.degrees(np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def globe(count, seed=0):
    rng = np.random.default_rng(seed)
    points = degrees(rng.normal(size=(count, 3)))
    x, y, z = plain.directions(points).T
    return points, np.sin(3 * x) + y * z + rng.normal(0, 0.1, count)


def on_sphere(*given, **settings):
    return bi.ThinPlate(*given, geometry="sphere", **settings).fit()


def test_it_is_the_spline_of_the_legendre_series():
    table = stations(30)
    points = globe(30)[0]
    fit = on_sphere(**arguments(table) | {"coords": points}, loss="squared", penalty=0.3)
    free = np.c_[np.ones(30), design(table)]
    kernel = plain.sphere_kernel(points, points)
    best = plain.coefficients(kernel, free, table["value"], table["weight"].to_numpy(), 0.3)
    new = globe(30, 1)[0]
    expected = np.c_[plain.sphere_kernel(new, points), free] @ best
    np.testing.assert_allclose(fit.predict(new, covariates=table), expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The fit uses")
@pytest.mark.parametrize("rank", [None, 60])
@pytest.mark.parametrize("region", ["globe", "Colorado"])
def test_a_rotation_changes_nothing(region, rank):
    table = stations(120)
    points, values = globe(120) if region == "globe" else (table[PLACE].to_numpy(), table["value"])
    if region == "Colorado":
        values = values - design(table) @ [-0.006, 0, 0]
    new = (points[:9] + points[9:18]) / 2
    to_pole = Rotation.align_vectors([0, 0, 1], plain.directions(points[:1]))[0]

    def results(turn):
        sites, others = (degrees(turn.apply(plain.directions(each))) for each in (points, new))
        fit = on_sphere(sites, values, rank=rank)
        upper = fit.prediction_interval(others).upper
        return np.r_[fit.penalty, fit.predict(others), fit.band(draws=50).upper[0], upper]

    expected = results(Rotation.identity())
    for turn in (to_pole, Rotation.from_euler("z", -75, degrees=True)):
        np.testing.assert_allclose(results(turn), expected, rtol=1e-6)


def test_one_place_has_one_value_however_it_is_written():
    points, values = globe(60)
    points[:4] = [[10, 90], [-130, 90], [180, 5], [-180, 5]]
    fit = on_sphere(points, values)
    assert "58 distinct sites" in fit.summary()
    found = fit.predict([[0, -90], [77, -90], [180, 3], [-180, 3], [-20, 1], [340, 1]]).values
    np.testing.assert_allclose(found[::2], found[1::2], rtol=1e-12)
    named = pd.DataFrame({"Latitude": points[:, 1], "Longitude": points[:, 0] % 360})
    np.testing.assert_allclose(on_sphere(named, values).estimate, fit.estimate, atol=1e-8)


@pytest.mark.parametrize("size", [1.0, 1e-4])
def test_a_small_region_is_fitted_as_the_plane_is(size):
    points, values, _ = bi.simulate_thin_plate(200, "waves", seed=0)
    flat = bi.ThinPlate(points * size, values, penalty=2e-5 * size**2, scale=1).fit()
    to_date_line = Rotation.from_euler("yz", [-60, 180], degrees=True)
    placed = degrees(to_date_line.apply(plain.directions((points - 0.5) * size)))
    fit = on_sphere(placed, values, penalty=2e-5 * size**2, scale=1)
    np.testing.assert_allclose(fit.estimate, flat.estimate, atol=1e-3 * size + 1e-6)


@pytest.mark.parametrize("derivative", [(1, 0), (0, 1)])
def test_derivatives_are_by_the_degree(derivative):
    fit = on_sphere(*globe(60))
    new = globe(9, 1)[0]
    step = 1e-3 * np.array(derivative)
    expected = (fit.predict(new + step).values - fit.predict(new - step).values) / 2e-3
    np.testing.assert_allclose(fit.predict(new, derivative), expected, atol=1e-8)


def test_grids_cover_the_globe_a_cap_or_a_region_across_the_date_line():
    points, values = globe(200)
    whole = on_sphere(points, values).grid(13).predict()
    assert whole.notnull().all()
    np.testing.assert_allclose([whole.x[[0, -1]], whole.y[[0, -1]]], [[-180, 180], [-90, 90]])

    north = points[:, 1] > 40
    fit = on_sphere(points[north], values[north])
    cap = fit.grid(13).predict()
    assert cap.sel(y=90, method="nearest").notnull().all()
    assert cap.y.min() > 40
    plt.close(fit.plot())

    pacific = (np.abs(points[:, 0]) > 130) & (np.abs(points[:, 1]) < 50)
    fit = on_sphere(points[pacific], values[pacific])
    region = fit.grid(13).predict().to_series().dropna()
    assert np.abs(region.index.get_level_values("x")).min() > 130
    assert len(region) > 80
    np.testing.assert_allclose(fit.predict(region.index), region)
    plt.close(fit.plot())


def test_what_is_not_on_a_sphere_is_refused():
    points, values = globe(30)
    for coords, settings, message in (
        (points[:, ::-1], {}, "may be swapped"),
        (points * 1000, {}, "not in degrees"),
        (np.c_[points, values], {}, "as a covariate"),
        (points, {"order": 3}, "has order 2"),
        (points, {"scales": "auto"}, "alike in all directions"),
    ):
        with pytest.raises(bi.InputError, match=message):
            on_sphere(coords, values, **settings)
    with pytest.raises(bi.InputError, match="beyond a pole"):
        on_sphere(points, values).predict([[0, 91]])
