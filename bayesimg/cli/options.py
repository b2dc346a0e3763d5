"""Options that several commands share, and their parsing."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesimg._errors import InputError
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.io.load import load_images
from bayesimg.models.planar import automatic_mesh, check_planar

ImageFiles = Annotated[
    list[str], Argument(metavar="IMAGES...", help="Files or a quoted pattern; or one 4-D file.")
]
Out = Annotated[Path, Option(metavar="DIR", help="Folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results in that folder.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Slice = Annotated[
    str | None, Option("--slice", metavar="z=18", help="Axis and index (from 0) in a volume.")
]
Mask = Annotated[Path | None, Option(help="Pixels to analyse; by default all but the background.")]
Degree = Annotated[int, Option(help="Of the spline on each triangle.")]
Smoothness = Annotated[int, Option(help="Derivatives that are continuous across edges.")]
Triangles = Annotated[int | None, Option(help="About how many; by default the papers' rule.")]
Loss = Annotated[str, Option(metavar="huber|squared", help="Huber resists outlying values.")]
K = Annotated[str, Option("--k", metavar="auto|NUMBER", help="Huber's threshold.")]
Level = Annotated[float, Option(help="Of the bands.")]
Draws = Annotated[int, Option(help="Bootstrap replicates, and posterior draws a chain.")]
Sampler = Annotated[str, Option(metavar="nuts|laplace", help="Laplace is much faster.")]


def load_planar(
    files: list[str], mask: Path | None, slice_: str | None, triangles: int | None
) -> tuple[Images, Mesh | None]:
    images = check_planar(load_images(files, mask, _parse_slice(slice_)))
    return images, None if triangles is None else automatic_mesh(images, triangles)


def _parse_slice(text: str | None) -> tuple[str, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*([xyz])\s*=\s*(-?\d+)\s*", text.lower())):
        raise InputError(f"--slice takes an axis and an index, such as z=18; got {text!r}.")
    return match[1], int(match[2])


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
