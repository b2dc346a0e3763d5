import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import bayesimg as bi
from bayesimg.geometry.images import stack_of


def assert_averages(images, near):
    matrix = stack_of(images).domain.local_mean
    assert matrix.has_sorted_indices
    assert_allclose(matrix.toarray(), near / near.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("shape", [(7, 6), (6, 5, 4), (5, 1, 4)])
def test_a_grid_pools_over_a_box(shape):
    mask = np.random.default_rng(0).random(shape) > 0.4
    images = bi.Images(np.ones((1, *shape)), mask)
    assert_averages(images, cdist(images.coords, images.coords, "chebyshev") <= 1)


def test_a_surface_pools_along_its_triangles_and_not_across_a_fold():
    sheet = np.argwhere(np.ones((11, 5))).astype(float)
    along = sheet[:, 0] - 5
    folded = np.column_stack([np.abs(along), sheet[:, 1], 0.01 * along])
    triangles = Delaunay(sheet).simplices[5:]
    mask = np.arange(len(sheet)) % 7 > 0
    near = np.eye(len(sheet), dtype=bool)
    for corners in triangles:
        near[np.ix_(corners, corners)] = True
    images = bi.Images(np.ones((1, len(sheet))), mask, coords=folded, triangles=triangles)
    assert_averages(images, near[np.ix_(mask, mask)])
