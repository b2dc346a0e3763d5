"""A model's basis, for users' own graphs. PyTensor is imported only when a graph is built."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesimg._copies import Immutable
from bayesimg._errors import InputError, listed
from freq.types import Array


class TermBasis(NamedTuple):
    """One term's functions at the pixels, and the root and rank of its penalty.

    The columns of `null_space` span at least the functions that have no energy.
    """

    values: Any
    root: sparse.csr_array
    rank: int
    null_space: Any


class MapBasis(Immutable):
    """The functions from which a model builds its maps; from ``model.map_basis()``.

    One vector holds the coefficients of all terms, end to end, as ``theta`` does in the model's
    own graph. The maps, term after term, are ``offset + values @ theta``.

    Attributes
    ----------
    terms : tuple of str
    size : int
        The number of coefficients.
    coefficients : array, shape (coefficient,)
        The fit's.
    precision : array, shape (term,)
        The precision of `Roughness` that smooths as much as the fit does.
    """

    def __init__(
        self, terms: Sequence[str], parts: Sequence[TermBasis], fitted: Array, precision: Array
    ) -> None:
        self._parts = tuple(parts)
        self.terms = tuple(terms)
        self.size = fitted.size
        self.coefficients = fitted.flatten()
        self.precision = np.array(precision, float)
        self._seal()

    def __repr__(self) -> str:
        return f"MapBasis({self.size} coefficients, terms {listed(self.terms)})"

    @property
    def coords(self) -> dict[str, Any]:
        """For ``pm.Model(coords=...)``: "term", "pixel" and "coefficient"."""
        return {
            "term": list(self.terms),
            "pixel": np.arange(self._pixels),
            "coefficient": np.arange(self.size),
        }

    @cached_property
    def values(self) -> Any:
        """At the pixels, shape (term * pixel, coefficient); sparse, except for a thin plate."""
        blocks = [part.values for part in self._parts]
        return sparse.block_diag(blocks, "csr") if sparse.issparse(blocks[0]) else blocks[0].copy()

    @property
    def offset(self) -> Array:
        """The maps at zero coefficients, shape (term * pixel,); zero except for wavelets."""
        return np.zeros(len(self.terms) * self._pixels)

    @cached_property
    def penalty(self) -> sparse.csr_array:
        """The matrix D for which θ'Dθ is the sum of the terms' energies."""
        return sparse.block_diag([part.root.T @ part.root for part in self._parts], "csr")

    def maps(self, theta: Any) -> Any:
        """The maps that the coefficients `theta` give, as a PyTensor tensor (term, pixel)."""
        import pytensor.tensor as pt

        theta = pt.as_tensor_variable(theta)
        if theta.ndim != 1 or theta.type.shape[0] not in (None, self.size):
            raise InputError(
                f"maps takes one vector of {self.size} coefficients, those of all terms end to "
                f"end; got shape {theta.type.shape}."
            )
        return self._maps(theta)

    @property
    def _pixels(self) -> int:
        return self._parts[0].values.shape[0]

    def _maps(self, theta: Any) -> Any:
        from bayesimg.sampling.products import sparse_dot

        if sparse.issparse(self._parts[0].values):
            return sparse_dot(self.values, theta).reshape((len(self.terms), self._pixels))
        return (self._parts[0].values @ theta)[None]


def parts_of(basis: MapBasis) -> tuple[TermBasis, ...]:
    return basis._parts
