"""Small volumes and surfaces, and noise on them."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

import bayesimg as bi
from bayesimg.geometry.images import stack_of


def sphere(count):
    """Evenly spread vertices on the unit sphere, and their triangles."""
    place = np.arange(count) + 0.5
    z = 1 - 2 * place / count
    angle = np.pi * (1 + 5**0.5) * place
    ring = np.sqrt(1 - z**2)
    points = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z])
    return points, ConvexHull(points).simplices


def volume_domain(mask, spacing=(1, 1, 1), origin=(0, 0, 0)):
    images = bi.Images(np.ones((1, *mask.shape)), mask, spacing=spacing, origin=origin)
    return stack_of(images).domain


def surface_domain(points, triangles, mask=None):
    images = bi.Images(np.ones((1, len(points))), mask, coords=points, triangles=triangles)
    return stack_of(images).domain


def labyrinth(shape, seed=0):
    """A mask with thin parts, holes and islands."""
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 0.9) > 0.02


def noise(count, shape, blur=0.0, seed=0):
    """Of variance 1, and smooth over `blur` pixels."""
    white = np.random.default_rng(seed).normal(size=(count, *shape))
    blurred = ndimage.gaussian_filter(white, (0, *[blur] * len(shape)), mode="wrap")
    return blurred / blurred.std()


def bump(shape, width):
    """Of height 1 in the middle, and `width` pixels wide at half of that."""
    squares = sum(
        (axis - size // 2) ** 2 for axis, size in zip(np.indices(shape), shape, strict=True)
    )
    return 0.5 ** (4 * squares / width**2)
