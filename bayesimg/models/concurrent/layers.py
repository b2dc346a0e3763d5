"""A response image and its covariate images, brought to one grid."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesimg._errors import InputError, listed, warn
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.masks import as_mask, check_threshold_has_mask
from bayesimg.geometry.sentinels import Nodata
from bayesimg.models.concurrent.overlay import Layer, is_mapped
from freq.types import Array

RESPONSE = "response"
_MOST_CATEGORIES = 20


@dataclass(frozen=True, eq=False)
class Layers:
    """`response` (replicate, *grid) is NaN wherever it or any covariate has no data.

    `covariates` have one replicate or as many. `categories` lists the values of those that have
    them, and `class_names` how terms spell these. `notes` says what was done to each covariate,
    and `remarks` to the response and the mask. New images are read with their covariate's `nodata`
    and laid over `grid`, which is a covariate's if nothing places the response.
    """

    domain: Domain
    response: Array
    covariates: dict[str, Array]
    categories: dict[str, list[float]]
    notes: dict[str, str]
    class_names: dict[str, list[str]]
    grid: Domain
    remarks: dict[str, str] = field(default_factory=dict)
    nodata: dict[str, list[str] | None] = field(default_factory=dict)

    @classmethod
    def build(
        cls,
        response: Any,
        covariates: Any,
        categorical: Collection[str],
        *,
        mask: Any = None,
        mask_threshold: float | None = None,
        nodata: Nodata | Mapping[str, Nodata] = None,
    ) -> Layers:
        categorical = [categorical] if isinstance(categorical, str) else categorical
        _check_names(covariates, categorical)
        fills = _fills_by_name(nodata, [RESPONSE, *covariates])
        main = Layer.read("The response", response, zeros=False)
        if min(main.values.shape[1:]) < 4:
            raise InputError(f"The response has shape {main.values.shape[1:]}; give 4 x 4 or more.")
        grid, layers = main.domain, {}
        for name, given in covariates.items():
            layer = Layer.read(f"Covariate {name!r}", given, grid)
            labelled = isinstance(given, xr.DataArray)
            if labelled and grid.placement is None and layer.fits_only_turned(main):
                warn(
                    f"Covariate {name!r} has dims (y, x), but follows the response only as (x, y), "
                    "and is turned. To settle it, give both as DataArrays or both as arrays."
                )
                layer = Layer.read(layer.name, given.transpose(..., "x", "y"), grid)
            layers[name] = layer
            if not is_mapped(grid) and is_mapped(layer.domain) and _is_bare(grid, layer):
                grid = layer.domain
        inside, mask_note = _read_mask(mask, mask_threshold, main, grid)
        main = main.without_fills(fills[RESPONSE], inside)
        if np.isnan(main.values).all():
            where = "" if mask is None else " within the mask"
            raise InputError(f"The response has no data{where}. Check its extent and nodata value.")

        values = main.values
        for name, layer in layers.items():
            layer = layer.paired_with(main)
            shown = None if inside is None or not layer.lies_on(grid) else np.max(inside, axis=0)
            layers[name] = layer.without_fills(fills[name], shown).over(grid, name in categorical)
            values = np.where(np.isnan(layers[name].values), np.nan, values)
            if np.isnan(values).all():
                raise InputError(
                    f"Covariate {name!r} and the response do not overlap: no pixel has data in "
                    "all the images. Check their extents, CRS and nodata values."
                )
        found = {name: layer.values for name, layer in layers.items()}
        categories = _check_values(values, found, categorical)
        remarks = {RESPONSE: ", ".join(main.notes), "mask": mask_note}
        return cls(
            domain=replace(main.domain, mask=np.max(~np.isnan(values), axis=0)),
            response=values,
            covariates=found,
            categories=categories,
            notes={name: ", ".join(layer.notes) for name, layer in layers.items()},
            class_names={name: _class_names(levels) for name, levels in categories.items()},
            grid=grid,
            remarks={name: remark for name, remark in remarks.items() if remark},
            nodata=fills,
        )

    def terms_of(self, name: str) -> list[str]:
        """A covariate's own name, or one for each of its classes after the first."""
        if name not in self.categories:
            return [name]
        return [f"{name}[T.{level}]" for level in self.class_names[name][1:]]

    def columns(self, new: Any = None) -> dict[str, Array]:
        """An image for each slope: a category after the first gets an indicator."""
        given = self.covariates
        if new is not None:
            if not isinstance(new, Mapping) or set(new) - set(given):
                raise InputError(f"Give new images by name, for any of {listed(given)}.")
            given = given | {name: self._new_image(name, new[name]) for name in new}
        columns = {}
        for name, image in given.items():
            if name not in self.categories:
                columns[name] = image
                continue
            known = np.where(np.isin(image, self.categories[name]), 0, np.nan)
            for term, level in zip(self.terms_of(name), self.categories[name][1:], strict=True):
                columns[term] = known + (image == level)
        return columns

    def _new_image(self, name: str, given: Any) -> Array:
        layer = Layer.read(f"Covariate {name!r}", given, self.grid)
        shown = self.domain.mask if layer.lies_on(self.grid) else None
        layer = layer.without_fills(self.nodata.get(name), shown)
        return layer.over(self.grid, name in self.categories).values


