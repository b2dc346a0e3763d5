"""Simultaneous inference on a contrast of maps, from the people's influence images.

At each pixel the residuals are treated as those of a small regression over images. That gives each
person a leverage, the pixel its degrees of freedom, and a way to estimate the standard error again
in every sign-flip replicate (Telschow and Schwartzman 2022).
"""

from collections.abc import Callable

import numpy as np

from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM, squared_t, t_field, t_widening
from freq.inference.signflip import flipped_wald
from freq.parallel import batches, map_batches
from freq.spline.evidence import Source
from freq.spline.problem import Problem
from freq.spline.sandwich import standard_error
from freq.types import Array, Reduce

_PIXELS_A_PRODUCT = 128
_FEW = 10  # degrees of freedom
_TOO_FEW = 3
_FALSE_FINDINGS = 0.05  # shared among all pixels, for widening the sparse ones


class _LocalDesign:
    """The regression over images at some pixels, where they have the weights `present`.

    If all pixels have the same weights, the arrays have one row for all. The terms are mixed to be
    orthonormal, so that single precision serves for an uncentred covariate too.

    Attributes
    ----------
    gain : (pixel, image)
        From a residual to the contrast.
    pull : (term, pixel, person)
        How a change in the terms moves each person's influence.
    weight, spare : (pixel, person)
        Each person's share in the variance, and one less their leverage on it.
    """

    def __init__(self, problem: Problem, contrast: Array, present: Array) -> None:
        present = present[:1] if (present == present[:1]).all() else present
        orthonormal, triangle = np.linalg.qr(problem.design.T)
        self.x = x = orthonormal.T
        self.present = present
        products = (x[:, None] * x).reshape(len(x) ** 2, -1)
        self.inverse, self.regular = invert_curvature(
            (products @ present.T).reshape(len(x), len(x), -1)
        )
        self.gain = self.inverse @ np.linalg.solve(triangle.T, contrast) @ x
        self.pull = problem.by_person(self.gain * present * x[:, None])
        self.weight = problem.by_person(self.gain**2 * present)
        if problem.people is None:
            leverage = present * (self.inverse.reshape(len(present), -1) @ products)
        else:
            fitted = (self.pull * self.times(self.inverse, self.pull)).sum(axis=0)
            leverage = fitted / (self.weight + 1e-12 * self.weight.max())
        self.spare = np.maximum(1 - leverage, 1e-6)
        self.spread = np.einsum("sjg,tjg->jst", self.pull / self.spare, self.pull)

    @staticmethod
    def times(matrices: Array, vectors: Array) -> Array:
        """(pixel, term, term) times (term, pixel, person)."""
        return (matrices @ vectors.swapaxes(0, 1)).swapaxes(0, 1)

    @property
    def decided_by_one(self) -> Array:
        """Someone who alone decides a pixel's value leaves no residual there to judge it by."""
        return (self.weight * (self.spare < 0.05)).sum(axis=1) > 0.5 * self.weight.sum(axis=1)

    @property
    def degrees_of_freedom(self) -> Array:
        """Of each pixel's variance estimate (Bell and McCaffrey 2002); n - 1 for a mean."""
        product = self.inverse @ self.spread
        squares = ((self.weight / self.spare) ** 2 * (2 * self.spare - 1)).sum(axis=1)
        squares += np.einsum("jst,jts->j", product, product)
        total = self.weight.sum(axis=1)
        return np.maximum(np.divide(total**2, squares, out=total, where=squares > 0), 1)


