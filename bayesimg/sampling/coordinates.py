"""Coordinates in which NUTS can sample a user's graph."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesimg.sampling import curvature
from bayesimg.sampling.ascent import ascend
from bayesimg.sampling.curvature import LogDensity, Root, Whitened, side_by_side
from bayesimg.sampling.following import Following
from freq.types import Array

_ROUNDS = 6
_SCALE_ROUNDS = 6
_AVERAGINGS = 3
_PROBES = 6  # and four times as many for kinks, whose gradients jump
_STEPS = 200
_ROUND_ENOUGH = 30.0  # a ratio of curvatures from which one whitening leaves little to gain
_LARGEST_DENSE_KINKED = 400  # long trajectories cannot afford a dense root
# Where the others' response to a scale is measured, in its standard deviations. They reach far,
# since a funnel's neck is a longer tail than the curvature at the mode suggests.
_NODES = np.array([1.0, 2.2, 3.8, 6.0, 9.0])
_STRIDE = 1.5  # of a log scale in one round, over which the others' response to it is trusted


class Start(NamedTuple):
    """A point of a graph, the places of its `scales` and of the `others`, and the others' root.

    Scales are the variables that are constrained, or that the priors of others depend on. The
    `shared` ones are the few among them that may each act on many others.
    """

    point: Array
    at_fit: bool
    scales: Array
    shared: Array
    others: Array
    root: Root


def for_nuts(
    density: LogDensity, start: Start, kinked: bool, rng: np.random.Generator
) -> Whitened | Following:
    """Centred where the posterior's mass is, and whitened by the graph's own curvature there.

    A hierarchical graph's joint mode lies in the neck of a funnel, if it has one at all. So the
    scales are fitted to draws of the other variables, and those to the scales, in turn.
    """
    search = _Search(density, start, kinked, rng)
    if not (start.at_fit and len(start.scales)):
        search.fit_others()
    if not len(start.scales):
        return search.whitened()
    search.fit_scales(start.scales)
    local = np.setdiff1d(start.scales, start.shared)
    for rounds_left in reversed(range(_SCALE_ROUNDS)):
        search.fit_others()
        search.fit_scales(local)
        if not len(start.shared):
            continue
        search.align()
        linear = search.linear()
        if not np.isfinite(linear.marginal(np.zeros(len(start.shared)))[0]):
            break  # probes leave the support, and so say little
        root = _marginal_root(linear, np.eye(len(start.shared)))
        step = ascend(linear.marginal, np.zeros(len(root)), root, _STEPS // 10)
        if not rounds_left or np.abs(np.linalg.solve(root, step)).max() < 1:
            return search.following(root)
        search.move(linear, step)
    return search.whitened()


class _Search:
    """A point, the root of the others' covariance given the scales, and each scale's spread."""

    def __init__(
        self, density: LogDensity, start: Start, kinked: bool, rng: np.random.Generator
    ) -> None:
        self._density = density
        self._others = start.others
        self._shared = start.shared
        self._kinked = kinked
        self._rng = rng
        self._point = start.point.copy()
        self._root = start.root
        self._spread = np.ones(len(start.point))
        self._probes = rng.standard_normal((_PROBES * (4 if kinked else 1), len(start.point)))
        largest = _LARGEST_DENSE_KINKED if kinked else curvature.LARGEST_DENSE
        self._dense = len(start.others) <= largest
        self._aligns = self._dense and not kinked and len(start.shared) > 0

    def whitened(self) -> Whitened:
        root = side_by_side(self._root, self._others, self._spread.copy())
        return Whitened(self._density, self._point.copy(), root)

    def fit_others(self) -> None:
        """Near their mode, with a root for the curvature across a standard deviation."""
        density = curvature.restricted(self._density, self._point, self._others)
        whiten = curvature.whitened if self._aligns else curvature.roughly_whitened
        point = self._point[self._others]
        for _ in range(_ROUNDS):
            point = ascend(density, point, self._root, _STEPS)
            if self._dense and not self._kinked:
                found = curvature.measure(density, point, self._root, 1.0)
                self._root = whiten(self._root, found)
                ratio = max(found.trusted.max(), 1) / min(found.trusted.min(), 1)
            else:
                self._root, ratio = curvature.probed(density, point, self._root, 1.0, self._rng)
            near = self._kinked or np.linalg.norm(self._root.T @ density(point)[1]) < 1
            if ratio < _ROUND_ENOUGH and near:
                break
        for _ in range(_AVERAGINGS if self._kinked and self._dense else 0):
            found, slope = curvature.averaged(density, point, self._root, self._rng)
            step = self._root @ (found.axes @ (slope @ found.axes / np.maximum(found.trusted, 1)))
            point = point + step if np.isfinite(density(point + step)[0]) else point
            self._root = curvature.whitened(self._root, found)
        self._point[self._others] = point

    def fit_scales(self, places: Array) -> None:
        """Near their mode given a draw of the others."""
        if not len(places):
            return
        typical = self._point.copy()
        typical[self._others] += self._root @ self._rng.standard_normal(len(self._others))
        typical = typical if np.isfinite(self._density(typical)[0]) else self._point
        density = curvature.restricted(self._density, typical, places)
        point = self._point[places]
        for _ in range(2):
            spread = curvature.scales(density, point, self._rng)
            spread = np.minimum(spread, np.maximum(np.abs(point), 1))
            point = ascend(density, point, sparse.diags_array(spread), _STEPS)
        self._point[places] = point
        self._spread[places] = curvature.scales(density, point, self._rng)

    def align(self) -> None:
        """Turn the root to the axes along which the curvature changes with the shared scales."""
        if not self._aligns:
            return
        moved = self._point.copy()
        unequal = self._rng.permutation(np.linspace(1, 0.3, len(self._shared)))
        moved[self._shared] += unequal * np.minimum(10 * self._spread[self._shared], 1)
        density = curvature.restricted(self._density, moved, self._others)
        found = curvature.measure(density, moved[self._others], self._root, 1.0)
        self._root = self._root @ found.axes

    def move(self, target: Following, step: Array) -> None:
        """The shared scales by at most a stride of this `step`, and the others with them."""
        white = np.zeros((1, target.size))
        white[0, self._shared] = step * min(1, _STRIDE / np.abs(step * self._log_units).max())
        self._point = target.points(white)[0]

    def linear(self) -> Following:
        """From the others' response to small changes in the shared scales."""
        spacing = np.full(len(self._shared), 0.5)
        return Following(self.whitened(), self._shared, spacing, np.ones(1), self._probes)

    def following(self, root: Array) -> Following:
        """Across the whole range of the shared scales, whose covariance has about this `root`."""
        spacing = np.minimum(np.linalg.norm(root, axis=1), _STRIDE / self._log_units)
        target = Following(self.whitened(), self._shared, spacing, _NODES, self._probes)
        target.own_root = _marginal_root(target, root)
        return target

    @property
    def _log_units(self) -> Array:
        """Of each shared scale's whitened coordinate; a wider spread is not of a logarithm."""
        return np.minimum(self._spread[self._shared], 1)


def _marginal_root(target: Following, root: Array) -> Array:
    for _ in range(2):
        found = curvature.measure(target.marginal, np.zeros(len(root)), root, 0.3)
        root = curvature.whitened(root, found)
    return root
