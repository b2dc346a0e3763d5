"""An adaptive regression under weights for its subjects; its voxels' own weights stay."""

import numpy as np

from bayesimg._errors import warn
from bayesimg.models.adaptive.view import VOXELS_A_PRODUCT, AdaptiveView
from bayesimg.sampling.resampling import Reweighted
from freq.adaptive.voxelwise import Regressions, reweighted
from freq.types import Array


class ReweightedVoxels(Reweighted):
    batch = 250  # each pools the neighbourhoods again
    pilot_draws = 1000
    view: AdaptiveView

    def __init__(self, view: AdaptiveView) -> None:
        super().__init__(view)
        self.units = view.n_subjects

    def bootstrap(self, count: int, rng: np.random.Generator) -> Array:
        shifts = super().bootstrap(count, rng)
        failed = np.isnan(shifts.sum(axis=(0, 1)))
        shifts[..., failed] = np.nan
        if lost := int(failed[self.view.judged].sum()):
            warn(
                f"In {lost} voxels some refits have no optimum, so there are no draws and no band "
                "there. Raise max_iter, or use kind='calibrated'."
            )
        return shifts

    def shifts(self, weights: Array) -> Array:
        return self._refits(weights, studentised=False)

    def errors(self, weights: Array) -> Array:
        return self._refits(weights, studentised=True)

    def _refits(self, weights: Array, studentised: bool) -> Array:
        view = self.view
        problem = view.solution.problem
        rows = view.contrasts @ view.solution.to_terms
        out = np.full((len(weights), *view.estimate.shape), np.nan)

        def block(places: Array) -> None:
            near = problem.weights(view.solution.scales, view.voxels[places], view.scale)
            at_fit = (problem.family, view.theta[places].T, *problem.pooled(near))
            steps, inverses = reweighted(*at_fit, weights, problem.max_iter)
            shifts = np.tensordot(rows, steps, 1)
            if studentised:
                own = np.einsum("cs,stj,ct->cj", rows, Regressions(*at_fit).inverse, rows)
                shifts *= np.sqrt(
                    own[..., None] / np.einsum("cs,stjb,ct->cjb", rows, inverses, rows)
                )
            out[..., places] = np.moveaxis(shifts, -1, 0)

        problem.each(block, np.flatnonzero(view.judged), size=VOXELS_A_PRODUCT)
        return out
