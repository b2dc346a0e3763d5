"""FreeSurfer's own files of values on vertices: morphometry, labels and annotations."""

from pathlib import Path

import nibabel as nib
import numpy as np

from bayesimg._errors import InputError
from bayesimg.io.drivers import head_of
from bayesimg.io.source import Source, on_vertices
from bayesimg.io.vertices import NO_REGION
from freq.types import Array

_MORPHOMETRY_MAGIC = b"\xff\xff\xff"
_GEOMETRY_MAGIC = b"\xff\xff\xfecreated by"
_MORPHOMETRY_START = 15  # bytes: the magic number and three counts
_NOT_CORTEX = "corpuscallosum"  # the part of the medial wall that Desikan's atlas names


def reader_of(path: Path) -> "type[Morphometry | Annotation] | None":
    """The class that reads a file, if it is FreeSurfer's. Most have no suffix to go by."""
    if path.suffix == ".annot":
        return Annotation
    if path.suffix == ".label":
        raise InputError(
            f"{path} lists a region's vertices. It is a mask=, or --mask, of a surface."
        )
    head = head_of(path)
    if head.startswith(_GEOMETRY_MAGIC):
        raise InputError(f"{path} is a file of geometry, which goes to surface=, or --surface.")
    one_value_each = head[_MORPHOMETRY_START - 4 : _MORPHOMETRY_START] == b"\0\0\0\1"
    return Morphometry if head.startswith(_MORPHOMETRY_MAGIC) and one_value_each else None


class Morphometry(Source):
    """A file in the curv format, such as lh.thickness."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.count = 1
        vertices = int.from_bytes(head_of(path)[len(_MORPHOMETRY_MAGIC) :][:4])
        if path.stat().st_size < _MORPHOMETRY_START + 4 * vertices:
            raise InputError(f"{path} ends before its {vertices} values do. Copy it again.")
        self.whole = on_vertices(vertices, "freesurfer")

    def _values(self) -> Array:
        return nib.freesurfer.read_morph_data(self.name)


class Annotation(Source):
    """A parcellation, such as lh.aparc.annot, with its regions counted from 1."""

    holds_labels = True

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.count = 1
        with self._reading():
            rows, _, names = nib.freesurfer.read_annot(path)
            regions = dict(enumerate((bytes(name).decode() for name in names), 1))
        self._keys = rows + 1
        self.unlabelled = [
            key for key, name in regions.items() if NO_REGION.fullmatch(name) or name == _NOT_CORTEX
        ]
        self.whole = on_vertices(len(rows), "freesurfer")

    def _values(self) -> Array:
        return self._keys


class Label(Source):
    """The list of the vertices in a region, such as lh.cortex.label.

    The file does not say how many the surface has: see `onto`.
    """

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.count = 1
        with self._reading():
            self._vertices = np.atleast_1d(nib.freesurfer.read_label(path))
        self.whole = on_vertices(0, "freesurfer")

    def onto(self, count: int, surface: str) -> None:
        """Take the label to be of a surface with `count` vertices."""
        if not np.isin(self._vertices, np.arange(count)).all():
            raise InputError(
                f"{self.name} names vertices beyond the {count} of {surface}. Give a label of the "
                "surface that the data were sampled on."
            )
        self.whole = on_vertices(count, "freesurfer")

    def _values(self) -> Array:
        return np.isin(np.arange(self.shape[0]), self._vertices)


def write(path: Path, values: Array) -> None:
    """As an overlay: an MGH file with one column."""
    nib.save(nib.MGHImage(values.astype(np.float32)[:, None, None], np.eye(4)), path)
