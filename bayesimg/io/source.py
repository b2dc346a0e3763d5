"""What every reader offers: a header first, and values on request."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bayesimg._errors import InputError
from bayesimg.geometry.domain import Placement
from freq.types import Array

Index = tuple[slice | int, ...]
WHOLE: Index = (slice(None),) * 3


class Source(ABC):
    """`count` images of one `shape`, which has three axes however many the file has.

    `doubt` is what to warn of in the header, as the rest of a sentence that starts "In FILE, ".
    `remedy` is the advice for a file that cannot be read. `labels` are the images' own names, if
    they have any, and `unlabelled` the keys of a parcellation that stand for no region.
    """

    name: str
    count: int
    whole: Placement
    doubt: str = ""
    labels: Sequence[str] = ()
    holds_labels: bool = False
    unlabelled: Sequence[int] = ()
    remedy: str = (
        "Check that it is complete, and a format such as NIfTI, Analyze, MGH, GIFTI, GeoTIFF, "
        "netCDF or .npy."
    )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole.volume_shape

    @property
    def size(self) -> int:
        """How many values an image has."""
        return int(np.prod(self.shape))

    def placement(self, index: Index) -> Placement:
        return replace(self.whole, index=index)

    def read(self, index: Index) -> Array:
        """Part of every image, shape (image, *part), with NaN where there are no data."""
        with self._reading():
            # All of it, so that a truncated file fails whichever part is asked for.
            return self._values().reshape(self.count, *self.shape)[:, *index].astype(float)

    @abstractmethod
    def _values(self) -> Array: ...

    def _check_real(self, dtype: np.dtype) -> None:
        if dtype.kind not in "biuf":
            raise InputError(
                f"{self.name} holds complex or colour values. Convert it to real numbers."
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # nibabel, GDAL, HDF5, xarray and zlib share no base class
            reason = " ".join(str(error.__cause__ or error).split())
            message = f"Cannot read {self.name} as an image ({reason}). {self.remedy}"
            raise InputError(message) from error


def on_vertices(count: int, format: str, structure: str = "") -> Placement:
    """The placement of a list of values on vertices."""
    return Placement(np.eye(4), (count,), unit="mm", format=format, reference=structure)


def common_folder(files: Sequence[Source]) -> str:
    try:
        return os.path.commonpath([os.path.dirname(os.path.abspath(file.name)) for file in files])
    except ValueError:  # they are on several of Windows' drives
        return ""
