import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from freq.errors import SingularError
from freq.linalg.cholesky import Cholesky, Profile


def stored(profile, matrix):
    store = np.zeros(profile.size)
    places, values = profile.locate(matrix)
    store[places] = values
    return store


@given(st.integers(0, 1000), st.integers(1, 300))
def test_it_agrees_with_dense_algebra(seed, size):
    rng = np.random.default_rng(seed)
    root = sparse.random_array((size, size), density=min(1, 1.5 / size), rng=rng).tocsr()
    gram = root.T @ root
    matrix = (gram + sparse.eye_array(size)).tocsr()
    profile, inverse = Profile(matrix), np.linalg.inv(matrix.toarray())
    factor = Cholesky(profile, stored(profile, matrix))
    right = rng.normal(size=(size, 3))
    np.testing.assert_allclose(factor.solve(right), inverse @ right, atol=1e-10)
    np.testing.assert_allclose(factor.solve(right[:, 0]), inverse @ right[:, 0], atol=1e-10)
    coloured = factor.colour(np.eye(size))
    np.testing.assert_allclose(coloured @ coloured.T, inverse, atol=1e-10)
    places, _ = profile.locate(matrix)
    on_pattern = matrix.tocoo()
    on_pattern.data = inverse[on_pattern.coords]
    np.testing.assert_allclose(factor.inverse()[places], profile.locate(on_pattern)[1], atol=1e-10)


def test_a_singular_matrix_is_refused():
    matrix = sparse.csr_array(np.ones((2, 2)))
    with pytest.raises(SingularError):
        Cholesky(Profile(matrix), stored(Profile(matrix), matrix))
