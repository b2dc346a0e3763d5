"""The basis for a stack of images: triangles for slices, nodes for volumes and surfaces."""

from typing import Any

import numpy as np

from bayesimg._errors import InputError
from bayesimg.bases.bernstein import BernsteinBasis, space_at
from bayesimg.bases.nodal import NodalBasis, nodal_space
from bayesimg.bases.surface import SurfaceBasis
from bayesimg.bases.volume import VolumeBasis
from bayesimg.geometry.images import Images, check_images, stack_of
from bayesimg.geometry.mesh import Mesh
from bayesimg.models.spline.planar import covering_basis
from freq.linalg.space import Space
from freq.types import Array

Basis = BernsteinBasis | NodalBasis


def check_spatial(images: Any) -> Images:
    images = check_images(images)
    domain = stack_of(images).domain
    columns = domain.points.shape[1]
    joined = domain.locations is None or domain.triangles is not None
    if columns != 2 and not (columns == 3 and joined):
        raise InputError(
            f"This model takes 2-D images, volumes and surfaces; got points with {columns} "
            "coordinates. Give 2-D coords, a grid, or 3-D coords with triangles."
        )
    return images


def basis_for(images: Images, mesh: Mesh | None, degree: int, smoothness: int) -> Basis:
    domain = stack_of(images).domain
    if domain.points.shape[1] == 2:
        return covering_basis(images, mesh, degree, smoothness)
    if mesh is not None or degree not in (1, 5) or smoothness not in (0, 1):
        raise InputError(
            "mesh, degree and smoothness belong to 2-D images: volumes and surfaces have a linear "
            "basis function for each voxel or vertex. Leave them out, or choose a slice."
        )
    return VolumeBasis(domain) if domain.locations is None else SurfaceBasis(domain)


def space_of(basis: Basis, points: Array) -> Space:
    return nodal_space(basis) if isinstance(basis, NodalBasis) else space_at(basis, points)


def summary_of(basis: Basis) -> str:
    if isinstance(basis, BernsteinBasis):
        return (
            f"degree {basis.degree}, smoothness {basis.smoothness}, "
            f"{len(basis.mesh.triangles)} triangles, dimension {basis.dimension}"
        )
    return f"{basis.title}, dimension {basis.dimension}"


def in_words(bases: tuple[Basis, ...]) -> str:
    """For a report's methods."""
    if isinstance(bases[0], NodalBasis):
        return bases[0].title
    counts = dict.fromkeys(str(len(mesh_of(basis).triangles)) for basis in bases)
    return f"splines of degree {bases[0].degree} on {' or '.join(counts)} triangles"


def mesh_of(basis: Basis) -> Mesh:
    assert isinstance(basis, BernsteinBasis)
    return basis.mesh


def has_values(basis: Basis, points: Array, pixels: Array) -> Array:
    """At which `points` a spline that was fitted at the `pixels` is defined."""
    if isinstance(basis, NodalBasis):
        return np.diff(basis.evaluate(points).indptr) > 0
    triangle = basis.mesh.locate(points)
    if basis.degree == 0:  # nothing ties a triangle without pixels to its neighbours
        return np.isin(triangle, basis.mesh.locate(pixels))
    return triangle >= 0
