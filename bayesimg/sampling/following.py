"""Coordinates in which a graph's variables follow its scales, so that there is no funnel.

A coefficient that the data barely see shrinks with its prior's scale, and a clear one stays put.
How each one's center and spread depend on each scale is measured from the graph's gradients, and
interpolated. Any such change of coordinates leaves the posterior exact; a good one makes it quick.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from bayesimg.sampling.curvature import Whitened
from freq.types import Array

_SLACKEST = 0.02  # stiffness; less, or a negative one, is noise
_UPDATES = 3


class Following:
    """The `inner` target's coordinates are ``center(d) + exp(growth(d)) * white``.

    Here d is `own_root` times white at the `shared` places, where it stands itself. Both functions
    are sums of a spline for each scale, with `nodes` on each side, in units of its `spacing`.
    The `probes` are standard normal draws in rows, at which the gradients are taken.
    """

    def __init__(
        self, inner: Whitened, shared: Array, spacing: Array, nodes: Array, probes: Array
    ) -> None:
        self.size = inner.size
        self.own_root = np.eye(len(shared))
        self._inner = inner
        self._shared = shared
        self._spacing = spacing
        self._reach = nodes[-1]
        grid = np.r_[-nodes[::-1], 0, nodes]
        self._spline = CubicSpline(grid, np.eye(len(grid)), bc_type="natural")
        self._probes = probes / np.sqrt((probes**2).mean(axis=0))
        response = _Response(inner, shared, self._probes)
        tables = [response.along(step, nodes) for step in np.diag(spacing)]
        self._tables: Array = np.reshape(tables, (len(shared), len(grid), 2 * self.size))

    def points(self, white: Array) -> Array:
        """For draws in rows."""
        return self._inner.points(np.array([self._inward(each)[0] for each in white]))

    def log_density(self, white: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            inner, growth, slopes = self._inward(white)
            value, gradient = self._inner.log_density(inner)
            if not np.isfinite(value):
                return -np.inf, np.zeros(self.size)
            by_white = gradient * np.exp(growth)
        by_nodes = self._tables @ np.concatenate([gradient, by_white * white + 1])
        by_scales = gradient[self._shared] + (by_nodes * slopes).sum(axis=1) / self._spacing
        by_white[self._shared] = by_scales @ self.own_root
        return value + growth.sum(), by_white

    def marginal(self, shared: Array) -> tuple[float, Array]:
        """Nearly the log density of the shared scales alone: the mean over typical points."""
        whites = np.vstack([self._probes, -self._probes])
        whites[:, self._shared] = shared
        values, gradients = zip(*map(self.log_density, whites), strict=True)
        return float(np.mean(values)), np.mean(gradients, axis=0)[self._shared]

    def _inward(self, white: Array) -> tuple[Array, Array, Array]:
        """The inner coordinates, the growth, and the slope of each node's weight (scale, node)."""
        change = self.own_root @ white[self._shared]
        place = change / self._spacing
        inside = np.clip(place, -self._reach, self._reach)
        slopes = self._spline(inside, 1)
        weights = self._spline(inside) + slopes * (place - inside)[:, None]
        center, growth = (weights.ravel() @ self._tables.reshape(weights.size, -1)).reshape(2, -1)
        inner = center + np.exp(growth) * white
        inner[self._shared] = change
        return inner, growth, slopes


class _Response:
    """In a posterior's bulk the gradient has mean 0, and its product with white has mean -1.

    A state is a center and a growth, in two rows. They change with the scales so as to keep these
    two means, the pull and the stiffness, as they are at the origin.
    """

    def __init__(self, inner: Whitened, shared: Array, probes: Array) -> None:
        self._inner = inner
        self._shared = shared
        self._probes = np.vstack([probes, -probes])
        self._origin = np.zeros((2, inner.size))
        unmoved = np.zeros(len(shared))
        self._wanted = self._moments(unmoved, self._origin)
        wider = self._moments(unmoved, self._origin + np.array([[0], [1]]))
        # Stiffness goes with the square of a normal variable's spread, and with a Laplace one's.
        self._power = np.clip(wider[1] - self._wanted[1], 1, 2)

    def along(self, step: Array, nodes: Array) -> list[Array]:
        """The states at these multiples of a `step` in the scales, on both sides and rising."""
        sides = []
        for sign in (-1, 1):
            states = [self._origin]
            slope = 0 * self._origin
            for node, gap in zip(nodes, np.diff(nodes, prepend=0), strict=True):
                states.append(self._solved(sign * node * step, states[-1] + gap * slope))
                slope = (states[-1] - states[-2]) / gap
            sides.append(states[1:])
        return [*reversed(sides[0]), self._origin, *sides[1]]

    def _solved(self, scales: Array, state: Array) -> Array:
        """By steps for each coordinate alone, which are halved if together they do harm."""
        miss = self._moments(scales, state) - self._wanted
        length = 1.0
        for _ in range(_UPDATES):
            stiffness = np.maximum(np.exp(miss[1] + self._wanted[1]), 0.2)
            growth = -miss[1] / self._power
            trial = state + length * np.array([miss[0] * np.exp(state[1]) / stiffness, growth])
            new_miss = self._moments(scales, trial) - self._wanted
            if not np.linalg.norm(new_miss) < np.linalg.norm(miss):
                length /= 2
                continue
            solved = np.linalg.norm(new_miss) < np.linalg.norm(miss) / 10
            state = trial
            miss = new_miss
            if solved:
                break
        return state

    def _moments(self, scales: Array, state: Array) -> Array:
        """The pull, and the logarithm of the stiffness."""
        spread = np.exp(state[1])
        whites = state[0] + spread * self._probes
        whites[:, self._shared] = scales
        gradients = spread * np.array([self._inner.log_density(white)[1] for white in whites])
        gradients[:, self._shared] = 0
        stiffness = -(gradients * self._probes).mean(axis=0)
        return np.array([gradients.mean(axis=0), np.log(np.maximum(stiffness, _SLACKEST))])
