"""From a user's arrays to a problem that the solvers take. Internal."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from freq.linalg.space import Space
from freq.losses import SmoothLoss, Squared
from freq.types import Array


def real_matrix(name: str, given: Any, *, missing: bool = False) -> Array:
    """A copy with two axes, in which NaN or a mask may mark `missing` entries."""
    if np.iscomplexobj(given):
        raise ValueError(f"{name} is complex. Give real numbers.")
    matrix: Array = np.array(np.ma.asarray(given, float).filled(np.nan))
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"{name} must be a matrix; got shape {matrix.shape}.")
    if np.isinf(matrix).any() or np.isnan(matrix).all() or (np.isnan(matrix).any() and not missing):
        raise ValueError(f"{name} has entries that are not finite. Correct them.")
    return matrix


def check_design(design: Any, subjects: int) -> Array:
    matrix = np.ones((subjects, 1)) if design is None else real_matrix("design", design)
    if len(matrix) != subjects:
        raise ValueError(f"design needs a row for each of {subjects} subjects; got {len(matrix)}.")
    norms = np.linalg.norm(matrix, axis=0)
    if not norms.all() or np.linalg.matrix_rank(matrix / norms, 1e-6) < len(norms):
        raise ValueError("The columns of design are collinear. Remove one.")
    return matrix


def check_loss(loss: Any, points: int) -> SmoothLoss:
    if not isinstance(loss, SmoothLoss):
        raise ValueError(f"loss must be an object such as freq.Huber(1.345); got {loss!r}.")
    if isinstance(loss, Squared):
        return loss
    k = np.array(loss.k, float)
    if k.shape not in ((), (points,)) or not (np.isfinite(k) & (k > 0)).all():
        raise ValueError(f"The loss's k must be one positive number, or {points}, one a point.")
    return loss.at(k.reshape(-1, 1))


def check_space(basis: Any, roughness: Any, points: int) -> Space:
    values = sparse.csr_array(basis if sparse.issparse(basis) else real_matrix("basis", basis))
    if values.shape[0] != points or not np.isfinite(values.data).all():
        raise ValueError(
            f"basis needs a finite row for each of the {points} points, which are the columns of "
            f"values; got shape {values.shape}."
        )
    values = values.astype(float)
    size = values.shape[1]
    root = sparse.csr_array((0, size) if roughness is None else _root(roughness, size))
    rank = root.shape[0]
    unit = (values**2).sum() / points / (root**2).sum() if rank else 1.0
    return Space(values, root, rank, unit, rank > 0)


def _root(roughness: Any, size: int) -> Array:
    """R of full row rank with R'R = `roughness`; a pivoted Cholesky factor keeps it sparse."""
    dense = real_matrix(
        "roughness", roughness.toarray() if sparse.issparse(roughness) else roughness
    )
    if dense.shape == (size, size):
        upper, pivots, rank, _ = lapack.dpstrf(dense, tol=1e-12 * np.abs(dense).max())
        root = np.triu(upper)[:rank, np.argsort(pivots)]
        if np.abs(root.T @ root - dense).max() <= 1e-6 * np.abs(dense).max():
            return root
    raise ValueError(
        f"roughness must be symmetric, positive semidefinite and {size} x {size}; got shape "
        f"{dense.shape}. For a matrix R of differences, give R.T @ R."
    )
