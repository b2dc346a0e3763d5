"""The Student-t process of `student.py` over whole images, in linear time and memory.

The covariance is never formed. Given the images, a draw of the maps is their least squares plus

    (a normal combination of the residual images + √d times a draw from K) / √chi-square

and densities need only the products of the subjects' whitened residuals with each other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from freq.errors import NotConvergedError
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.spline.recursive import Kernel, matched_kernel, pair_correlations
from freq.spline.student import FINITE_MEAN, log_given_others, log_marginal, share_covariance
from freq.types import Array

# Steps of a local mean, times its pixels: 5 steps in a volume, and 19 on a surface. Fewer leave the
# local variance noisy, and more flatten its real peaks. Both add false findings.
_POOLING = 135
_MOST_SMOOTHINGS = 20
_QUIETEST = 1e-7  # residuals below this share of the usual ones are taken for rounding
_ROUNDING = 1e-13  # as are those below this share of the values
_SINGULAR = 1e-10  # of the whole design's information
_FILL_TOLERANCE = 1e-3
_FILL_STEPS = 20_000
_OUT_OF_STEPS = 7  # LSMR's code


class LeastSquares:
    """Least squares at each pixel, on the `values` (subject, pixel) that are not NaN.

    Attributes
    ----------
    maps : (term, pixel)
    residuals : (subject, pixel)
        Zero where there is no value.
    spare : (pixel,)
        The residuals' degrees of freedom; zero where they do not vary.
    judged : (pixel,)
        Whether enough subjects are there to tell all terms apart, and to learn a variance from.
    """

    def __init__(self, values: Array, design: Array) -> None:
        self.values = values
        self.design = design
        self.used = ~np.isnan(values)
        self.orthonormal, triangle = np.linalg.qr(design)
        self._to_terms = np.linalg.inv(triangle)
        subjects, terms = design.shape

        self.lacking = subjects - self.used.sum(axis=0)
        self.holes = np.flatnonzero(self.lacking)
        products = (self.orthonormal[:, :, None] * self.orthonormal[:, None]).reshape(subjects, -1)
        information = (self.used[:, self.holes].T @ products).reshape(-1, terms, terms)
        strength, axes = np.linalg.eigh(information)
        seen = strength > _SINGULAR
        # The symmetric root, since it changes little between pixels that lack different subjects.
        self._roots = axes * (seen / np.sqrt(np.maximum(strength, _SINGULAR)))[:, None] @ axes.mT

        filled = np.where(self.used, values, 0)
        self.maps = self.spread(self._rooted(self.orthonormal.T @ filled))
        self.residuals = self.used * (filled - design @ self.maps)
        size = np.linalg.norm(self.residuals, axis=0)
        varies = size > _ROUNDING * np.linalg.norm(filled, axis=0)
        varies &= size > _QUIETEST * (np.median(size[varies]) if varies.any() else 0)
        rank = np.full(len(size), terms)
        rank[self.holes] = seen.sum(axis=1)
        self.spare = varies * (subjects - self.lacking - rank)
        # A pixel that all subjects have is judged however few they are, as on a slice.
        needed = min(FEWEST_DEGREES_OF_FREEDOM, subjects - terms)
        self.judged = (rank == terms) & (self.spare >= needed)

    def spread(self, noise: Array) -> Array:
        """From rows (..., term, pixel) of noise like a subject's to errors like the `maps`'."""
        return self._to_terms @ self._rooted(noise)

    def _rooted(self, rows: Array) -> Array:
        rooted = rows.copy()
        rooted[..., self.holes] = np.einsum("jst,...tj->...sj", self._roots, rows[..., self.holes])
        return rooted


def learn_kernel(
    fit: LeastSquares, points: Array, pairs: Array, local_mean: sparse.csr_array
) -> Kernel:
    """With the residuals' local variance, and their correlation between `pairs` of neighbours."""
    correlations = pair_correlations(fit.residuals * fit.judged, pairs)
    return matched_kernel(points, pairs, correlations, local_variance(fit, local_mean))


def local_variance(fit: LeastSquares, local_mean: sparse.csr_array) -> Array:
    """The residuals', pooled over each pixel's surroundings."""
    squares = (fit.spare > 0) * (fit.residuals**2).sum(axis=0)
    sums = np.column_stack([squares, fit.spare])
    usual = squares.sum() / fit.spare.sum()
    steps = round(_POOLING / np.quantile(np.diff(local_mean.indptr), 0.75))
    for _ in range(min(steps, _MOST_SMOOTHINGS)):
        sums = local_mean @ sums
    pooled, counts = sums.T
    variance = np.divide(pooled, counts, out=np.full(len(sums), usual), where=counts > 0)
    # The mean of a variance that is known only from so many subjects exceeds its estimate.
    spare = len(fit.design) - fit.design.shape[1]
    return variance * spare / (spare - 2)


class Noise(NamedTuple):
    """Rows that share one covariance from its posterior, with the draw first.

    They are ``combination @ residuals + kernel.colour(white)``.
    """

    combination: Array
    white: Array


