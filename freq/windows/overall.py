"""The questions about a whole scene: the overall slope, whether it matters, whether it varies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from freq.parallel import map_batches
from freq.types import Advance, Array
from freq.windows.clustered import clustered, satterthwaite
from freq.windows.grid import Grid
from freq.windows.local import LocalSlopes
from freq.windows.scene import Scene
from freq.windows.whitening import Weights, filtered, filtered_ramps

_BLOCKS_A_SIDE = 8  # for the overall slope's variance
_WIDE_BLOCK = 32  # pixels; a small scene has fewer blocks, down to 3 a side, to keep them this wide
_SMALLEST_BLOCK = 2
_CELLS_A_SIDE = 32  # for the tests' scores
_FINER = (4, 8)  # parts along a side; in many more, slight flaws of the copies would add up
_SMALLEST_CELL = 4
_COPIES_A_BATCH = 25
_ROUNDING = 1e-7  # a filter leaves this of a flat covariate, and standardising would blow it up


class Overall(NamedTuple):
    """For each slope, in the images' units. `se` is infinite where the data do not determine it."""

    slope: Array
    se: Array
    dof: Array


def overall_slopes(local: LocalSlopes) -> Overall:
    """From the filtered scene, with an intercept for each of a few large blocks.

    The variance takes only those blocks to be independent, and so also allows for slopes that
    differ between them. A covariate that varies in too few gets smaller ones.
    """
    scene = local.scene
    count = len(scene.design) - 1
    found = Overall(np.zeros(count), np.full(count, np.inf), np.ones(count))
    side = max(scene.extent / _BLOCKS_A_SIDE, min(_WIDE_BLOCK, scene.extent / 3))
    while np.isinf(found.se).any() and side >= _SMALLEST_BLOCK:
        gram, cross, _ = Grid.even(scene.shape, side).products(*local.white)
        means = gram[0, 1:] / np.maximum(gram[0, 0], 1e-300)
        within = gram.copy()
        within[1:, 1:] -= means[:, None] * gram[0, 1:]
        within[0, 1:] = within[1:, 0] = 0
        cross[1:] -= means * cross[0]
        fit = clustered(
            within.reshape(*gram.shape[:2], 1, 1, -1),
            cross.reshape(len(gram), 1, 1, -1),
            np.ones(1),
        )
        new = np.isinf(found.se) & (fit.dof[1:, 0, 0] > 0)
        found.slope[new] = (fit.estimate[:, 0, 0] * scene.units)[1:][new]
        # As a jackknife would have it: so few blocks also chose the filter.
        influence = (fit.influence / np.sqrt(np.maximum(1 - fit.share, 0.01)))[:, 0, 0]
        found.se[new] = (np.linalg.norm(influence, axis=1) * scene.units)[1:][new]
        found.dof[new] = satterthwaite(fit.share[1:, 0, 0])[new]
        side /= 2
    return found


def plain_slopes(scene: Scene) -> Array:
    """Of least squares on the unfiltered scene, in the images' units."""
    whole = Grid(scene.shape, max(scene.shape))
    return (whole.coefficients(scene.design, scene.values)[:, 0, 0] * scene.units)[1:]


def against_copies(
    local: LocalSlopes,
    terms: Sequence[int],
    generators: list[np.random.Generator],
    advance: Advance,
) -> tuple[float, float]:
    """The p-values for "these `terms` have no slope anywhere" and "their slopes are constant".

    A copy of the covariate is turned and shifted around a torus, which keeps its own pattern and
    breaks any tie to the response (Lotwick and Silverman 1982). Scores are standardised by their
    own sizes, since the real covariate and the noise can be rough in the same places.
    """
    scene = local.scene
    covariates, response, rest = _tested(local, terms)
    cells = Grid.even(scene.shape, max(scene.extent / _CELLS_A_SIDE, _SMALLEST_CELL))
    sides = _sides(scene.shape, cells.side)

    def statistics(copies: Array) -> Array:
        found = []
        for copy in copies:
            information = cells.sums(copy**2 * scene.used)
            scores = cells.sums(copy * rest)
            scores -= information * scores.sum() / max(information.sum(), 1e-300)
            found.append([_by_scale(each, sides) for each in (cells.sums(copy * response), scores)])
        return np.sum(found, axis=0)

    def of_a_copy(rng: np.random.Generator) -> Array:
        turned = covariates[..., ::-1, ::-1] if rng.integers(2) else covariates
        return statistics(np.roll(turned, rng.integers(scene.shape), (2, 3)))

    parts = map_batches(
        lambda part: [*map(of_a_copy, generators[part])], len(generators), _COPIES_A_BATCH, advance
    )
    matters, varies = np.concatenate([[statistics(covariates)], *parts]).swapaxes(0, 1)
    return _p_value(matters), _p_value(varies[:, 1:])


def _tested(local: LocalSlopes, terms: Sequence[int]) -> tuple[Array, Array, Array]:
    """The covariates, the response, and what constant slopes leave of it.

    All are filtered, and freed of the other terms in each window. Each is weighted by itself
    alone, or the real covariate would suit the response better than its copies do.
    """
    scene = local.scene
    design, values = filtered(scene, local.filter)
    windows = Grid.even(scene.shape, local.side)
    weights = Weights(scene.used)
    others = np.delete(design, terms, axis=0)
    if local.filter.times:
        # Broad trends show along the edges, where only the real covariate would meet them.
        ramps = filtered_ramps(scene, local.filter)
        ramps[np.abs(ramps) < _ROUNDING] = 0
        others = np.concatenate([others, ramps])
    response = windows.residuals(others, values)
    plain = np.array([windows.residuals(others, design[term]) for term in terms])
    plain[np.abs(plain) < _ROUNDING] = 0
    covariates = np.array([each * weights.of_covariate(each) for each in plain])

    def left_by_slopes(precision: Array | float) -> Array:
        probes = (covariates * precision).reshape(len(terms), -1)
        gram = probes @ plain.reshape(len(terms), -1).T
        return response - np.tensordot(
            np.linalg.lstsq(gram, probes @ response.ravel())[0], plain, 1
        )

    precision = weights.of_noise(left_by_slopes(1.0))
    return covariates, response * weights.of_noise(response), left_by_slopes(precision) * precision


def _sides(shape: tuple[int, ...], cell: float) -> list[float]:
    """In cells, of the squares that the tests look at: the whole scene, its halves, and so on."""
    longest = max(shape) / cell
    finer = [longest / parts for parts in _FINER if longest / parts * cell >= _WIDE_BLOCK]
    return [longest + 1, max(longest / 2, 1), *finer]


def _by_scale(scores: Array, sides: list[float]) -> list[float]:
    """The mean squared t of the cells' `scores`, in squares of each of the `sides`."""
    found = []
    for side in sides:
        grid = Grid(scores.shape, side)
        squares = grid.sums(scores[None] ** 2)
        ratios = grid.sums(scores[None])[squares > 0] ** 2 / squares[squares > 0]
        found.append(ratios.sum() / max(len(ratios), 1))
    return found


def _p_value(statistics: Array) -> float:
    """Of the first row of (copy, scale), by its best rank at any scale."""
    ranks = np.sort(stats.rankdata(-statistics, "max", axis=0), axis=1)
    # Ties are broken by the next best rank.
    return float(np.mean([tuple(each) <= tuple(ranks[0]) for each in ranks]))
