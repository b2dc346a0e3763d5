"""Domains, images and selection curves as plain trees, and back."""

from typing import Any

import numpy as np

from bayesimg.geometry.domain import Domain, Placement
from bayesimg.geometry.frame import SeamGrid
from bayesimg.geometry.images import Images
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
        tree["index"] = [None if isinstance(at, slice) else at for at in place.index]
    return tree


def unpack_domain(tree: Tree) -> Domain:
    if "seam" in tree:
        return SeamGrid(**{name: tree[name] for name in _DOMAIN}, **tree["seam"])
    place = None
    if "placement" in tree:
        index = tuple(slice(None) if at is None else at for at in tree["index"])
        place = Placement(index=index, **tree["placement"], **tree.get("qform", {}))
    return Domain(placement=place, **{name: tree[name] for name in _DOMAIN})


def pack_images(images: Images) -> Tree:
    return {
        "domain": pack_domain(images._domain),
        "values": images.values,
        "subjects": list(images.subjects),
        "mask_note": images._mask_note,
        "background": images._background,
    }


def unpack_images(tree: Tree) -> Images:
    images = Images.__new__(Images)
    images._domain, images.subjects = unpack_domain(tree["domain"]), tuple(tree["subjects"])
    images._mask_note, images._background = tree["mask_note"], tree["background"]
    images._set_values(tree["values"])
    return images


def pack_curve(curve: Curve) -> Array:
    return np.reshape([(penalty, *trial) for penalty, trial in curve.items()], (-1, 3))


def unpack_curve(rows: Array) -> Curve:
    return {penalty: Trial(*trial) for penalty, *trial in rows.tolist()}
