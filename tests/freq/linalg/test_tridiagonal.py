import numpy as np
import pytest

from freq.linalg.tridiagonal import Tridiagonal


@pytest.mark.parametrize("size", [2, 5, 150])
def test_eigenpairs_and_shifted_solves_come_from_the_lower_triangle(size):
    rng = np.random.default_rng(0)
    given = rng.normal(size=(size, size))
    matrix = np.tril(given) + np.tril(given, -1).T
    form = Tridiagonal(given)
    np.testing.assert_allclose(form.eigenvalues, np.linalg.eigvalsh(matrix), atol=1e-12)
    vectors = form.eigenvectors()
    np.testing.assert_allclose(vectors * form.eigenvalues @ vectors.T, matrix, atol=1e-12)
    right = rng.normal(size=size)
    expected = np.linalg.solve(matrix + 0.3 * np.eye(size), right)
    np.testing.assert_allclose(form.solve(0.3, form.reflected(right)), expected)
