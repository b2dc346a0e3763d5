"""Correlation between the errors of a `Ridge` problem's rows, in time linear in their number.

Each error is conditioned on a few of its neighbours (Vecchia 1988), so the inverse of the
correlation matrix R has a sparse triangular root.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from freq.types import Array

_CONDITIONED_ON = 12
_COLUMNS_A_BATCH = 100


class Decay(NamedTuple):
    """A Matérn correlation over this `reach`; the share `nugget` of the variance is independent.

    It is the exponential, or if `smooth` that of order 3/2.
    """

    reach: float
    nugget: float
    smooth: bool = False

    def __call__(self, distance: Array) -> Array:
        scaled = distance / self.reach
        return (1 - self.nugget) * np.exp(-scaled) * (1 + scaled if self.smooth else 1)


class Neighbours:
    """Points in a scattered `order`, each with the nearest of those that come before it."""

    def __init__(self, places: Array) -> None:
        count = len(places)
        # Steps of the golden ratio visit all parts of a track early, with no random numbers.
        self.order = np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)
        places = places[self.order]
        self._near = np.zeros((count, _CONDITIONED_ON), int)
        self._used = np.zeros((count, _CONDITIONED_ON), bool)
        start = 0
        while start < count:
            stop = min(max(3 * start // 2, 3 * _CONDITIONED_ON), count)
            found = KDTree(places[:stop]).query(places[start:stop], 3 * _CONDITIONED_ON)[1]
            earlier = found < np.arange(start, stop)[:, None]
            best = np.argsort(~earlier, axis=1, kind="stable")[:, :_CONDITIONED_ON]
            self._used[start:stop] = np.take_along_axis(earlier, best, axis=1)
            self._near[start:stop] = np.take_along_axis(found, best, axis=1)
            start = stop
        self._near *= self._used
        offsets = places[self._near] - places[:, None]
        self._distance = np.linalg.norm(offsets, axis=2)
        axes = np.moveaxis(offsets, 2, 0)
        squares = (np.square(axis[:, None] - axis[..., None]) for axis in axes)
        self._between = np.sqrt(sum(squares))

    def whitener(self, decay: Decay) -> sparse.csr_array:
        """The lower triangular W for which W'W is the inverse of R, with rows in `order`."""
        count, width = self._near.shape
        among = decay(self._between) * (self._used[:, None] & self._used[..., None])
        among[:, range(width), range(width)] = 1
        towards = decay(self._distance) * self._used
        weights = np.linalg.solve(among, towards[..., None])[..., 0]
        sd = np.sqrt(1 - (weights * towards).sum(axis=1, keepdims=True))
        entries = np.column_stack([-weights, np.ones(count)]) / sd
        columns = np.column_stack([self._near, np.arange(count)])
        pairs = (np.arange(count).repeat(width + 1), columns.ravel())
        return sparse.csr_array((entries.ravel(), pairs), shape=(count, count))


class Correlation:
    """R = AA'. Row i has the error of measurement `source[i]`, so that copies share theirs.

    Measurements at `places` are correlated by `decay`, or without one independent.
    """

    def __init__(
        self, source: Array, places: Array | None = None, decay: Decay | None = None
    ) -> None:
        self.size = int(source.max()) + 1
        self._whitener = None
        if places is not None and decay is not None:
            neighbours = Neighbours(places)
            self._whitener = neighbours.whitener(decay)
            source = np.argsort(neighbours.order)[source]
        rows = np.arange(len(source))
        self._rows = sparse.csr_array((np.ones(len(rows)), (rows, source)), (len(rows), self.size))

    def colour(self, white: Array) -> Array:
        """A times white noise in columns: errors with this correlation."""
        if self._whitener is not None:
            white = spsolve_triangular(self._whitener, white)
        return self._rows @ white

    def loadings(self, columns: Array) -> Array:
        """A' times `columns`; its Gram matrix is the covariance of their sums over the errors."""
        summed = self._rows.T @ columns
        if self._whitener is None:
            return summed
        return spsolve_triangular(self._whitener.T, summed, lower=False, overwrite_b=True)

    def variances(self, columns: Array) -> Array:
        """The diagonal of that Gram matrix."""
        starts = range(0, columns.shape[1], _COLUMNS_A_BATCH)
        parts = (self.loadings(columns[:, at : at + _COLUMNS_A_BATCH]) for at in starts)
        return np.concatenate([np.square(part).sum(axis=0) for part in parts])

    @cached_property
    def effective_rows(self) -> float:
        """How many independent rows would give a mean that is as precise."""
        count = self._rows.shape[0]
        return count**2 / float(self.variances(np.ones((count, 1)))[0])
