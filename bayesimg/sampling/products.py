"""Products with sparse matrices, in PyTensor."""

from collections.abc import Sequence
from typing import Any

import pytensor.sparse
import pytensor.tensor as pt
from scipy import sparse


def sparse_dot(matrix: sparse.sparray, vector: Any) -> Any:
    """`matrix` times each vector along the last axis."""
    if vector.ndim == 1:
        return sparse_product(matrix, vector[:, None])[:, 0]
    rows = sparse_product(matrix, vector.reshape((-1, matrix.shape[1])).T).T
    return rows.reshape((*tuple(vector.shape)[:-1], matrix.shape[0]))


def sparse_product(matrix: sparse.sparray, dense: Any) -> Any:
    constant = pytensor.sparse.as_sparse_variable(sparse.csr_matrix(matrix))
    return pytensor.sparse.structured_dot(constant, dense)


def wavelet_maps(steps: Sequence[Any], coefficients: Any, shape: tuple[int, ...]) -> Any:
    """The PyTensor form of `WaveletBasis.synthesise`, shape (term, cell)."""
    terms = []
    for term in range(shape[0]):
        image = coefficients[term]
        for down, across in steps:
            corner = image[: down.shape[1], : across.shape[1]]
            made = sparse_product(across, sparse_product(down, corner).T).T
            covers = down.shape[0] >= shape[1]
            image = made if covers else pt.set_subtensor(corner, made)
        terms.append(image.flatten())
    return pt.stack(terms)
