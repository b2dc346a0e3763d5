"""Warnings about a finished thin-plate fit, for whatever its automatic choices could not mend."""

import numpy as np
from scipy import stats

from bayesimg._errors import warn
from bayesimg.models.thin_plate.layout import INDEPENDENT, Layout
from bayesimg.models.thin_plate.view import ThinPlateView
from freq.losses import Kinked
from freq.parallel import serial_blas
from freq.ridge.correlation import Correlation
from freq.ridge.evidence import nearest_others, orthonormal_evidence, tamed
from freq.ridge.problem import Ridge
from freq.ridge.tracks import Dependence
from freq.types import Array

_INTERPOLATING = 0.9  # share of the basis's degrees of freedom
_FLAT = 2  # degrees of freedom beyond the polynomial's
_PATTERN = 0.3  # rank correlation of residuals with their neighbours'
_BEYOND_CHANCE = 5  # standard errors
_MOST_JUDGED = 2000
_NOTHING = 1e-3  # of the values' spread


@serial_blas()
def check_fit(view: ThinPlateView) -> None:
    solution = view.solution
    dof = view.degrees_of_freedom
    rank = len(solution.basis.knots)
    if not solution.basis.exact and dof > rank / 2:
        warn(
            f"The fit uses {dof:.0f} degrees of freedom of a basis of rank {rank}, so it and its "
            "bands may miss detail. Raise rank."
        )
    residuals = solution.mode.residuals
    automatic = solution.scale if solution.settings.scale == "auto" else None
    collapsed = _check_collapse(solution.problem, residuals, automatic)
    if solution.dependence is not None:
        _check_dependence(solution.dependence, solution.correlation, len(view.sites.values))
    elif isinstance(solution.settings.penalty, str) and not collapsed:
        _check_smoothing(solution.problem, solution.layout, residuals, dof)


def _check_dependence(dependence: Dependence, correlation: Correlation | None, rows: int) -> None:
    if dependence.decay is None or correlation is None:
        warn(
            f"The values wander at random {dependence.where}. The fit takes that for the surface, "
            "but these data cannot tell it from drifting or smoothed errors, and in that case the "
            f"fit is too rough and its band far too narrow. If it is real, give {INDEPENDENT}."
        )
        return
    message = (
        f"Errors {'are' if dependence.certain else 'seem to be'} correlated {dependence.where}, so "
        f"the {rows} rows are worth about {correlation.effective_rows:.0f} independent ones. The "
        "automatic penalty and the bands allow for that."
    )
    if not dependence.certain:
        message += " These data cannot tell such errors from a rough surface."
    warn(f"{message} If the fine detail is real, give {INDEPENDENT}.")


def _check_collapse(problem: Ridge, residuals: Array, scale: float | None) -> bool:
    """Warn if ties have left the fit or its automatic `scale` with nothing; say whether so."""
    nothing = _NOTHING * problem.resolution
    flat = np.ptp((problem.values - residuals) / problem.root) * np.median(problem.root) < nothing
    if not (flat or (scale and scale < nothing / 5)) or np.abs(residuals).max() < 10 * nothing:
        return False
    if np.mean(np.abs(residuals) < nothing) < 0.5:
        return False
    warn(
        "Most values are fitted exactly, as with many ties, so all others count as outliers and "
        "the band all but vanishes. For their mean use loss='squared' (--loss squared), or the "
        "Huber loss with a scale (--scale)."
    )
    return True


def _check_smoothing(problem: Ridge, layout: Layout, residuals: Array, dof: float) -> None:
    """Warn if an automatic penalty interpolates, or flattens, against other evidence."""
    if dof > _INTERPOLATING * len(problem.energy):
        values = problem.root * tamed(layout.points, layout.detrended[layout.counted])
        likely = orthonormal_evidence(problem.basis, problem.energy, values)
        if likely.degrees_of_freedom < dof / 3:
            warn(
                f"The fit all but interpolates, with {dof:.0f} degrees of freedom where the "
                f"likelihood favours {likely.degrees_of_freedom:.0f}, so it may follow the noise. "
                "Compare it with the other criterion or a larger penalty (--penalty)."
            )
    elif dof < np.sum(problem.energy == 0) + _FLAT and _patterned(problem, layout, residuals):
        warn(
            "The fit is nearly flat, yet neighbouring residuals agree, so it misses a pattern and "
            "its band may too. Check the units of the axes, or give a smaller penalty (--penalty)."
        )


def _patterned(problem: Ridge, layout: Layout, residuals: Array) -> bool:
    """Nearness is judged with all axes spread alike, in case their units are at fault."""
    if np.median(np.abs(residuals)) < 1e-6 * problem.resolution:
        return False
    loss = problem.loss
    if isinstance(loss, Kinked) and loss.high != -loss.low:
        # A quantile can be flat where the bulk of the values is not: only their side counts.
        residuals = loss.score(residuals)
    points = layout.points
    if not layout.on_sphere:
        points = (points - points.mean(axis=0)) / points.std(axis=0)
    some = np.arange(0, len(points), len(points) // _MOST_JUDGED + 1)
    others = nearest_others(points, some)
    own, around = residuals[some], residuals[others].mean(axis=1)
    if not (np.ptp(own) and np.ptp(around)):
        return False
    agreement = stats.spearmanr(own, around).statistic
    return bool(agreement > max(_PATTERN, _BEYOND_CHANCE / np.sqrt(len(some))))
