"""The expected Euler characteristic of an F field's excursions (Worsley 1994).

The search region is measured in the metric of the field's own residuals, so that its smoothness
may vary from place to place (Taylor and Worsley 2007). Voxels are numbered from 0, and -1 is none.
"""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np
from scipy import special

from freq.types import Array

Length = Callable[[Array, Array], Array]


def residual_length(unit: Array) -> Length:
    """Between voxels whose residuals, of norm one, are the rows of `unit`."""

    def length(first: Array, second: Array) -> Array:
        parts = np.array_split(np.arange(len(first)), len(first) // 10_000 + 1)
        return np.concatenate(
            [np.linalg.norm(unit[first[p]] - unit[second[p]], axis=1) for p in parts], dtype=float
        )

    return length


def grid_curvatures(numbers: Array, length: Length) -> Array:
    """The Lipschitz-Killing curvatures of a grid's points, edges, squares and cubes."""
    dim, padded = numbers.ndim, np.pad(numbers, (0, 1), constant_values=-1)

    def shifted(axes: tuple[int, ...]) -> Array:
        return padded[tuple(slice(1, None) if a in axes else slice(-1) for a in range(dim))]

    sides, curvatures = np.zeros((dim, *numbers.shape)), np.zeros(4)
    for axis, side in enumerate(sides):
        both = (numbers >= 0) & (shifted((axis,)) >= 0)
        side[both] = length(numbers[both], shifted((axis,))[both])
    for chosen in product((False, True), repeat=dim):
        axes = [axis for axis in range(dim) if chosen[axis]]
        faces = [face for size in range(len(axes) + 1) for face in combinations(axes, size)]
        whole = sides[:, np.min([shifted(face) for face in faces], axis=0) >= 0]
        for face in faces:
            curvatures[len(face)] += (-1) ** (len(axes) - len(face)) * whole[[*face]].prod(0).sum()
    return curvatures


def surface_curvatures(vertices: int, edges: Array, triangles: Array, length: Length) -> Array:
    """The same for a surface; `edges` lists each one once."""
    edges, triangles = (cells[(cells >= 0).all(axis=1)] for cells in (edges, triangles))
    sides = np.array([length(triangles[:, k], triangles[:, k - 1]) for k in range(3)])
    half = sides.sum(axis=0) / 2
    area = np.sqrt(np.maximum(half * (half - sides).prod(axis=0), 0)).sum()
    rim = length(edges[:, 0], edges[:, 1]).sum() - half.sum()
    return np.array([vertices - len(edges) + len(triangles), rim, area, 0])


def expected_euler(f: Array, k: int, nu: int, curvatures: Array) -> Array:
    """Of the set above each threshold `f`, for `k` and `nu` degrees of freedom."""
    x = np.maximum(k * f / nu, 1e-12)
    polynomials = (
        1,
        (nu - 1) * x - (k - 1),
        (nu - 1) * (nu - 2) * x**2 - (2 * nu * k - nu - k - 1) * x + (k - 1) * (k - 2),
    )
    total = curvatures[0] * special.fdtrc(k, nu, f)
    for d, polynomial in enumerate(polynomials, 1):
        logs = special.gammaln((nu + k - d) / 2) - special.gammaln([nu / 2, k / 2]).sum()
        logs += (k - d) / 2 * np.log(x) - (nu + k - 2) / 2 * np.log1p(x)
        total += curvatures[d] * 2 * (4 * np.pi) ** (-d / 2) * np.exp(logs) * polynomial
    return total
