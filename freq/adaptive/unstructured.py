"""The noise of Li et al.: a few visits that all subjects share, with any covariance between them.

One image a subject is the case of one visit, and the only one for counts. `noise` has shape
(visit, visit, voxel).
"""

from dataclasses import dataclass

import numpy as np

from freq.adaptive.families import Family, apply
from freq.adaptive.voxelwise import regular_inverse, solve
from freq.inference.critical import FEWEST_DEGREES_OF_FREEDOM
from freq.linalg import blocks
from freq.types import Array


def fewest_subjects(terms: int, visits: int = 1) -> int:
    """At each visit."""
    return terms + FEWEST_DEGREES_OF_FREEDOM + visits - 1


@dataclass(frozen=True, eq=False)
class Unstructured:
    """A `pilot.Noise`; `sizes` (subject) are the trials or exposures of counts."""

    family: Family
    sizes: Array
    shape: tuple[int, ...]

    def weigh(self, values: Array, noise: Array) -> tuple[Array, Array]:
        present, known = ~np.isnan(values), np.nan_to_num(values)
        if self.family.link:
            return (present * self.sizes)[None], known
        present = present[..., :1] if present.all() else present
        both, eye = present[:, None] & present, np.eye(len(values))[..., None, None]
        precision = both * blocks.invert(np.where(both, noise[..., None], eye), 0.0)
        return precision, apply(precision, known)

    def levels(self, values: Array) -> Array:
        return values / self.sizes

    def enough(self, present: Array, terms: int) -> Array:
        return present.sum(axis=2).min(axis=0) >= fewest_subjects(terms, len(present))

    def white(self, values: Array, variance: Array) -> Array:
        return np.eye(len(values))[..., None] * variance

    def exceeds(self, noise: Array, floor: Array) -> Array:
        """Whether every visit has noise of its own."""
        return np.einsum("aaj->aj", regular_inverse(noise)).max(axis=0) * floor < 1

    def fit(
        self, values: Array, theta: Array, noise: Array, floor: Array, max_iter: int
    ) -> tuple[Array, Array]:
        """By turns, until the noise settles."""
        family = self.family
        theta = theta.copy()
        noise = noise.copy()
        active = np.arange(len(floor))
        for _ in range(max_iter):
            if not active.size:
                break
            data, before = values[:, active], noise[..., active]
            precision, totals = self.weigh(data, before)
            theta[:, active] = solve(family, theta[:, active], precision, totals, max_iter)
            if family.link:
                break
            errors = data - family.predictor(theta[:, active])[0]
            noise[..., active] = after = _updated(errors, precision, before, len(theta))
            scale = np.sqrt(np.einsum("aaj->aj", before))
            moving = (np.abs(after - before) / (scale[:, None] * scale)).max(axis=(0, 1)) > 1e-9
            moving &= self.exceeds(after, floor[active]) & (len(values) > 1 or not family.linear)
            active = active[moving]
        else:
            theta[:, active] = np.nan
        return theta, noise


def _updated(errors: Array, precision: Array, noise: Array, terms: int) -> Array:
    """The update (17) of Li et al.; a missing visit enters by its conditional moments."""
    known = np.nan_to_num(errors)
    if len(errors) == 1:
        return ((known**2).sum(axis=2) / ((~np.isnan(errors)).sum(axis=2) - terms))[None]
    filled, subjects = apply(noise[..., None], apply(precision, known)), errors.shape[2]
    unknown = noise - np.einsum("abj,bcj,cdj->adj", noise, precision.mean(axis=3), noise)
    total = np.einsum("ajn,bjn->abj", filled, filled) + subjects * unknown
    return (total + total.swapaxes(0, 1)) / (2 * (subjects - terms))
