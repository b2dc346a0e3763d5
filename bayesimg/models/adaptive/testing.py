"""A Wald test in every voxel of an adaptive regression."""

from numbers import Real
from typing import Any

import numpy as np

from bayesimg._errors import InputError, check_choice, check_count, check_draws, real_array
from bayesimg.geometry import geodesics, neighbours
from bayesimg.methods.corrections import CORRECTIONS, Field
from bayesimg.models.adaptive.view import AdaptiveView
from bayesimg.results.outcome import Outcome
from freq.adaptive.voxelwise import Regressions
from freq.inference import multiplicity, random_fields, signflip
from freq.types import Array

_MOST_DIMENSIONS = 3  # an F field with no more degrees of freedom than dimensions has singularities


def wald_test(
    view: AdaptiveView, null: Any, correction: str, alpha: float, draws: int, seed: int
) -> Outcome:
    """That all of the view's terms equal `null`."""
    method = CORRECTIONS[check_choice("correction", correction, CORRECTIONS)]
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha!r}.")
    contrasts = view.contrasts
    rank = len(contrasts)
    null = real_array("null", null)
    if null.shape not in ((), (rank,)) or not np.isfinite(null).all():
        raise InputError(f"null must be one number, or one for each of {rank} contrasts.")
    if np.linalg.matrix_rank(contrasts) < rank:
        raise InputError(f"One of {', '.join(view.terms)} follows from the others. Leave it out.")

    def flipped_maxima() -> Array:
        rng = np.random.default_rng(check_count("seed", seed, 0))
        signs = signflip.random_signs(rng, view.n_subjects, check_draws(draws, 1 - alpha))
        return np.max(view.flipped_wald(contrasts[None], signs, signflip.largest)[0], axis=0)

    judged = view.judged
    effect = view.estimate.T[judged] - null
    covariance = view.solution.covariance(contrasts, view.scale, view.voxels[judged])
    statistic = multiplicity.wald(effect, covariance)
    f = multiplicity.as_f(statistic, rank, view.subjects_behind(contrasts)[judged])
    p = multiplicity.uncorrected(*f)
    if correction == "rft" and f[2] <= _MOST_DIMENSIONS:
        method = CORRECTIONS["bonferroni"]
    corrected = method.run(Field(statistic, f, p, flipped_maxima, lambda: _curvatures(view)))

    values = np.full((3, len(judged)), np.nan)
    values[:, judged] = statistic, p, corrected
    signs = np.zeros(len(judged))
    signs[judged] = np.where(corrected <= alpha, np.sign(effect[:, 0]) if rank == 1 else 1, 0)
    pairs = zip(view.terms, np.broadcast_to(null, rank), strict=True)
    hypothesis = ", ".join(f"{name} = {value:g}" for name, value in pairs)
    return outcome_of(view, hypothesis, values, signs, correction, alpha)


def outcome_of(
    view: AdaptiveView, hypothesis: str, values: Array, signs: Array, correction: str, alpha: float
) -> Outcome:
    return Outcome(
        domain=view.domain,
        hypothesis=hypothesis,
        values=values,
        signs=signs,
        correction=correction,
        control=CORRECTIONS[correction].description,
        alpha=alpha,
        scale=view.scale,
        view=list(view.arguments.values()),
        identity=view.identity(),
    )


def _curvatures(view: AdaptiveView) -> Array:
    domain = view.domain
    rows = view.contrasts @ view.solution.to_terms
    if domain.locations is not None and domain.triangles is None:
        raise InputError("Random-field theory needs a grid or a surface. Use 'sign-flip'.")

    def unit(here: Regressions) -> Array:
        pulls = np.tensordot(rows, here.influence(), 1).transpose(1, 0, 2)
        white = np.linalg.solve(np.linalg.cholesky(pulls @ pulls.mT), pulls)
        return (white.reshape(len(white), -1) / np.sqrt(len(rows))).astype(np.float32)

    length = random_fields.residual_length(np.concatenate(view.each(unit, "Smoothness")))
    mask = domain.subset(view.judged).mask
    numbers = neighbours.numbered(mask)
    if domain.triangles is None:
        return random_fields.grid_curvatures(numbers, length)
    cells = (numbers[geodesics.edges(domain.triangles)], numbers[domain.triangles])
    return random_fields.surface_curvatures(int(mask.sum()), *cells, length)
