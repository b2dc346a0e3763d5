"""What the bases of volumes and of surfaces share: a coefficient is the value at a pixel."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from bayesimg._copies import Immutable
from freq.linalg.nodes import Nodes
from freq.linalg.space import Region, Space
from freq.types import Array

_UNIT = 0.3  # grains; it leaves about a fifth of the degrees of freedom


class NodalBasis(Immutable, ABC):
    """One piecewise linear function for each analysed voxel or vertex.

    Attributes
    ----------
    dimension : int
        The number of basis functions.
    null_space : sparse matrix
        Its columns span the functions without energy.
    """

    degree = 1
    title: ClassVar[str]

    def __init__(
        self, root: sparse.csr_array, null_space: sparse.csr_array, nodes: Nodes, pixel: float
    ) -> None:
        self.dimension = len(nodes.points)
        self.null_space = null_space
        region = Region(nodes.dimension, pixel, root)
        rank = self.dimension - null_space.shape[1]
        self._space = Space(
            values=sparse.eye_array(self.dimension, format="csr"),
            root=root,
            rank=rank,
            unit=_UNIT * region.grain / self.dimension,
            smooths=rank > 0,
            region=region,
            nodes=nodes,
        )
        self._seal()

    @cached_property
    def penalty(self) -> sparse.csr_array:
        """The matrix D for which θ'Dθ is the energy."""
        return self._space.energy.matrix.copy()

    @abstractmethod
    def evaluate(self, points: Array, derivative: tuple[int, ...] = ()) -> sparse.csr_array:
        """The basis functions at `points`, shape (point, dimension); zero outside the domain."""


def nodal_space(basis: NodalBasis) -> Space:
    return basis._space


def indicators(labels: Array) -> sparse.csr_array:
    """A row for each entry, with a one in the column of its label."""
    return sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
