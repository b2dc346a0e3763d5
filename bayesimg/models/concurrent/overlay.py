"""One 2-D image from whatever a user gives, and how it is laid over another."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesimg._errors import InputError, check_memory, listed, real_array, warn
from bayesimg.geometry.domain import Domain, Placement
from bayesimg.geometry.images import Images, stack_of
from bayesimg.io import axes, grids
from bayesimg.io.arrays import Labelled
from bayesimg.io.georeferencing import WARP_FIRST, control_of
from bayesimg.io.load import load_raster
from bayesimg.io.packing import Packing, blank_packed, common_packing
from bayesimg.io.readers import OBJECTS, open_sources
from bayesimg.io.resampling import resample
from bayesimg.io.source import WHOLE
from freq.types import Array

_SOURCES = (str, os.PathLike, xr.Dataset, *OBJECTS)
_CLEAR_CORRELATION = 0.3


@dataclass(frozen=True, eq=False)
class Layer:
    """`values` (replicate, *grid), NaN where there are no data.

    `name` is for messages, `labels` name the replicates, and `notes` say what has been done to it.
    An image that is `screened` has been searched for undeclared fill values already.
    """

    name: str
    domain: Domain
    values: Array
    labels: tuple[str, ...] = ()
    packing: Packing | None = None
    screened: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, name: str, given: Any, like: Domain | None = None, zeros: bool = True) -> Layer:
        """A DataArray is turned to run `like` that domain.

        With `zeros`, what the automatic mask of `Images` took for background is data.
        """
        if isinstance(given, Images):
            return replace(cls._of_images(name, given, zeros), screened=True)
        entries = list(given) if isinstance(given, list | tuple) else [given]
        if like is not None:
            entries = [_arranged(e, like) if isinstance(e, xr.DataArray) else e for e in entries]
        if entries and all(isinstance(e, _SOURCES) for e in entries):
            return cls._of_sources(name, *split_band(entries))
        values = real_array(name, given)
        values = values[None] if values.ndim == 2 else values
        if values.ndim != 3 or not values.size:
            raise InputError(f"{name} has shape {values.shape}. Give (x, y) or (replicate, x, y).")
        domain = Domain(np.ones(values.shape[1:], bool), ("x", "y"), np.zeros(2), np.ones(2))
        return cls(name, domain, values)

    @classmethod
    def _of_images(cls, name: str, images: Images, zeros: bool) -> Layer:
        if images.mask.ndim != 2:
            raise InputError(f"{name} must be a 2-D image on a grid. Choose a slice.")
        values = np.full((len(images), *images.mask.shape), np.nan)
        stack = stack_of(images)
        values[:, stack.background & zeros] = 0
        values[:, images.mask] = images.values
        return cls(name, stack.domain, values)

    @classmethod
    def _of_sources(cls, name: str, entries: list[Any], band: int | None) -> Layer:
        files = open_sources(entries, band)
        first = files[0]
        packing = common_packing(files)
        if len(files) > 1 or not isinstance(first, Labelled) or len(first.dims) != 2:
            images = load_raster(entries, band, nodata="none")
            return replace(cls._of_images(name, images, True), packing=packing)
        if first.count > 1 and axes.is_named(first.stacking_dim, axes.BANDS):
            raise InputError(
                f"{name} holds {first.count} bands. Choose one, as with .sel({first.stacking_dim}"
                "=...) or FILE:BAND; if they are replicates, rename the dim to 'replicate'."
            )
        size = 24.0 * first.count * np.prod(first.shape, dtype=float)
        check_memory(size, f"Reading {first.name}", "Crop it, or choose one image as FILE:BAND.")
        labels = tuple(first.labels) if first.has_labels else ()
        return cls(name, _domain_of(first), first.read(WHOLE)[..., 0], labels, packing)

    def without_fills(self, nodata: Any, inside: Array | None) -> Layer:
        """With NaN for the fill values, and outside a mask, where they do not matter."""
        values = self.values if inside is None else np.where(inside, self.values, np.nan)
        if self.screened:
            nodata = [np.nan, *([] if nodata is None else np.ravel(nodata).tolist())]
        name = self.name[0].lower() + self.name[1:]
        values, note = blank_packed(values, name, nodata, self.packing)
        if np.isinf(values).any():
            raise InputError(f"{self.name} has infinite values. Set them to NaN to skip them.")
        return self._with(values, note)

    def lies_on(self, grid: Domain) -> bool:
        """Whether its pixels are those of `grid`, or nothing says where one of the two lies."""
        ours, theirs = self.domain.placement, grid.placement
        if self.values.shape[1:] != grid.mask.shape:
            return False
        if ours is None or theirs is None:
            return True
        if control_of(ours) != control_of(theirs):
            return _is_array(ours) or _is_array(theirs)
        if not (is_mapped(grid) and is_mapped(self.domain)):
            return grids.same_grid(ours, theirs)
        if _counts_pixels(ours) != _counts_pixels(theirs) and not _same_steps(ours, theirs):
            return True
        if not (ours.reference and theirs.reference):
            ours, theirs = (replace(each, reference="") for each in (ours, theirs))
        return grids.same_grid(_as_map(ours), _as_map(theirs))

    def fits_only_turned(self, response: Layer) -> bool:
        """Whether a square (y, x) image clearly belongs transposed over a plain array."""
        rows, columns = self.values.shape[1:]
        if self.domain.dims != ("y", "x") or {rows, columns, *response.domain.mask.shape} != {rows}:
            return False
        ours, theirs = self.values[0], pd.Series(response.values[0].ravel())
        with np.errstate(all="ignore"):  # a constant image is refused later
            stored, turned = (abs(theirs.corr(pd.Series(a.ravel()))) for a in (ours, ours.T))
        return bool(turned > max(_CLEAR_CORRELATION, 2 * stored))

    def over(self, grid: Domain, categories: bool) -> Layer:
        """On the pixels of `grid`."""
        ours, theirs = self.domain.placement, grid.placement
        if self.lies_on(grid):
            return self._with(self.values, self._doubt(ours, theirs) if ours and theirs else "")
        if ours and theirs and is_mapped(self.domain) and is_mapped(grid):
            return self._resampled(_as_map(ours), _as_map(theirs), categories)
        if ours and theirs and control_of(ours) != control_of(theirs):
            raise InputError(
                f"{self.name} and the response are not on one grid: one is placed by control "
                f"points or RPCs, which no single transform fits. {WARP_FIRST}"
            )
        shapes = f"shape {self.values.shape[1:]}", f"shape {grid.mask.shape}"
        own, other = map(grids.describe, (ours, theirs)) if ours and theirs else shapes
        raise InputError(
            f"{self.name} has {own} but the response has {other}. Put them on one grid, or give "
            "both as georeferenced rasters, which are resampled."
        )

    def paired_with(self, response: Layer) -> Layer:
        """With one image, or one for each of the `response`'s, by label if both have any."""
        ours, theirs = self.labels, response.labels
        if len(self.values) == 1 or ours == theirs != ():
            return self
        if theirs and set(theirs) <= set(ours) and len(set(ours)) == len(ours):
            order = [ours.index(label) for label in theirs]
            return self._with(self.values[order], "matched to the replicates by label")
        if len(self.values) != len(response.values):
            raise InputError(
                f"{self.name} has {len(self.values)} images and the response "
                f"{len(response.values)}. Give one, or one for each replicate."
            )
        if not (ours and theirs):
            return self
        warn(
            f"{self.name} has images for {listed(ours, 3)} and the response for "
            f"{listed(theirs, 3)}, and they are paired in order. If that is meant, give both the "
            "same labels."
        )
        return self._with(self.values, "paired with the replicates in order")

    def _with(self, values: Array, note: str) -> Layer:
        return replace(self, values=values, notes=(*self.notes, note) if note else self.notes)

    def _doubt(self, ours: Placement, theirs: Placement) -> str:
        """What has been assumed in taking the two grids for one."""
        if {ours.format, theirs.format} == {"tiff", "geotiff"}:
            plain = self.name if ours.format == "tiff" else "The response"
            warn(
                f"{plain} has no georeferencing, so the images are laid over each other pixel by "
                "pixel. If they cover the same ground, give it the other's transform and CRS, or "
                "pass its values as an array."
            )
            return "pixel by pixel, for want of georeferencing"
        one_crs = bool(ours.reference) != bool(theirs.reference)
        if one_crs and ours.format == theirs.format == "geotiff":
            return "on the response's grid, though only one has a CRS"
        return ""

    def _resampled(self, ours: Placement, theirs: Placement, categories: bool) -> Layer:
        try:
            found = resample(self.values, ours, theirs, categories)
        except InputError as error:
            raise InputError(f"{self.name} is not on the response's grid. {error}") from error
        size = f"{ours.shape[0]} x {ours.shape[1]}"
        note = f"resampled ({found.method}) from {size}"
        if found.method == "exact":
            note = f"taken unchanged from a grid of {size} with the same pixels"
        if found.method == "average" and np.isin(self.values[~np.isnan(self.values)], (0, 1)).all():
            note += ", to its share of cover"
        if found.partial:
            note += f", {found.partial} pixels from the part that has data"
        if found.dropped:
            note += f", {found.dropped} pixels left out as less than half covered"
        return self._with(found.values, note)


