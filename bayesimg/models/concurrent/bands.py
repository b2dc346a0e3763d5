"""The concurrent regression's own bands."""

import numpy as np

from bayesimg._errors import check_memory, warn
from bayesimg._progress import progress
from bayesimg.methods.base import BuiltIn, Parts, Request
from bayesimg.methods.pointwise import Pointwise
from bayesimg.models.concurrent.view import ConcurrentView
from freq.inference.critical import critical_value, largest_deviation, normal_value
from freq.lasso.blockwise import Blockwise
from freq.parallel import map_batches
from freq.types import Array


class InBlocks(BuiltIn):
    name = "blockwise"
    description = "a residual bootstrap of unpenalised fits in blocks of pixels"
    holds_level = True

    def parts(self, view: ConcurrentView, request: Request) -> Parts:
        solution = view.solution
        side = max(solution.block_side(1), 2 ** (solution.basis.finest - 1))
        local = Blockwise(solution.design, solution.values, side, solution.to_units)
        if misfits := local.misfits(solution.sigma):
            warn(
                f"In {misfits} blocks of {side} x {side} pixels the residuals are far above the "
                "noise. If edges run through blocks, the band can miss the true maps there."
            )
        rows, columns = (index // side for index in np.nonzero(view.domain.mask))
        center = local.center[:, rows, columns] + solution.offsets[:, None]
        se = local.se[:, rows, columns]
        among = np.full(local.se.shape, request.near is None)
        if request.near is not None:
            for index, blocks in enumerate(among):
                pixels = request.near(index, center[index], se[index])
                blocks[rows[pixels], columns[pixels]] = True
        maxima = np.zeros((len(view.terms), 1))
        if np.isfinite(local.se).any():
            generators = request.rng.spawn(request.draws)
            with progress("Residual bootstrap", request.draws) as advance:
                maxima = local.maxima(view.residuals, generators, advance, among)
        return _parts(center, se, maxima, request)


class Wild(BuiltIn):
    name = "wild"
    description = "a wild bootstrap of the lasso"

    def parts(self, view: ConcurrentView, request: Request) -> Parts:
        check_memory(24 * request.draws * view.estimate.size, "The wild bootstrap", "Lower draws.")
        solution = view.solution
        residuals = view.residuals
        generators = request.rng.spawn(request.draws)

        def refit(rng: np.random.Generator) -> Array:
            flipped = rng.integers(2, size=residuals.shape)
            return solution.refit(solution.values - 2 * residuals * flipped)

        def batch(part: slice) -> Array:
            return solution.in_units(np.array([*map(refit, generators[part])])) - view.estimate

        with progress("Wild bootstrap", request.draws) as advance:
            shifts = np.concatenate(map_batches(batch, request.draws, 10, advance))
        se = np.sqrt((shifts**2).mean(axis=0))
        return _parts(view.estimate, se, largest_deviation(se, np.moveaxis(shifts, 0, -1)), request)


class PapersPointwise(Pointwise):
    def parts(self, view: ConcurrentView, request: Request) -> Parts:
        return _parts(view.estimate, view.se, np.zeros((len(view.terms), 1)), request)


def _parts(center: Array, se: Array, maxima: Array, request: Request) -> Parts:
    """The critical value is at least that of one normal interval."""
    if unjudged := int(np.isinf(se).any(axis=0).sum()):
        warn(
            f"At {unjudged} pixels a term is not identified, so its band is infinite there and "
            "never significant. The posterior of fit.sample() has limits everywhere."
        )
    critical = critical_value(maxima, request.level, request.joint)
    return center, se, np.maximum(critical, normal_value(request.level))
