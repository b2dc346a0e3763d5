"""A penalty for each term of a least-squares regression, by K-fold CV over subjects or by GCV."""

import numpy as np

from freq import selection
from freq.linalg.smoother import decouple
from freq.linalg.space import LARGEST_SPECTRUM
from freq.spline.problem import Problem
from freq.spline.sandwich import Linearisation
from freq.types import Array


class LeastSquares:
    """Criteria for complete `values` (pixel, subject) that all have the same `weight`.

    They need only X'X and X'Y of each fold. On one space of moderate size the normal matrix is
    diagonalised once, and a trial then costs nothing that grows with subjects or pixels.
    """

    def __init__(self, problem: Problem, values: Array, weight: float, folds: Array) -> None:
        self._smoother = problem.smoother
        self._weight = weight
        self._count = values.size
        space, x = self._smoother.spaces[0], problem.design
        self._spectral = self._smoother.one_space and space.size <= LARGEST_SPECTRUM
        # Measured from the pixelwise fit, so that a large mean cannot round the errors away.
        self._gram = x @ x.T
        center = np.linalg.solve(self._gram, x @ values.T)
        residuals = values - center.T @ x
        self._center = self._reduce(center)
        outside = np.zeros_like(center)
        if self._spectral:
            outside = center - space.at_pixels(space.spectrum.seen @ self._center.T).T
        self._folds = []
        for fold in np.unique(folds):
            held, r = x[:, folds == fold], residuals[:, folds == fold]
            gram, cross = held @ held.T, held @ r.T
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
        return space.project(maps.T).T @ space.spectrum.seen if self._spectral else maps

    def _shift(self, gram: Array, cross: Array, penalties: Array) -> Array:
        """The penalised fit less the centre, given X'X and X' times the residuals."""
        smoother, right = self._smoother, gram @ self._center + cross
        if self._spectral:
            mixed, mix = decouple(gram, penalties / self._weight)
            return mix @ (self._shrinkage(mixed) * (mix.T @ right)) - self._center
        factor = smoother.separable_factor(gram, self._ones, penalties / self._weight)
        return smoother.maps(factor.solve(smoother.project(right))) - self._center

    def _degrees_of_freedom(self, penalties: Array) -> float:
        if self._spectral:
            return float(self._shrinkage(decouple(self._gram, penalties / self._weight)[0]).sum())
        factor = self._smoother.separable_factor(self._gram, self._ones, penalties / self._weight)
        return float(np.vdot(self._gram, factor.variances().sum(axis=2)))

    def _shrinkage(self, mixed: Array) -> Array:
        return 1 / (1 + np.outer(mixed, self._smoother.spaces[0].spectrum.energy))

    @property
    def _ones(self) -> Array:
        return np.ones(self._smoother.n_pixels)
