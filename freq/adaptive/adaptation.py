"""The multiscale adaptive estimation of Li et al. (2011, section 2.3)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from freq.adaptive.families import Family
from freq.adaptive.voxelwise import Regressions, regular_inverse, solve
from freq.linalg.kernels import Rows, kernel, product
from freq.parallel import map_batches
from freq.types import Advance, Array

T = TypeVar("T")

_NUMBERS_A_BATCH = 2**17  # so that a batch's arrays stay in the cache


class Scales(NamedTuple):
    """Estimates (scale, voxel, term) and their covariances, and the scale at which each `stopped`.

    From there on a voxel's entries repeat.
    """

    estimates: Array
    covariances: Array
    stopped: Array


@dataclass(frozen=True, eq=False)
class Adaptation:
    """The data, with the voxel as their first axis, and the settings.

    Each voxel's row of `neighbours` holds distances in rising order, its own first. Only `usable`
    voxels give and take weight. `radii` start with 0, and `similarity` is the paper's C_n.
    """

    family: Family
    precision: Array
    totals: Array
    neighbours: Rows
    usable: Array
    radii: Array
    similarity: float
    unchecked_scales: int
    leverage: bool
    max_iter: int

    @property
    def subjects(self) -> int:
        people = self.family.people
        return len(people.sizes) if people else self.totals.shape[2]

    def run(self, first: Array, advance: Advance) -> Scales:
        """From the estimates (voxel, term) of each voxel alone, NaN where it has none."""
        count = len(self.radii)
        voxels, terms = first.shape
        found = Scales(
            np.empty((count, voxels, terms)),
            np.full((count, voxels, terms, terms), np.nan),
            np.zeros(voxels, np.intp),
        )
        found.estimates[0] = first

        def alone(part: Array) -> None:
            found.covariances[0, part] = self.regressions(found, part, 0).covariance().T

        self.each(alone, np.flatnonzero(~np.isnan(first[:, 0])))
        for scale in range(1, count):
            found.estimates[scale] = found.estimates[scale - 1]
            found.covariances[scale] = found.covariances[scale - 1]
            active = np.flatnonzero(self.usable & (found.stopped == scale - 1))
            self.each(partial(self._widen, found, scale=scale), active)
            if self.family.linear and not self.leverage:
                self._neighbours_residuals(found, scale)
            advance(1)
        return found

    def each(
        self,
        work: Callable[[Array], T],
        voxels: Array,
        advance: Advance | None = None,
        size: int | None = None,
    ) -> list[T]:
        return in_batches(work, voxels, size or batch_size(self.totals[0].size), advance)

    def weights(self, found: Scales, voxels: Array, scale: int) -> Rows:
        """(15) at `scale`, or for a voxel that stopped before it, its last."""
        return self._weights(found, voxels, np.minimum(found.stopped[voxels], scale))

    def kernel(self, voxels: Array, scale: int) -> Rows:
        """The weights at `scale` by distance alone."""
        return _adapted(
            voxels,
            np.full(len(voxels), scale),
            np.zeros((len(voxels), 0, 0)),
            np.zeros((len(self.radii), len(self.usable), 0)),
            self.neighbours,
            self.usable,
            self.radii,
        )

    def pooled(self, weights: Rows) -> tuple[Array, Array]:
        """The precision and totals of each row's weighted likelihood."""
        return _pool(weights, self.precision), _pool(weights, self.totals)

    def regressions(self, found: Scales, voxels: Array, scale: int) -> Regressions:
        pooled = self.pooled(self.weights(found, voxels, scale))
        return Regressions(self.family, found.estimates[scale, voxels].T, *pooled, self.leverage)

    def _weights(self, found: Scales, voxels: Array, scales: Array) -> Rows:
        spread = found.covariances[np.maximum(scales - 1, 0), voxels]
        metric = np.ascontiguousarray(regular_inverse(spread.T).T) / self.similarity
        metric = np.nan_to_num(metric)
        return _adapted(
            voxels, scales, metric, found.estimates, self.neighbours, self.usable, self.radii
        )

    def _widen(self, found: Scales, voxels: Array, scale: int) -> None:
        pooled = self.pooled(self._weights(found, voxels, np.full(len(voxels), scale)))
        theta = solve(self.family, found.estimates[scale - 1, voxels].T, *pooled, self.max_iter)
        covariance = Regressions(self.family, theta, *pooled, self.leverage).covariance()
        going = np.isfinite(regular_inverse(covariance)[0, 0])
        if scale > self.unchecked_scales:
            moved = theta - found.estimates[self.unchecked_scales, voxels].T
            metric = regular_inverse(found.covariances[self.unchecked_scales, voxels].T)
            distance = np.einsum("sj,stj,tj->j", moved, metric, moved)
            going &= distance <= special.chdtri(len(theta), 0.2)
        kept = voxels[going]
        found.estimates[scale, kept] = theta.T[going]
        found.covariances[scale, kept], found.stopped[kept] = covariance.T[going], scale

    def _neighbours_residuals(self, found: Scales, scale: int) -> None:
        """(19), in which each neighbour's residuals are about its own estimate."""
        residuals = np.empty_like(self.totals)

        def own(part: Array) -> None:
            eta = self.family.predictor(found.estimates[scale, part].T)[0]
            data = (np.moveaxis(each[part], 0, -2) for each in (self.precision, self.totals))
            residuals[part] = np.moveaxis(self.family.residual(eta, *data), 1, 0)

        def pooled(part: Array) -> None:
            residual = _pool(self.weights(found, part, scale), residuals)
            here = self.regressions(found, part, scale)
            found.covariances[scale, part] = here.covariance(residual).T

        self.each(own, np.flatnonzero(self.usable))
        self.each(pooled, np.flatnonzero(found.stopped == scale))


