"""A smooth covariance of full rank over pixels that have neighbours, in linear time.

White noise is smoothed by a recursive filter: a sweep up and a sweep down each axis, in which
every pixel gains a share of the neighbours that the sweep has just left. Each sweep is a triangular
solve with a unit diagonal, so whitening is a sparse product, and the determinant is known.
Pixels that no chain of neighbours joins are independent.
"""

from collections.abc import Iterator
from functools import reduce
from operator import matmul
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from freq.linalg import kernels
from freq.parallel import map_batches
from freq.types import Array

IMAGES_A_BATCH = 16
_PROBES = 512  # draws that find each pixel's variance, to within 6%
_PROBES_OF_ROUGHNESS = 16  # enough for a mean over all pairs
_CORRELATIONS = (1e-3, 0.99)  # between neighbours; beyond that, whitening magnifies rounding
_POWERS = (0.5, 8.0)  # of the shares that would be right on an endless grid


class Kernel(NamedTuple):
    """The covariance K of filtered white noise times `scale`. Images run along the last axis.

    In each step, in turn, pixel ``links[step, 0]`` gains ``shares[step]`` of pixel
    ``links[step, 1]``. The sweeps end at the steps `ends`. `variance` is close to K's diagonal.
    """

    links: Array
    shares: Array
    ends: Array
    scale: Array
    variance: Array

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.scale).sum())

    def whitener(self) -> sparse.csr_array:
        """The inverse of `colour`: W, with W K W' = I."""
        size = len(self.scale)
        sweeps = zip(np.split(self.shares, self.ends), np.split(self.links, self.ends), strict=True)
        undone = [
            sparse.eye_array(size) - sparse.csr_array((shares, tuple(links.T)), (size, size))
            for shares, links in sweeps
        ]
        return sparse.csr_array(reduce(matmul, [*undone, sparse.diags_array(1 / self.scale)]))

    def colour(self, white: Array) -> Array:
        """From standard normals to draws with the covariance K."""
        columns = np.array(white.reshape(-1, len(self.scale)).T, float, order="C")
        _filter(columns, self.links, self.shares)
        return (columns.T * self.scale).reshape(white.shape)


def matched_kernel(points: Array, pairs: Array, correlations: Array, variance: Array) -> Kernel:
    """With this `variance` at each of the `points`, and as rough as these `correlations` say.

    They are those of the `pairs` (pair, 2) of neighbours, and NaN where unknown.
    """
    axes = np.abs(points[pairs[:, 0]] - points[pairs[:, 1]]).argmax(axis=1)
    known = ~np.isnan(correlations)
    counts = np.bincount(axes[known], minlength=points.shape[1])
    by_axis = np.bincount(axes[known], correlations[known], len(counts)) / np.maximum(counts, 1)
    by_axis = np.clip(by_axis, *_CORRELATIONS)
    # On an endless grid, the share a gives neighbours the correlation 2a / (1 + a²).
    strength = by_axis / (1 + np.sqrt(1 - by_axis**2))
    sweeps = list(_sweeps(points, pairs, axes))
    links = np.concatenate([each for _, each in sweeps])
    lengths = [len(each) for _, each in sweeps]
    strength = np.repeat([strength[axis] for axis, _ in sweeps], lengths)
    rivals = np.concatenate([np.bincount(each[:, 0])[each[:, 0]] for _, each in sweeps])

    def at(power: float) -> Kernel:
        shares = strength**power / rivals
        return Kernel(links, shares, np.cumsum(lengths), np.ones(len(points)), variance)

    power = 1.0
    if known.any():
        white = _signs(0, _PROBES_OF_ROUGHNESS, len(points))
        target = by_axis[axes[known]].mean()

        def excess(power: float) -> float:
            return np.nanmean(pair_correlations(at(power).colour(white), pairs[known])) - target

        least, most = _POWERS
        if excess(least) <= 0:
            power = least
        else:
            power = most if excess(most) >= 0 else optimize.brentq(excess, least, most, rtol=0.01)
    kernel = at(power)
    return kernel._replace(scale=np.sqrt(variance / _variances(kernel)))


def pair_correlations(images: Array, pairs: Array) -> Array:
    """Over `images` (image, pixel) with mean zero; NaN where a pixel is zero in all."""
    first, second = pairs.T
    norms = np.linalg.norm(images, axis=0)
    norms[norms == 0] = np.nan
    return sum(image[first] * image[second] for image in images) / (norms[first] * norms[second])


def _sweeps(points: Array, pairs: Array, axes: Array) -> Iterator[tuple[int, Array]]:
    """Each sweep's axis and links. A pair belongs to the axis along which it is longest."""
    for axis, places in enumerate(points.T):
        rank = np.argsort(np.argsort(places, kind="stable"))
        for turn in (rank, -rank):
            own = pairs[axes == axis]
            links = np.where((turn[own[:, 0]] > turn[own[:, 1]])[:, None], own, own[:, ::-1])
            yield axis, links[np.argsort(turn[links[:, 0]], kind="stable")]


def _variances(kernel: Kernel) -> Array:
    def squares(batch: slice) -> Array:
        white = _signs(batch.start, batch.stop - batch.start, len(kernel.scale))
        return (kernel.colour(white) ** 2).sum(axis=0)

    return np.sum(map_batches(squares, _PROBES, IMAGES_A_BATCH), axis=0) / _PROBES


def _signs(seed: int, count: int, pixels: int) -> Array:
    """White noise that is quicker to draw than the normal, and measures variances better."""
    return 2 * np.random.default_rng(seed).integers(2, size=(count, pixels), dtype=np.int8) - 1


@kernels.kernel
def _filter(columns: Array, links: Array, shares: Array) -> None:
    for step in range(len(shares)):
        gaining = columns[links[step, 0]]
        giving = columns[links[step, 1]]
        for image in range(len(gaining)):
            gaining[image] += shares[step] * giving[image]
