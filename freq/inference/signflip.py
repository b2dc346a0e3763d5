"""Fields of studentised statistics under sign flips of the subjects."""

from typing import Any

import numpy as np

from freq.inference.critical import critical_value
from freq.linalg import blocks
from freq.types import Array


def random_signs(rng: np.random.Generator, subjects: int, draws: int) -> Array:
    return rng.choice([-1, 1], (subjects, draws)).astype(np.float32)


def largest(field: Array) -> Array:
    """The reduction of a field (pixel, replicate) that a simultaneous band or test rests on."""
    return field.max(axis=0)


def critical_t(batches: Any, level: float, joint: bool) -> Array:
    """From the `largest` t², shape (map, batch of pixels, replicate); the batches may be ragged."""
    maxima = np.array([np.max(each, axis=0) for each in batches], float)
    return critical_value(np.sqrt(maxima), level, joint)


def flipped_wald(top: Array, shift: Array, pull: Array, signs: Array) -> Array:
    """d'V⁻¹d, shape (pixel, replicate), for each column g of `signs` (subject, replicate).

    A replicate's estimate d and its variance are linear and quadratic in g, so one product gives
    both: d = top g, and V = I + Σ_t (shift_t g)(pull_t g). The arrays end in (pixel, subject),
    after (contrast), (term) and (contrast, contrast, term).
    """
    rank, pixels, subjects = top.shape
    terms = len(shift)
    # Of a quantile, three digits are all that is needed.
    rows = np.concatenate([a.reshape(-1, subjects) for a in (top, shift, pull)], dtype=np.float32)
    sums = (rows @ signs.astype(np.float32, copy=False)).reshape(-1, pixels, signs.shape[1])
    d, b, w = sums[:rank], sums[rank : rank + terms], sums[rank + terms :]
    if rank == 1:
        variance = np.einsum("tjb,tjb->jb", b, w)
        variance += 1
        np.maximum(variance, 1e-6, out=variance)
        return np.divide(np.square(d[0], out=d[0]), variance, out=variance)
    change = np.einsum("tjb,kltjb->kljb", b, w.reshape(rank, rank, *b.shape))
    return np.abs((d * blocks.times(blocks.invert(change, 1 + 1e-6), d)).sum(axis=0))


def variance_pull(own: Array, drag: Array, shift: Array) -> Array:
    """The `pull` of `flipped_wald` for the sandwich Σ v v', where v = g own - drag (shift g).

    `own` is (contrast, pixel, subject) with Σ own own' = I, and `drag` (contrast, term, ...).
    """
    cross = own[:, None, None] * drag
    squares = np.einsum("ktjn,lsjn->kltsj", drag, drag)
    return np.einsum("kltsj,sjn->kltjn", squares, shift) - cross - cross.swapaxes(0, 1)
