"""CIFTI's dense maps: the vertices of several surfaces, and perhaps voxels, in one row a map."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis, LabelAxis, ScalarAxis

from bayesimg._errors import InputError, listed, warn
from bayesimg.geometry.domain import Placement
from bayesimg.io.source import Source, on_vertices
from bayesimg.io.vertices import NO_REGION
from freq.types import Array

_PREFIX = "CIFTI_STRUCTURE_"
_DENSE = "CIFTI_INDEX_TYPE_BRAIN_MODELS"
_MAPS = ("CIFTI_INDEX_TYPE_SCALARS", "CIFTI_INDEX_TYPE_SERIES", "CIFTI_INDEX_TYPE_LABELS")
_EXTENSION = 32  # NIfTI's code for CIFTI's XML
_UNUSED_AXES = 4  # NIfTI's of space and time
_BRAIN_MODEL = re.compile(rb"<BrainModel\b[^>]*/>|<BrainModel\b.*?</BrainModel>", re.DOTALL)
_ONLY_MODELS = (
    b'<CIFTI Version="2"><Matrix><MatrixIndicesMap AppliesToMatrixDimension="0" '
    b'IndicesMapToDataType="CIFTI_INDEX_TYPE_BRAIN_MODELS">%b</MatrixIndicesMap></Matrix></CIFTI>'
)
_COUNTER = re.compile(r"(#|map|column|frame|index)?[ _#]*\d*", re.IGNORECASE)  # names nobody


class Model(NamedTuple):
    """One structure of a file: its `vertices` of the surface's `size`, or else its voxels.

    `structure` is spelt as in GIFTI, and `start` is its first column.
    """

    structure: str
    start: int
    size: int
    indices: Array

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + len(self.indices))


def is_cifti(given: Any) -> bool:
    if isinstance(given, Path):
        return nib.Cifti2Image.path_maybe_image(given)[0]
    return isinstance(given, nib.Cifti2Image)


class DenseMaps(Source):
    """Each map of the file is one image; `part` gives its values on one surface.

    `labels` are the maps' names, if these tell them apart.
    """

    remedy = "Check that it is complete, as with 'wb_command -file-information'."

    def __init__(self, given: Any, name: str) -> None:
        self.name = name
        with self._reading():
            header, self._data, self.models = _open(given)
            matrix = header.matrix
            kinds = [matrix.get_index_map(axis).indices_map_to_data_type for axis in range(2)]
            if self._data.ndim != 2 or kinds.count(_DENSE) != 1 or not set(kinds) & set(_MAPS):
                raise InputError(
                    f"{name} is CIFTI, but holds parcels or connections and not maps on vertices. "
                    "Give dense scalars (.dscalar.nii), or maps that 'wb_command -cifti-separate' "
                    "has taken out."
                )
            self._dense_axis = kinds.index(_DENSE)
            dense = matrix.get_index_map(self._dense_axis)
            maps = header.get_axis(1 - self._dense_axis)
        self._check_real(self._data.dtype)
        self.count = len(maps)
        self.whole = on_vertices(self._data.shape[self._dense_axis], "cifti")
        self.volume = None
        if dense.volume is not None:
            affine = dense.volume.transformation_matrix_voxel_indices_ijk_to_xyz.matrix
            self.volume = (np.array(affine), tuple(dense.volume.volume_dimensions))
        names = [str(each) for each in getattr(maps, "name", [])]
        if len(set(names)) == self.count > 1 and not any(map(_COUNTER.fullmatch, names)):
            self.labels = names
        if isinstance(maps, LabelAxis):
            self.holds_labels = True
            regions = maps.label[0].items()
            self.unlabelled = [key for key, (region, _) in regions if NO_REGION.fullmatch(region)]

    @property
    def surfaces(self) -> list[Model]:
        return [model for model in self.models if model.size]

    def part(self, model: Model) -> "Structure":
        return Structure(self, model)

    def stored(self) -> Array:
        """All the values, shape (map, column)."""
        return np.moveaxis(np.asanyarray(self._data), self._dense_axis, 1)

    def _values(self) -> Array:
        return self.stored()


class Structure(Source):
    """A file's values on one surface, with NaN on the vertices that it does not list."""

    def __init__(self, file: DenseMaps, model: Model) -> None:
        self.file = file
        self.model = model
        self.name = file.name
        self.count = file.count
        self.labels = file.labels
        self.holds_labels = file.holds_labels
        self.unlabelled = file.unlabelled
        self.remedy = file.remedy
        self.whole = on_vertices(model.size, "cifti", model.structure)

    def _values(self) -> Array:
        values = np.full((self.count, self.model.size), np.nan)
        values[:, self.model.indices] = self.file.stored()[:, self.model.columns]
        return values


