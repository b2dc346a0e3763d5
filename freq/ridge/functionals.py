"""The errors of a few linear functions of a `Ridge` fit, such as the slopes of covariates.

Noise is only one part. What the penalty smooths out of a surface is left for a smooth covariate to
take up, and that bias can be the larger part. Its variance is taken over surfaces as rough as the
penalty chosen from the data implies. With equal normal noise the sum is the posterior variance.
"""

from typing import NamedTuple

import numpy as np

from freq.ridge.sandwich import Noise
from freq.ridge.tuning import Tuning
from freq.types import Array


class Functionals(NamedTuple):
    """Standard errors, and the `degrees` of freedom that they are estimated with."""

    se: Array
    degrees: Array


def functionals(
    tuning: Tuning, noise: Noise, rows: Array, unseen: Array, penalty: float, tuned: float
) -> Functionals:
    """Of `rows` times the coefficients at this `penalty`; `noise` is from the `tuned` one.

    `unseen` is their variance under a log prior of -energy / 2, given the surface at the sites.
    """
    problem = tuning.problem
    count = len(problem.values)
    pull = problem.factor(noise.curvature, penalty).solve(rows.T)
    influence = problem.basis @ pull
    # A leave-one-out error holds that of the fit as well as the noise.
    spare = 1 - tuning.leverage(tuned, problem.basis)

    rough = problem.energy > 0
    smoothed_out = (problem.stiffness(penalty)[:, None] * pull)[rough]
    bias = (1 / problem.energy[rough]) @ smoothed_out**2 + unseen
    bias *= np.mean(noise.variance * spare) / noise.curvature.mean() / (2 * count * tuned)

    if noise.correlation is not None:
        variance = noise.correlation.variances(np.sqrt(noise.variance)[:, None] * influence)
        return Functionals(np.sqrt(variance + bias), np.full(len(rows), noise.degrees))
    # Each row's own score, since noise may vary with a covariate as well as from place to place.
    variance = (noise.scores**2 * spare) @ influence**2
    total = np.maximum(variance + bias, np.finfo(float).tiny)
    # Satterthwaite's: few if a few rows have all the influence.
    degrees = np.square(influence).sum(axis=0) ** 2 / (influence**4).sum(axis=0)
    degrees /= np.maximum(variance / total, 1e-6) ** 2
    return Functionals(np.sqrt(total), np.clip(degrees, 1, max(spare.sum(), 1)))
