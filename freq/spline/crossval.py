"""A penalty for each term of a least-squares regression, by K-fold CV over subjects or by GCV."""

from typing import NamedTuple

import numpy as np

from freq import selection
from freq.linalg.smoother import Smoother, decouple
from freq.linalg.space import LARGEST_SPECTRUM
from freq.spline.problem import Problem
from freq.spline.reduced import reduced_spectrum
from freq.spline.sandwich import Linearisation
from freq.types import Array

_MOST_NODES = 1000  # for which the whole spectrum is no slower than its reduction


class _Diagonal(NamedTuple):
    """Orthonormal `functions` with their `energy`; each `counts` for so many degrees of freedom."""

    functions: Array
    energy: Array
    counts: Array | float = 1.0

    def shrinkage(self, penalties: Array) -> Array:
        return 1 / (1 + np.outer(penalties, self.energy))


def _diagonalised(smoother: Smoother, maps: Array) -> _Diagonal | None:
    space = smoother.spaces[0]
    if space.nodal and space.size > _MOST_NODES:
        return _Diagonal(*reduced_spectrum(space, maps.T))
    if smoother.one_space and space.size <= LARGEST_SPECTRUM:
        return _Diagonal(space.spectrum.seen, space.spectrum.energy)
    return None


class LeastSquares:
    """Criteria for complete `values` (pixel, subject) that all have the same `weight`.

    They need only X'X and X'Y of each fold. On one space of moderate size, or of nodes, the normal
    matrix is diagonalised once, and a trial then costs nothing that grows with subjects or pixels.
    """

    def __init__(self, problem: Problem, values: Array, weight: float, folds: Array) -> None:
        self._smoother = problem.smoother
        self._weight = weight
        self._count = values.size
        x = problem.design
        # Measured from the pixelwise fit, so that a large mean cannot round the errors away.
        self._gram = x @ x.T
        center = np.linalg.solve(self._gram, x @ values.T)
        residuals = values - center.T @ x
        held_out = [folds == fold for fold in np.unique(folds)]
        crosses = [x[:, held] @ residuals[:, held].T for held in held_out]
        self._diagonal = _diagonalised(self._smoother, np.vstack([center, *crosses[1:]]))
        self._center = self._reduce(center)
        outside = np.zeros_like(center)
        if self._diagonal:
            space = self._smoother.spaces[0]
            outside = center - space.at_pixels(self._diagonal.functions @ self._center.T).T
        self._folds = []
        for held, cross in zip(held_out, crosses, strict=True):
            gram = x[:, held] @ x[:, held].T
            r = residuals[:, held]
            squares = (r**2).sum() + np.vdot(outside, gram @ outside + 2 * cross)
            self._folds.append((gram, self._reduce(cross), squares, r.size))

    @classmethod
    def linearised(cls, linear: Linearisation, folds: Array) -> "LeastSquares":
        """The problem to first order around a fit: Huber's pseudo-values, with none missing."""
        problem = linear.problem
        weight = linear.share * np.maximum(problem.weights.mean(axis=1), 0.25)
        values = linear.maps.T @ problem.design + linear.psi / weight[:, None]
        return cls(problem, values, float(weight.mean()), folds)

    def cv(self, penalties: Array) -> selection.Trial:
        """The mean squared error on held-out subjects (Yu et al., section 4)."""
        errors = []
        for gram, cross, squares, count in self._folds:
            train = self._gram - gram
            # A fold can hold all of a rare category; the training set must stay regular.
            train = train + 1e-9 * np.diag(self._gram.diagonal())
            shift = self._shift(train, -cross, penalties)
            errors.append((squares + np.vdot(shift, gram @ shift - 2 * cross)) / count)
        return selection.Trial(float(np.mean(errors)), self._degrees_of_freedom(penalties))

    def gcv(self, penalties: Array) -> selection.Trial:
        shift = self._shift(self._gram, 0 * self._center, penalties)
        squares = sum(fold[2] for fold in self._folds) + np.vdot(shift, self._gram @ shift)
        dof = self._degrees_of_freedom(penalties)
        return selection.Trial(selection.gcv_score(squares, self._count, dof), dof)

    def _reduce(self, maps: Array) -> Array:
        space = self._smoother.spaces[0]
        return space.project(maps.T).T @ self._diagonal.functions if self._diagonal else maps

    def _shift(self, gram: Array, cross: Array, penalties: Array) -> Array:
        """The penalised fit less the centre, given X'X and X' times the residuals."""
        smoother, right = self._smoother, gram @ self._center + cross
        if self._diagonal:
            mixed, mix = decouple(gram, penalties / self._weight)
            return mix @ (self._diagonal.shrinkage(mixed) * (mix.T @ right)) - self._center
        factor = smoother.separable_factor(gram, self._ones, penalties / self._weight)
        return smoother.maps(factor.solve(smoother.project(right))) - self._center

    def _degrees_of_freedom(self, penalties: Array) -> float:
        if self._diagonal:
            mixed = decouple(self._gram, penalties / self._weight)[0]
            return float((self._diagonal.shrinkage(mixed) * self._diagonal.counts).sum())
        factor = self._smoother.separable_factor(self._gram, self._ones, penalties / self._weight)
        return float(np.vdot(self._gram, factor.variances().sum(axis=2)))

    @property
    def _ones(self) -> Array:
        return np.ones(self._smoother.n_pixels)
