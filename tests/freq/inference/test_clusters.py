import numpy as np
import pytest
from nilearn.mass_univariate._utils import calculate_tfce
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from bayesimg.geometry import neighbours
from freq.inference.clusters import Graph, clusters, enhanced
from tests import shapes


def pieces(inside, pairs):
    kept = pairs[inside[pairs].all(axis=1)]
    links = sparse.coo_array((np.ones(len(kept)), tuple(kept.T)), (len(inside),) * 2)
    return connected_components(links, directed=False)[1]


@pytest.mark.parametrize("power", [0.5, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_enhancement_is_the_integral_on_any_graph_with_ties_and_zeros(seed, power):
    rng = np.random.default_rng(seed)
    pairs = rng.integers(60, size=(120, 2))
    sizes = rng.uniform(0.2, 2, 60)
    field = rng.integers(-6, 7, 60) / 2
    expected = np.zeros(60)
    for sign in (1, -1):
        for height in np.arange(0.5, 3.5, 0.5):
            inside = sign * field >= height
            labels = pieces(inside, pairs)
            extent = np.bincount(labels, sizes)[labels]
            expected += sign * inside * extent**power * (height**3 - (height - 0.5) ** 3) / 3
    graph = Graph.of(pairs, sizes)
    np.testing.assert_allclose(enhanced(field, graph, power), expected, atol=1e-12)

    found = clusters(field, graph, 1.0)
    for sign in (1, -1):
        inside = sign * field > 1
        labels = pieces(inside, pairs)
        masses = np.bincount(labels, sizes * (sign * field - 1))[labels]
        np.testing.assert_allclose(found.masses[found.labels][inside], masses[inside])
    assert ((found.labels >= 0) == (abs(field) > 1)).all()


def test_nilearns_steps_approach_the_enhancement():
    field = 2 * shapes.noise(1, (9, 10, 8), blur=1)[0]
    pairs = neighbours.touching(shapes.volume_domain(np.ones(field.shape, bool)), "faces")
    ours = enhanced(field.ravel(), Graph.of(pairs, np.ones(field.size)), 0.5)
    faces = ndimage.generate_binary_structure(3, 1)
    for steps in (100, 800):
        step = abs(field).max() / steps
        theirs = step * calculate_tfce(field[..., None], faces, dh=step).ravel()
        assert abs(ours - theirs).max() < 3 / steps * abs(ours).max()
