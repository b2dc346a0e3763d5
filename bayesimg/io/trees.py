"""Domains, images, selection curves and datasets as plain trees, and back."""

from typing import Any

import numpy as np
import xarray as xr

from bayesimg.geometry.domain import Domain, Hemisphere, Placement
from bayesimg.geometry.frame import SeamGrid
from bayesimg.geometry.images import Images, Stack, images_of
from freq.selection import Curve, Trial
from freq.types import Array

Tree = dict[str, Any]

_DOMAIN = ("mask", "dims", "origin", "spacing", "locations", "names", "triangles")
_PLACEMENT = ("affine", "shape", "space_code", "unit", "format", "reference")


def pack_domain(domain: Domain) -> Tree:
    tree = {name: getattr(domain, name) for name in _DOMAIN}
    if isinstance(domain, SeamGrid):
        tree["seam"] = {"seam_axis": domain.seam_axis, "west": domain.west}
    if place := domain.placement:
        tree["placement"] = {name: getattr(place, name) for name in _PLACEMENT}
        if place.qform_code:  # older files have neither entry
            tree["qform"] = {"qform": place.qform, "qform_code": place.qform_code}
        if place.hemispheres:  # nor these
            tree["hemispheres"] = [list(half) for half in place.hemispheres]
            tree["brain_models"] = place.brain_models
        tree["index"] = [None if isinstance(at, slice) else at for at in place.index]
    return tree


def unpack_domain(tree: Tree) -> Domain:
    if "seam" in tree:
        return SeamGrid(**{name: tree[name] for name in _DOMAIN}, **tree["seam"])
    place = None
    if "placement" in tree:
        index = tuple(slice(None) if at is None else at for at in tree["index"])
        place = Placement(
            index=index,
            hemispheres=tuple(Hemisphere(*half) for half in tree.get("hemispheres", ())),
            brain_models=tree.get("brain_models"),
            **tree["placement"],
            **tree.get("qform", {}),
        )
    return Domain(placement=place, **{name: tree[name] for name in _DOMAIN})


def pack_images(stack: Stack) -> Tree:
    return {
        "domain": pack_domain(stack.domain),
        "values": stack.values,
        "subjects": list(stack.subjects),
        "mask_note": stack.mask_note,
        "background": stack.background,
    }


def unpack_images(tree: Tree) -> Images:
    parts = tree | {"domain": unpack_domain(tree["domain"]), "subjects": tuple(tree["subjects"])}
    return images_of(Stack(**parts))


def pack_curve(curve: Curve) -> Array:
    return np.reshape([(penalty, *trial) for penalty, trial in curve.items()], (-1, 3))


def unpack_curve(rows: Array) -> Curve:
    return {penalty: Trial(*trial) for penalty, *trial in rows.tolist()}


def pack_dataset(data: xr.Dataset) -> list[Any]:
    return [[name, v.dims, v.to_numpy(), name in data.coords] for name, v in data.variables.items()]


def unpack_dataset(entries: list[Any]) -> xr.Dataset:
    data = xr.Dataset({name: (dims, values) for name, dims, values, _ in entries})
    return data.set_coords([name for name, *_, labels in entries if labels])
