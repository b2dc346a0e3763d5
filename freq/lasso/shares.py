"""What a concurrent regression loses without some of its terms.

The smaller model keeps the wavelets that the lasso chose. Left to choose more, its intercept map
would trace any smooth covariate, which would then seem to explain nothing.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from freq.lasso.baseline import Design
from freq.lasso.problem import Lasso
from freq.linalg import blocks
from freq.types import Array

_PRECISION = 1e-5  # of the gradient; the sum of squares is off by about the square of this


def squares_without(
    design: Design, values: Array, maps: Array, chosen: Array, dropped: list[int]
) -> float:
    """The least sum of squares with the `dropped` terms left out; NaN if it is not reached.

    The other `maps` are fitted again, unpenalised, in their `chosen` coefficients and in those of
    the terms left out. With none dropped, that undoes the lasso's shrinkage.
    """
    maps = maps.copy()
    for term in dropped:
        maps[0] += maps[term] * design.terms[term].sum() / design.terms[0].sum()
        maps[term] = 0
    free = chosen | chosen[dropped].any(axis=0)
    free[dropped] = False
    return _least_squares(design.lasso(values, maps), free)


def _least_squares(problem: Lasso, free: Array) -> float:
    transform = problem.transform

    def maps_of(part: Array) -> Array:
        coefficients = np.zeros(free.shape)
        coefficients[free] = part
        return transform.synthesise(coefficients)

    def curvature(part: Array) -> Array:
        return transform.analyse(blocks.times(problem.gram, maps_of(part)))[free]

    pull = transform.analyse(problem.cross)[free]
    system = LinearOperator((len(pull),) * 2, curvature, dtype=float)
    floor = _PRECISION * np.sqrt(problem.squares)
    part, failed = cg(system, pull, rtol=_PRECISION, atol=floor, maxiter=problem.max_iter)
    return np.nan if failed else max(problem.misfit(maps_of(part)), 0.0)
