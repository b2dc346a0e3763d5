"""How the size of errors varies: with a few features such as the level, and from place to place.

A part is kept only if it clearly predicts the sizes better, since a noisy scale widens intervals.
The scale is an M-estimate, in which no error counts for more than a few typical ones.
"""

import numpy as np
from scipy import optimize, special, stats
from scipy.spatial import KDTree

from freq.parallel import map_batches
from freq.types import Array

_CLIP = 3.0  # scales, which are about mean absolute errors
_FLOOR = 0.02  # of the overall scale, so that exact ties leave some width
_NEIGHBOURS = (320, 160, 80, 40, 24)
# A row's own noise enters the errors of the nearest rows, which would seem to predict its size.
_PASSED_OVER = 6
_PRIOR_ROWS = 1.0  # the overall scale counts as this many neighbours
_STEPS = 8
_BY_CHANCE = 0.015  # the p-value below which a feature is kept
_MOST_COLUMNS = 8
_THIN = 1e-3  # a relative spread that counts as none
_MOST_JUDGED = 10_000  # rows; their 5% quantile is then within half a point of all rows'
_POINTS_A_BATCH = 1024


class Spread:
    """The scale of errors with these `sizes`, at `points` with `features` (point, feature).

    The `judged` rows, which are all unless there are very many, decide how local it is. `left_out`
    is the scale at each of those from all other rows.
    """

    def __init__(self, sizes: Array, points: Array, features: Array) -> None:
        judged = np.arange(len(sizes))
        if len(sizes) > _MOST_JUDGED:
            judged = np.random.default_rng(0).choice(judged, _MOST_JUDGED, replace=False)
        self.judged = judged
        self._unit = _scale(sizes)
        sizes = np.maximum(sizes / self._unit, _FLOOR)
        self._sorted = np.sort(features, axis=0)
        self._center = points.mean(axis=0)
        _, spread, axes = np.linalg.svd(points - self._center, full_matrices=False)
        # Points on a small part of a sphere hardly leave their plane.
        wide = spread > _THIN * spread[0]
        self._axes = axes[wide].T / spread[wide] * np.sqrt(len(points))
        columns = self._columns(points, features)
        self._slopes, shift = _trend(columns, int(wide.sum()), sizes)
        trend = columns @ self._slopes
        self._seen = trend.min(), trend.max()
        self._sizes = sizes / np.exp(trend)
        self._tree = KDTree(points)
        self._count, local = self._best_neighbourhood(judged)
        self.left_out = self._unit * np.exp(trend - shift)[judged] * local

    def at(self, points: Array, features: Array) -> Array:
        trend = np.clip(self._columns(points, features) @ self._slopes, *self._seen)
        scale = self._unit * np.exp(trend)
        if not self._count:
            return scale

        def batch(part: slice) -> Array:
            return self._local(*self._tree.query(points[part], self._count + 1))

        return scale * np.concatenate(map_batches(batch, len(points), _POINTS_A_BATCH))

    def _columns(self, points: Array, features: Array) -> Array:
        """A constant, the coordinates, and each feature's normal score and its square."""
        count = len(self._sorted)
        ranks = [
            np.searchsorted(known, new, "left") + np.searchsorted(known, new, "right")
            for known, new in zip(self._sorted.T, features.T, strict=True)
        ]
        scores = special.ndtri(np.clip(np.transpose(ranks) / (2 * count), 0.01, 0.99))
        coordinates = (points - self._center) @ self._axes
        return np.column_stack([np.ones(len(points)), coordinates, scores, scores**2])

    def _best_neighbourhood(self, judged: Array) -> tuple[int, Array]:
        """How many neighbours predict the sizes best, or 0 for none; and the scales they give."""
        own = self._sizes[judged]
        counts = [count for count in _NEIGHBOURS if count < self._tree.n - 1]
        if not counts:
            return 0, np.ones(len(own))

        def batch(part: slice) -> Array:
            rows = judged[part]
            distance, near = self._tree.query(self._tree.data[rows], counts[0] + 2)
            # Among coincident sites a row need not be its own first neighbour.
            others = np.where(near == rows[:, None], near[:, :1], near)[:, 1:]
            return np.array(
                [self._local(distance[:, 1 : n + 2], others[:, : n + 1]) for n in counts]
            )

        scales = np.hstack(map_batches(batch, len(judged), _POINTS_A_BATCH))
        gains = _misfit(own, 1.0) - _misfit(own, scales)
        best = int(gains.mean(axis=1).argmax())
        if gains[best].mean() <= gains[best].std() / np.sqrt(len(own)):
            return 0, np.ones(len(own))
        return counts[best], scales[best]

    def _local(self, distance: Array, near: Array) -> Array:
        """Weights fall to zero at the last neighbour, so that the scale has no jumps."""
        distance, near = distance[:, _PASSED_OVER:], near[:, _PASSED_OVER:]
        reach = np.maximum(distance[:, -1:], np.finfo(float).tiny)
        weights = (1 - (distance / reach) ** 2) ** 2
        # From afar all neighbours are about as distant, and must still count.
        weights *= distance.shape[1] / 3 / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        total = weights.sum(axis=1) + _PRIOR_ROWS
        sizes = self._sizes[near]
        scale = np.ones(len(near))
        for _ in range(_STEPS):
            clipped = np.minimum(sizes, _CLIP * scale[:, None])
            scale = ((weights * clipped).sum(axis=1) + _PRIOR_ROWS) / total
        return scale


