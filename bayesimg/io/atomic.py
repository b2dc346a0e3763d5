"""Files that appear whole, or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesimg._errors import InputError


@contextmanager
def atomic(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written."""
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    remedy = "Choose another name, or add overwrite=True."
    refuse_to_replace([path], overwrite, remedy)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        scratch = Path(folder) / path.name
        yield scratch
        refuse_to_replace([path], overwrite, remedy)
        publish({scratch: path})


def refuse_to_replace(paths: Iterable[Path], overwrite: bool, remedy: str) -> None:
    for path in paths:
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists. {remedy}")


def publish(moves: dict[Path, Path]) -> None:
    """Move files into place, once all are on the disk; a full one can show as late as that."""
    for file in moves:
        with file.open("r+b") as handle:
            os.fsync(handle.fileno())
    for file, destination in moves.items():
        destination.parent.mkdir(exist_ok=True)
        os.replace(file, destination)
