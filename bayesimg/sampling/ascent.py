"""The maximum of a smooth log density, however badly it is scaled."""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, cg

from bayesimg.sampling import curvature
from bayesimg.sampling.curvature import LogDensity, Root
from freq.types import Array

_GAP = 1e-9  # in the log density: the mode is then within 5e-5 standard deviations
_ROUNDS = 25
_STEP = 1e-4  # of a standard deviation, for the curvature at a point
_CHEAP_ROUNDS = 3
_CONFIRMATIONS = 4
_SETTLED = 1e3  # a curvature within this factor of the one assumed was measured well
_MOST_PRODUCTS = 1000


class Summit(NamedTuple):
    """Where a climb ended, the root there, and whether it is a maximum; a `strict` one is alone."""

    point: Array
    root: Root
    reached: bool
    strict: bool = False


def ascend(density: LogDensity, point: Array, root: Root, steps: int) -> Array:
    """A higher point, after at most so many steps of L-BFGS in whitened coordinates."""
    base = density(point)[0]
    transposed = root.T
    best = (0.0, point)

    def objective(white: Array) -> tuple[float, Array]:
        nonlocal best
        trial = point + root @ white
        value, gradient = density(trial)
        if value - base > best[0]:
            best = (value - base, trial)
        # A line search retreats from a moderate wall, and gives up at an infinite one.
        wall = 1e3 * (1 + best[0])
        if not base - value < 1e10 * wall:
            return wall, np.zeros_like(white)
        return base - value, -(transposed @ gradient)

    options = {"maxiter": steps, "maxfun": 3 * steps, "ftol": 0, "gtol": 1e-8, "maxls": 30}
    optimize.minimize(objective, 0 * point, jac=True, method="L-BFGS-B", options=options)
    return best[1]


def climb(
    density: LogDensity, point: Array, root: Root, rng: np.random.Generator, *, thorough: bool
) -> Summit:
    """Ascend and whiten in turn, until Newton's method promises no more than a rounding error.

    A `thorough` climb measures the whole Hessian if it can, and so tells a maximum from a saddle.
    Another does that only when cheaper rounds have failed.
    """
    size = len(point)
    level_rounds = 0
    for turn in range(_ROUNDS):
        point = ascend(density, point, root, int(np.clip(size, 100, 1000)))
        dense = size <= curvature.LARGEST_DENSE and (thorough or turn >= _CHEAP_ROUNDS)
        if not dense:
            root, _ = curvature.probed(density, point, root, _STEP, rng)
            point, gap = _polish(density, point, root, _MOST_PRODUCTS)
            if gap < _GAP:
                return Summit(point, root, True)
            continue
        found = curvature.measure(density, point, root, _STEP)
        way_up = root @ found.axes[:, 0] / np.sqrt(found.trusted[0])
        root = curvature.whitened(root, found)
        point, gap = _polish(density, point, root, 0)
        level_rounds = level_rounds + 1 if gap < _GAP else 0
        if found.values[0] < -curvature.FLATTEST and (higher := _beside(density, point, way_up)):
            point = higher[0]
            level_rounds = 0
        # A direction that seems flat may only have been measured over too short a distance.
        strict = 1 / _SETTLED < found.values[0] <= found.values[-1] < _SETTLED
        if level_rounds >= (1 if strict else _CONFIRMATIONS):
            return Summit(point, root, True, strict)
    return Summit(point, root, False)


def _beside(density: LogDensity, point: Array, direction: Array) -> list[Array]:
    """The points along a direction of upward curvature that are higher."""
    level = density(point)[0] + _GAP
    trials = (point + length * direction for length in (1, -1, 0.1, -0.1, 0.01, -0.01))
    return [trial for trial in trials if density(trial)[0] > level]


def _polish(density: LogDensity, point: Array, root: Root, products: int) -> tuple[Array, float]:
    """Newton's steps, which need no differences of rounded values, and the rise still promised.

    With no `products` of the Hessian to spend, the root is taken to be exact.
    """

    def times(white: Array) -> Array:
        length = np.linalg.norm(white) or 1.0
        return length * curvature.pushed(density, point, root, white[:, None] / length, _STEP)

    hessian = LinearOperator((len(point),) * 2, times, dtype=float)
    value, gradient = density(point)
    for left in reversed(range(4)):
        slope = root.T @ gradient
        step, failed = cg(hessian, slope, rtol=1e-3, maxiter=products) if products else (slope, 0)
        gap = np.inf if failed else abs(slope @ step) / 2
        if not left or gap < _GAP**2:
            break
        trial = point + root @ step
        new_value, new_gradient = density(trial)
        flatter = np.linalg.norm(root.T @ new_gradient) < np.linalg.norm(slope)
        if not (flatter and new_value > value - _GAP - 1e-12 * abs(value)):
            break
        point = trial
        value = new_value
        gradient = new_gradient
    return point, gap
