"""The concurrent regression's own bands."""

import numpy as np

from bayesimg._errors import check_memory, warn
from bayesimg._progress import progress
from bayesimg.methods.base import BuiltIn, Parts, Request
from bayesimg.methods.pointwise import Pointwise
from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.results.view import View
from freq.inference.critical import critical_value, largest_deviation, normal_value
from freq.lasso.blockwise import Blockwise
from freq.linalg import blocks
from freq.parallel import map_batches
from freq.types import Array


class InWindows(BuiltIn):
    name = "windows"
    description = (
        "regressions of the filtered images in overlapping windows, with errors clustered by "
        "blocks and a multiplier bootstrap of the largest t; it covers each window's average"
    )
    holds_level = True

    def parts(self, view: ConcurrentView, request: Request) -> Parts:
        local = view.solution.local
        generators = request.rng.spawn(request.draws)
        with progress("Multiplier bootstrap", request.draws) as advance:
            se, critical = local.band(
                request.level, generators, request.joint, request.near, advance
            )
        se = view.at_pixels(se)
        _warn_if_unidentified(np.isinf(se) | ~view.identified)
        return view.at_pixels(local.estimate), se, critical

    def resolution(self, view: View) -> Array | None:
        return view.band_resolution()


class InBlocks(BuiltIn):
    name = "blockwise"
    description = "a residual bootstrap of unpenalised fits in blocks of pixels"
    holds_level = True

    def parts(self, view: ConcurrentView, request: Request) -> Parts:
        solution = view.solution
        side = max(solution.block_side(1), 2 ** (solution.basis.finest - 1))
        local = Blockwise(solution.design, solution.values, side, solution.to_units)
        if solution.local.scene.correlated:
            warn(
                "The residuals are correlated between pixels, which the blockwise band does not "
                "allow for, so it can be far too narrow. Use the default band."
            )
        elif misfits := local.misfits(solution.sigma):
            warn(
                f"In {misfits} blocks of {side} x {side} pixels the residuals are far above the "
                "noise. If edges run through blocks, the band can miss the true maps there."
            )
        rows, columns = (index // side for index in np.nonzero(view.domain.mask))
        center = local.center[:, rows, columns] + solution.offsets[:, None]
        se = local.se[:, rows, columns]
        maxima = np.zeros((len(view.terms), 1))
        if np.isfinite(local.se).any():
            generators = request.rng.spawn(request.draws)
            with progress("Residual bootstrap", request.draws) as advance:
                maxima = local.maxima(view.residuals, generators, advance)
        return _parts(center, se, maxima, request)


class Wild(BuiltIn):
    name = "wild"
    description = "a wild bootstrap of the lasso"

    def parts(self, view: ConcurrentView, request: Request) -> Parts:
        check_memory(24 * request.draws * view.estimate.size, "The wild bootstrap", "Lower draws.")
        solution = view.solution
        residuals = solution.lassos.residuals(solution.values, view.standardised)
        side = solution.resampled_side
        units = (len(residuals), *np.floor_divide(residuals.shape[1:], side))
        generators = request.rng.spawn(request.draws)

        def refit(rng: np.random.Generator) -> Array:
            flipped = blocks.enlarged(rng.integers(2, size=units), side)
            return solution.refit(
                solution.lassos, solution.values - 2 * residuals * flipped, solution.mode
            )

        def batch(part: slice) -> Array:
            return solution.in_units(np.array([*map(refit, generators[part])])) - view.mode_maps

        with progress("Wild bootstrap", request.draws) as advance:
            shifts = np.concatenate(map_batches(batch, request.draws, 10, advance))
        se = np.sqrt((shifts**2).mean(axis=0))
        return _parts(view.estimate, se, largest_deviation(se, np.moveaxis(shifts, 0, -1)), request)


class PapersPointwise(Pointwise):
    def parts(self, view: ConcurrentView, request: Request) -> Parts:
        return _parts(view.estimate, view.se, np.zeros((len(view.terms), 1)), request)


def _parts(center: Array, se: Array, maxima: Array, request: Request) -> Parts:
    """The critical value is at least that of one normal interval."""
    _warn_if_unidentified(np.isinf(se))
    critical = critical_value(maxima, request.level, request.joint)
    return center, se, np.maximum(critical, normal_value(request.level))


def _warn_if_unidentified(unknown: Array) -> None:
    if count := int(unknown.any(axis=0).sum()):
        warn(
            f"At {count} pixels a term is not identified, as where its covariate is flat, so it is "
            "never significant there and its band may be infinite. See fit.identified."
        )
