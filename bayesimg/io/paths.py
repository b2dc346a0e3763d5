"""From patterns to files, in the order that people expect."""

import glob
import os
import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from nibabel.openers import Opener

from bayesimg._errors import InputError, listed, warn

_COMPRESSED = (".gz", ".bz2", ".zst")
_DATA_OF = {".hdr": ".img", ".head": ".brik", ".par": ".rec"}
# Never an image of their own; overviews and masks of GDAL's are pictures, but of another file.
_METADATA = (
    *(".json", ".xml", ".aux", ".ovr", ".msk", ".rrd", ".prj", ".sta", ".stx", ".bval", ".bvec"),
    *(".tfw", ".tifw", ".tiffw", ".pgw", ".pngw", ".jgw", ".j2w", ".wld"),
)
_COMPANIONS = (".mat", ".txt", ".csv", ".tsv", ".log", ".md5", ".qml")  # if named as an image is
_CHUNK = 2**20


def expand(pattern: str | os.PathLike[str]) -> list[Path]:
    entry = os.path.expanduser(pattern)
    if os.path.isdir(entry):
        raise InputError(f"{entry} is a folder. Give a pattern, such as '{entry}/*.nii.gz'.")
    found = [entry] if os.path.exists(entry) else glob.glob(entry, recursive=True)
    if not found:
        raise InputError(f"No file matches {entry}. Check the path and the working folder.")
    return [Path(path) for path in sorted(found, key=_natural)]


def data_halves(paths: Sequence[Path]) -> set[Path]:
    """The files to pass over, so that each dataset counts once. No path may repeat.

    They are the data files of pairs whose header is listed too, side-cars, compressed twins, and
    links to a file that is listed.
    """
    for name, count in Counter(map(os.path.abspath, paths)).items():
        if count > 1:
            raise InputError(f"{name} is given {count} times. List each subject once.")
    passed = _side_cars(paths)
    twins = _twins([path for path in paths if path not in passed])
    passed |= twins.keys()
    pairs = _pairs([path for path in paths if path not in passed])
    passed |= set(pairs.values())
    links = _links({path: pairs.get(path, path) for path in paths if path not in passed})
    # The data half of a pair repeats what is said of its header.
    repeats = {path: kept for path, kept in (twins | links).items() if kept not in pairs.values()}
    if repeats or twins:
        same = listed((f"{path} is {kept}" for path, kept in (repeats or twins).items()), 3)
        warn(f"Some images are listed under two names, and are counted once: {same}.")
    return passed | links.keys()


def _parts(path: Path) -> tuple[str, str]:
    """The path without its suffix, and that suffix in lower case; compression is left out."""
    stem, suffix = os.path.splitext(os.path.abspath(path))
    if suffix.lower() in _COMPRESSED:
        stem, suffix = os.path.splitext(stem)
    return stem, suffix.lower()


def _side_cars(paths: Sequence[Path]) -> set[Path]:
    cars = {path for path in paths if _parts(path)[1] in _METADATA}
    maybe = {path for path in paths if _parts(path)[1] in _COMPANIONS or _is_text_header(path)}
    images = set(paths) - cars - maybe
    stems = {_parts(path)[0] for path in images} | set(map(os.path.abspath, images))
    # With no image among them, the reader says what is wrong.
    return cars | {path for path in maybe if _parts(path)[0] in stems} if images else set()


def _is_text_header(path: Path) -> bool:
    """Whether this .hdr is ENVI's or ESRI's; Analyze's starts with its size, which has a 0 byte."""
    try:
        return path.suffix.lower() == ".hdr" and b"\0" not in path.read_bytes()[:4]
    except OSError:
        return False  # the reader says why


def _twins(paths: Sequence[Path]) -> dict[Path, Path]:
    """Each file that is another one compressed, and that other."""
    seen: dict[tuple[str, str], Path] = {}
    twins = {}
    for path in sorted(paths, key=lambda path: len(path.name)):
        kept = seen.setdefault(_parts(path), path)
        if kept == path:
            continue
        if not _same_content(path, kept):
            raise InputError(
                f"{kept} and {path} are two versions of one image, and differ. Remove one, or "
                "narrow the pattern to one ending."
            )
        twins[path] = kept
    return twins


def _same_content(first: Path, second: Path) -> bool:
    try:
        with Opener(str(first)) as ours, Opener(str(second)) as theirs:
            while chunk := ours.read(_CHUNK):
                if chunk != theirs.read(_CHUNK):
                    return False
            return not theirs.read(1)
    except (OSError, EOFError, zlib.error):
        return False


def _pairs(paths: Sequence[Path]) -> dict[Path, Path]:
    """Each header that is listed with its data file, and that file."""
    given = {_parts(path): path for path in paths}
    return {
        header: given[stem, _DATA_OF[suffix]]
        for (stem, suffix), header in given.items()
        if suffix in _DATA_OF and (stem, _DATA_OF[suffix]) in given
    }


def _links(data: Mapping[Path, Path]) -> dict[Path, Path]:
    """Each path whose data file is that of another path, and that other."""
    seen: dict[tuple[int, int], Path] = {}
    links = {}
    for path in sorted(data, key=Path.is_symlink):
        file = data[path]
        # git-annex links all files of equal content to one, and two subjects' headers may be one.
        if not file.exists() or "annex" in file.resolve().parts or _parts(file)[1] in _DATA_OF:
            continue
        status = file.stat()
        if status.st_ino:  # 0 where the file system has no such number
            kept = seen.setdefault((status.st_dev, status.st_ino), path)
            if kept != path:
                links[path] = kept
    return links


def _natural(text: str) -> tuple[list[object], str]:
    parts = re.split(r"(\d+)", text)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], text
