"""The kernel of the spline on a sphere (Wendelberger 1981).

The energy is the integral of the squared Laplacian. On the unit sphere its kernel is

    Σ_l (2l + 1) / (l (l + 1))² P_l(cos a) / 4π  =  Li₂(1 - u) / 4π + a constant

at the angle a, with u = sin²(a / 2). Between close points that tends to the plane's r² log(r) / 8π.
"""

import numpy as np
from scipy import special

from freq.types import Array

_CLOSE = 1e-3  # below this u the series is exact to rounding, and the dilogarithm loses digits
_SERIES = np.r_[1 / np.arange(5, 0, -1) ** 2, 0]  # of Li₂(u), the highest power first
_REGIONAL = 15  # degrees from the middle, within which a plane is a fair map
_SLENDER = 0.05  # width over length; a transect says nothing of the tilt across it


def free_tilts(points: Array) -> Array:
    """Directions in space, in columns, along which a region's surface may slope without penalty.

    On a sphere only constants have no energy, so a steep trend would take a small penalty, which
    lets noise in. With these free as well, the spline on a small region tends to the plane's.
    """
    middle = points.mean(axis=0)
    lengths = np.linalg.norm(points, axis=1) * np.linalg.norm(middle)
    if (points @ middle <= special.cosdg(_REGIONAL) * lengths).any():
        return np.zeros((3, 0))
    tangents = np.linalg.svd(middle[None])[2][1:].T
    _, spread, axes = np.linalg.svd(points @ tangents, full_matrices=False)
    return tangents @ axes[spread > _SLENDER * spread[0]].T


def sphere_kernel(squares: Array, radius: float, n: int) -> Array:
    """At these squared chords, or with n = 1 its derivative with respect to them; zero at zero."""
    u = np.minimum(squares / (2 * radius) ** 2, 1 - 1e-16)
    logs = np.log(np.where(u > 0, u, 1))
    if n:
        return logs / (1 - u) / (16 * np.pi)
    # By Euler's reflection, which leaves out the constant that would swamp a small region.
    kernel = -logs * np.log1p(-u) - np.polyval(_SERIES, u)
    far = u > _CLOSE
    kernel[far] = special.spence(u[far]) - np.pi**2 / 6
    return kernel * radius**2 / (4 * np.pi)
