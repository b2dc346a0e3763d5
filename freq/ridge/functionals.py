"""The errors of a few linear functions of a `Ridge` fit, such as the slopes of covariates.

Noise is only one part. What the penalty smooths out of a surface is left for a smooth covariate to
take up, and that bias can be the larger part. Its variance is taken over surfaces as rough as the
data show this one to be. With equal normal noise the sum is about the posterior variance.
"""

from typing import NamedTuple

import numpy as np

from freq.ridge.evidence import mean_roughness
from freq.ridge.sandwich import Noise
from freq.ridge.tuning import Tuning
from freq.types import Array

_FEWEST_DEGREES = 4  # of a roughness, even where the fit is flat


class Functionals(NamedTuple):
    """Standard errors, and the `degrees` of freedom that they are estimated with."""

    se: Array
    degrees: Array


def functionals(
    tuning: Tuning, tuned: float, noise: Noise, pull: Array, penalty: float, unseen: Array
) -> Functionals:
    """Of the fit at this `penalty`, given the `noise` around the one at the `tuned` penalty.

    The columns of `pull` are the functions' coefficients times the objective's inverse Hessian.
    `unseen` is their variance under a log prior of -energy / 2, given the surface at the sites.
    """
    problem = tuning.problem
    influence = problem.basis @ pull
    # A leave-one-out error holds that of the fit as well as the noise.
    spare = 1 - tuning.leverage(tuned, problem.basis)

    rough = problem.energy > 0
    smoothed_out = (problem.stiffness(penalty)[:, None] * pull)[rough]
    bias = (1 / problem.energy[rough]) @ smoothed_out**2 + unseen
    bias *= _roughness(tuning, tuned, noise, spare)
    if noise.correlation is not None:
        variance = noise.correlation.variances(np.sqrt(noise.variance)[:, None] * influence)
        return Functionals(np.sqrt(variance + bias), np.full(len(bias), noise.degrees))

    # Each row's own score, since noise may vary with a covariate as well as from place to place.
    variance = (noise.scores**2 * spare) @ influence**2
    total = np.maximum(variance + bias, np.finfo(float).tiny)
    # Satterthwaite's degrees of freedom, from the rows and the functions that each part rests on.
    rows = np.square(influence).sum(axis=0) ** 2 / (influence**4).sum(axis=0)
    functions = max(tuning.degrees_of_freedom(tuned) - (~rough).sum(), _FEWEST_DEGREES)
    share = variance / total
    degrees = 1 / (share**2 / rows + (1 - share) ** 2 / functions)
    return Functionals(np.sqrt(total), np.clip(degrees, 1, max(spare.sum(), 1)))


def _roughness(tuning: Tuning, tuned: float, noise: Noise, spare: Array) -> float:
    """The variance of a function of energy 1: the larger of what two criteria make of it.

    Where cross-validation smooths too much by chance, the bias is largest and it sees the least.
    """
    problem = tuning.problem
    temperature = np.mean(noise.variance * spare) / noise.curvature.mean()
    implied = float(temperature / (2 * len(spare) * tuned))
    if noise.correlation is not None:
        return implied
    fit = tuning.solve(tuned)
    tame = problem.values - fit.residuals + fit.scores / tuning.curvature
    return max(implied, mean_roughness(problem.basis, problem.energy, tame))
