"""One small regression in each voxel of a batch, and its sandwich; arrays are as in `families`."""

from functools import cached_property

import numpy as np

from freq.adaptive.families import Family, apply
from freq.inference.signflip import flipped_wald, variance_pull
from freq.linalg import blocks
from freq.types import Array, Reduce

_CONVERGED, _STALLED = 1e-13, 1e-6  # squared steps, in standard errors
_HALVINGS = 50
_NUMBERS_A_SOLVE = 2**15  # so that the arrays stay in the cache


class Regressions:
    """The regressions at the parameters `theta` (term, voxel); NaN where one is singular.

    With `leverage`, a subject's influence is the step that leaving it out would cause: HC3, or
    for repeated measures the correction of Mancl and DeRouen (2001).
    """

    def __init__(
        self, family: Family, theta: Array, precision: Array, totals: Array, leverage: bool = True
    ) -> None:
        self.eta, self._jacobian = family.predictor(theta)
        self.residual = family.residual(self.eta, precision, totals)
        self._family = family
        self._leverage = leverage
        self._pushed = apply(family.weight(self.eta, precision), self._jacobian)
        self.information = np.einsum("sajn,tajn->stj", self._jacobian, self._pushed)
        self.inverse = regular_inverse(self.information)

    @cached_property
    def score(self) -> Array:
        return np.einsum("tajn,ajn->tj", self._jacobian, self.residual)

    @cached_property
    def step(self) -> Array:
        return np.einsum("stj,tj->sj", self.inverse, self.score)

    def by_subject(self) -> tuple[Array, Array]:
        """Each subject's part of the score and of the information."""
        scores = self._summed("tajn,ajn->tjn", self._jacobian, self.residual)
        return scores, self._summed("sajn,tajn->stjn", self._jacobian, self._pushed)

    def _summed(self, subscripts: str, *arrays: Array) -> Array:
        return self._family.by_subject(np.einsum(subscripts, *arrays))

    @cached_property
    def _gain(self) -> Array:
        return np.einsum("stj,tajn->sajn", self.inverse, self._jacobian)

    @property
    def predictor_variance(self) -> Array:
        return np.einsum("tajn,tajn->ajn", self._jacobian, self._gain)

    @cached_property
    def _inflation(self) -> Array:
        """The inverse of one minus each subject's leverage, (visit, visit, voxel, subject)."""
        hat = np.einsum("tajn,tbjn->abjn", self._pushed, self._gain)
        return 1 / (1 - hat) if len(hat) == 1 else blocks.invert(-hat, 1.0)

    @cached_property
    def _without(self) -> Array:
        """The inverse information without each subject, (term, term, voxel, subject)."""
        return blocks.invert(self.information[..., None] - self.by_subject()[1], 0.0)

    @property
    def largest_inflation(self) -> Array:
        """In each voxel; it has no bound where one subject decides a term alone."""
        if self._family.people:
            each = np.einsum("stjn,tsj->sjn", self._without, self.information)
        else:
            each = np.einsum("aajn->ajn", self._inflation)
        return np.abs(each).max(axis=(0, 2))

    @cached_property
    def _lifted(self) -> Array:
        if not self._leverage:
            return self._gain
        if self._family.people:
            without = self._family.by_place(self._without)
            return np.einsum("stjn,tajn->sajn", without, self._jacobian)
        return apply(self._inflation.swapaxes(0, 1), self._gain)

    def influence(self, residual: Array | None = None) -> Array:
        """Shape (term, voxel, subject)."""
        residual = self.residual if residual is None else residual
        return self._summed("tajn,ajn->tjn", self._lifted, residual)

    def covariance(self, residual: Array | None = None) -> Array:
        influence = self.influence(residual)
        return np.einsum("sjn,tjn->stj", influence, influence)

    def degrees_of_freedom(self, contrasts: Array) -> Array:
        """Satterthwaite's, of each contrast's variance; n - 1 for a mean."""
        shares = self._summed(
            "cajn,cajn->cjn",
            np.tensordot(contrasts, self._gain, 1),
            np.einsum("cs,stj,tajn->cajn", contrasts, self.inverse, self._pushed),
        )
        kept = 1 - len(self.inverse) / shares.shape[2]
        return np.maximum(kept * shares.sum(axis=2) ** 2 / (shares**2).sum(axis=2), 1)

    def flipped(self, hypotheses: Array, signs: Array, reduce: Reduce) -> list[Array]:
        """`reduce` of each set of contrasts' Wald statistics, when residuals change `signs`.

        Each replicate is a linearised refit with a sandwich of its own.
        """
        influence = self.influence()
        drag = self._summed("sajn,tajn->stjn", self._lifted, self._pushed)
        own = influence + self._leverage * np.einsum("stjn,tjn->sjn", drag, influence)
        size = np.linalg.norm(influence, axis=2, keepdims=True)
        shift = influence / size
        reduced = []
        for contrasts in hypotheses:
            picked = np.tensordot(contrasts, own, 1).transpose(1, 0, 2)
            white = np.linalg.inv(np.linalg.cholesky(picked @ picked.mT)) @ contrasts
            u, top = (np.einsum("jks,sjn->kjn", white, each) for each in (own, influence))
            q = np.einsum("jks,stjn->ktjn", white, drag) * size
            reduced.append(reduce(flipped_wald(top, shift, variance_pull(u, q, shift), signs)))
        return reduced