def is_mapped(domain: Domain) -> bool:
    """Whether a transform or coordinates place it on a plane."""
    place = domain.placement
    if place is None or len(place.shape) != 2:
        return False
    labelled = place.format == "npy" and bool(place.space_code or place.located)
    return labelled or place.format == "geotiff"


def split_band(entries: list[Any]) -> tuple[list[Any], int | None]:
    """Files given as FILE:BAND without the band, and that band."""
    files, bands = [], set()
    for entry in entries:
        named = isinstance(entry, str) and not Path(entry).exists()
        match = re.fullmatch(r"(.+):(\d+)", entry) if named else None
        files.append(match[1] if match else entry)
        if match:
            bands.add(int(match[2]))
    if len(bands) > 1:
        raise InputError("The replicates must all use one band. Give it once, as with --band.")
    return files, next(iter(bands), None)


def _arranged(array: xr.DataArray, like: Domain) -> xr.DataArray:
    if like.placement is not None:
        coords = like.coords if is_mapped(like) else dict.fromkeys(like.dims)
        return axes.arranged(array, coords)
    # The names of a plain array's axes are only ours, so they count only if the shapes say so.
    turned = axes.arranged(array, dict.fromkeys(like.dims))
    return array if array.shape[-2:] == like.mask.shape else turned


def _domain_of(file: Labelled) -> Domain:
    place = file.placement((slice(None), slice(None), 0))
    steps = place.affine[:2, :2]
    along = [1, 0] if abs(steps[1, 0] * steps[0, 1]) > abs(steps[0, 0] * steps[1, 1]) else [0, 1]
    spacing = np.copysign(np.linalg.norm(steps, axis=0), steps[along, [0, 1]])
    origin = place.affine[along, 3]
    return Domain(np.ones(place.shape, bool), file.dims, origin, spacing, placement=place)


def _as_map(place: Placement) -> Placement:
    return replace(place, format="geotiff")


def _is_array(place: Placement) -> bool:
    return place.format == "npy"


def _counts_pixels(place: Placement) -> bool:
    """Whether an array's coordinates are only 0, 1, 2 and so on."""
    return _is_array(place) and set(place.affine.flat) <= {0, 1} and not place.affine[:2, 3].any()


def _same_steps(first: Placement, second: Placement) -> bool:
    return np.allclose(np.abs(first.affine[:2, :2]), np.abs(second.affine[:2, :2]))