def batch_size(values_a_voxel: int) -> int:
    return max(_NUMBERS_A_BATCH // values_a_voxel, 16)


def in_batches(
    work: Callable[[Array], T], voxels: Array, size: int, advance: Advance | None = None
) -> list[T]:
    def batch(part: slice) -> T:
        with np.errstate(all="ignore"):  # a voxel without a fit turns NaN, and is then marked
            return work(voxels[part])

    return map_batches(batch, len(voxels), size, advance)


def _pool(weights: Rows, data: Array) -> Array:
    sums = product(weights, data.reshape(len(data), -1))
    return np.moveaxis(sums.reshape(-1, *data.shape[1:]), 0, -2)


@kernel
def _adapted(
    voxels: Array,
    scales: Array,
    metric: Array,
    estimates: Array,
    neighbours: Rows,
    usable: Array,
    radii: Array,
) -> Rows:
    starts, others, distances = neighbours
    room = 0
    for d in voxels:
        room += starts[d + 1] - starts[d]
    indptr, indices = np.zeros(len(voxels) + 1, np.uint32), np.empty(room, np.uint32)
    data, gap, used = np.empty(room), np.empty(estimates.shape[2]), 0
    for j, d in enumerate(voxels):
        radius, before = radii[scales[j]], max(scales[j] - 1, 0)
        indices[used], data[used] = d, 1.0
        used += 1
        for at in range(starts[d] + 1, starts[d + 1]):
            if distances[at] >= radius:
                break
            other, unlike = others[at], 0.0
            if not usable[other]:
                continue
            for s in range(len(gap)):
                gap[s] = estimates[before, d, s] - estimates[before, other, s]
                unlike += metric[j, s, s] * gap[s] ** 2
                for t in range(s):
                    unlike += 2 * metric[j, s, t] * gap[s] * gap[t]
            indices[used], data[used] = other, (1 - distances[at] / radius) * np.exp(-unlike)
            used += 1
        indptr[j + 1] = used
    return indptr, indices[:used], data[:used]
