"""One image a subject, on a common domain."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bayesimg._errors import InputError, check_points, real_array, warn
from bayesimg.geometry.domain import Domain, axis_names
from bayesimg.geometry.mesh import Mesh
from freq.types import Array


class Images:
    """One image a subject, on a common domain. NaN marks a value that a subject lacks.

    Parameters
    ----------
    values : array, shape (subject, *grid), or (subject, point) with `coords`
    mask : boolean array, shape (*grid) or (point,), optional
        The pixels to analyse. By default all that any subject has, less the background of a grid
        or surface: the pixels that are zero or NaN in every image.
    coords : array, shape (point, dimension), optional
        Where the points are, for values that are not on a grid.
    triangles : integer array, shape (triangle, 3), optional
        They make `coords` the vertices of a surface, along which distances are measured.
    spacing, origin : sequence of numbers, one a grid axis, optional
        Pixel ``[i, j]`` is centred at ``origin + (i, j) * spacing``; at ``(i, j)`` by default.
    subjects : sequence of str, optional
        Distinct names for tables and messages; 0, 1, ... by default.

    Attributes
    ----------
    values : array, shape (subject, pixel)
        The pixels of the mask, in C order.
    subjects : tuple
    """

    def __init__(
        self,
        values: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        coords: ArrayLike | None = None,
        triangles: ArrayLike | None = None,
        spacing: ArrayLike | None = None,
        origin: ArrayLike | None = None,
        subjects: Sequence[str] | None = None,
    ) -> None:
        stack = real_array("values", values)
        if coords is not None and (spacing is not None or origin is not None):
            raise InputError("spacing and origin describe a grid; with coords, leave them out.")
        domain = _grid(stack, spacing, origin) if coords is None else _scatter(stack, coords)
        if triangles is not None:
            domain = replace(domain, triangles=_check_triangles(triangles, domain))
        self.subjects = tuple(range(len(stack)) if subjects is None else subjects)
        if len(self.subjects) != len(stack) or len(set(self.subjects)) != len(stack):
            raise InputError(f"subjects must be {len(stack)} distinct names, one an image.")

        present = np.asarray(~np.isnan(stack).all(axis=0))
        self._background = np.zeros_like(present)
        if mask is None:
            has_background = coords is None or triangles is not None
            zero = present & ~((stack > 0) | (stack < 0)).any(axis=0) & has_background
            inside, self._background = present & ~zero, zero
            self._mask_note = f"automatic: left out {(~present).sum()} NaN, {zero.sum()} zero"
            if inside.all():
                self._mask_note = "none"
            if not inside.any():
                raise InputError(
                    "The automatic mask is empty: every pixel is zero or NaN in every image. "
                    "Check the images, or choose another slice."
                )
        else:
            inside = _check_mask(mask, present)
            self._mask_note = "given"
        self._domain = replace(domain, mask=inside)
        self._set_values(stack[:, inside])

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        where = " x ".join(map(str, self.mask.shape))
        return (
            f"Images({len(self)} subjects, {self.values.shape[1]} of {where} pixels, "
            f"mask {self._mask_note})"
        )

    @property
    def mask(self) -> Array:
        """Which pixels of the grid, or which points, are analysed."""
        return self._domain.mask

    @property
    def coords(self) -> Array:
        """Where the analysed pixels are, shape (pixel, dimension)."""
        return self._domain.points

    def within(self, mesh: Mesh) -> Images:
        """These images with only the pixels that lie in `mesh`."""
        keep = mesh.contains(self.coords)
        if not keep.any():
            raise InputError(
                f"No pixel lies in the mesh: the pixels span {extent(self.coords)} and the mesh "
                f"{extent(mesh.vertices)}. Give both in the same coordinates."
            )
        mask = self.mask.copy()
        mask[self.mask] = keep
        subset = copy.copy(self)
        subset._domain, subset._mask_note = replace(self._domain, mask=mask), "cut to a mesh"
        subset._set_values(self.values[:, keep])
        return subset

    def _with_values(self, values: Array) -> Images:
        other = copy.copy(self)
        other._set_values(values)
        return other

    def _set_values(self, values: Array) -> None:
        for bad, problem in (
            (np.isinf(values).any(axis=1), "has infinite values. Set them to NaN to skip them"),
            (np.isnan(values).all(axis=1), "has no data within the mask. Leave it out"),
        ):
            if bad.any():
                raise InputError(f"Image {self.subjects[bad.argmax()]} {problem}.")
        self.values = np.ascontiguousarray(values)
        self.values.flags.writeable = self.mask.flags.writeable = False


def check_images(images: object) -> Images:
    if not isinstance(images, Images):
        raise InputError(
            f"images must be bi.Images, not {type(images).__name__}. Wrap an array in "
            "bi.Images(values), or read files with bi.load_images(...)."
        )
    return images


def extent(points: Array) -> str:
    return " x ".join(f"[{axis.min():.4g}, {axis.max():.4g}]" for axis in points.T)


def _grid(stack: Array, spacing: ArrayLike | None, origin: ArrayLike | None) -> Domain:
    dim = stack.ndim - 1
    if dim not in (2, 3) or not stack.size:
        raise InputError(
            f"values has shape {stack.shape}. Give (subject, x, y) or (subject, x, y, z), "
            "or (subject, point) together with coords."
        )
    given = [np.ones(dim) if spacing is None else spacing]
    given += [np.zeros(dim) if origin is None else origin]
    step, start = check_points("spacing and origin", given, dim)
    if not step.all():
        raise InputError(f"spacing must not be zero; got {spacing!r}.")
    return Domain(np.ones(stack.shape[1:], dtype=bool), axis_names(dim), start, step)


def _scatter(stack: Array, coords: ArrayLike) -> Domain:
    locations = check_points("coords", coords)
    if stack.shape[1:] != (len(locations),) or not stack.size:
        raise InputError(
            f"values has shape {stack.shape}, but with {len(locations)} rows of coords it must be "
            f"(subject, {len(locations)}). Reshape or transpose it."
        )
    return Domain(np.ones(len(locations), dtype=bool), ("point",), locations=locations)


def _check_triangles(triangles: ArrayLike, domain: Domain) -> Array:
    corners = check_points("triangles", triangles, 3)
    if domain.locations is None or not np.isin(corners, np.arange(len(domain.mask))).all():
        raise InputError("triangles go with coords, and must name its rows, counting from 0.")
    return corners.astype(np.intp)


def _check_mask(mask: ArrayLike, present: Array) -> Array:
    inside = np.nan_to_num(real_array("mask", mask)) != 0
    if inside.shape != present.shape:
        raise InputError(
            f"The mask has shape {inside.shape} and the images {present.shape}. "
            "Give a mask on the images' grid."
        )
    if not inside.any():
        raise InputError("The mask is empty. Check its threshold, or choose another slice.")
    if not (inside & present).any():
        raise InputError("No image has data within the mask. Check that the two belong together.")
    if unseen := int((inside & ~present).sum()):
        warn(f"{unseen} pixels of the mask are NaN in every image and are left out.")
    return inside & present
