"""GIFTI: values on the vertices of a surface, and the surface itself."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from bayesimg._errors import InputError, listed
from bayesimg.io.nifti import check_scalar
from bayesimg.io.source import Source, on_vertices
from bayesimg.io.vertices import NO_REGION, Part
from freq.types import Array

_GEOMETRY = ("pointset", "triangle", "node index")
_STRUCTURE = "AnatomicalStructurePrimary"


class Surface(NamedTuple):
    """A surface's geometry, its file's name, and the structure that the file says it is.

    `side` is the hemisphere that it has been given as.
    """

    vertices: Array
    triangles: Array
    name: str = "the surface"
    structure: str = ""
    side: str = ""

    @property
    def part(self) -> Part:
        return Part(self.name, self.structure, self.side)


class VertexMaps(Source):
    """Each data array of the file is one image, or one image a column."""

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        with self._reading():
            image: Any = nib.load(given) if isinstance(given, Path) else given
            intents = [nib.nifti1.intent_codes.label[array.intent] for array in image.darrays]
            arrays = zip(image.darrays, intents, strict=True)
            maps = [array.data for array, intent in arrays if intent not in _GEOMETRY]
            if not maps or "node index" in intents:
                raise InputError(
                    f"{name} does not hold a value for every vertex. A file of geometry goes to "
                    "surface=, or --surface."
                )
            structure = _structure(image, name)
            if len({len(values) for values in maps}) > 1:
                raise InputError(f"The arrays of {name} differ in length. Split the file.")
            self._maps = np.column_stack(maps).T
        self._check_real(self._maps.dtype)
        self.count = len(self._maps)
        if self.count > len(maps):
            for array in image.darrays:
                check_scalar(array.intent, name)
        self.holds_labels = "label" in intents
        regions = image.labeltable.labels
        self.unlabelled = [
            region.key for region in regions if NO_REGION.fullmatch(getattr(region, "label", ""))
        ]
        self.whole = on_vertices(self._maps.shape[1], "gifti", structure)

    def _values(self) -> Array:
        return self._maps


def read_surface(surface: Any) -> Surface:
    """From a GIFTI or FreeSurfer file, a GIFTI image, or a pair of vertices and triangles."""
    name = str(surface) if isinstance(surface, str | os.PathLike) else "the surface"
    try:
        if isinstance(surface, str | os.PathLike):
            path = Path(surface).expanduser()
            if ".gii" not in map(str.lower, path.suffixes):
                vertices, triangles = nib.freesurfer.read_geometry(path)
                return Surface(vertices, triangles, name)
            surface = nib.load(path)
        if not isinstance(surface, nib.GiftiImage):
            vertices, triangles = surface
            return Surface(vertices, triangles)
        vertices, triangles = (surface.get_arrays_from_intent(i)[0].data for i in _GEOMETRY[:2])
    except Exception as error:
        raise InputError(
            f"Cannot read vertices and triangles from {name}. Give a GIFTI or FreeSurfer surface."
        ) from error
    return Surface(vertices, triangles, surface.get_filename() or name, _structure(surface, name))


def _structure(image: Any, name: str) -> str:
    """Workbench names it on the file for data, and on the vertices' array for a surface."""
    named = {part.meta.get(_STRUCTURE) or "" for part in (image, *image.darrays)} - {"", "Invalid"}
    if len(named) > 1:
        raise InputError(f"{name} holds {listed(sorted(named))}. Give each a file of its own.")
    return named.pop() if named else ""


def write(path: Path, values: Array, structure: str) -> None:
    array = nib.gifti.GiftiDataArray(values.astype(np.float32))
    meta = {_STRUCTURE: structure} if structure else {}
    nib.save(nib.GiftiImage(darrays=[array], meta=nib.gifti.GiftiMetaData(meta)), path)
