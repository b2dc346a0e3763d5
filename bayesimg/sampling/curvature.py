"""Coordinates in which a log density is nearly a standard normal's, from its gradients alone.

A root W maps whitened coordinates to the density's own, so WW' stands for the inverse Hessian. It
is an array, a sparse matrix or a `LinearOperator`. Curvature comes from differences of gradients,
since not every operation in a graph has a second derivative. A `step` of 1 measures it across
about a standard deviation, which gives a kink the curvature that a sampler feels.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from freq.types import Array

LogDensity = Callable[[Array], tuple[float, Array]]
"""The value and its gradient; minus infinity and zeros outside the support."""
Root = Any

LARGEST_DENSE = 4000  # parameters; beyond, a Hessian's decomposition takes minutes
FLATTEST = 1e-4  # curvature that one measurement is trusted with, so a scale grows 100-fold at most
_STIFFEST = 1e12
_SMALL = 300  # parameters, for which a dense product is quicker than calling an operator
_PROBES = 12
_PAIRS_A_PARAMETER = 8
_STIFF_DIRECTIONS = 24
_HARMLESS = 2.5  # a curvature within this factor of the usual one hardly slows NUTS
_RETREATS = 12  # of a step that leaves the support


class Curvature(NamedTuple):
    """The eigenvalues of minus the whitened Hessian, rising, and their `axes` in columns."""

    values: Array
    axes: Array

    @property
    def trusted(self) -> Array:
        return np.clip(np.abs(self.values), FLATTEST, _STIFFEST)


class Whitened:
    """The graph's vector is ``center + root @ white``."""

    def __init__(self, density: LogDensity, center: Array, root: Root) -> None:
        self._density = density
        self._center = center
        self.size = len(center)
        self._root = root @ np.eye(self.size) if self.size <= _SMALL else root
        self._transposed = self._root.T

    def points(self, white: Array) -> Array:
        """For draws in rows."""
        return self._center + (self._root @ white.T).T

    def log_density(self, white: Array) -> tuple[float, Array]:
        value, gradient = self._density(self._center + self._root @ white)
        return value, self._transposed @ gradient


def pushed(density: LogDensity, point: Array, root: Root, directions: Array, step: float) -> Array:
    """Minus the whitened Hessian times the columns of `directions`."""
    shifts = np.ascontiguousarray((root @ directions).T)
    changes = np.zeros_like(shifts)
    for shift, change in zip(shifts, changes, strict=True):
        for length in step * 0.125 ** np.arange(_RETREATS):
            before, slope_before = density(point - length * shift)
            after, slope_after = density(point + length * shift)
            if np.isfinite(before + after):
                change[:] = (slope_before - slope_after) / (2 * length)
                break
    return np.clip(np.nan_to_num(root.T @ changes.T), -1e100, 1e100)


def measure(
    density: LogDensity, point: Array, root: Root, step: float, within: Array | None = None
) -> Curvature:
    """In all directions, or `within` the span of some orthonormal columns."""
    hessian = pushed(density, point, root, np.eye(len(point)) if within is None else within, step)
    hessian = hessian if within is None else within.T @ hessian
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return Curvature(values, axes if within is None else within @ axes)


def averaged(
    density: LogDensity, point: Array, root: Root, rng: np.random.Generator
) -> tuple[Curvature, Array]:
    """The curvature and the whitened gradient, averaged over normal draws about the point.

    At a mode many kinks meet, so differences there overstate some curvatures and miss others.
    """
    white = rng.standard_normal((_PAIRS_A_PARAMETER * len(point) + 100, len(point)))
    shifts = (root @ white.T).T
    ahead = np.array([density(point + shift)[1] for shift in shifts]).T
    behind = np.array([density(point - shift)[1] for shift in shifts]).T
    hessian = np.linalg.solve(white.T @ white, white.T @ (root.T @ (behind - ahead)).T / 2)
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    # The regression's noise can make a curvature seem far lower than it is.
    return Curvature(np.maximum(values, 0.3), axes), root.T @ (ahead + behind).mean(axis=1) / 2


def whitened(root: Root, curvature: Curvature) -> Array:
    """By the symmetric root, which keeps the coordinates that a sampler's own scales refer to."""
    return root @ (curvature.axes / np.sqrt(curvature.trusted) @ curvature.axes.T)


