"""From patterns to files, in the order that people expect."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from bayesimg._errors import InputError


def expand(pattern: str | os.PathLike[str]) -> list[Path]:
    entry = os.path.expanduser(pattern)
    if os.path.isdir(entry):
        raise InputError(f"{entry} is a folder. Give a pattern, such as '{entry}/*.nii.gz'.")
    found = [entry] if os.path.exists(entry) else glob.glob(entry, recursive=True)
    if not found:
        raise InputError(f"No file matches {entry}. Check the path and the working folder.")
    return [Path(path) for path in sorted(found, key=_natural)]


def data_halves(paths: Sequence[Path]) -> set[Path]:
    """The .img files whose header is also listed: the pair is one image. None may repeat."""
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise InputError(f"{path} is given {count} times. List each subject once.")
    given = set(paths)
    return {path for path in paths if ".img" in path.suffixes and _header_of(path) in given}


def _header_of(path: Path) -> Path:
    return path.with_name(".hdr".join(path.name.rsplit(".img", 1)))


def _natural(text: str) -> tuple[list[object], str]:
    parts = re.split(r"(\d+)", text)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], text
