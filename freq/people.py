"""Whose each of some images is, and sums over a person's images."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from freq.types import Array


@dataclass(frozen=True, eq=False)
class People:
    """`owners` has each image's person, counted from 0."""

    owners: Array

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.owners)

    @cached_property
    def members(self) -> sparse.csr_array:
        """One where an image is a person's, shape (person, image)."""
        count = len(self.owners)
        return sparse.csr_array((np.ones(count), (self.owners, np.arange(count))))

    def sums(self, array: Array) -> Array:
        """From images on the last axis to people."""
        return combined(self.members, array)

    def rows(self, weights: Array) -> sparse.csr_array:
        """For sums under each of several `weights` (..., image); its rows are (..., person)."""
        each = weights.reshape(-1, len(self.owners))
        return sparse.vstack([self.members * row for row in each], format="csr")


def combined(matrix: sparse.csr_array, array: Array) -> Array:
    """`matrix` times each vector along the last axis."""
    rows = matrix @ array.reshape(-1, array.shape[-1]).T
    return np.ascontiguousarray(rows.T).reshape(*array.shape[:-1], matrix.shape[0])