def roughly_whitened(root: Root, curvature: Curvature) -> Root:
    """Only along the axes that stand out, if they are few: a dense root slows every gradient."""
    usual = float(np.median(curvature.trusted))
    relative = curvature.trusted / usual
    outlying = np.abs(np.log(relative)) > np.log(_HARMLESS)
    if isinstance(root, np.ndarray) or 4 * outlying.sum() > len(relative):
        return whitened(root, curvature)
    return _shrunk(root * usual**-0.5, curvature.axes[:, outlying], relative[outlying])


def probed(
    density: LogDensity, point: Array, root: Root, step: float, rng: np.random.Generator
) -> tuple[Root, float]:
    """Whitened along the stiffest directions, and then by coordinate, from a few gradients.

    Beside the root comes the largest factor by which a curvature changed.
    """
    within = rng.standard_normal((len(point), min(_STIFF_DIRECTIONS, len(point))))
    for _ in range(3):
        within = np.linalg.qr(pushed(density, point, root, np.linalg.qr(within)[0], step))[0]
    stiffest = measure(density, point, root, step, within)
    relative = stiffest.trusted / stiffest.trusted.min()
    outlying = relative > _HARMLESS**2
    root = _shrunk(root, stiffest.axes[:, outlying], relative[outlying])
    sizes = _row_sizes(density, point, root, step, rng)
    return rescaled(root, sizes**-0.5), max(relative.max(), sizes.max(), 1 / sizes.min())


def scales(density: LogDensity, point: Array, rng: np.random.Generator) -> Array:
    """About each coordinate's standard deviation given the others, whatever its units."""
    found = np.full(len(point), 1e-3)
    for _ in range(10):
        sizes = _row_sizes(density, point, sparse.diags_array(found), 1.0, rng)
        found = found / np.sqrt(np.minimum(sizes, 1 / FLATTEST))
        if np.abs(np.log(sizes)).max() < np.log(_HARMLESS):
            break
    return found


def rescaled(root: Root, factors: Array) -> Root:
    """With each whitened coordinate stretched by its factor."""
    diagonal = sparse.diags_array(factors)
    return root @ (aslinearoperator(diagonal) if isinstance(root, LinearOperator) else diagonal)


def operator(size: int, colour: Callable[[Array], Array], pull: Callable[[Array], Array]) -> Root:
    """From a root's product and its transpose's, each with a matrix of columns."""
    return LinearOperator(
        (size, size),
        matvec=lambda white: colour(white.reshape(size, 1)),
        rmatvec=lambda gradient: pull(gradient.reshape(size, 1)),
        matmat=colour,
        rmatmat=pull,
        dtype=float,
    )


def side_by_side(first: Root, places: Array, spread: Array) -> Root:
    """A root that is `first` at some `places`, and has the given `spread` at the others."""
    if len(places) == len(spread) and (np.diff(places) > 0).all():
        return first
    transposed = first.T

    def times(matrix: Root, columns: Array) -> Array:
        out = spread[:, None] * columns
        out[places] = matrix @ columns[places]
        return out

    return operator(len(spread), lambda w: times(first, w), lambda g: times(transposed, g))


def restricted(density: LogDensity, point: Array, places: Array) -> LogDensity:
    """As a function of some coordinates, with the others held at `point`."""
    held = point.copy()

    def of_some(some: Array) -> tuple[float, Array]:
        held[places] = some
        value, gradient = density(held)
        return value, gradient[places]

    return of_some


def _row_sizes(
    density: LogDensity, point: Array, root: Root, step: float, rng: np.random.Generator
) -> Array:
    """The norms of the Hessian's rows; unlike estimates of its diagonal they are never negative."""
    signs = rng.choice([-1.0, 1.0], (len(point), _PROBES))
    sizes = np.sqrt((pushed(density, point, root, signs, step) ** 2).mean(axis=1))
    return np.clip(sizes, FLATTEST, _STIFFEST)


def _shrunk(root: Root, axes: Array, curvatures: Array) -> Root:
    if not len(curvatures):
        return root
    changes = axes * (curvatures**-0.5 - 1)
    if isinstance(root, np.ndarray):
        return root + root @ changes @ axes.T
    transposed = root.T

    def corrected(columns: Array) -> Array:
        return columns + changes @ (axes.T @ columns)

    return operator(len(axes), lambda w: root @ corrected(w), lambda g: corrected(transposed @ g))
