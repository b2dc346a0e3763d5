"""Periodised orthogonal wavelets on an image, with the finest levels left out.

Coefficients are laid out as PyWavelets' `coeffs_to_array` does, in an array (term, *shape).
"""

from functools import cached_property
from typing import Any

import numpy as np
import pywt
from scipy import sparse

from bayesimg._errors import InputError, check_count
from freq.linalg import cascade
from freq.types import Array

_MOST_PADDING = 1.25
_SMALLEST_JUDGED = 3  # a level; smaller blocks differ in their share of data by chance


class WaveletBasis:
    """Levels `finest` to `coarsest`, where the Haar wavelets of level l span 2**l pixels.

    The maps live on a grid of cells. Haar's are constant on blocks of pixels, which are then the
    cells; otherwise a cell is a pixel. The image is padded at its far edges.

    Attributes
    ----------
    padded, cells, shape : pairs
        The sizes of the padded image, of the grid of cells, and of the coefficients' array.
    cell : int
        Pixels along a cell's side.
    """

    def __init__(self, image: tuple[int, ...], name: str, levels: Any) -> None:
        self.name = name
        self._wavelet = _orthogonal(name)
        self.finest, self.coarsest = _check_levels(levels, image)
        self.padded = _padded(image, self.coarsest)
        self.shape = (self.padded[0] >> (self.finest - 1), self.padded[1] >> (self.finest - 1))
        self.cell = 2 ** (self.finest - 1) if self._wavelet.dec_len == 2 else 1
        self.cells = (self.padded[0] // self.cell, self.padded[1] // self.cell)
        self.reach = 0 if self.cells == self.shape else self._wavelet.dec_len << (self.finest - 2)
        last = self.finest if self.cells == self.shape else 1
        self.steps = [
            tuple(self._step(size, level) for size in self.padded)
            for level in range(self.coarsest, last - 1, -1)
        ]
        self.forward = cascade.pack(self.steps)
        self.backward = cascade.pack([[m.T for m in step] for step in reversed(self.steps)])

    def synthesise(self, coefficients: Array) -> Array:
        """Maps on the cells, with the coefficients' norm: `cell` times their value at a pixel."""
        coefficients = np.require(coefficients, float, ["C", "W"])
        return cascade.transformed(self.forward, coefficients, *self.cells)

    def analyse(self, maps: Array) -> Array:
        """The transpose of `synthesise`, and its inverse on the maps that it can make."""
        return cascade.transformed(self.backward, np.require(maps, float, ["C", "W"]), *self.shape)

    def matrix(self) -> sparse.csr_array:
        """`synthesise` for one term, shape (cell, coefficient)."""
        made = sparse.eye_array(self.shape[0] * self.shape[1], format="csr")
        places = np.arange(made.shape[0]).reshape(self.shape)
        for down, across in self.steps:
            corner = places[: down.shape[1], : across.shape[1]].ravel()
            rows = sparse.kron(down, across, "csr") @ made[corner]
            if down.shape[0] >= self.shape[0]:
                made = rows
                places = np.arange(made.shape[0]).reshape(down.shape[0], -1)
            else:  # the new rows take the corner's places
                order = np.arange(made.shape[0])
                order[corner] = made.shape[0] + np.arange(len(corner))
                made = sparse.vstack([made, rows], "csr")[order]
        return made

    def scaling_functions(self, cells: tuple[int, int]) -> sparse.csr_array:
        """A local orthonormal basis (cell, function) of the same maps, on a periodic window."""
        both = []
        for size in cells:
            matrix = sparse.eye_array(size)
            for level in range(1, self.finest):
                matrix = matrix @ self._step(size, level)
            both.append(matrix)
        return sparse.kron(*both, format="csr")

    @property
    def sides(self) -> list[int]:
        """Of the blocks in which a lack of data matters, in cells, from the largest down."""
        last = min(max(self.finest, _SMALLEST_JUDGED), self.coarsest)
        return [2**level // self.cell for level in range(self.coarsest, last - 1, -1)]

    @cached_property
    def level(self) -> Array:
        """Of each coefficient, counted from `finest`; the overall approximation comes last."""
        level = np.zeros(self.shape, dtype=int)
        for shift in range(1, self.coarsest - self.finest + 2):
            level[: self.shape[0] >> shift, : self.shape[1] >> shift] = shift
        return level

    def _step(self, size: int, level: int) -> sparse.csr_array:
        """One inverse transform along an axis: approximations, then details if they are kept."""
        size >>= level - 1
        first = np.eye(1, size // 2)[0]
        shifts = np.arange(size // 2)
        blocks = []
        for parts in ((first, None), (None, first))[: 1 + (level >= self.finest)]:
            column = pywt.idwt(*parts, self._wavelet, "periodization")
            rows = (np.flatnonzero(column)[:, None] + 2 * shifts) % size
            data, places = np.broadcast_arrays(column[column != 0, None], shifts)
            blocks.append(
                sparse.coo_array((data.ravel(), (rows.ravel(), places.ravel())), (size, size // 2))
            )
        return sparse.hstack(blocks, "csr")


def _orthogonal(name: Any) -> Any:
    known = isinstance(name, str) and name.lower() in pywt.wavelist(kind="discrete")
    wavelet = pywt.Wavelet(name) if known else None
    # The discrete Meyer wavelet is listed as orthogonal, and is only nearly so.
    if wavelet is None or not wavelet.orthogonal or abs(np.square(wavelet.dec_lo).sum() - 1) > 1e-8:
        raise InputError(
            f"{name!r} is not an orthogonal wavelet of PyWavelets. Use 'haar', or one of the "
            "families db, sym and coif, such as 'coif1'."
        )
    return wavelet


def _padded(image: tuple[int, ...], level: int) -> tuple[int, int]:
    return -(-image[0] >> level) << level, -(-image[1] >> level) << level


def _check_levels(levels: Any, image: tuple[int, ...]) -> tuple[int, int]:
    top = int(np.ceil(np.log2(min(image))))
    if levels is None:
        # The paper wants the largest wavelets to span at least a quarter of the image.
        most = _MOST_PADDING * np.prod(image)
        lean = (level for level in range(top, 1, -1) if np.prod(_padded(image, level)) <= most)
        return 2, max(next(lean, 2), top - 2)
    given = [check_count("Each of levels", level, 1) for level in np.ravel(levels).tolist()]
    pair = [min(2, *given), *given] if len(given) == 1 else given
    if len(pair) != 2 or not pair[0] <= pair[1] <= top:
        raise InputError(
            f"levels must be the coarsest level, or (finest, coarsest), from 1 to {top} for an "
            f"image of shape {image}; got {levels!r}."
        )
    return pair[0], pair[1]