class Studentised:
    """The map of one contrast of terms, with a standard error corrected for leverage.

    Attributes
    ----------
    center, se, degrees_of_freedom : shape (pixel,)
        The standard error is infinite where too few people have data, or none differ.
    influence : shape (pixel, person)
        Corrected; its norm is the standard error, but for widening where most people are missing.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        problem = source.problem
        count = len(problem.values)
        self.center = np.empty(count)
        self.influence = np.empty((count, problem.n_people))
        self.degrees_of_freedom = np.empty(count)
        self.judged = np.empty(count, bool)

        def batch(part: slice) -> None:
            evidence = source.at(part)
            local = _LocalDesign(problem, source.contrast, evidence.present)
            self.center[part] = evidence.center
            self.influence[part] = evidence.influence / np.sqrt(local.spare)
            self.degrees_of_freedom[part] = local.degrees_of_freedom
            self.judged[part] = _enough(problem.part(part)) & local.regular & ~local.decided_by_one

        map_batches(batch, count, problem.pixels_a_batch)
        self.se = standard_error(self.influence)
        self.judged &= _varies(problem, source.contrast, self.se)

        # Where most people are missing, a few sign patterns leave no variance at all, and would
        # decide the critical value of the whole map. Those pixels are widened by normal theory.
        dof = self.degrees_of_freedom
        self._usual = float(np.median(dof))
        self._sparse = dof < min(_FEW, self._usual / 2)
        self.judged &= ~(self._sparse & (dof < _TOO_FEW))
        self.se[~self.judged] = np.inf
        self._norm = self.se.copy()
        level = 1 - _FALSE_FINDINGS / count
        self.se[self._sparse] *= t_widening(dof[self._sparse], self._usual, level)

    def flipped(self, signs: Array, reduce: Reduce, among: Array | None = None) -> list[Array]:
        """`reduce` of t² (pixel, replicate) under `signs` (person, replicate), a batch of the
        judged pixels at a time; or of those `among` some."""
        chosen = self.judged if among is None else self.judged & among
        normal = signs * np.abs(np.random.default_rng(0).standard_normal(signs.shape))
        directions = normal / np.linalg.norm(normal, axis=0)
        lacks_tails = self._lacks_tails()

        def batch(part: slice) -> list[Array]:
            judged = chosen[part]
            if not judged.any():
                return []
            pixels = part.start + np.flatnonzero(judged)
            top, shift, pull = (each[:, judged] for each in self._linear_in_signs(part))
            reduced = []
            for j in batches(len(pixels), _PIXELS_A_PRODUCT):
                field = flipped_wald(top[:, j], shift[:, j], pull[:, j], signs)
                if lacks_tails:
                    dof = self.degrees_of_freedom[pixels[j], None]
                    field = np.maximum(field, self._normal_theory(pixels[j], directions, dof))
                if (sparse := self._sparse[pixels[j]]).any():
                    field[sparse] = self._normal_theory(pixels[j][sparse], directions, self._usual)
                reduced.append(reduce(field))
            return reduced

        found = map_batches(batch, len(self.se), self._source.problem.pixels_a_batch)
        return [each for some in found for each in some]

    def t_field(self) -> Callable[[Array], Array]:
        return t_field(self.center, self._norm, self.influence, self.degrees_of_freedom)

    def _lacks_tails(self) -> bool:
        """Whether so few people decide the contrast that normal theory must supply the tails.

        That is so where some families are large, and in a robust regression, which clips whole
        families alike.
        """
        problem = self._source.problem
        clips = len(problem.design) > 1 and not problem.squared
        return problem.people is not None and (clips or self._usual < _FEW)

    def _normal_theory(self, pixels: Array, directions: Array, dof: Array | float) -> Array:
        r = self.influence[pixels] / self._norm[pixels, None] @ directions
        return squared_t(r, len(directions), dof)

    def _linear_in_signs(self, pixels: slice) -> tuple[Array, Array, Array]:
        """The arguments of `flipped_wald`.

        With signs g a replicate's coefficients are b, and its variance Σ (g u - pull'b)² / spare,
        where u are the people's contributions to the contrast. It is scaled to be 1 at b = 0.
        """
        problem = self._source.problem
        evidence = self._source.at(pixels)
        local = _LocalDesign(problem, self._source.contrast, evidence.present)
        fitted = (local.inverse @ (evidence.residuals @ local.x.T)[..., None])[..., 0] @ local.x
        e = (evidence.residuals - local.present * fitted) / problem.by_image(np.sqrt(local.spare))
        u = problem.by_person(local.gain * e)
        size = np.maximum(np.sqrt((u**2 / local.spare).sum(axis=1, keepdims=True)), 1e-300)
        u /= size
        b = local.times(local.inverse, problem.by_person(e / size * local.x[:, None]))
        return u[None], b, local.times(local.spread, b) - 2 * local.pull * (u / local.spare)


def judged(problem: Problem, contrasts: Array, se: Array) -> Array:
    """A standard error (contrast, pixel), but infinite where it cannot be trusted."""
    nearby = problem.curvature(problem.weights).reshape(-1, se.shape[1]) @ problem.local_mean.T
    regular = invert_curvature(nearby.reshape(len(problem.design), -1, se.shape[1]))[1]
    return np.where(_varies(problem, contrasts, se) & _enough(problem) & regular, se, np.inf)


def _enough(problem: Problem) -> Array:
    used = problem.weights > 0
    images = used.sum(axis=1) >= len(problem.design) + FEWEST_DEGREES_OF_FREEDOM
    return images & (np.count_nonzero(problem.by_person(used), axis=1) > FEWEST_DEGREES_OF_FREEDOM)


def _varies(problem: Problem, contrasts: Array, se: Array) -> Array:
    return se > 1e-7 * (np.abs(contrasts) @ problem.resolution)[..., None]


def invert_curvature(curvature: Array) -> tuple[Array, Array]:
    """The inverses, shape (pixel, term, term), and where they exist; elsewhere a stand-in."""
    matrices = curvature.T
    scale = np.sqrt(np.einsum("jtt->t", matrices) / len(matrices))
    scale[scale == 0] = 1
    unit = np.outer(scale, scale)
    if len(scale) == 1:  # LAPACK would take fifty times as long
        regular = matrices > 1e-12 * unit
        return 1 / np.where(regular, matrices, unit), regular.ravel()
    regular = np.linalg.eigvalsh(matrices / unit)[:, 0] > 1e-12
    usable = np.where(regular[:, None, None], matrices / unit, np.eye(len(scale)))
    return np.linalg.inv(usable) / unit, regular
