"""Thin-plate splines in any dimension or on a sphere, in the basis that makes energy diagonal."""

from functools import cached_property
from itertools import product
from math import comb, factorial, gamma, perm, pi, prod
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayesimg.bases.smoother import Rows, SplineSmoother
from bayesimg.bases.spectrum import ROWS_IN_CACHE, Spectrum, Splines
from bayesimg.bases.sphere import free_tilts, sphere_kernel
from bayesimg.bases.unpenalised import check_covariates, check_polynomials
from bayesimg.geometry.sphere import RADIUS
from freq.parallel import map_batches, serial_blas
from freq.ridge.problem import ROWS_A_BATCH, gram
from freq.types import Array


class _Functions(NamedTuple):
    """`flat_weights` take a surface at the knots to its coefficients that have no energy."""

    values: Array
    splines: Splines
    flat_weights: Array


class ThinPlateBasis:
    """Splines of an `order` with the given `knots`, or with one at every distinct point.

    Each function is a spline plus a linear combination of any `covariates`. With `sphere`, the
    points lie on a sphere in three dimensions, and their polynomials are the constant and any
    `free_tilts`.

    Attributes
    ----------
    values : shape (point, function)
        Each row times the root of its weight. The columns are orthonormal: first the polynomials,
        then the covariates, and then the rest, the smoothest first. With a knot at every point
        they are worked out when first needed, which a `smoother` may spare.
    energy : shape (function,)
        In the points' own coordinates; zero for the first `null_dimension` functions.
    """

    def __init__(
        self,
        points: Array,
        order: int,
        knots: Array | None = None,
        *,
        covariates: pd.DataFrame | None = None,
        weights: Array | None = None,
        sphere: bool = False,
    ) -> None:
        self.order = order
        self.exact = knots is None
        self._sphere = sphere
        self._center = points.mean(axis=0)
        self._radius = np.sqrt(((points - self._center) ** 2).sum(axis=1).mean())
        self._energy_unit = self._radius ** (points.shape[1] - sphere - 2 * order)
        powers = product(range(order), repeat=points.shape[1])
        self._powers = sorted(power for power in powers if sum(power) < order)
        self._combinations = np.eye(len(self._powers))
        if sphere:
            tilts = np.array(self._powers) @ free_tilts(points)
            self._combinations = np.hstack([self._combinations[:, :1], tilts])
        self._flat_count = self._combinations.shape[1]

        table = pd.DataFrame(index=range(len(points))) if covariates is None else covariates
        linear = table.to_numpy(float)
        self._linear_center = linear.mean(axis=0)
        self._linear_unit = linear.std(axis=0)
        self.null_dimension = self._flat_count + linear.shape[1]
        # A plain basis keeps the signs that the coefficients of saved fits have.
        self._plain = weights is None and table.empty and not sphere
        weights = np.ones(len(points)) if weights is None else weights

        if knots is None:
            knots, first, site = np.unique(points, axis=0, return_index=True, return_inverse=True)
            site = site.ravel()
        self.knots = knots
        check_polynomials(self._plane(self._knots), order, points.shape[1])
        check_covariates(self._plane(self._standard(points)), table)
        free = self._unpenalised(self._standard(points), linear)
        self._rows = None
        if self.exact and np.array_equal(linear[first][site], linear):
            self._rows = Rows(site, np.sqrt(weights), np.bincount(site, weights))
            self._spectrum = Spectrum(self._knot_kernel(), np.sqrt(self._rows.summed), free[first])
            strength = self._spectrum.strength
        else:
            functions, strength = self._reduced(points, free, np.sqrt(weights)[:, None])
            self._functions = self._signed(functions)
        self._strength = strength
        self.energy = np.r_[np.zeros(self.null_dimension), self._energy_unit / strength]

    @property
    def values(self) -> Array:
        return self._functions.values

    def smoother(self, values: Array) -> SplineSmoother | None:
        """Of `values` times the roots of their weights; None unless it can spare the functions."""
        if self._rows is None or not self._spectrum.complete:
            return None
        return SplineSmoother(self, self._spectrum, self._rows, self._energy_unit, values)

    def evaluate(
        self,
        points: Array,
        coefficients: Array | Splines | None,
        derivative: tuple[int, ...] = (),
        covariates: Array | None = None,
    ) -> Array:
        """Splines at `points`: one for each column of `coefficients`, a single one, or all.

        Without `covariates`, which is how a derivative is taken, those add nothing.
        """
        radial, polynomial = self._splines(coefficients)

        def batch(part: slice) -> Array:
            at = self._standard(points[part])
            if covariates is None:
                free = self._plane(at, derivative) @ polynomial[: self._flat_count]
            else:
                free = self._unpenalised(at, covariates[part]) @ polynomial
            return self._kernel(at, derivative) @ radial + free

        parts = map_batches(batch, len(points), ROWS_A_BATCH)
        return np.concatenate(parts) / self._radius ** sum(derivative)

    @property
    def slopes(self) -> Array:
        """Each function's coefficients on the covariates, shape (covariate, function)."""
        return self._functions.splines.polynomial[self._flat_count :] / self._linear_unit[:, None]

    def unseen(self, values: Array, points: Array | None = None) -> Array:
        """The variance that values at the sites leave to a surface whose log prior is -energy / 2.

        It is zero at a knot and grows with the distance from them, as in kriging. `values` are all
        the functions at `points`, or without points they are the `slopes`.
        """
        flat, rough = np.split(values, [self.null_dimension], axis=1)
        variance = ((flat @ self._flat_covariance) * flat).sum(axis=1) - rough**2 @ self._strength
        if points is not None:
            across = self._kernel(self._standard(points)) @ self._functions.flat_weights
            variance -= 2 * (across * flat).sum(axis=1)
        return np.maximum(variance, 0) / self._energy_unit

    @cached_property
    def _flat_covariance(self) -> Array:
        weights = self._functions.flat_weights
        return weights.T @ self._knot_kernel() @ weights

    def _splines(self, coefficients: Array | Splines | None) -> Splines:
        if isinstance(coefficients, Splines):
            return coefficients
        each = self._functions.splines
        if coefficients is None:
            return each
        return Splines(each.radial @ coefficients, each.polynomial @ coefficients)

    @cached_property
    @serial_blas()
    def _functions(self) -> _Functions:
        """For rows at the knots; others have theirs from the start."""
        rows = self._rows
        assert rows is not None
        at_knots, splines = self._spectrum.functions()
        flat_weights = rows.summed[:, None] * at_knots[:, : self.null_dimension]
        values = at_knots[rows.site]
        values *= rows.root[:, None]
        return self._signed(_Functions(values, splines, flat_weights))

    def _signed(self, functions: _Functions) -> _Functions:
        """Rounding picks an eigenvector's sign, and would let units or a rotation change draws."""
        if not self._plain:
            values = functions.values
            signs = np.where(np.cos(np.arange(len(values))) @ values < 0, -1.0, 1.0)
            for columns in (values, *functions.splines, functions.flat_weights):
                columns *= signs[: columns.shape[1]]
        return functions

    def _reduced(self, points: Array, free: Array, root: Array) -> tuple[_Functions, Array]:
        """The functions and their inverse energies, for rows that the knots do not tell apart."""
        count = self.null_dimension
        monomials = self._flat_count
        spectrum = Spectrum(self._knot_kernel(), np.ones(len(self.knots)), self._plane(self._knots))
        at_knots, (radial, polynomial) = spectrum.functions()
        strength = spectrum.strength
        flat, upper = np.linalg.qr(root * free)
        radial = radial[:, monomials:] * np.sqrt(strength)  # unit energy
        values = np.empty((len(points), count + len(strength)))
        values[:, :count] = flat
        rough = values[:, count:]

        def fill(part: slice) -> None:
            rough[part] = root[part] * (self._kernel(self._standard(points[part])) @ radial)

        def project(part: slice) -> None:
            rough[part] -= flat[part] @ across

        def rotate(part: slice) -> None:
            rough[part] = rough[part] @ turn

        map_batches(fill, len(points), ROWS_A_BATCH)
        across = flat.T @ rough
        on_flat = upper[:, :monomials] @ polynomial
        on_flat[:, monomials:] += across / np.sqrt(strength)
        flat_weights = at_knots @ on_flat.T
        map_batches(project, len(points), ROWS_A_BATCH)
        strength, vectors = np.linalg.eigh(gram(rough, np.ones(len(points))))
        # Rounding in the Gram matrix must leave the columns orthonormal to several digits.
        keep = np.flatnonzero(strength > 1e-12 * strength[-1])[::-1]
        turn = np.zeros_like(vectors)
        turn[:, : len(keep)] = vectors[:, keep] / np.sqrt(strength[keep])
        map_batches(rotate, len(points), ROWS_A_BATCH)
        turn = turn[:, : len(keep)]
        radial = np.hstack([np.zeros((len(radial), count)), radial @ turn])
        polynomial = np.linalg.solve(upper, np.hstack([np.eye(count), -across @ turn]))
        values = values[:, : count + len(keep)]
        return _Functions(values, Splines(radial, polynomial), flat_weights), strength[keep]

    @cached_property
    def _knots(self) -> Array:
        return self._standard(self.knots)

    def _knot_kernel(self) -> Array:
        """Between the knots. It is symmetric, so only half is worked out."""
        knots = self._knots
        kernel = np.empty((len(knots), len(knots)))

        def fill(rows: slice) -> None:
            block = self._eta(cdist(knots[rows], knots[: rows.stop], "sqeuclidean"), 0)
            kernel[rows, : rows.stop] = block
            kernel[: rows.stop, rows] = block.T

        map_batches(fill, len(knots), ROWS_IN_CACHE)
        return kernel

    def _standard(self, points: Array) -> Array:
        return (points - self._center) / self._radius

    def _unpenalised(self, at: Array, covariates: Array) -> Array:
        return np.hstack([self._plane(at), (covariates - self._linear_center) / self._linear_unit])

    def _plane(self, at: Array, derivative: tuple[int, ...] = ()) -> Array:
        """The polynomials that have no energy, or a derivative of them."""
        orders = derivative or (0,) * at.shape[1]
        factors = [prod(map(perm, power, orders)) for power in self._powers]
        monomials = (at[:, None] ** np.maximum(np.subtract(self._powers, orders), 0)).prod(2)
        return (monomials * factors) @ self._combinations

    def _kernel(self, at: Array, derivative: tuple[int, ...] = ()) -> Array:
        """Kalogridis's η at the distances to the knots, or a derivative of it.

        As a function g of t = r², its derivatives follow from those of g as Hermite's do.
        """
        squares = cdist(at, self._knots, "sqeuclidean")
        if not any(derivative):
            return self._eta(squares, 0)
        total = np.zeros_like(squares)
        for pairs in product(*(range(n // 2 + 1) for n in derivative)):
            term = self._eta(squares, sum(derivative) - sum(pairs))
            for axis, (n, j) in enumerate(zip(derivative, pairs, strict=True)):
                offset = 2 * np.subtract.outer(at[:, axis], self._knots[:, axis])
                term *= perm(n, 2 * j) / factorial(j) * offset ** (n - 2 * j)
            total += term
        return total

    def _eta(self, squares: Array, n: int) -> Array:
        if self._sphere:
            return sphere_kernel(squares, RADIUS / self._radius, n)
        return _radial(squares, self.order, len(self._center), n)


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