def regular_inverse(matrices: Array) -> Array:
    """Of positive matrices (size, size, voxel); NaN where one is singular in any units."""
    matrices = np.ascontiguousarray(matrices)
    scale = np.sqrt(np.einsum("ttj->tj", matrices))
    unit = scale[:, None] * scale
    inverse = blocks.invert((matrices / unit)[..., None], 0.0)[..., 0]
    diagonal = np.einsum("ttj->tj", inverse)
    return np.where(((diagonal > 0.5) & (diagonal < 1e10)).all(axis=0), inverse / unit, np.nan)


def solve(family: Family, start: Array, precision: Array, totals: Array, max_iter: int) -> Array:
    """The maximum of each likelihood, by Gauss-Newton steps; NaN where none is reached."""
    if family.linear:
        return start + Regressions(family, start, precision, totals).step
    found = np.full_like(start, np.nan)
    theta = start.copy()
    active = np.arange(start.shape[1])
    for _ in range(max_iter):
        here = Regressions(family, theta, precision, totals)
        decrement, length = (here.step * here.score).sum(axis=0), np.ones(len(active))
        trying = np.flatnonzero(decrement > _CONVERGED)
        for _ in range(_HALVINGS):
            if not trying.size:
                break
            new = family.predictor(theta[:, trying] + length[trying] * here.step[:, trying])[0]
            gain = family.gain(here.eta[:, trying], new, precision[:, :, trying], totals[:, trying])
            trying = trying[~(gain > length[trying] * decrement[trying] / 4)]
            length[trying] /= 2
        stalled = length < 1e-3
        done = decrement <= np.where(stalled, _STALLED, _CONVERGED)
        found[:, active[done]] = (theta + ~stalled * here.step)[:, done]
        going = ~done & np.isfinite(decrement) & (length > 2.0**-_HALVINGS)
        if not going.any():
            break
        theta, active = (theta + length * here.step)[:, going], active[going]
        precision, totals = precision[:, :, going], totals[:, going]
    return found


def reweighted(
    family: Family, theta: Array, precision: Array, totals: Array, weights: Array, max_iter: int
) -> tuple[Array, Array]:
    """The steps from `theta` to the maxima under `weights` (replicate, subject), and the inverse
    information there. Both have the replicate as their last axis; NaN where there is no maximum."""
    terms, voxels = theta.shape
    if family.linear:
        scores, informations = Regressions(family, theta, precision, totals).by_subject()
        inverses = regular_inverse((informations @ weights.T).reshape(terms, terms, -1))
        inverses = inverses.reshape(terms, terms, voxels, -1)
        return np.einsum("stjb,tjb->sjb", inverses, scores @ weights.T), inverses
    weights = family.by_place(weights)
    steps = np.empty((terms, voxels, len(weights)))
    inverses = np.empty((terms, *steps.shape))
    size = max(_NUMBERS_A_SOLVE // totals.size, 1)
    for first in range(0, len(weights), size):
        part = slice(first, first + size)
        # Each replicate of a voxel passes for a voxel of its own.
        both = (data[..., None, :] * weights[part] for data in (precision, totals))
        stacked = [data.reshape(*data.shape[:-3], -1, data.shape[-1]) for data in both]
        start = theta.repeat(len(weights[part]), axis=1)
        found = solve(family, start, stacked[0], stacked[1], max_iter)
        steps[..., part] = (found - start).reshape(terms, voxels, -1)
        inverse = Regressions(family, found, stacked[0], stacked[1]).inverse
        inverses[..., part] = inverse.reshape(terms, terms, voxels, -1)
    return steps, inverses
