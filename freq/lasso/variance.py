"""The noise, and the variance (2.7) of Zhang et al. without its dense matrices."""

from itertools import product

import numpy as np
from scipy import sparse, special

from freq.linalg import blocks
from freq.linalg.smoother import Smoother
from freq.linalg.space import Space
from freq.parallel import map_batches
from freq.types import Array

WINDOW = 128  # pixels; a larger image is cut into overlapping ones


def noise_variance(sums: blocks.Sums) -> float:
    """Pooled from a linear fit in each block, less the few blocks that an edge runs through."""
    _, _, squares, dof = sums.fit()
    if not dof.any():
        return np.nan
    usual = squares <= squares.sum() / dof.sum() * special.chdtri(np.maximum(dof, 1), 1e-4)
    return float(squares[usual].sum() / dof[usual].sum())


def osborne(inverse: Array, solved: Array, pull: Array, size: float) -> Array:
    """(G + W)⁻¹ G (G + W)⁻¹ at each cell, for W = cc' / `size`.

    W has rank one, so this is G⁻¹ less a multiple of hh', where h = G⁻¹c is `solved`.
    """
    along = float(np.vdot(solved, pull))
    denominator = max((size + along) ** 2, 1e-300)
    return inverse - solved[:, None] * solved * (2 * size + along) / denominator


def restricted_inverse(
    gram: Array, pull: Array, functions: sparse.csr_array, window: tuple[int, int], reach: int
) -> tuple[Array, Array]:
    """G⁻¹ at each cell, and G⁻¹ times `pull`, for maps in the span of overlapping `functions`.

    They are given on a periodic `window`. If that is the whole image the result is exact.
    Otherwise each window's margin is discarded, and the far part of the image has no say.
    """
    count, terms = functions.shape[1], len(gram)
    space = Space(functions, sparse.eye_array(count, format="csr"), count, 1.0, True)
    smoother, ridge = Smoother([space] * terms), np.full(terms, blocks.ridge_for(gram))
    inverse, solved = np.empty_like(gram), np.empty_like(pull)
    down = _spans(pull.shape[1], window[0], reach)
    across = _spans(pull.shape[2], window[1], reach)
    tiles = list(product(down, across))

    def work(tile: int) -> None:
        (rows, top, bottom), (columns, left, right) = tiles[tile]
        at = np.ix_(rows % pull.shape[1], columns % pull.shape[2])
        core = np.s_[..., top - rows[0] : bottom - rows[0], left - columns[0] : right - columns[0]]
        factor = smoother.factor(gram[..., *at].reshape(terms, terms, -1), ridge)
        maps = smoother.maps(factor.solve(smoother.project(pull[:, *at].reshape(terms, -1))))
        variances = factor.variances().reshape(terms, terms, *window)
        inverse[..., top:bottom, left:right] = variances[core]
        solved[:, top:bottom, left:right] = maps.reshape(terms, *window)[core]

    work(0)  # builds what the threads share
    map_batches(lambda part: work(part.start + 1), len(tiles) - 1, 1)
    return inverse, solved


def _spans(size: int, width: int, reach: int) -> list[tuple[Array, int, int]]:
    """Along one axis, each window's cells, and the start and stop of those that are kept."""
    margin = 0 if width == size else _margin_for(reach)
    step = width - 2 * margin
    return [(np.arange(width) + s - margin, s, min(s + step, size)) for s in range(0, size, step)]


def window_for(cells: tuple[int, int], reach: int) -> tuple[int, int]:
    """The whole of a short axis. A window's cost grows with the fourth power of its side."""
    side = max(3 * WINDOW // 4, 4 * _margin_for(reach))
    high, wide = (size if size <= max(WINDOW, side) else side for size in cells)
    return high, wide


def _margin_for(reach: int) -> int:
    """A power of two, so that windows start where the functions do."""
    return max(1 << int(np.ceil(np.log2(2 * reach))), 16)