def _open(given: Any) -> tuple[Any, Any, Sequence[Model]]:
    """A header, which may lack its brain models; the data, yet to be read; and those models."""
    if not isinstance(given, Path):
        return given.header, given.dataobj, _models(given.header)
    # `nib.load` takes a quarter of a second over the brain models, which a study's files share.
    image: Any = nib.Nifti2Image.from_filename(given)
    xml = next(each.content for each in image.header.extensions if each.code == _EXTENSION)
    data = image.dataobj.reshape(image.shape[_UNUSED_AXES:])
    start = xml.find(b"<BrainModel")
    if start < 0:
        return _parsed(xml), data, []
    stop = xml.index(b"</MatrixIndicesMap>", start)
    models = _BRAIN_MODEL.findall(xml, start, stop)
    rest = xml[:start] + _BRAIN_MODEL.sub(b"", xml[start:stop]) + xml[stop:]
    return _parsed(rest), data, _shared_models(b"".join(models))


def _parsed(xml: bytes) -> Any:
    return nib.cifti2.Cifti2Extension(_EXTENSION, xml).get_object()


@lru_cache(maxsize=2)  # each hemisphere may have files of its own
def _shared_models(xml: bytes) -> Sequence[Model]:
    return _models(_parsed(_ONLY_MODELS % xml))


def _models(header: Any) -> Sequence[Model]:
    return tuple(_model(each) for axis in header.matrix for each in axis.brain_models)


def _model(model: Any) -> Model:
    structure = model.brain_structure.removeprefix(_PREFIX).title().replace("_", "")
    if model.model_type == "CIFTI_MODEL_TYPE_SURFACE":
        size = model.surface_number_of_vertices
        indices = range(size) if model.vertex_indices is None else list(model.vertex_indices)
    else:
        size = 0
        indices = list(model.voxel_indices_ijk)
    return Model(structure, model.index_offset, size, np.array(indices, np.int32))


def listed_vertices(parts: Sequence[Structure]) -> Array:
    """Which vertices of one surface any of the files lists."""
    found = np.zeros(parts[0].model.size, bool)
    for part in parts:
        found[part.model.indices] = True
    return found


def layout(halves: Sequence[Sequence[Structure]]) -> dict[str, Any]:
    """What `write` needs of the files, whose parts are given a surface at a time.

    It is the first file's axis, with any vertices that only other files list, and with the
    surfaces of the other hemisphere's file if each has its own.
    """
    first = halves[0][0].file
    models = list(first.models)
    for parts in halves:
        own = parts[0].model
        more = np.setdiff1d(np.flatnonzero(listed_vertices(parts)), own.indices)
        whole = own._replace(indices=np.sort(np.r_[own.indices, more])) if len(more) else own
        if parts[0].file is first:
            models = [whole if model is own else model for model in models]
        else:
            models.append(whole)
    entries = [[model.structure, model.size, model.indices] for model in models]
    return {"models": entries, "volume": first.volume}


def note_left_out(placement: Placement) -> str:
    """Warn of the parts of the files that are not analysed, and give a phrase for a summary."""
    analysed = [half.structure for half in placement.hemispheres]
    parts = []
    voxels = 0
    for structure, size, indices in placement.brain_models["models"]:
        if not size:
            voxels += len(indices)
        elif structure not in analysed:
            parts.append(f"{len(indices)} vertices of {structure}")
    remedy = "A surface is analysed if its geometry is given to surface=, or --surface. " * bool(
        parts
    )
    if voxels:
        parts.append(f"{voxels} subcortical voxels")
        remedy += (
            "For the voxels, analyse the volumes from 'wb_command -cifti-separate -volume-all'."
        )
    if not parts:
        return ""
    warn(
        f"The CIFTI files' {listed(parts)} are left out, and are NaN in the maps. {remedy}".strip()
    )
    return f"left out {listed(parts)}"


def write(path: Path, values: Array, placement: Placement) -> None:
    """As dense scalars on the input's axis, with NaN on the structures that were not analysed."""
    maps = {half.structure: part for half, part in placement.split(values)}
    columns = [
        maps[structure][indices] if size and structure in maps else np.full(len(indices), np.nan)
        for structure, size, indices in placement.brain_models["models"]
    ]
    axes = (ScalarAxis([path.name.removesuffix(".dscalar.nii")]), _axis(placement))
    image = nib.Cifti2Image(np.concatenate(columns, dtype=np.float32)[None], axes)
    image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
    nib.save(image, path)


@lru_cache(maxsize=1)  # an analysis writes many maps, and nibabel checks each column's name
def _axis(placement: Placement) -> BrainModelAxis:
    names, vertices, voxels, sizes = [], [], [], {}
    for structure, size, indices in placement.brain_models["models"]:
        name = _PREFIX + re.sub(r"(?<=.)(?=[A-Z])", "_", structure).upper()
        names += [name] * len(indices)
        vertices.append(indices if size else np.full(len(indices), -1))
        voxels.append(np.full((len(indices), 3), -1) if size else indices)
        if size:
            sizes[name] = size
    affine, shape = placement.brain_models["volume"] or (None, None)
    return BrainModelAxis(names, np.vstack(voxels), np.hstack(vertices), affine, shape, sizes)
