"""What a user should hear about files that can be read, but may not be what was meant."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bayesimg._errors import listed, warn
from bayesimg.geometry.images import Images
from bayesimg.io.nifti import Volumes
from bayesimg.io.source import Source
from freq.types import Array

_SQUARE = 0.1  # degrees; a header's rounding turns an axis by far less
_SHEARED = 5.0  # degrees; distances along a diagonal are then out by 4%
_VARIED = 16  # images with fewer distinct values, such as lesion maps, can be equal by chance


def check_headers(files: Sequence[Source]) -> None:
    """One warning for each kind of doubt, however many files have it."""
    names = defaultdict(list)
    for file in files:
        if file.doubt:
            names[file.doubt].append(file.name)
    for doubt, which in names.items():
        warn(f"In {listed(which, 2)}, {doubt}")


def check_named_slice(file: Source, axis: str, axes: list[str]) -> None:
    # Analyze fixes the order of its axes; NIfTI without codes does not.
    if isinstance(file, Volumes) and file.whole.unoriented and not file.bare_analyze:
        warn(
            f"{file.name} has no orientation in its header, so {axis!r} is taken to be its axis "
            f"{axes.index(axis) + 1} of 3. Check the slice, or set the sform of the files."
        )


def check_axes(file: Source) -> str:
    """A phrase for a summary, if coordinates along the grid are not those of the file's space."""
    grid = file.whole
    if grid.unoriented:
        return "the header has no orientation"
    if grid.shear > _SHEARED:
        warn(
            f"The axes of {file.name} are {grid.shear:.0f} degrees from right angles, but "
            "smoothing takes them as square. Maps keep the affine. For true distances, resample "
            "the images to a square grid."
        )
    if grid.tilt > _SQUARE:
        return f"coordinates run along the grid, which is {grid.tilt:.2g} degrees oblique"
    return ""


def check_labels(files: Sequence[Source], values: Array) -> None:
    labelled = [file.name for file in files if file.holds_labels]
    if labelled and len(np.unique(values)) > 2:
        warn(
            f"The header of {listed(labelled, 2)} says that it holds labels of regions, whose "
            "numbers measure nothing. If it is a parcellation, give it as mask=, or --mask."
        )


def check_copies(images: Images) -> str:
    """Warn of images that are equal, and give a phrase for a summary."""
    alike = defaultdict(list)
    for row, image in enumerate(images.values):
        alike[hashlib.blake2b(image).digest()].append(row)
    copies = [
        " = ".join(str(images.subjects[row]) for row in rows)
        for rows in alike.values()
        if len(rows) > 1 and len(np.unique(images.values[rows[0]])) >= _VARIED
    ]
    if not copies:
        return ""
    warn(
        f"Some images are identical: {listed(copies, 3)}. Each counts as a subject, which "
        "overstates the evidence. If they are copies of one scan, leave all but one out."
    )
    return f"identical images: {listed(copies, 3)}"
