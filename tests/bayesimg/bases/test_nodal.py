import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, ndimage

import bayesimg as bi
from bayesimg.bases.surface import SurfaceBasis
from bayesimg.bases.volume import VolumeBasis
from tests.shapes import labyrinth, sphere, surface_domain, volume_domain

SPACING = (0.5, -1.0, 2.5)


def energy(basis, values):
    return values @ basis.penalty @ values


def rates(errors):
    """Orders of convergence, for a spacing that is halved each time."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_a_quadratic_has_its_exact_energy_on_a_mask_with_a_corner_cut_out():
    mask = np.ones((7, 8, 9), bool)
    mask[4:, 4:] = False
    domain = volume_domain(mask, SPACING)
    hessian = np.array([[1, 2, -1], [2, 0.5, 3], [-1, 3, -2]])
    values = np.einsum("ja,ab,jb->j", domain.points, hessian, domain.points) / 2
    exact = (hessian**2).sum() * mask.sum() * 1.25
    assert_allclose(energy(VolumeBasis(domain), values), exact, rtol=1e-9)


def test_a_volumes_energy_values_and_slopes_converge_with_the_square_of_the_spacing():
    wave = np.array([2.0, 1.0, -1.5])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    phases = np.add.outer(np.add.outer(*np.outer(wave[:2], nodes + 1)), wave[2] * (nodes + 1)) / 2
    exact = (wave @ wave) ** 2 * np.sin(phases) ** 2 @ weights @ weights @ weights / 8
    points = np.random.default_rng(0).uniform(0.2, 0.8, (500, 3))
    errors = []
    for size in (8, 16, 32):
        domain = volume_domain(np.ones((size,) * 3, bool), [1 / size] * 3, [0.5 / size] * 3)
        basis = VolumeBasis(domain)
        values = np.sin(domain.points @ wave)
        between = basis.evaluate(points) @ values - np.sin(points @ wave)
        slope = basis.evaluate(points, (1, 0, 0)) @ values - wave[0] * np.cos(points @ wave)
        errors.append([abs(energy(basis, values) - exact), between.std(), slope.std()])
    assert_allclose(rates(errors), 2, atol=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_only_a_plane_on_each_piece_has_no_energy(seed):
    mask = labyrinth((9, 9, 9), seed)
    mask[:, :, 1] = False  # which leaves flat pieces
    basis = VolumeBasis(volume_domain(mask, SPACING))
    flat = basis.null_space.toarray()
    assert np.abs(basis.penalty @ flat).max() < 1e-10
    zeros = (linalg.eigvalsh(basis.penalty.toarray()) < 1e-9).sum()
    assert zeros == np.linalg.matrix_rank(flat) == flat.shape[1]


def test_a_plane_is_evaluated_exactly_up_to_the_voxels_faces():
    mask = ndimage.binary_opening(labyrinth((12, 12, 12)), np.ones((2, 2, 2)))
    domain = volume_domain(mask, SPACING, (3, 2, 1))
    basis = VolumeBasis(domain)
    slope = np.array([1.0, -2.0, 0.5])
    away = np.random.default_rng(0).uniform(-0.49, 0.49, domain.points.shape)
    points = domain.points + away * SPACING
    assert_allclose(basis.evaluate(points) @ (domain.points @ slope), points @ slope, atol=1e-10)
    assert_allclose(basis.evaluate(points, (0, 1, 0)) @ (domain.points @ slope), -2)
    outside = domain.origin + np.vstack([np.argwhere(~mask), [[99, 0, -99]]]) * SPACING
    assert basis.evaluate(outside).nnz == 0
    with pytest.raises(bi.InputError, match="sum of at most 2"):
        basis.evaluate(points, (2, 1, 0))


def test_the_spheres_spectrum_is_reached_at_the_square_of_the_spacing():
    degree = np.repeat([1, 2, 3], [3, 5, 7])
    exact = (degree * (degree + 1)) ** 2
    errors = []
    for count in (100, 400, 1600):
        points, triangles = sphere(count)
        sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
        areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
        mass = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))
        penalty = SurfaceBasis(surface_domain(points, triangles)).penalty.toarray()
        found = linalg.eigvalsh(penalty / np.sqrt(np.outer(mass, mass)), subset_by_index=(0, 15))
        assert abs(found[0]) < 1e-7
        errors.append(np.abs(found[1:] / exact - 1).max())
    assert errors[-1] < 0.02
    assert_allclose(rates(errors), 2, atol=0.2)


def test_each_piece_of_a_masked_surface_has_a_free_constant():
    points, triangles = sphere(300)
    mask = np.abs(points[:, 2]) > 0.4
    mask[150] = True  # on the equator, with no triangle
    basis = SurfaceBasis(surface_domain(points, triangles, mask))
    assert basis.null_space.shape[1] == 3
    assert (linalg.eigvalsh(basis.penalty.toarray()) < 1e-9).sum() == 3
    assert_allclose(basis.evaluate(points[:2]).toarray(), np.eye(2, mask.sum()))
    with pytest.raises(bi.InputError, match="values at its vertices"):
        basis.evaluate([[0, 0, 0]])
