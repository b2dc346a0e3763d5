"""A spline fit under weights for its subjects."""

import numpy as np

from bayesimg.models.spline.view import SplineView
from bayesimg.sampling.resampling import Reweighted
from freq.spline.bootstrap import weighted_shifts
from freq.types import Array


class ReweightedSpline(Reweighted):
    batch = 50
    view: SplineView

    def __init__(self, view: SplineView) -> None:
        super().__init__(view)
        self.units = view.n_subjects
        _ = view.linear.factor  # built before the threads share it

    def bootstrap(self, count: int, rng: np.random.Generator) -> Array:
        """The replicates of `fit.refits`."""
        return np.ascontiguousarray(np.moveaxis(self.view.refits(count, rng, np.asarray), -1, 0))

    def shifts(self, weights: Array) -> Array:
        linear = self.view.linear
        maps = linear.problem.smoother.maps(weighted_shifts(linear, weights))
        return self.view.contrasts @ np.moveaxis(maps, -1, 0)

    def errors(self, weights: Array) -> Array:
        widening = self._sd(weights) / self._sd(np.ones((1, self.units)))
        return self.shifts(weights) / widening[..., None]

    def _sd(self, weights: Array) -> Array:
        """By the weighted design alone; factoring each replicate's spline would take minutes."""
        problem = self.view.linear.problem
        contrasts = self.view.contrasts
        present = problem.by_image(weights) * np.maximum(problem.weights.mean(axis=0), 1e-6)
        grams = np.einsum("si,bi,ti->bst", problem.design, present, problem.design)
        return np.sqrt(np.einsum("cs,bst,ct->bc", contrasts, np.linalg.inv(grams), contrasts))
