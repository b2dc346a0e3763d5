import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesimg.bases.nodal import nodal_space
from bayesimg.bases.surface import SurfaceBasis
from bayesimg.bases.volume import VolumeBasis
from freq.errors import NotConvergedError
from freq.linalg import multigrid
from tests.shapes import labyrinth, sphere, surface_domain, volume_domain

BASES = {
    "labyrinth": lambda: VolumeBasis(volume_domain(labyrinth((17, 17, 17)))),
    "thick slices": lambda: VolumeBasis(volume_domain(np.ones((18, 18, 5), bool), (1, 1, 5))),
    "sphere": lambda: SurfaceBasis(surface_domain(*sphere(2500))),
}


@pytest.fixture(scope="module", params=BASES)
def space(request):
    return nodal_space(BASES[request.param]())


@pytest.mark.parametrize("grains", [(0.01, 0.1), (1, 1e4), (1e7, 1e7)])
def test_it_solves_as_a_sparse_factor_does_in_few_steps(space, grains, monkeypatch):
    """Of two nearly collinear terms, one of whose penalties is relaxed in places."""
    monkeypatch.setattr(multigrid, "_MOST_STEPS", 150)
    rng = np.random.default_rng(0)
    relaxed = space.relaxed(np.where(np.arange(space.size) < 100, 1e-4, 1))
    gram = np.array([[1, 40], [40, 1700]])
    weights = rng.uniform(0.2, 1, space.size)
    penalties = np.multiply(grains, [0.06, 100]) * space.region.grain
    energies = [space.energy, relaxed.energy]
    matrix = sparse.kron(gram, sparse.diags_array(weights))
    matrix += sparse.block_diag([h * e.matrix for h, e in zip(penalties, energies, strict=True)])
    right = rng.normal(size=(2 * space.size, 8))
    exact = splu(matrix.tocsc()).solve(right)
    solver = multigrid.Iterative(energies, gram[..., None] * weights, penalties)
    assert_allclose(solver.solve(right), exact, atol=1e-4 * np.abs(exact).max())
    assert_allclose(solver.solve(right[:, 0]), exact[:, 0], atol=1e-4 * np.abs(exact).max())


def test_coarser_nodes_reproduce_planes_on_any_mask():
    nodes = nodal_space(BASES["labyrinth"]()).nodes
    coarse, interpolation = nodes.coarser
    assert len(coarse.points) < 0.3 * len(nodes.points)
    assert_allclose(interpolation @ coarse.points, nodes.points, atol=1e-7)
    assert_allclose(interpolation.sum(axis=1), 1)


def test_it_says_when_it_has_not_converged(space, monkeypatch):
    monkeypatch.setattr(multigrid, "_MOST_STEPS", 2)
    solver = multigrid.Iterative([space.energy], np.ones((1, 1, space.size)), [space.region.grain])
    with pytest.raises(NotConvergedError):
        solver.solve(np.random.default_rng(0).normal(size=space.size))
