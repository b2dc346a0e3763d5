"""Warnings for data that the hierarchical model does not describe."""

import numpy as np
from scipy import special

from bayesimg._errors import warn
from bayesimg.models.spline.hierarchy import Hierarchy
from bayesimg.models.spline.hierarchy_nodal import NodalHierarchy
from bayesimg.models.spline.view import AMPLE_DEGREES_OF_FREEDOM, SplineView
from freq.spline.detail import TOLERABLE_BIAS
from freq.spline.studentised import invert_curvature
from freq.types import Array

_TOLERABLE_VARIANCE = 1.25  # times that which the model assumes
_FALSE_ALARMS = 0.01  # over all the maps


def check_hierarchy(hierarchy: Hierarchy, view: SplineView, beta: Array) -> None:
    """`beta` holds the draws of the view's maps."""
    design = hierarchy.design
    coarse = hierarchy.collapsed.coordinates[:, : hierarchy.split.n_coarse]
    _check_subjects(design)
    residuals = coarse - design @ (np.linalg.pinv(design) @ coarse)
    _check_equal_noise(design, (residuals**2).sum(axis=1), view)
    _check_detail(hierarchy, view.contrasts, beta)


def check_nodal_hierarchy(hierarchy: NodalHierarchy, view: SplineView) -> None:
    """It shrinks no map, so it can miss no detail."""
    fit = hierarchy.fit
    _check_subjects(hierarchy.design)
    squares = fit.residuals**2 @ (fit.judged / hierarchy.process.kernel.variance)
    counts = np.count_nonzero(fit.used & fit.judged, axis=1)
    typical = np.full(len(counts), squares.sum() / counts.sum())
    _check_equal_noise(fit.design, np.divide(squares, counts, out=typical, where=counts > 0), view)
    if not fit.judged.all():
        warn(
            f"{np.count_nonzero(~fit.judged)} pixels have no hierarchical posterior (NaN draws, "
            f"infinite limits, never significant): {hierarchy.why_unjudged}. Leave them out with "
            "a mask."
        )


def _check_subjects(design: Array) -> None:
    subjects, terms = design.shape
    if subjects - terms < AMPLE_DEGREES_OF_FREEDOM:
        warn(
            f"The hierarchical model learns how subjects vary from {subjects - terms} degrees of "
            "freedom. With so few subjects its band can fall several points short of its level."
        )


def _check_equal_noise(design: Array, squares: Array, view: SplineView) -> None:
    """The model gives all subjects one covariance. Are those who decide a map the noisy ones?

    `squares` has the size of each subject's residuals.
    """
    solving = np.linalg.pinv(design)
    spare = np.maximum(1 - np.einsum("it,ti->i", design, solving), 1e-6)
    noise = squares / spare
    noise /= np.average(noise, weights=spare)
    logs = np.log(np.maximum(noise, 1e-3))  # less skewed, so a surer guide to what chance can do
    bound = -special.ndtri(_FALSE_ALARMS / len(view.terms))
    for term, gains in zip(view.terms, view.contrasts @ solving, strict=True):
        shares = gains**2 / (gains @ gains)
        ratio = shares @ noise
        chance = np.linalg.norm(shares - shares.mean()) * logs.std(ddof=1)
        if ratio > _TOLERABLE_VARIANCE and shares @ logs > logs.mean() + bound * chance:
            warn(
                f"The subjects that decide {term} vary {ratio:.1f} times as much as the "
                "hierarchical model assumes, so its band is too narrow. Use the default band."
            )


def _check_detail(hierarchy: Hierarchy, contrasts: Array, beta: Array) -> None:
    """Compare the posterior with each pixel's own estimate, at a simultaneous level of 99%."""
    split = hierarchy.split
    design = hierarchy.design
    used = hierarchy.used
    values = hierarchy.collapsed.values
    solving = np.linalg.pinv(design)
    gap = contrasts @ solving @ values - beta.mean(axis=0)

    # The posterior keeps the coarse part of that estimate, so only the rest is noise in the gap.
    is_coarse = np.arange(split.analysis.shape[1]) < split.n_coarse
    rough = values - split.images(hierarchy.collapsed.coordinates * is_coarse)
    inverse, regular = invert_curvature(hierarchy.solution.problem.curvature(used.T))
    spare = np.maximum(used.sum(axis=0) - design.shape[1], 1)
    variance = (used * (rough - design @ (solving @ rough)) ** 2).sum(axis=0) / spare
    noise = np.sqrt(np.einsum("cs,jst,ct->cj", contrasts, inverse, contrasts) * variance)

    excess = np.abs(gap) + special.stdtrit(spare, 0.005 / gap.size) * noise
    biased = regular & (excess > TOLERABLE_BIAS * beta.std(axis=0)).any(axis=0)
    if biased.any():
        warn(
            f"At {biased.sum()} pixels the images have detail that the hierarchical posterior "
            "smooths away, so its band there may not cover the true map. Use a finer mesh."
        )
