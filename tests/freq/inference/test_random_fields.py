import numpy as np
import pytest
from scipy import ndimage, special, stats
from scipy.spatial import ConvexHull

from bayesimg.geometry.geodesics import edges
from freq.inference import random_fields


def euclidean(points):
    return lambda first, second: np.linalg.norm(points[first] - points[second], axis=1)


def test_a_box_has_its_known_curvatures():
    points = np.argwhere(np.ones((3, 4, 5))) * [1, 2, 0.5]
    found = random_fields.grid_curvatures(np.arange(60).reshape(3, 4, 5), euclidean(points))
    np.testing.assert_allclose(found, [1, 2 + 6 + 2, 12 + 12 + 4, 24])


def test_a_sphere_has_area_and_no_rim():
    points = np.random.default_rng(0).normal(size=(300, 3))
    hull = ConvexHull(points / np.linalg.norm(points, axis=1, keepdims=True))
    cells = (edges(hull.simplices), hull.simplices)
    found = random_fields.surface_curvatures(300, *cells, euclidean(hull.points))
    np.testing.assert_allclose(found, [2, 0, hull.area, 0], atol=1e-9)


def test_one_contrast_gives_both_tails_of_the_t_field():
    t, nu = np.array([2.5, 4, 6]), 17
    tail = (1 + t**2 / nu) ** (-(nu - 1) / 2)
    ratio = special.gamma((nu + 1) / 2) / (np.sqrt(nu / 2) * special.gamma(nu / 2))
    densities = [stats.t.sf(t, nu), tail / (2 * np.pi), tail * ratio * t / (2 * np.pi) ** 1.5]
    densities.append(tail * ((nu - 1) / nu * t**2 - 1) / (2 * np.pi) ** 2)
    for curvatures, density in zip(np.eye(4), densities, strict=True):
        np.testing.assert_allclose(
            random_fields.expected_euler(t**2, 1, nu, curvatures), 2 * density
        )


def test_the_euler_characteristic_of_simulated_f_fields():
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        noise = ndimage.gaussian_filter(rng.normal(size=(15, 96, 96)), 4, mode="wrap", axes=(1, 2))
        above = (noise[:3] ** 2).mean(axis=0) / (noise[3:] ** 2).mean(axis=0) > 4
        right, up = np.roll(above, 1, 0), np.roll(above, 1, 1)
        squares = above & right & up & np.roll(right, 1, 1)
        found.append(above.sum() - (above & right).sum() - (above & up).sum() + squares.sum())
    expected = random_fields.expected_euler(np.array(4.0), 3, 12, [0, 0, 96**2 / (2 * 4**2), 0])
    assert np.mean(found) == pytest.approx(expected, rel=0.1)
