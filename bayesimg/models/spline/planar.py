"""From 2-D images, and perhaps a mesh, to a spline basis that covers them."""

import numpy as np

from bayesimg._errors import InputError
from bayesimg.bases.bernstein import BernsteinBasis, shared_basis
from bayesimg.geometry import meshing
from bayesimg.geometry.images import Images, extent, stack_of
from bayesimg.geometry.mesh import Mesh
from freq.types import Array


def automatic_mesh(images: Images, n_triangles: int) -> Mesh:
    domain = stack_of(images).domain
    if domain.points.shape[1] != 2:
        raise InputError(
            "A number of triangles belongs to 2-D images: volumes and surfaces have a basis "
            "function for each voxel or vertex. Leave it out, or choose a slice."
        )
    if domain.locations is not None:
        return Mesh(*meshing.mesh_points(domain.points, n_triangles))
    return Mesh.from_mask(
        domain.mask, spacing=domain.spacing, origin=domain.origin, n_triangles=n_triangles
    )


def covering_basis(
    images: Images, mesh: Mesh | None, degree: int, smoothness: int
) -> BernsteinBasis:
    if mesh is None:
        mesh = automatic_mesh(
            images, meshing.triangle_count(len(images.coords), len(images), degree)
        )
    elif isinstance(mesh, Mesh):
        _check_covers(mesh, images.coords)
    else:
        raise InputError(f"mesh must be a bi.Mesh or None, not {type(mesh).__name__}.")
    return shared_basis(mesh, degree, smoothness)


def _check_covers(mesh: Mesh, points: Array) -> None:
    outside = np.flatnonzero(~mesh.contains(points))
    if outside.size:
        raise InputError(
            f"{outside.size} of {len(points)} pixels lie outside the mesh, the first at "
            f"{points[outside[0]].round(4).tolist()}. The pixels span {extent(points)} and the "
            f"mesh {extent(mesh.vertices)}. Use a mesh that covers them in these coordinates, "
            "or leave those pixels out with images.within(mesh)."
        )
