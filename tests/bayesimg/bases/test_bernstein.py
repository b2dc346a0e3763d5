from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre, polynomial
from scipy import linalg
from scipy.spatial import Delaunay

import bayesimg as bi

SPACES = st.sampled_from([(1, 0), (2, 0), (2, 1), (3, 1), (4, 1), (5, 1), (6, 1), (5, 2), (8, 2)])
# With no jitter, edges line up at the vertices, which makes some conditions redundant.
MESHES = st.tuples(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([0, 0.1, 0.3]))


def make_mesh(seed, side, jitter):
    rng = np.random.default_rng(seed)
    points = np.argwhere(np.ones((side + 1, side + 1))) * 1.0
    inner = (points % side > 0).all(axis=1)
    points[inner] += jitter * rng.uniform(-1, 1, (inner.sum(), 2))
    triangles = rng.permuted(Delaunay(points).simplices, axis=1)
    return bi.Mesh(points / side @ [[1, 0.2], [0, 0.8]], triangles)


def quadrature(mesh, order=9):
    """Gauss-Legendre on a square collapsed onto each triangle."""
    nodes, weights = legendre.leggauss(order)
    u, v = (a.ravel() for a in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2))
    barycentric = np.column_stack([u, (1 - u) * v, (1 - u) * (1 - v)])
    points = barycentric @ mesh.vertices[mesh.triangles]
    weights = np.outer(mesh.areas, np.outer(weights, weights).ravel() * (1 - u) / 2)
    return points.reshape(-1, 2), weights.ravel()


def inner_edges(mesh):
    edges = np.sort(mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    return edges[counts == 2], np.unique(edges[counts == 1])


@given(MESHES, SPACES)
def test_polynomials_and_their_derivatives_are_reproduced(recipe, space):
    mesh, degree = make_mesh(*recipe), space[0]
    basis = bi.BernsteinBasis(mesh, *space)
    rng = np.random.default_rng(recipe[0])
    terms = np.triu(rng.normal(size=(degree + 1, degree + 1)))[:, ::-1]
    points = quadrature(mesh)[0]
    theta = linalg.lstsq(basis.evaluate(points).toarray(), polynomial.polyval2d(*points.T, terms))[
        0
    ]
    new = quadrature(mesh, 2)[0]
    for dx, dy in [(0, 0), (1, 0), (0, 1), (1, 1), (0, 2)]:
        derived = polynomial.polyder(polynomial.polyder(terms, dx, axis=0), dy, axis=1)
        expected = polynomial.polyval2d(*new.T, derived)
        np.testing.assert_allclose(basis.evaluate(new, (dx, dy)) @ theta, expected, atol=1e-7)


@given(MESHES, SPACES)
def test_splines_are_smooth_across_edges(recipe, space):
    mesh = make_mesh(*recipe)
    basis = bi.BernsteinBasis(mesh, *space)
    theta = np.random.default_rng(0).normal(size=basis.dimension)
    start, end = mesh.vertices[inner_edges(mesh)[0].T]
    on_edge, normal = 0.37 * start + 0.63 * end, 1e-7 * (end - start) @ [[0, 1], [-1, 0]]
    assert (mesh.locate(on_edge + normal) != mesh.locate(on_edge - normal)).all()

    def jump(order):
        sides = [
            [basis.evaluate(on_edge + s * normal, (i, order - i)) @ theta for i in range(order + 1)]
            for s in (1, -1)
        ]
        return np.abs(np.subtract(*sides)).max() / np.abs(sides).max()

    assert all(jump(order) < 1e-4 for order in range(space[1] + 1))
    assert jump(space[1] + 1) > 1e-2


@given(MESHES, SPACES)
def test_energy_matches_quadrature_and_vanishes_on_the_null_space(recipe, space):
    mesh = make_mesh(*recipe)
    basis = bi.BernsteinBasis(mesh, *space)
    points, weights = quadrature(mesh)
    xx, xy, yy = (basis.evaluate(points, d).toarray() for d in [(2, 0), (1, 1), (0, 2)])
    expected = (xx.T * weights) @ xx + 2 * (xy.T * weights) @ xy + (yy.T * weights) @ yy
    tolerance = 1e-10 * np.abs(expected).max()
    np.testing.assert_allclose(basis.penalty.toarray(), expected, atol=tolerance)
    null = basis.null_space.toarray()
    np.testing.assert_allclose(expected @ null, 0, atol=tolerance)
    assert np.linalg.matrix_rank(null) == null.shape[1] == (3 if space[1] else len(mesh.vertices))


@given(MESHES, st.sampled_from([(4, 1), (5, 1), (7, 2), (9, 2)]))
def test_the_dimension_is_schumakers(recipe, space):
    mesh, (d, r) = make_mesh(*recipe), space
    edges, border = inner_edges(mesh)
    expected = comb(d + 2, 2) + comb(d - r + 1, 2) * len(edges)
    for vertex in np.setdiff1d(mesh.triangles, border):
        arms = np.diff(mesh.vertices[edges[(edges == vertex).any(axis=1)]], axis=1)[:, 0]
        slopes = len(np.unique(np.round(np.arctan2(*arms.T) / np.pi + 0.1234, 9) % 1 // 1e-7))
        expected += sum(max(r + j + 1 - j * slopes, 0) for j in range(1, d - r + 1))
        expected -= comb(d + 2, 2) - comb(r + 2, 2)
    assert bi.BernsteinBasis(mesh, d, r).dimension == expected


def test_the_error_falls_at_the_rate_of_the_degree():
    errors = []
    for side in (6, 12):
        mesh = make_mesh(0, side, 0)
        points = quadrature(mesh, 6)[0]
        values, target = bi.BernsteinBasis(mesh).evaluate(points).toarray(), np.sin(points @ [5, 3])
        errors.append(np.std(values @ linalg.solve(values.T @ values, target @ values) - target))
    assert np.log2(errors[0] / errors[1]) > 5.3


def test_the_basis_is_local_and_zero_outside():
    basis = bi.BernsteinBasis(make_mesh(0, 12, 0.3))
    assert np.diff(basis.evaluate(quadrature(basis.mesh, 2)[0]).indptr).max() <= 40
    assert basis.evaluate([[5, 5]]).nnz == 0


def test_impossible_spaces_are_refused():
    with pytest.raises(bi.InputError, match="degree of at least 3"):
        bi.BernsteinBasis(make_mesh(0, 2, 0), 2, 2)
    with pytest.raises(bi.InputError, match="no local basis"):
        bi.BernsteinBasis(make_mesh(0, 30, 0), 3, 1)
