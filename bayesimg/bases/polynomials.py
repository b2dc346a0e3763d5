"""Bernstein polynomials on one triangle, in barycentric coordinates."""

from functools import cache
from math import comb, factorial

import numpy as np
from scipy import special

from freq.types import Array


@cache
def powers(degree: int) -> Array:
    """The exponents (i, j, k) of the three coordinates, one row a polynomial."""
    return np.array([(degree - s, s - k, k) for s in range(degree + 1) for k in range(s + 1)])


def position(exponents: Array) -> Array:
    """The row of `powers` that holds these exponents."""
    s = exponents[..., 1] + exponents[..., 2]
    return s * (s + 1) // 2 + exponents[..., 2]


def values(degree: int, barycentric: Array) -> Array:
    """Shape (point, polynomial)."""
    exponents = powers(degree)
    table = barycentric[..., None] ** np.arange(degree + 1)
    monomials = table[:, np.arange(3), exponents].prod(axis=2)
    return factorial(degree) / special.factorial(exponents).prod(axis=1) * monomials


def derivative(degree: int, gradients: Array, orders: tuple[int, ...]) -> Array:
    """For each triangle, the matrix from a polynomial's coefficients to its derivative's."""
    operator = np.tile(np.eye(len(powers(degree))), (len(gradients), 1, 1))
    for axis in [0] * orders[0] + [1] * orders[1]:
        raised = position(powers(degree - 1)[:, None] + np.eye(3, dtype=int))
        operator = degree * np.einsum("tc,tacb->tab", gradients[..., axis], operator[:, raised])
        degree -= 1
    return operator


def gram(degree: int) -> Array:
    """The integrals of products of the polynomials over a triangle of area 1."""
    exponents = powers(degree)
    products = special.comb(exponents[:, None] + exponents, exponents).prod(axis=2)
    return products / (comb(2 * degree, degree) * comb(2 * degree + 2, 2))
