"""An allowance for the bias that adaptive smoothing leaves beside an edge.

Moderate edges leak through the paper's weights, by a standard error or more. Across such an edge
the smoothed estimates of a neighbourhood differ by about the size of that bias, and elsewhere by
no more than their noise, which the subjects' influences give.
"""

import numpy as np

from freq.adaptive.adaptation import Adaptation, Scales
from freq.linalg.kernels import product
from freq.types import Array


def excess_spread(problem: Adaptation, found: Scales, scale: int) -> Array:
    """Each voxel d's weighted mean over neighbours e of (θ_e - θ_d)(θ_e - θ_d)', less its noise."""
    theta, usable = found.estimates[scale], np.flatnonzero(problem.usable)
    voxels, terms = theta.shape
    subjects = problem.subjects
    excess, unit = np.zeros((voxels, terms, terms)), np.nanmedian(found.covariances[scale, :, 0, 0])
    influence, noise = np.empty((voxels, terms, subjects), np.float32), np.empty_like(excess)

    def collect(part: Array) -> None:
        own = problem.regressions(found, part, scale).influence().transpose(1, 0, 2)
        influence[part], noise[part] = own / np.sqrt(unit), own @ own.mT

    def compare(part: Array) -> None:
        indptr, others, weights = problem.weights(found, part, scale)
        counts = np.diff(indptr)
        weights /= np.add.reduceat(weights, indptr[:-1]).repeat(counts)
        gaps = theta[others] - theta[part].repeat(counts, axis=0)
        spread = np.add.reduceat((weights[:, None] * gaps)[..., None] * gaps[:, None], indptr[:-1])
        around, mean = (
            product((indptr, others, weights), a.reshape(voxels, -1)).reshape(-1, *a.shape[1:])
            for a in (noise, influence)
        )
        shared = unit * (influence[part] @ mean.mT).astype(float)
        apart = spread - (around + noise[part] - shared - shared.mT)
        excess[part] = apart * (counts > 1)[:, None, None]

    problem.each(collect, usable)
    problem.each(compare, usable)
    return excess


def widened(covariances: Array, excess: Array) -> Array:
    """Add what is positive of the `excess`; both are (voxel, contrast, contrast)."""
    if covariances.shape[1] == 1:
        return covariances + np.maximum(excess, 0)
    root = np.linalg.cholesky(covariances)
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, excess).mT))
    axes = root @ vectors
    return (axes * (1 + np.maximum(values, 0))[:, None]) @ axes.mT
