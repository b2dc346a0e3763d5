"""The degrees of freedom that are left at a voxel where some subjects have no value."""

import numpy as np

from freq.types import Array

_VOXELS_A_BATCH = 2048


def effective_subjects(design: Array, present: Array, planned: Array, contrasts: Array) -> Array:
    """The subjects at each voxel; or fewer, where the gaps leave a contrast resting on a handful.

    `design` is (term, visit, subject), `present` (visit, subject, voxel), and `planned` (visit,
    subject) says which images there are. With 4 patients left beside 30 controls, the difference
    is known as if from about 5 people and not from 34.
    """
    counts = present.any(axis=0).sum(axis=0).astype(float)
    norms = np.linalg.norm(design, axis=(1, 2))
    design, contrasts = design / norms[:, None, None], contrasts / norms
    whole = _satterthwaite(design, planned[..., None], contrasts)
    gappy = np.flatnonzero((present != planned[..., None]).any(axis=(0, 1)))
    for start in range(0, len(gappy), _VOXELS_A_BATCH):
        part = gappy[start : start + _VOXELS_A_BATCH]
        kept = (_satterthwaite(design, present[..., part], contrasts) / whole).min(axis=0)
        lopsided = kept * planned.shape[1]
        # Gaps at random move this figure too, but seldom by half.
        counts[part] = np.where(lopsided < counts[part] / 2, lopsided, counts[part])
    return counts


def _satterthwaite(design: Array, present: Array, contrasts: Array) -> Array:
    """How many equal subjects would share each contrast's variance as evenly; (contrast, voxel)."""
    gram = np.einsum("san,tan,anj->jst", design, design, present.astype(float), optimize=True)
    weights = contrasts @ np.linalg.pinv(gram, hermitian=True)
    gain = np.tensordot(weights, design, 1).transpose(1, 2, 3, 0)
    shares = (gain**2 * present).sum(axis=1)
    squares = np.maximum((shares**2).sum(axis=1), np.finfo(float).tiny)
    return shares.sum(axis=1) ** 2 / squares
