"""The part of a large nodal space's spectrum that matters to a few maps (rational Krylov)."""

import numpy as np
from scipy import linalg

from freq.linalg.smoother import Smoother
from freq.linalg.space import Space
from freq.types import Array

_DECADES = (-3, -1.5, 0, 1, 2, 3, 4, 5, 6)  # of the penalties that are solved for, in grains
_DEPENDENT = 1e-8  # the part of a unit vector that is new


def reduced_spectrum(space: Space, maps: Array) -> tuple[Array, Array, Array]:
    """Orthonormal functions in which the `maps` (pixel, map) can be smoothed at any penalty.

    Also returns their energies, and about how many of the whole spectrum's each stands for.
    """
    assert space.region is not None
    smoother = Smoother([space], search=True)
    probe = np.random.default_rng(0).choice([-1.0, 1.0], space.size)
    ones = np.ones(space.size)
    columns = np.column_stack([maps, probe])
    columns -= columns.mean(axis=0)
    functions = _extended(ones[:, None] / np.sqrt(space.size), columns)
    for decade in _DECADES:
        factor = smoother.factor(ones[None, None], np.array([space.region.grain * 10.0**decade]))
        # A light penalty changes little, so the change is what must be accurate.
        right = columns if decade > 0 else space.energy.matrix @ columns
        functions = _extended(functions, factor.solve_roughly(right))
    energy, axes = linalg.eigh(functions.T @ (space.energy.matrix @ functions))
    functions = functions @ axes
    return functions, np.maximum(energy, 0), (probe @ functions) ** 2


def _extended(orthonormal: Array, more: Array) -> Array:
    more = more / np.maximum(np.linalg.norm(more, axis=0), 1e-300)
    for _ in range(2):  # once is not enough for columns that are nearly dependent
        more -= orthonormal @ (orthonormal.T @ more)
    new, strength, _ = linalg.svd(more, full_matrices=False)
    return np.hstack([orthonormal, new[:, strength > _DEPENDENT]])
