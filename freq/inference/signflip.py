"""The largest studentised statistic under sign flips of the subjects."""

import numpy as np

from freq.linalg import blocks
from freq.types import Array


def largest_wald(top: Array, shift: Array, pull: Array, signs: Array) -> Array:
    """The maximum over pixels of d'V⁻¹d, for each column g of `signs` (subject, replicate).

    A replicate's estimate d and its variance are linear and quadratic in g, so one product gives
    both: d = top g, and V = I + Σ_t (shift_t g)(pull_t g). The arrays end in (pixel, subject),
    after (contrast), (term) and (contrast, contrast, term).
    """
    (rank, pixels, subjects), terms = top.shape, len(shift)
    # Of a quantile, three digits are all that is needed.
    rows = np.concatenate([a.reshape(-1, subjects) for a in (top, shift, pull)], dtype=np.float32)
    sums = (rows @ signs.astype(np.float32, copy=False)).reshape(-1, pixels, signs.shape[1])
    d, b, w = sums[:rank], sums[rank : rank + terms], sums[rank + terms :]
    if rank == 1:
        variance = np.einsum("tjb,tjb->jb", b, w)
        variance += 1
        np.maximum(variance, 1e-6, out=variance)
        return np.divide(np.square(d[0], out=d[0]), variance, out=variance).max(axis=0)
    change = np.einsum("tjb,kltjb->kljb", b, w.reshape(rank, rank, *b.shape))
    return np.abs((d * blocks.times(blocks.invert(change, 1 + 1e-6), d)).sum(axis=0)).max(axis=0)
