"""GIFTI: values on the vertices of a surface, and the surface itself."""

import os
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement
from bayesimg.io.source import Source
from freq.types import Array

_GEOMETRY = ("pointset", "triangle", "node index")
_STRUCTURE = "AnatomicalStructurePrimary"


class VertexMaps(Source):
    """Each data array of the file is one image, or one image a column."""

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        with self._reading():
            image: Any = nib.load(given) if isinstance(given, Path) else given
            intents = [nib.nifti1.intent_codes.label[array.intent] for array in image.darrays]
            maps = [
                a.data for a, i in zip(image.darrays, intents, strict=True) if i not in _GEOMETRY
            ]
            if not maps or "node index" in intents:
                raise InputError(
                    f"{name} does not hold a value for every vertex. A file of geometry goes to "
                    "surface=, or --surface."
                )
            self._maps = np.column_stack(maps).T
        self._check_real(self._maps.dtype)
        self.count, structure = len(self._maps), image.meta.get(_STRUCTURE, "")
        self.whole = Placement(np.eye(4), self._maps.shape[1:], (), 0, "mm", "gifti", structure)

    def _values(self) -> Array:
        return self._maps


def read_surface(surface: Any) -> tuple[Array, Array]:
    """Vertices and triangles, from a GIFTI or FreeSurfer file, a GIFTI image, or such a pair."""
    try:
        if isinstance(surface, str | os.PathLike):
            path = Path(surface).expanduser()
            if ".gii" not in path.suffixes:
                return nib.freesurfer.read_geometry(path)
            return read_surface(nib.load(path))
        if isinstance(surface, nib.GiftiImage):
            vertices, triangles = (surface.get_arrays_from_intent(i)[0].data for i in _GEOMETRY[:2])
        else:
            vertices, triangles = surface
    except Exception as error:
        name = surface if isinstance(surface, str | os.PathLike) else "the surface"
        raise InputError(
            f"Cannot read vertices and triangles from {name}. Give a GIFTI or FreeSurfer surface."
        ) from error
    return vertices, triangles


def write(path: Path, values: Array, placement: Placement) -> None:
    array = nib.gifti.GiftiDataArray(values.astype(np.float32))
    meta = {_STRUCTURE: placement.reference} if placement.reference else {}
    nib.save(nib.GiftiImage(darrays=[array], meta=nib.gifti.GiftiMetaData(meta)), path)
