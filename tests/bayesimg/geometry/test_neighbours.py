import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import bayesimg as bi
from bayesimg.geometry import neighbours
from bayesimg.geometry.images import stack_of


def distances(images, radius):
    starts, others, lengths = neighbours.within(stack_of(images).domain, radius)
    rows = np.arange(len(starts) - 1)
    assert (others[starts[:-1]] == rows).all()
    table = np.full((len(rows),) * 2, np.inf)
    table[rows.repeat(np.diff(starts)), others] = lengths
    return table


def test_a_grid_with_unequal_steps_and_holes():
    mask = np.random.default_rng(0).random((6, 5, 4)) > 0.3
    images = bi.Images(np.ones((1, *mask.shape)), mask, spacing=(1, -2, 1.5))
    exact = cdist(images.coords, images.coords)
    np.testing.assert_allclose(distances(images, 3.1), np.where(exact <= 3.1, exact, np.inf))


def test_distances_follow_a_folded_sheet():
    sheet = np.argwhere(np.ones((21, 8))).astype(float)
    along = sheet[:, 0] - 10
    folded = np.column_stack([np.abs(along) * np.cos(0.02), sheet[:, 1], along * np.sin(0.02)])
    mask = np.arange(len(sheet)) % 7 > 0
    images = bi.Images(
        np.ones((1, len(sheet))), mask, coords=folded, triangles=Delaunay(sheet).simplices
    )
    found, exact = distances(images, 3.3), cdist(sheet[mask], sheet[mask])
    assert np.isinf(found[exact > 3.3]).all()
    near = (exact > 0) & (exact < 3.01)
    assert (
        1 - 1e-9 <= (found[near] / exact[near]).min() <= (found[near] / exact[near]).max() < 1.083
    )


def test_neighbourhoods_too_large_are_refused_at_once(monkeypatch):
    monkeypatch.setenv("BAYESIMG_MEMORY_GB", "1")
    images = bi.Images(np.random.default_rng(0).normal(size=(8, 30, 30, 30)))
    with pytest.raises(bi.InputError, match=r"GB of memory.*fewer scales"):
        bi.AdaptiveRegression(images, "~ 1", scales=30).fit()
