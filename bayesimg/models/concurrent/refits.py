"""The fit again at its own penalty: with the wavelets shifted, and with blocks held out."""

from dataclasses import replace
from itertools import product

import numpy as np

from bayesimg._progress import progress
from bayesimg.bases.wavelet import WaveletBasis
from bayesimg.models.concurrent.solution import ConcurrentSolution
from freq.linalg import blocks
from freq.parallel import map_batches
from freq.types import Array

# Multiples of these fill a square evenly. Made odd, they do so for the wavelets of every level.
_STRIDES = np.array([0.7549, 0.5698])
_ALWAYS_KEPT = 6  # a level; maps made of smaller wavelets alone are shrunk much more
_HELD_OUT_A_SIDE = 8
_FOLDS = tuple(product((0, 1), repeat=2))


def averaged_over_shifts(solution: ConcurrentSolution, unshifted: Array) -> Array:
    """The mean of the standardised maps (term, *padded) over the placings of the wavelets.

    The images are mirrored at their edges: rolling would mix opposite ones, and empty padding would
    shrink them. A large image's shifted fits do without the coarsest level, to keep them small.
    """
    basis = solution.basis
    count = solution.settings.shifts
    high, wide = solution.layers.domain.mask.shape
    coarsest = max(basis.coarsest - 1, min(basis.coarsest, _ALWAYS_KEPT), basis.finest)
    strides = (_STRIDES * 2**coarsest).astype(int) | 1

    def shifted(part: slice) -> Array:
        down, across = ((part.start + 1) * strides % 2**coarsest).tolist()
        moved = WaveletBasis((high + down, wide + across), basis.name, (basis.finest, coarsest))
        ends = [(down, moved.padded[0] - down - high), (across, moved.padded[1] - across - wide)]

        def mirrored(images: Array) -> Array:
            before = [(0, 0)] * (images.ndim - 2)
            return np.pad(images[..., :high, :wide], before + ends, "symmetric")

        maps = blocks.enlarged(solution.refit_moved(moved, mirrored), basis.cell)
        return maps[:, down : down + high, across : across + wide]

    maps = unshifted.copy()
    with progress("Shifting the wavelets", count - 1) as advance:
        maps[:, :high, :wide] += sum(map_batches(shifted, count - 1, 1, advance))
    maps[:, :high, :wide] /= count
    return maps


def held_out_side(solution: ConcurrentSolution) -> int:
    """Of the blocks, in pixels: a power of two, so that they are those of the wavelets."""
    level = round(np.log2(solution.local.scene.extent / _HELD_OUT_A_SIDE))
    return 2 ** max(level, 1)


def held_out_r_squared(solution: ConcurrentSolution) -> tuple[float, float]:
    """With the covariates, and with the intercept alone. Each of four folds holds out one block of
    every four, and starts afresh, so that nothing of it is left in the maps."""
    rows, columns = np.indices(solution.basis.padded) // held_out_side(solution) % 2
    cases = list(product((len(solution.terms), 1), _FOLDS))

    def squares(part: slice) -> float:
        terms, (row, column) = cases[part.start]
        held = (rows == row) & (columns == column)
        whole = replace(solution.lassos, terms=solution.design[:terms])
        rest = replace(whole, terms=whole.terms * ~held)
        if not rest.terms[0].any():
            return np.nan
        maps = solution.refit(rest, solution.values * ~held, None)
        return float(np.square(whole.residuals(solution.values, maps)[:, held]).sum())

    with progress("Holding out blocks", len(cases)) as advance:
        found = np.reshape(map_batches(squares, len(cases), 1, advance), (2, -1)).sum(axis=1)
    return solution.explained(found[0]), solution.explained(found[1])
