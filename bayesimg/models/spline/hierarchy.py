"""The hierarchical model of both spline models: what it learns from the data, and its priors."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesimg._errors import InputError, check_memory
from bayesimg.models.spline.solution import SplineSolution
from bayesimg.sampling.priors import Priors
from freq.linalg.space import LARGEST_SPECTRUM
from freq.parallel import serial_blas
from freq.spline.collapsed import Collapsed, Parameters
from freq.spline.imputation import Imputation, Vague, completed, gaps_of
from freq.spline.split import band_power, frequency_bands, learn_split
from freq.types import Array

VAGUE = 10  # times the images' own size; a prior this wide moves no map by 1% of its sd
_VAGUE_VALUE = 100  # times the residuals' size
_FEWEST_IMPUTATIONS = 10
_MOST_IMPUTATIONS = 100
_AFFORDABLE_FUNCTIONS = 2000  # a slice's model decomposes a dense matrix of this size
_AFFORDABLE_GAPS = 2e10  # and one of the size of each gap in the images; this is the sum of cubes
_AFFORDABLE_NODES = 100_000  # in all the maps; 4,000 draws of so many fill 3.2 GB

DIMS = {"sigma": (), "penalty": ("term",), "effect_sd": ("component",), "prior_subjects": ()}
"""Of the `Parameters`, in their order."""


def affordable(solution: SplineSolution) -> bool:
    """Whether the hierarchical model takes these data, and in seconds, not minutes."""
    if solution.design.people is not None:
        return False
    smoother = solution.problem.smoother
    if solution.nodal:
        return smoother.size <= _AFFORDABLE_NODES
    cubes = sum(len(pixels) ** 3 for _, pixels in gaps_of(solution.problem.weights.T > 0))
    small = smoother.spaces[0].size <= _AFFORDABLE_FUNCTIONS
    return smoother.one_space and small and cubes <= _AFFORDABLE_GAPS


def check_independent(solution: SplineSolution) -> None:
    if solution.design.people is not None:
        raise InputError(
            "The hierarchical model takes each image for another person's, but groups says that "
            "some share a person, so its band would be wrong. Use kind='calibrated' or "
            "'bootstrap', or fit one image a person, such as a mean or a difference."
        )


def used_values(solution: SplineSolution) -> Array:
    """Which values (subject, pixel) are neither missing nor such as a robust loss would reject."""
    if solution.problem.squared:
        return ~np.isnan(solution.stack.values)
    return solution.screening[1].T


def weight_prior(median: float) -> dict[str, tuple[Array, float]]:
    """The entry of `Priors` for the number of subjects that the kernel is worth."""
    return {"prior_subjects": (np.array(float(median)), 1.0)}


class Hierarchy:
    """The model of `freq.spline.collapsed` for a solution's slices.

    Values that are missing, or that a robust loss would reject, are unknowns of the model;
    `collapsed` has one draw of them.
    """

    @serial_blas()
    def __init__(self, solution: SplineSolution, priors: Mapping[str, Any] | None) -> None:
        check_independent(solution)
        smoother = solution.problem.smoother
        if not smoother.one_space or smoother.spaces[0].size > LARGEST_SPECTRUM:
            raise InputError(
                f"The hierarchical model takes one mesh for all terms, with at most "
                f"{LARGEST_SPECTRUM} basis functions. Use one coarser mesh, or kind='calibrated'."
            )
        self.solution = solution
        self.design = solution.design.matrix
        self.space = smoother.spaces[0]
        values = solution.stack.values
        self.used = used_values(solution)
        self._adopt(completed(values, self.used, self.design @ solution.linear.maps, self.design))
        if not self.used.all():
            # Filled values are too smooth to learn variances from, so draw them once.
            first = self.imputations(self.guess, 1, np.random.default_rng(0))
            self._adopt(next(first).values)

        defaults = {
            "sigma": (np.array(self.guess.sigma), 1.0),
            "penalty": (solution.problem.penalty_units, 4.0),
            "effect_sd": (self.guess.effect_sd, 2.0),
            **weight_prior(len(values)),
        }
        self.priors = Priors(defaults, priors)
        self.coords: dict[str, Any] = {
            "subject": list(solution.stack.subjects),
            "term": list(solution.design.terms),
            "pixel": np.arange(values.shape[1]),
            "coefficient": np.arange(smoother.size),
            "component": np.arange(len(self.guess.effect_sd)),
            "missing": np.arange(np.count_nonzero(~self.used)),
        }

    @property
    def imputations_needed(self) -> int:
        """Twice the percentage that is missing where most are, to keep their own noise small."""
        missing = self.solution.stack.domain.local_mean @ (~self.used).mean(axis=0)
        return int(np.clip(200 * missing.max(), _FEWEST_IMPUTATIONS, _MOST_IMPUTATIONS))

    def imputations(
        self, at: Parameters, count: int, rng: np.random.Generator
    ) -> Iterator[Collapsed]:
        gaps = np.array([len(pixels) for _, pixels in gaps_of(self.used)])
        remedy = "Leave out the pixels that many subjects lack with a mask."
        check_memory(8 * (gaps @ gaps + 4 * gaps.max() ** 2), "Drawing missing values", remedy)
        return Imputation(self.collapsed, self.used, at, self.vague).draws(count, rng)

    def _adopt(self, values: Array) -> None:
        """Learn all that is held fixed from these complete images."""
        problem = self.solution.problem
        design = self.design
        spread = float(np.std(values - design @ np.linalg.lstsq(design, values)[0]))
        self._check_noise(spread)
        self.split = learn_split(self.space, values, self.used, design, problem.local_mean)
        self.collapsed = Collapsed(self.split, values, design)
        penalty = np.minimum(self.solution.linear.penalties, problem.penalty_units)
        self.guess = self.collapsed.guess(np.where(penalty > 0, penalty, problem.penalty_units))
        self._check_noise(self.guess.sigma)

        n_coarse = self.split.n_coarse
        power = band_power(self.collapsed.coordinates[:, :n_coarse], frequency_bands(1, n_coarse))
        power = np.maximum(power, self.split.kernel.diagonal())
        gain = len(design) * np.linalg.inv(design.T @ design).diagonal()
        self.vague = Vague(_VAGUE_VALUE * spread, VAGUE * np.sqrt(np.outer(gain, power)))

    def _check_noise(self, size: float) -> None:
        unit = self.solution.problem.resolution[0] * np.sqrt(np.mean(self.design[:, 0] ** 2))
        if size < 1e-7 * unit:
            raise InputError(
                "The images have no noise from pixel to pixel, so the hierarchical model does not "
                "apply. Use kind='calibrated'."
            )
