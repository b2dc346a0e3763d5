"""Where overlapping square windows lie on an image.

A window has soft sides: its weights are a half at half its `side` from the centre, so that they add
up to those of a plain square. It is cut off at the image's edges. Centres lie a quarter of a side
apart, and maps are interpolated between them.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from freq.types import Array
from freq.windows.grid import Grid

STEPS = 4  # between the centres of two windows that just touch
_SMALLEST_BLOCK = 4  # pixels; a filter ties closer ones together
_MOST_BLOCKS_A_STEP = 4


class Layout:
    """The windows of one `side` on an image, and the blocks of `grid` that each is made of."""

    def __init__(self, shape: tuple[int, ...], side: int) -> None:
        self.side = side
        self.stride = int(np.clip(side // (STEPS * _SMALLEST_BLOCK), 1, _MOST_BLOCKS_A_STEP))
        self.across = (STEPS + 1) * self.stride
        self.grid = Grid(shape, side / (STEPS * self.stride))
        # Every centre lies a quarter of a step inside, or a corner's window would be nearly empty.
        self.shape = tuple(max(int(size * STEPS / side + 0.25), 1) for size in shape)
        steps = (np.arange(self.across) + 0.5) / self.stride
        ramp = np.minimum(np.minimum(steps, steps[::-1]), 1)
        self.taper = np.outer(ramp, ramp).ravel()
        # Of a window's blocks along each axis, in steps from its centre.
        self.places = np.reshape(np.meshgrid(*[steps - steps.mean()] * 2, indexing="ij"), (2, -1))

    def members(self, values: Array, rows: slice = slice(None)) -> Array:
        """From (..., *blocks) to (..., *windows, block), with zeros beyond the image."""
        half = STEPS // 2 * self.stride
        first, last, _ = rows.indices(self.shape[0])
        top = first * self.stride - half
        bottom = last * self.stride + half
        part = values[..., max(top, 0) : bottom, :]
        above = max(-top, 0)
        ends = [(above, bottom - top - above - part.shape[-2])]
        ends += [(half, half + -part.shape[-1] % self.stride)]
        padded = np.pad(part, [(0, 0)] * (values.ndim - 2) + ends)
        views = sliding_window_view(padded, (self.across,) * 2, axis=(-2, -1))
        views = views[..., :: self.stride, : self.shape[1] * self.stride : self.stride, :, :]
        return views.reshape(*views.shape[:-2], -1)

    def at_pixels(self, values: Array) -> Array:
        """From (term, *windows) to (term, *image); infinite beside a window that is."""
        down, across = self._interpolation
        maps = np.array([down @ np.where(np.isinf(each), 0, each) @ across.T for each in values])
        for image, each in zip(maps, values, strict=True):
            image[down @ np.isinf(each).astype(float) @ across.T > 0] = np.inf
        return maps

    def at_blocks(self, values: Array) -> Array:
        """From (..., *windows) to (..., *blocks), by the nearest centre."""
        for axis, starts in zip((-2, -1), self.grid.starts, strict=True):
            values = values.take(np.arange(len(starts)) // self.stride, axis, mode="clip")
        return values

    def serving(self, pixels: Array) -> Array:
        """The windows from which any of the `pixels`, a mask of the image, is interpolated."""
        down, across = self._interpolation
        return down.T @ pixels.astype(float) @ across > 0

    def averaged(self, image: Array, weights: Array) -> Array:
        """In each window, under `weights` (replicate, *image) that are zero where it is NaN."""
        sums = np.array([self.grid.sums(weights * np.nan_to_num(image)), self.grid.sums(weights)])
        totals, sizes = self.members(sums) @ self.taper
        return totals / np.maximum(sizes, 1e-300)

    @cached_property
    def _interpolation(self) -> list[sparse.csr_array]:
        """For each axis, (pixel, window)."""
        weights = []
        for size, count in zip(self.grid.shape, self.shape, strict=True):
            places = np.clip((np.arange(size) + 0.5) * STEPS / self.side - 0.5, 0, count - 1)
            nearness = 1 - np.abs(places[:, None] - np.arange(count))
            weights.append(sparse.csr_array(np.maximum(nearness, 0)))
        return weights
