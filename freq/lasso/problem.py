"""The lasso on maps that an orthonormal transform makes sparse.

    minimise  Σ_ij (y_ij - Σ_l x_lij (S u_l)_j)²  +  λ |u|₁

The squares couple only the terms of one cell, and the penalty only one coefficient, so both
halves of Douglas and Rachford's splitting are exact and cheap. No design matrix is formed.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from freq.errors import NotConvergedError
from freq.lasso.costs import Costs
from freq.linalg import blocks
from freq.linalg.anderson import Anderson
from freq.linalg.kernels import kernel
from freq.selection import Curve, Path, Trial, best, information
from freq.types import Advance, Array

PATH_GAP = 1e-5
_RELAXATION = 1.6
_PLAIN_ROUNDS = 4  # acceleration costs time and memory, and few problems need it
_STEPS_A_CHECK = 10
_STEPS_A_ROUND = 150
_LOWEST = 1e-7  # of the largest penalty


class Transform(Protocol):
    def synthesise(self, coefficients: Array) -> Array: ...

    def analyse(self, maps: Array) -> Array: ...


class Solution(NamedTuple):
    """`gap` bounds how far the objective is above its minimum; `pull` serves warm starts."""

    coefficients: Array
    pull: Array
    squares: float
    gap: float


@dataclass(frozen=True, eq=False)
class Lasso:
    """X'X (term, term, *cells), X'y (term, *cells) and y'y, for the transform's maps.

    With `costs`, they take the place of λ |u|₁.
    """

    transform: Transform
    gram: Array
    cross: Array
    squares: float
    max_iter: int = 20_000
    costs: Costs | None = None

    @cached_property
    def largest_penalty(self) -> float:
        """The smallest that gives zero, wherever the penalty has a say."""
        if self.costs is None:
            return float(2 * np.abs(self.transform.analyse(self.cross)).max())
        pull = self.transform.analyse(self.pull(self.unsloped.coefficients))
        return float(
            ((2 * np.abs(pull) - self.costs.fixed)[1:] / self.costs.rates[1:]).max(initial=0)
        )

    @cached_property
    def unsloped(self) -> Solution:
        """With the first term alone, which `costs` leave a field and a map at any penalty."""
        costs = self.costs and self.costs.of_the_intercept()
        alone = replace(self, gram=self.gram[:1, :1], cross=self.cross[:1], costs=costs)
        found = alone.solve(0, None, PATH_GAP / 10)
        coefficients = np.zeros((len(self.cross), *found.coefficients.shape[1:]))
        coefficients[:1] = found.coefficients
        return found._replace(coefficients=coefficients, pull=self.pull(coefficients))

    def cost(self, coefficients: Array, penalty: float) -> float:
        if self.costs is None:
            return float(penalty * np.abs(coefficients).sum())
        return self.costs.total(coefficients, penalty)

    def judged(self, found: Solution) -> tuple[float, int]:
        """The misfit and the number of free coefficients, for a criterion.

        With `costs`, the intercept belongs to the noise, and only the slopes are on trial.
        """
        if self.costs is None:
            return found.squares, int(np.count_nonzero(found.coefficients))
        noise = self.costs.of_the_intercept().total(found.coefficients[:1], 0)
        return found.squares + noise, int(np.count_nonzero(found.coefficients[1:]))

    def misfit(self, maps: Array) -> float:
        return self.squares + float(np.vdot(maps, blocks.times(self.gram, maps) - 2 * self.cross))

    def pull(self, coefficients: Array) -> Array:
        """X' times the residuals, on the cells."""
        return self.cross - blocks.times(self.gram, self.transform.synthesise(coefficients))

    def solve(self, penalty: float, start: Solution | None, relative_gap: float) -> Solution:
        transform, zero = self.transform, 0 * self.transform.analyse(self.cross)
        found = Solution(zero, self.cross, self.squares, 0.0)
        costs = self.costs
        if costs is None and penalty >= self.largest_penalty:
            return found
        thresholds = np.broadcast_to(costs.thresholds(penalty) if costs else penalty, zero.shape)
        slack = np.broadcast_to(costs.slack if costs else 0.0, zero.shape)
        found = start or found
        sizes = np.einsum("ttij->t", self.gram) / self.cross[0].size
        # More free coefficients make the objective flatter, which less stiffness suits.
        free = 0.4 if costs else np.count_nonzero(found.coefficients) / zero.size
        share = max(0.5 * (1 - free) ** 6, 1e-3)
        for turn in range(-(-self.max_iter // _STEPS_A_ROUND)):
            stiffness, before = share * sizes[:, None, None], found
            inverse = blocks.invert(self.gram + np.eye(len(sizes))[..., None, None] * stiffness, 0)
            state = transform.synthesise(found.coefficients) + found.pull / stiffness
            smooth = np.empty_like(state)
            mixer = Anderson(state, np.sqrt(stiffness)) if turn >= _PLAIN_ROUNDS else None
            for step in range(1, min(_STEPS_A_ROUND, self.max_iter) + 1):
                coefficients = transform.analyse(state)
                _shrink(coefficients, thresholds, slack, stiffness.ravel())
                maps = transform.synthesise(coefficients)
                _relax(inverse, self.cross, stiffness.ravel(), maps, smooth, state)
                if step % _STEPS_A_CHECK == 0:
                    squares = self.misfit(maps)
                    objective = squares + self.cost(coefficients, penalty)
                    gap = objective - self._dual(smooth, thresholds, slack)
                    found = Solution(coefficients, stiffness * (state - maps), squares, gap)
                    if gap <= max(relative_gap * objective, 1e-13 * self.squares):
                        return found
                state = mixer.mix(state) if mixer else state
            # Balance how far the two halves still move (Applegate et al. 2021).
            root = np.sqrt(sizes)[:, None, None]
            pulled = np.linalg.norm((found.pull - before.pull) / root)
            moved = np.linalg.norm((found.coefficients - before.coefficients) * root)
            if moved and pulled:
                share = float(np.clip(np.sqrt(share * pulled / moved), 1e-4, 1))
        raise NotConvergedError(f"after {self.max_iter} steps the duality gap was still open")

    def _dual(self, maps: Array, thresholds: Array, slack: Array) -> float:
        """A lower bound on the objective, from the residuals of any `maps`."""
        pull = self.cross - blocks.times(self.gram, maps)
        pulls = self.transform.analyse(pull)
        share = 1 / max(2 * (np.abs(pulls) / thresholds).max(), 1)
        along = self.squares - np.vdot(self.cross, maps)
        squares = along - np.vdot(maps, pull) + np.vdot(pulls[0], slack[0] * pulls[0])
        return float(2 * share * along - share**2 * squares)

    def path(self, start: Solution | None = None) -> Path[Solution]:
        """Each solution starts from the one before."""
        return Path(partial(self.solve, relative_gap=PATH_GAP), start, latest=True)


def choose(
    problem: Lasso, count: int, sigma: float, cost: float, grid: Array | None, advance: Advance
) -> tuple[Curve, Solution]:
    """The information criterion of `count` values with this `cost` a coefficient, and its best fit.

    Without a `grid`, down the path until the criterion has clearly turned, then finely around it.
    """
    curve: Curve = {}
    chosen: list[Solution] = []

    def record(penalty: float, found: Solution) -> None:
        squares, free = problem.judged(found)
        curve[penalty] = Trial(information(squares, count, free, sigma, cost), free)
        if best(curve) == penalty:
            chosen[:] = [found]
        advance(1)

    coarse = (problem.largest_penalty or sigma) * np.geomspace(1, _LOWEST, 29)
    path = problem.path(problem.costs and problem.unsloped)
    for penalty in (coarse if grid is None else np.sort(grid)[::-1]).tolist():
        record(penalty, path(penalty))
        # Above the noise's own pull the criterion can still pause and fall again.
        if grid is None and penalty < min(best(curve) / 1.5, 4 * sigma):
            break
    if grid is None and (center := best(curve)) < problem.largest_penalty:
        path = problem.path(chosen[0])
        for penalty in (center * 10 ** (np.r_[3, 2, 1, -1, -2, -3] / 16)).tolist():
            record(penalty, path(penalty))
    return dict(sorted(curve.items())), chosen[0]


@kernel
def _shrink(terms: Array, thresholds: Array, slack: Array, stiffness: Array) -> None:
    count, high, wide = terms.shape
    for t in range(count):
        for i in range(high):
            for j in range(wide):
                most = thresholds[t, i, j] / (2 * stiffness[t])
                taken = terms[t, i, j] / (1 + stiffness[t] * slack[t, i, j])
                terms[t, i, j] -= min(max(taken, -most), most)


@kernel
def _relax(
    inverse: Array, cross: Array, stiffness: Array, maps: Array, smooth: Array, state: Array
) -> None:
    """The least-squares half of a step into `smooth`, and the move of the `state`."""
    terms, high, wide = maps.shape
    right = np.empty((terms, wide))
    for i in range(high):
        for t in range(terms):
            for j in range(wide):
                right[t, j] = cross[t, i, j] + stiffness[t] * (2 * maps[t, i, j] - state[t, i, j])
        for s in range(terms):
            out = smooth[s, i]
            out[:] = 0
            for t in range(terms):
                for j in range(wide):
                    out[j] += inverse[s, t, i, j] * right[t, j]
            for j in range(wide):
                state[s, i, j] += _RELAXATION * (out[j] - maps[s, i, j])