def _check_names(covariates: Any, categorical: Collection[str]) -> None:
    if not isinstance(covariates, Mapping) or not all(isinstance(n, str) for n in covariates):
        raise InputError("covariates must name each image, as in {'elevation': image}.")
    if unknown := set(categorical) - set(covariates):
        raise InputError(f"categorical names {listed(unknown)}, which is no covariate.")
    if "Intercept" in covariates:
        raise InputError("'Intercept' is the name of the constant term. Rename the covariate.")


def _fills_by_name(nodata: Any, names: list[str]) -> dict[str, list[str] | None]:
    """As text, which a saved fit can hold whether it is a number, NaN or "none"."""
    given = nodata if isinstance(nodata, Mapping) else dict.fromkeys(names, nodata)
    if unknown := set(given) - set(names):
        raise InputError(
            f"nodata, or --nodata, names {listed(unknown)}. Name one of {listed(names)}."
        )
    return {
        name: None if given.get(name) is None else [*map(str, np.ravel(given[name]).tolist())]
        for name in names
    }


def _is_bare(grid: Domain, layer: Layer) -> bool:
    """Whether `grid` is only an array's, so that a placed `layer` of its shape can stand for it."""
    array = grid.placement is None or grid.placement.format == "npy"
    return array and layer.values.shape[1:] == grid.mask.shape


def _read_mask(
    mask: Any, threshold: float | None, response: Layer, grid: Domain
) -> tuple[Array | None, str]:
    """The pixels to analyse, for all replicates or for each; and a phrase for the summary."""
    check_threshold_has_mask(mask, threshold)
    if mask is None:
        return None, ""
    layer = Layer.read("The mask", mask, grid).paired_with(response)
    chosen = as_mask(layer.values, threshold)
    layer = replace(layer, values=chosen.inside.astype(float)).over(grid, categories=True)
    inside = layer.values == 1
    if not inside.any():
        raise InputError(
            "The mask is empty where the response lies. Check its extent, and mask_threshold, or "
            "--mask-threshold."
        )
    kept = f"{inside.any(axis=0).sum()} pixels inside"
    return inside, ", ".join([chosen.note, *layer.notes, kept])


def _check_values(
    response: Array, covariates: dict[str, Array], categorical: Collection[str]
) -> dict[str, list[float]]:
    """Refuse a constant image, and find the classes of those that are `categorical`."""
    used = ~np.isnan(response)
    seen = {name: np.broadcast_to(image, used.shape)[used] for name, image in covariates.items()}
    for name, each in ({"the response": response[used]} | seen).items():
        if np.ptp(each) <= (0 if name in categorical else 1e-12 * np.abs(each).max()):
            raise InputError(
                f"The image of {name} is constant ({each[0]:.15g}) where there are data. "
                "Leave it out, or check its band and its nodata value."
            )
    categories = {name: np.unique(seen[name]).tolist() for name in categorical}
    for name, levels in categories.items():
        if len(levels) > _MOST_CATEGORIES:
            raise InputError(f"{name!r} has {len(levels)} categories. Merge them to 20 or fewer.")
    return categories


def _class_names(levels: list[float]) -> list[str]:
    """Whole codes in full, and others with the digits that it takes to tell them apart."""
    names = [str(int(level)) if level.is_integer() else f"{level:g}" for level in levels]
    return names if len(set(names)) == len(names) else [*map(repr, levels)]
