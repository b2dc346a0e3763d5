"""Sums and regressions in the square blocks of an image of any size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freq.linalg import blocks
from freq.types import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Blocks of about `side` pixels, which need not be a whole number, on an image of `shape`."""

    shape: tuple[int, ...]
    side: float

    @classmethod
    def even(cls, shape: tuple[int, ...], side: float) -> "Grid":
        """With blocks near that `side` that leave no sliver along the shorter axis."""
        return cls(shape, min(shape) / max(round(min(shape) / side), 1))

    @cached_property
    def starts(self) -> list[Array]:
        """Along each axis, the first pixel of each block."""
        edges = (np.rint(np.arange(0, size, self.side)).astype(int) for size in self.shape)
        return [each[each < size] for each, size in zip(edges, self.shape, strict=True)]

    @cached_property
    def owners(self) -> list[Array]:
        """Along each axis, the block of each pixel."""
        pairs = zip(self.starts, self.shape, strict=True)
        return [np.searchsorted(starts, np.arange(size), "right") - 1 for starts, size in pairs]

    def sums(self, images: Array) -> Array:
        """Over the first axis and each block."""
        across = np.add.reduceat(images, self.starts[1], axis=2).sum(axis=0)
        return np.add.reduceat(across, self.starts[0], axis=0)

    def spread(self, values: Array) -> Array:
        """From (..., *blocks) to (..., *image)."""
        return values.take(self.owners[0], axis=-2).take(self.owners[1], axis=-1)

    def products(self, design: Array, values: Array) -> blocks.Sums:
        """X'X, X'y and y'y in each block."""
        cross = np.array([self.sums(term * values) for term in design])
        gram = np.empty((len(design), *cross.shape))
        for s, t in zip(*np.triu_indices(len(design)), strict=True):
            gram[s, t] = gram[t, s] = self.sums(design[s] * design[t])
        return blocks.Sums(gram, cross, self.sums(values**2))

    def coefficients(self, design: Array, values: Array) -> Array:
        """Of least squares in each block, (term, *blocks)."""
        gram, cross, _ = self.products(design, values)
        return blocks.times(inverse_of(gram), cross)

    def residuals(self, design: Array, values: Array) -> Array:
        """What least squares in each block leave."""
        pairs = zip(self.coefficients(design, values), design, strict=True)
        return values - sum(self.spread(coefficient) * term for coefficient, term in pairs)


def inverse_of(gram: Array) -> Array:
    """Of X'X in each block, with a ridge for each term that is tiny beside its own size."""
    sizes = np.einsum("ttij->tij", gram)
    roots = np.sqrt(sizes + blocks.RIDGE * sizes.mean(axis=(1, 2), keepdims=True) + 1e-300)
    scales = roots * roots[:, None]
    return blocks.invert(gram / scales, blocks.RIDGE) / scales