def _misfit(sizes: Array, scale: Array | float) -> Array:
    """Minus the log likelihood of an exponential with a power tail; the M-estimate minimises it."""
    ratio = sizes / scale
    return np.log(scale) + np.minimum(ratio, _CLIP) + _CLIP * np.log(np.maximum(ratio / _CLIP, 1))


def _scale(sizes: Array) -> float:
    """Among many ties it is that of the others."""
    sizes = sizes[sizes > 1e-9 * np.quantile(sizes, 0.99)]
    if not sizes.size:
        return np.finfo(float).tiny ** 0.5
    bounds = np.log([sizes.min() / 2, 2 * sizes.max()])
    log = optimize.brentq(lambda log: np.minimum(sizes / np.exp(log), _CLIP).mean() - 1, *bounds)
    return float(np.exp(log))


def _trend(columns: Array, dim: int, sizes: Array) -> tuple[Array, Array]:
    """The log scale's slopes on columns added in turn, and each row's own share in its value.

    The `dim` coordinates are added together, so that it does not matter how they are turned.
    """
    groups = [[*range(1, dim + 1)], *([place] for place in range(dim + 1, columns.shape[1]))]
    chosen = [0]
    slopes = np.zeros(columns.shape[1])
    while True:
        axes, upper = np.linalg.qr(columns[:, chosen])
        for _ in range(2 * _STEPS):
            scores = np.minimum(sizes / np.exp(columns @ slopes), _CLIP) - 1
            slopes[chosen] += np.linalg.solve(upper, scores @ axes)
        others = columns - axes @ (axes.T @ columns)
        evidence = np.array([_evidence(others[:, group], scores) for group in groups])
        if evidence.max() <= -np.log(_BY_CHANCE) or len(chosen) > _MOST_COLUMNS:
            return slopes, np.square(axes[:, 1:]).sum(axis=1) * scores
        # Equally good columns, such as the two of a category, go in their order.
        chosen += groups[int(np.argmax(evidence >= (1 - 1e-9) * evidence.max()))]


def _evidence(columns: Array, scores: Array) -> float:
    """Minus the log p-value of the score test; zero for columns of which only rounding is left."""
    axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    if lengths[-1] < _THIN or scores.std() < _THIN:
        return 0.0
    statistic = np.square(scores @ axes).sum() / scores.var()
    evidence = -float(stats.chi2.logsf(statistic, len(lengths)))
    return evidence if np.isfinite(evidence) else statistic / 2  # the p-value has underflowed
