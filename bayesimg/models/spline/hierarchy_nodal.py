"""The hierarchical model of volumes and surfaces: what it learns from the data, and its priors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.neighbours import touching
from bayesimg.models.spline.hierarchy import VAGUE, check_independent, used_values, weight_prior
from bayesimg.models.spline.solution import SplineSolution
from bayesimg.sampling.priors import Priors
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.parallel import serial_blas
from freq.spline.nodal_student import LeastSquares, NodalStudent, Whitened, learn_kernel
from freq.types import Array

# The kernel's weight, for each subject. Less leaves the variances too noisy for so many pixels;
# more trusts their smoothness too far.
WEIGHT = 1.5


class NodalHierarchy:
    """The model of `freq.spline.nodal_student` for a solution's images.

    The kernel's `weight` is fixed unless it is given a prior. Over thousands of pixels its
    likelihood mostly tells how well the kernel's finest detail fits, which no band depends on.
    """

    @serial_blas()
    def __init__(self, solution: SplineSolution, priors: Mapping[str, Any] | None) -> None:
        check_independent(solution)
        values = solution.stack.values
        domain = solution.stack.domain
        self.design = solution.design.matrix
        self.weight = WEIGHT * len(values)
        self.priors = Priors(weight_prior(self.weight), priors)
        self.used = used_values(solution)
        self.fit = LeastSquares(np.where(self.used, values, np.nan), self.design)
        if not self.fit.judged.any():
            raise InputError(
                f"The hierarchical model applies to no pixel: {self.why_unjudged}. Add subjects, "
                "or check the data."
            )
        kernel = learn_kernel(self.fit, domain.points, neighbour_pairs(domain), domain.local_mean)
        self.process = NodalStudent(self.fit, kernel)
        self.coords: dict[str, Any] = {
            "subject": list(solution.stack.subjects),
            "term": list(solution.design.terms),
            "pixel": np.arange(values.shape[1]),
            "coefficient": np.arange(self.fit.maps.size),
            "missing": np.arange(np.count_nonzero(~self.used)),
        }

    @property
    def learns_weight(self) -> bool:
        return self.priors.overrides("prior_subjects")

    @property
    def why_unjudged(self) -> str:
        subjects, terms = self.design.shape
        return (
            f"fewer than {min(terms + FEWEST_DEGREES_OF_FREEDOM, subjects)} subjects have usable "
            "data there, those that do cannot tell the terms apart, or the images have no noise"
        )

    @cached_property
    def whitened(self) -> Whitened:
        return Whitened(self.process)

    @property
    def vague(self) -> float:
        """A value's standard deviation under a prior that is wide even for a whole image's sum."""
        return VAGUE * float(np.linalg.norm(self.whitened.values) / np.sqrt(len(self.design)))

    @property
    def vague_maps(self) -> Array:
        """The same for each term's map."""
        gain = len(self.design) * np.linalg.inv(self.design.T @ self.design).diagonal()
        return self.vague * np.sqrt(gain)


def neighbour_pairs(domain: Domain) -> Array:
    """Voxels that share a face, or vertices that share an edge, each pair once."""
    pairs = touching(domain)
    if domain.locations is not None:
        return np.unique(np.sort(pairs, axis=1), axis=0)
    first, second = pairs.T
    return pairs[sum(axis[first] != axis[second] for axis in domain.points.T) == 1]
