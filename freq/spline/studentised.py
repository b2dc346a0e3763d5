"""Simultaneous inference on a contrast of maps, from the subjects' influence images.

At each pixel the smoothed residuals are treated as those of a small regression over subjects.
That gives each subject a leverage, the pixel its degrees of freedom, and a way to estimate the
standard error again in every sign-flip replicate (Telschow and Schwartzman 2022).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM, t_field
from freq.inference.signflip import flipped_wald
from freq.parallel import map_batches
from freq.spline.problem import Problem
from freq.spline.sandwich import Linearisation, standard_error
from freq.types import Array, Reduce

_PIXELS_A_BATCH = 128


class LocalDesign:
    """The regression over subjects at each pixel; a subject counts as far as it has data near.

    If no value is missing all pixels have the same design, and its arrays have one row for all.
    """

    def __init__(self, problem: Problem) -> None:
        x, terms = problem.design, len(problem.design)
        complete = problem.weights.all()
        self.present = problem.weights[:1] if complete else problem.local_mean @ problem.weights
        self.inverse, regular = invert_curvature(problem.curvature(self.present))
        products = (x[:, None] * x).reshape(terms**2, -1)
        leverage = self.present * (self.inverse.reshape(-1, terms**2) @ products)
        self.spare = np.maximum(1 - leverage, 1e-6)
        self.enough = regular & (problem.weights.sum(axis=1) >= terms + FEWEST_DEGREES_OF_FREEDOM)


class Studentised:
    """The map of one `contrast` of terms, with a standard error corrected for leverage.

    Attributes
    ----------
    center, se : shape (pixel,)
        The standard error is infinite where too few subjects have data, or none differ.
    influence : shape (pixel, subject)
        Centred and corrected; its norm is the standard error.
    """

    def __init__(self, linear: Linearisation, local: LocalDesign, contrast: Array) -> None:
        self._linear = linear
        self._contrast = contrast
        problem = linear.problem
        self._present = local.present
        self._inverse = local.inverse
        self._spare = local.spare
        self._gain = self._inverse @ contrast @ problem.design

        self.center = contrast @ linear.maps
        self.influence = linear.influence(contrast)
        # The penalty leaves the influences a common part, which is bias and not variance.
        self.influence -= self.influence.mean(axis=1, keepdims=True)
        self.influence /= np.sqrt(self._spare)
        self.se = standard_error(self.influence)
        # A subject that alone decides a pixel's value leaves no residual there to judge it by.
        share = self._gain**2 * self._present
        alone = (share * (self._spare < 0.05)).sum(axis=1) > 0.5 * share.sum(axis=1)
        varies = _varies(problem, contrast, self.se)
        self.judged = local.enough & varies & ~alone
        self.se[~self.judged] = np.inf

    def flipped(self, signs: Array, reduce: Reduce) -> list[Array]:
        """`reduce` of t² (pixel, replicate) under `signs` (subject, replicate), a batch of the
        judged pixels at a time."""
        x = self._linear.problem.design
        pixels = np.flatnonzero(self.judged)
        norms = np.linalg.norm(x, axis=1, keepdims=True)
        smoothed = self._smoothed_residuals
        weight = self._variance_weights
        spread = self._spread

        def batch(part: slice) -> Array:
            j = pixels[part]
            d = j if len(spread) > 1 else np.zeros(1, dtype=int)
            e = smoothed[j] / np.sqrt(self._spare[d])
            e /= np.sqrt((weight[d] * e**2).sum(axis=1, keepdims=True))
            # A replicate's variance is Σ u (g e - a x'b)², with b its coefficients. In these
            # coordinates that is 1 - Σ b² + 2 Σ b (b - v), and b, v are linear in the signs g.
            values, vectors = np.linalg.eigh(spread[d] / (norms * norms.T))
            root = np.sqrt(np.maximum(values, 1e-12 * values[:, -1:]))[..., None]
            back = vectors.transpose(0, 2, 1)
            b = root * (back @ (norms * self._inverse[d]) @ x) * e[:, None]
            v = (back @ (x / norms)) / root * (weight[d] * self._present[d] * e)[:, None]
            b, v = b.transpose(1, 0, 2), v.transpose(1, 0, 2)
            return reduce(flipped_wald((self._gain[d] * e)[None], b, b - 2 * v, signs))

        return map_batches(batch, len(pixels), _PIXELS_A_BATCH)

    def t_field(self) -> Callable[[Array], Array]:
        return t_field(self.center, self.se, self.influence, self.degrees_of_freedom)

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """Of each pixel's variance estimate (Bell and McCaffrey 2002); n - 1 for a mean."""
        u = self._variance_weights * self._present
        product = self._inverse @ self._linear.problem.curvature(u * self._present).T
        squares = (u**2 * (2 * self._spare - 1)).sum(axis=1)
        squares += np.einsum("jst,jts->j", product, product)
        total = (u * self._spare).sum(axis=1)
        return np.maximum(np.divide(total**2, squares, out=total, where=squares > 0), 1)

    def missed_detail(self) -> Array:
        """A lower confidence bound on how far smoothing moved each pixel, in standard errors.

        It compares the spline with the pixel's own estimate, at a simultaneous level of 99%.
        """
        linear = self._linear
        inverse, regular = invert_curvature(linear.curvature)
        own = (inverse @ self._contrast @ linear.problem.design) * linear.psi
        gap = own.sum(axis=1)
        own -= own.mean(axis=1, keepdims=True)
        own /= np.sqrt(self._spare)
        own -= self.influence
        bound = -special.stdtrit(self.degrees_of_freedom, 0.005 / len(gap))
        excess = np.abs(gap) - bound * standard_error(own)
        return regular * np.maximum(excess, 0) / self.se

    @cached_property
    def _variance_weights(self) -> Array:
        return self._gain**2 / self._spare

    @cached_property
    def _spread(self) -> Array:
        return self._linear.problem.curvature(self._variance_weights * self._present**2).T

    @property
    def _smoothed_residuals(self) -> Array:
        """Each subject's residual image, smoothed as this contrast's own signal would be."""
        linear, problem = self._linear, self._linear.problem
        x, smoother = problem.design, problem.smoother
        loadings = np.broadcast_to((x @ x.T @ self._contrast)[:, None], x.shape)
        smoothed = smoother.combine(self._contrast, linear.response(loadings))
        smoothed -= self._present * ((self._inverse @ (smoothed @ x.T)[..., None])[..., 0] @ x)
        return smoothed


def judged(problem: Problem, contrasts: Array, se: Array) -> Array:
    """A standard error (contrast, pixel), but infinite where it cannot be trusted."""
    return np.where(_varies(problem, contrasts, se) & LocalDesign(problem).enough, se, np.inf)


def _varies(problem: Problem, contrasts: Array, se: Array) -> Array:
    return se > 1e-7 * (np.abs(contrasts) @ problem.resolution)[..., None]


def invert_curvature(curvature: Array) -> tuple[Array, Array]:
    """The inverses, shape (pixel, term, term), and where they exist; elsewhere a stand-in."""
    matrices = curvature.T
    scale = np.sqrt(np.einsum("jtt->t", matrices) / len(matrices))
    unit = np.outer(scale, scale)
    regular = np.linalg.eigvalsh(matrices / unit)[:, 0] > 1e-12
    usable = np.where(regular[:, None, None], matrices / unit, np.eye(len(scale)))
    return np.linalg.inv(usable) / unit, regular