class NodalStudent:
    """The posterior of the maps, and of new subjects, given the prior's weight d.

    With no value missing it is exact. Otherwise each pixel has its exact posterior given its own
    values, and ignores what the neighbours say of those that it lacks.
    """

    def __init__(self, fit: LeastSquares, kernel: Kernel) -> None:
        self.fit = fit
        self.kernel = kernel
        self._spare = len(fit.design) - fit.design.shape[1]

    def noise(self, weights: Array, rows: int, rng: np.random.Generator) -> Noise:
        """One draw for each of the `weights`."""
        subjects, pixels = self.fit.residuals.shape
        drawn = np.empty((len(weights), rows, subjects + pixels))
        for each, weight in zip(drawn, weights, strict=True):
            normal = rng.standard_normal(each.shape)
            normal[:, subjects:] *= np.sqrt(weight)
            each[:] = share_covariance(weight + FINITE_MEAN + self._spare, normal, rng)
        return Noise(drawn[..., :subjects], drawn[..., subjects:])

    def maps(self, weights: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Shape (draw, term, pixel), from one row of `noise` a term; NaN if unjudged."""
        return self.fit.maps + self.fit.spread(self._images(weights, noise, rng))

    def new_subjects(self, weight: float, rows: Array, rng: np.random.Generator) -> Array:
        """Their images, for these `rows` of a design, with the maps integrated out."""
        terms = rows.shape[1]
        weights = np.array([weight])
        (images,) = self._images(weights, self.noise(weights, terms + len(rows), rng), rng)
        return rows @ (self.fit.maps + self.fit.spread(images[:terms])) + images[terms:]

    def _images(self, weights: Array, noise: Noise, rng: np.random.Generator) -> Array:
        fit = self.fit
        images = self.kernel.colour(noise.white)
        combined = noise.combination.reshape(-1, len(fit.design)) @ fit.residuals
        images += combined.reshape(images.shape)
        # A chi-square times a beta variable is a chi-square with a degree of freedom less.
        dof = weights[:, None] + FINITE_MEAN + np.arange(self._spare)[::-1]
        kept = np.cumprod(rng.beta(dof / 2, 1 / 2), axis=1)
        lost = np.minimum(fit.lacking[fit.holes], self._spare)
        images[..., fit.holes] /= np.sqrt(kept[:, None, lost - 1])
        images[..., ~fit.judged] = np.nan
        return images


class Whitened:
    """The densities of a `NodalStudent`, which need complete images.

    In `values`, each one that is missing is the most probable under the kernel, given the
    subject's others.
    """

    def __init__(self, process: NodalStudent) -> None:
        fit = process.fit
        self.whitener = process.kernel.whitener()
        self._log_kernel = process.kernel.log_determinant
        self._orthonormal = fit.orthonormal
        residuals = _filled(fit.residuals, fit.used, process.kernel, self.whitener)
        self.values = np.where(fit.used, fit.values, fit.design @ fit.maps + residuals)
        residuals -= fit.orthonormal @ (fit.orthonormal.T @ residuals)
        self._residuals = residuals @ self.whitener.T
        self._gram = self._residuals @ self._residuals.T
        scatter, self._axes = np.linalg.eigh(self._gram)
        self._scatter = np.maximum(scatter, 0)

    def log_marginal(self, weight: float) -> tuple[float, float]:
        """Of the prior's `weight` d, up to a constant, and its derivative in log d."""
        subjects, terms = self._orthonormal.shape
        return log_marginal(weight, self._scatter, self._residuals.shape[1], subjects - terms)

    def log_likelihood(self, weights: Array, noise: Noise) -> Array:
        """Of each subject given the others, at the maps that this `noise` makes, a draw a row."""
        subjects, size = self._residuals.shape
        rows = noise.white.reshape(-1, size)
        products = (rows @ self._residuals.T).reshape(noise.combination.shape)
        found = np.empty((len(weights), subjects))
        for draw, weight in enumerate(weights):
            # The whitened errors are R - QS. Their Gram matrix is built from those of R and S.
            combination = noise.combination[draw]
            white = noise.white[draw]
            cross = combination @ self._gram + products[draw]
            own = cross @ combination.T + combination @ products[draw].T + white @ white.T
            # The same, in the metric of the inverse of d I + R'R.
            inverse = 1 / (weight + self._scatter)
            solved = (cross @ self._axes * inverse) @ self._axes.T
            own = (own - solved @ cross.T) / weight
            # Each subject's 1 - leverage, by Woodbury's identity, as a difference of small terms.
            core = np.eye(len(own)) + own
            along = solved.T + self._orthonormal
            spare = weight * self._axes**2 @ inverse - (self._orthonormal**2).sum(axis=1)
            spare += (along @ np.linalg.inv(core) * along).sum(axis=1)
            volume = self._log_kernel + size * np.log(weight) + np.linalg.slogdet(core)[1]
            volume += np.log1p(self._scatter / weight).sum()
            dof = weight + FINITE_MEAN + subjects - 1
            found[draw] = log_given_others(dof, size, volume, np.log(spare))
        return found


def _filled(residuals: Array, used: Array, kernel: Kernel, whitener: sparse.csr_array) -> Array:
    """With the values that are not `used` set to make each whitened image smallest."""
    filled = residuals.copy()
    columns = sparse.csc_array(whitener @ sparse.diags_array(kernel.scale))
    for image, seen in zip(filled, used, strict=True):
        gap = np.flatnonzero(~seen)
        if not len(gap):
            continue
        reach = sparse.csr_array(columns[:, gap])
        near = np.flatnonzero(np.diff(reach.indptr))
        target = -(whitener @ image)[near]
        tolerance = _FILL_TOLERANCE
        found, code = lsmr(reach[near], target, 0, tolerance, tolerance, 0, _FILL_STEPS)[:2]
        if code == _OUT_OF_STEPS:
            raise NotConvergedError("the missing values could not be filled in, so mask them out")
        image[gap] = found * kernel.scale[gap]
    return filled
