"""A regression of vectors whose covariance is integrated out: a Student-t process over subjects.

    a_i ~ N(x_i'B, Σ),    Σ ~ inverse Wishart, with mean K and the weight of d subjects

B has a flat prior. In Dawid's (1981) notation Σ has d + 2 degrees of freedom and the scale d K.
"""

import numpy as np
from scipy import linalg, special

from freq.types import Array

FINITE_MEAN = 2  # degrees of freedom beyond the prior's weight, which give Σ its mean


class StudentRegression:
    """Of `values` (subject, coordinate), in axes where K is I and the residuals are orthogonal."""

    def __init__(self, values: Array, design: Array, kernel: Array) -> None:
        self._orthonormal, self._triangle = np.linalg.qr(design)
        self._center = self._orthonormal.T @ values
        self._spare = len(design) - design.shape[1]
        root = np.linalg.cholesky(kernel)
        residuals = values - self._orthonormal @ self._center
        white = linalg.solve_triangular(root, residuals.T, lower=True).T
        scatter, axes = np.linalg.eigh(white.T @ white)
        self._scatter = np.maximum(scatter, 0)
        self._residuals = white @ axes
        self._colour = (root @ axes).T
        self._whiten = linalg.solve_triangular(root.T, axes)
        self._log_kernel = 2 * np.log(root.diagonal()).sum()

    def log_marginal(self, weight: float) -> tuple[float, float]:
        """Of the prior's `weight` d, up to a constant, and its derivative in log d."""
        return log_marginal(weight, self._scatter, len(self._scatter), self._spare)

    def draw(self, weight: float, rng: np.random.Generator) -> Array:
        """B, shape (term, coordinate)."""
        shift = matrix_t(weight + FINITE_MEAN + self._spare, self._center.shape, rng)
        shift = shift * np.sqrt(weight + self._scatter) @ self._colour
        return np.linalg.solve(self._triangle, self._center + shift)

    def draw_covariance(self, weight: float, rng: np.random.Generator) -> Array:
        """A root C of Σ = C'C."""
        mixing = _wishart_root(weight + FINITE_MEAN + self._spare, len(self._scatter), rng)
        return np.linalg.solve(mixing, np.sqrt(weight + self._scatter)[:, None] * self._colour)

    def log_likelihood(self, weight: float, coefficients: Array) -> Array:
        """Of each subject given B and the other subjects, which is what LOO must leave out."""
        size = len(self._scatter)
        scale = np.sqrt(weight + self._scatter)
        shift = (self._triangle @ coefficients - self._center) @ self._whiten / scale
        errors = self._residuals / scale - self._orthonormal @ shift
        # The scatter about B is the residuals' plus the shift's, which has low rank.
        core = np.eye(len(shift)) + shift @ shift.T
        along = errors @ shift.T
        leverage = (errors**2).sum(axis=1) - (along @ np.linalg.inv(core) * along).sum(axis=1)
        log_volume = self._log_kernel + 2 * np.log(scale).sum() + np.linalg.slogdet(core)[1]
        dof = weight + FINITE_MEAN + len(errors) - 1
        return log_given_others(dof, size, log_volume, np.log1p(-leverage))


def log_marginal(weight: float, scatter: Array, size: int, spare: int) -> tuple[float, float]:
    """Of the prior's `weight` d, up to a constant, and its derivative in log d.

    The whitened residuals have `size` coordinates, `spare` degrees of freedom, and the squared
    singular values `scatter`.
    """
    low = (weight + (FINITE_MEAN + np.arange(spare))) / 2
    high = low + size / 2
    ratio = scatter / weight
    log_volume = np.log1p(ratio).sum()
    value = (special.gammaln(high) - special.gammaln(low)).sum() - high[-1] * log_volume
    value -= spare * size / 2 * np.log(weight)
    slope = weight * ((special.digamma(high) - special.digamma(low)).sum() - log_volume) / 2
    slope += high[-1] * (ratio / (1 + ratio)).sum() - spare * size / 2
    return value, slope


def log_given_others(dof: float, size: int, log_volume: float, log_spare: Array) -> Array:
    """Each subject's log density, from the logs of |d K + E'E| and of 1 - its leverage in that."""
    mass = special.gammaln((dof + size) / 2) - special.gammaln(dof / 2)
    mass -= (size * np.log(np.pi) + log_volume) / 2
    return mass + (dof + size - 1) / 2 * log_spare


def matrix_t(dof: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Normal rows that share one covariance, which is inverse Wishart with the scale I."""
    rows, columns = shape
    if rows > columns:
        return matrix_t(dof, (columns, rows), rng).T
    return np.linalg.solve(_wishart_root(dof, rows, rng).T, rng.standard_normal(shape))


def share_covariance(dof: float, normal: Array, rng: np.random.Generator) -> Array:
    """As `matrix_t`, from independent `normal` rows, whose covariance becomes the scale."""
    return np.linalg.inv(_wishart_root(dof, len(normal), rng).T) @ normal


def _wishart_root(dof: float, size: int, rng: np.random.Generator) -> Array:
    """Bartlett's triangle, for ``dof + size - 1`` of the usual degrees of freedom."""
    diagonal = np.sqrt(rng.chisquare(dof + np.arange(size)[::-1]))
    return np.tril(rng.standard_normal((size, size)), -1) + np.diag(diagonal)
