"""A response image and its covariate images, brought to one grid."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesimg._errors import InputError, listed, real_array
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.images import Images
from bayesimg.io import grids, raster
from bayesimg.io.load import load_images, load_raster
from freq.types import Array

_MOST_CATEGORIES = 20


@dataclass(frozen=True, eq=False)
class Layers:
    """`response` (replicate, *grid) is NaN wherever it or any covariate has no data.

    `covariates` have one replicate or as many; `categories` lists the values of those that have
    them, and `notes` says which were resampled.
    """

    domain: Domain
    response: Array
    covariates: dict[str, Array]
    categories: dict[str, list[float]]
    notes: dict[str, str]

    @classmethod
    def build(cls, response: Any, covariates: Any, categorical: Collection[str]) -> Layers:
        if isinstance(response, Layers):
            return response
        if not isinstance(covariates, Mapping) or not all(isinstance(n, str) for n in covariates):
            raise InputError("covariates must name each image, as in {'elevation': image}.")
        categorical = [categorical] if isinstance(categorical, str) else categorical
        if unknown := set(categorical) - set(covariates):
            raise InputError(f"categorical names {listed(unknown)}, which is no covariate.")
        domain, values = _read("The response", response, zeros=False)
        if min(values.shape[1:]) < 4:
            raise InputError(f"The response has shape {values.shape[1:]}; give 4 x 4 or more.")
        found, notes = {}, {}
        for name, given in covariates.items():
            found[name], notes[name] = _aligned(name, given, domain, name in categorical)
            if len(found[name]) not in (1, len(values)):
                raise InputError(
                    f"Covariate {name!r} has {len(found[name])} images and the response "
                    f"{len(values)}. Give one, or one for each replicate."
                )
            values = np.where(np.isnan(found[name]), np.nan, values)
            if np.isnan(values).all():
                raise InputError(
                    f"Covariate {name!r} and the response do not overlap: no pixel has data in "
                    "all the images. Check their extents, CRS and nodata values."
                )
        used = ~np.isnan(values)
        seen = {name: np.broadcast_to(found[name], used.shape)[used] for name in found}
        for name, each in ({"the response": values[used]} | seen).items():
            if np.ptp(each) <= 1e-12 * np.abs(each).max():
                raise InputError(
                    f"The image of {name} is constant ({each[0]:g}) where there are data. "
                    "Leave it out, or check its band."
                )
        categories = {name: np.unique(seen[name]).tolist() for name in categorical}
        for name, levels in categories.items():
            if len(levels) > _MOST_CATEGORIES:
                raise InputError(
                    f"{name!r} has {len(levels)} categories. Merge them to 20 or fewer."
                )
        if "Intercept" in found:
            raise InputError("'Intercept' is the name of the constant term. Rename the covariate.")
        return cls(replace(domain, mask=used.max(axis=0)), values, found, categories, notes)

    def columns(self, new: Any = None) -> dict[str, Array]:
        """An image for each slope: a category after the first gets an indicator."""
        given = self.covariates
        if new is not None:
            if not isinstance(new, Mapping) or set(new) - set(given):
                raise InputError(f"Give new images by name, for any of {listed(given)}.")
            given = given | {
                n: _aligned(n, new[n], self.domain, n in self.categories)[0] for n in new
            }
        columns = {}
        for name, image in given.items():
            if name not in self.categories:
                columns[name] = image
                continue
            known = np.where(np.isin(image, self.categories[name]), 0, np.nan)
            for level in self.categories[name][1:]:
                columns[f"{name}[T.{level:g}]"] = known + (image == level)
        return columns


def _read(name: str, given: Any, *, zeros: bool) -> tuple[Domain, Array]:
    """With `zeros`, what an automatic mask took for background is data."""
    if isinstance(given, str | os.PathLike):
        given, zeros = load_raster(given), True
    elif isinstance(given, xr.DataArray):
        given, zeros = load_images(given), True
    if isinstance(given, Images):
        if given.mask.ndim != 2:
            raise InputError(f"{name} must be a 2-D image on a grid. Choose a slice.")
        values = np.full((len(given), *given.mask.shape), np.nan)
        values[:, given._background & zeros] = 0
        values[:, given.mask] = given.values
        return given._domain, values
    values = real_array(name, given)
    values = values[None] if values.ndim == 2 else values
    if values.ndim != 3 or not values.size:
        raise InputError(f"{name} has shape {values.shape}. Give (x, y) or (replicate, x, y).")
    if np.isinf(values).any():
        raise InputError(f"{name} has infinite values. Set them to NaN to skip them.")
    return Domain(np.ones(values.shape[1:], bool), ("x", "y"), np.zeros(2), np.ones(2)), values


def _aligned(name: str, given: Any, onto: Domain, categorical: bool) -> tuple[Array, str]:
    if isinstance(given, xr.DataArray):
        given = given.transpose(..., *onto.dims, missing_dims="ignore")
    domain, values = _read(f"Covariate {name!r}", given, zeros=True)
    source, target = domain.placement, onto.placement
    if source and target and not grids.same_grid(source, target):
        if source.format == target.format == "geotiff":
            categorical = categorical or len(np.unique(values[~np.isnan(values)])) <= 2
            warped = [raster.warp(each, source, target, categories=categorical) for each in values]
            note = f"resampled ({warped[0][1]}) from {source.shape[0]} x {source.shape[1]}"
            return np.array([image for image, _ in warped]), note
        ours, theirs = grids.describe(source), grids.describe(target)
    elif values.shape[1:] != onto.mask.shape:
        ours, theirs = f"shape {values.shape[1:]}", f"shape {onto.mask.shape}"
    else:
        return values, ""
    raise InputError(
        f"Covariate {name!r} has {ours} but the response has {theirs}. Put them on one grid, or "
        "give both as GeoTIFFs, which are resampled."
    )
