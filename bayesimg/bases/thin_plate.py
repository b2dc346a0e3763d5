"""Thin-plate splines in any dimension, in the basis that diagonalises their energy."""

from functools import cached_property
from itertools import product
from math import comb, factorial, gamma, perm, pi, prod

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from bayesimg._errors import InputError
from freq.parallel import map_batches
from freq.ridge.problem import ROWS_A_BATCH, gram
from freq.types import Array

_NEGLIGIBLE = 1e-14  # of the largest eigenvalue; no penalty lets such rough functions in


class ThinPlateBasis:
    """Splines of an `order` with the given `knots`, or with one at every distinct point.

    Attributes
    ----------
    values : shape (point, function)
        Orthonormal columns, the polynomials first.
    energy : shape (function,)
        In the points' own coordinates; zero for the polynomials.
    """

    def __init__(self, points: Array, order: int, knots: Array | None = None) -> None:
        dim = points.shape[1]
        self.order = order
        self.exact = knots is None
        self._center = points.mean(axis=0)
        self._radius = np.sqrt(((points - self._center) ** 2).sum(axis=1).mean())
        self._powers = sorted(p for p in product(range(order), repeat=dim) if sum(p) < order)
        self.null_dimension = len(self._powers)
        if knots is None:
            self.knots, site, counts = np.unique(
                points, axis=0, return_inverse=True, return_counts=True
            )
            at_knots, strength, self._radial, self._polynomial = self._decompose(np.sqrt(counts))
            self.values = at_knots[site.ravel()]
        else:
            self.knots = knots
            self.values, strength = self._reduced(points)
        rough = self._radius ** (dim - 2 * order) / strength
        self.energy = np.r_[np.zeros(self.null_dimension), rough]

    def evaluate(self, points: Array, coefficients: Array, derivative: tuple[int, ...]) -> Array:
        """Splines at `points`, one for each column of `coefficients`, or a single one."""
        radial, polynomial = self._radial @ coefficients, self._polynomial @ coefficients

        def batch(part: slice) -> Array:
            at = self._standard(points[part])
            return self._kernel(at, derivative) @ radial + self._plane(at, derivative) @ polynomial

        parts = map_batches(batch, len(points), ROWS_A_BATCH)
        return np.concatenate(parts) / self._radius ** sum(derivative)

    def _decompose(self, root: Array) -> tuple[Array, Array, Array, Array]:
        """Functions orthonormal at the knots under the weights `root`²: their values there,
        their inverse energies, and their coefficients on the kernels and on the monomials."""
        count = self.null_dimension
        plane = root[:, None] * self._plane(self._knots)
        strength = np.linalg.svd(plane, compute_uv=False)
        if strength[-1] < 1e-7 * strength[0]:
            raise InputError(_degenerate(self.order, self.knots.shape[1]))
        flat, upper = np.linalg.qr(plane)
        kernel = root[:, None] * self._kernel(self._knots) * root
        # Projected off the polynomials, which then take eigenvalues below all the others.
        across = kernel @ flat
        size = np.abs(kernel).sum(axis=1).max()
        half = across - flat @ (flat.T @ across - size * np.eye(count)) / 2
        kernel -= np.hstack([flat, half]) @ np.hstack([half, flat]).T
        strength, vectors = linalg.eigh(kernel, overwrite_a=True, driver="evd", check_finite=False)
        keep = np.flatnonzero(strength > _NEGLIGIBLE * size)[::-1]
        strength, vectors = strength[keep], vectors[:, keep]
        radial = np.hstack([0 * flat, vectors / strength])
        polynomial = np.linalg.solve(upper, np.eye(count, radial.shape[1]) - across.T @ radial)
        values = np.hstack([flat, vectors]) / root[:, None]
        return values, strength, root[:, None] * radial, polynomial

    def _reduced(self, points: Array) -> tuple[Array, Array]:
        """The same for points that outnumber the knots; the values are transformed in place."""
        count = self.null_dimension
        _, strength, radial, self._polynomial = self._decompose(np.ones(len(self.knots)))
        flat, upper = np.linalg.qr(self._plane(self._standard(points)))
        radial = radial[:, count:] * np.sqrt(strength)  # unit energy
        values = np.empty((len(points), count + len(strength)))
        values[:, :count] = flat
        rough = values[:, count:]

        def fill(part: slice) -> None:
            rough[part] = self._kernel(self._standard(points[part])) @ radial

        def project(part: slice) -> None:
            rough[part] -= flat[part] @ across

        def rotate(part: slice) -> None:
            rough[part] = rough[part] @ turn

        map_batches(fill, len(points), ROWS_A_BATCH)
        across = flat.T @ rough
        map_batches(project, len(points), ROWS_A_BATCH)
        strength, vectors = np.linalg.eigh(gram(rough, np.ones(len(points))))
        # Rounding in the Gram matrix must leave the columns orthonormal to several digits.
        keep = np.flatnonzero(strength > 1e-12 * strength[-1])[::-1]
        turn = np.zeros_like(vectors)
        turn[:, : len(keep)] = vectors[:, keep] / np.sqrt(strength[keep])
        map_batches(rotate, len(points), ROWS_A_BATCH)
        turn = turn[:, : len(keep)]
        self._radial = np.hstack([np.zeros((len(radial), count)), radial @ turn])
        self._polynomial = np.linalg.solve(upper, np.hstack([np.eye(count), -across @ turn]))
        return values[:, : count + len(keep)], strength[keep]

    @cached_property
    def _knots(self) -> Array:
        return self._standard(self.knots)

    def _standard(self, points: Array) -> Array:
        return (points - self._center) / self._radius

    def _plane(self, at: Array, derivative: tuple[int, ...] = ()) -> Array:
        """The monomials of degree below the order, or a derivative of them."""
        orders = derivative or (0,) * at.shape[1]
        factors = [prod(map(perm, power, orders)) for power in self._powers]
        return (at[:, None] ** np.maximum(np.subtract(self._powers, orders), 0)).prod(2) * factors

    def _kernel(self, at: Array, derivative: tuple[int, ...] = ()) -> Array:
        """Kalogridis's η at the distances to the knots, or a derivative of it.

        As a function g of t = r², its derivatives follow from those of g as Hermite's do.
        """
        dim = at.shape[1]
        squares = cdist(at, self._knots, "sqeuclidean")
        if not any(derivative):
            return _radial(squares, self.order, dim, 0)
        total = np.zeros_like(squares)
        for pairs in product(*(range(n // 2 + 1) for n in derivative)):
            term = _radial(squares, self.order, dim, sum(derivative) - sum(pairs))
            for axis, (n, j) in enumerate(zip(derivative, pairs, strict=True)):
                offset = 2 * np.subtract.outer(at[:, axis], self._knots[:, axis])
                term *= perm(n, 2 * j) / factorial(j) * offset ** (n - 2 * j)
            total += term
        return total


def _radial(squares: Array, order: int, dim: int, n: int) -> Array:
    """The nth derivative of η with respect to r²; zero at a knot."""
    power = order - dim / 2
    safe = np.where(squares > 0, squares, 1)
    plain, logged = (1.0, 0.0) if dim % 2 else (0.0, 0.5)
    for step in range(n):
        plain, logged = plain * (power - step) + logged, logged * (power - step)
    size = 1 / (4**order * pi ** (dim / 2) * factorial(order - 1))
    size *= gamma(-power) if dim % 2 else 2 * (-1) ** int(power + 1) / factorial(int(power))
    shape = plain + logged * np.log(safe) if logged else plain
    return size * shape * safe ** (power - n) * (squares > 0)


def null_dimension(order: int, dim: int) -> int:
    return comb(order + dim - 1, dim)


def spread_knots(points: Array, count: int) -> Array:
    """Each knot is the point farthest from those before it, so rotation does not change them."""
    centred = points - points.mean(axis=0)
    distance = (centred**2).sum(axis=1)
    chosen = []
    for step in range(count):
        # Ties, as on a grid, go to the first row whatever the rounding.
        chosen.append(int(np.argmax(distance >= (1 - 1e-7) * distance.max())))
        latest = cdist(centred[chosen[-1:]], centred, "sqeuclidean")[0]
        distance = np.minimum(distance, latest) if step else latest
    return points[chosen]


def _degenerate(order: int, dim: int) -> str:
    if order == 2:
        where = ": they lie on one line" if dim == 2 else ": they lie on one plane"
    else:
        where = f", or lie on one curve or surface of degree {order - 1}"
    return (
        f"The sites are collinear{where}, so they do not determine the polynomial part of the "
        "spline. Drop a coordinate that follows from the others, add sites, or give the "
        "coordinates comparable units."
    )
