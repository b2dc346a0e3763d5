"""Files that appear whole or not at all, with the permissions of those that they replace."""

import errno
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayesimg._errors import InputError

_WINDOWS = os.name == "nt"
_ACCESS_LIST = "system.posix_acl_access"
_PAUSES = (0.05, 0.2, 1.0)  # seconds; Windows' virus scanners hold a new file about that long
_IN_USE = "Close any program that has it open, check that it is not read-only, and try again."


@contextmanager
def atomic(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written."""
    path = Path(os.path.expanduser(path))
    target = _through_links(path)
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    remedy = "Choose another name, or add overwrite=True."
    refuse_to_replace([path], overwrite, remedy)
    with scratch_folder(target.parent) as folder:
        scratch = folder / path.name
        yield scratch
        refuse_to_replace([path], overwrite, remedy)
        publish({scratch: path})


@contextmanager
def publishing(folder: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A scratch folder whose files move to `folder` once all are written."""
    out = Path(os.path.expanduser(folder))
    with folder_errors(out):
        out.mkdir(parents=True, exist_ok=True)
    with scratch_folder(out) as scratch:
        yield scratch
        moves = {file: out / file.name for file in scratch.iterdir()}
        refuse_to_replace(moves.values(), overwrite, "Give overwrite=True, or another folder.")
        publish(moves)


def write_text(path: Path, text: str) -> None:
    """As UTF-8 everywhere; the text may quote a file name whose bytes are not valid in it."""
    path.write_text(text, "utf-8", errors="backslashreplace")


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A folder in which files cannot be read by others until they are moved out."""
    folder = parent / f".partial-{secrets.token_hex(4)}"
    with folder_errors(parent):
        # On Windows the files of a private folder stay private when moved, even on a shared disk.
        folder.mkdir(0o777 if _WINDOWS else 0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def folder_errors(folder: Path) -> Iterator[None]:
    """Say so in plain words if `folder` may not be written."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise
        raise InputError(
            f"Cannot write in {folder.absolute()} ({error.strerror}). Choose another folder: "
            "give its path, or --out."
        ) from error


def refuse_to_replace(paths: Iterable[Path], overwrite: bool, remedy: str) -> None:
    for path in paths:
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists. {remedy}")


def publish(moves: dict[Path, Path]) -> None:
    """Move files into place, once all are on the disk; a full one can show as late as that."""
    targets = {file: _through_links(destination) for file, destination in moves.items()}
    for target in targets.values():
        _check_replaceable(target)
    with ExitStack() as stack:
        ready = {}
        for file, target in targets.items():
            if file.parent.parent != target.parent:  # a link can lead to another disk
                target.parent.mkdir(exist_ok=True)
                beside = stack.enter_context(scratch_folder(target.parent))
                file = Path(shutil.move(file, beside / target.name))
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())
            if target.exists():
                _copy_permissions(target, file)
            ready[file] = target
        for file, target in ready.items():
            _replace(file, target)


def _through_links(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _check_replaceable(target: Path) -> None:
    """Before any file is moved, so that old and new results are not left mixed."""
    if not os.path.lexists(target):
        return
    if not target.is_file():
        raise InputError(f"Cannot replace {target}, which is not a file. Choose another name.")
    if _WINDOWS:  # which replaces no file that is open, as a table in a spreadsheet is
        try:
            target.open("r+b").close()
        except PermissionError as error:
            raise InputError(f"Cannot replace {target}. {_IN_USE}") from error


def _copy_permissions(earlier: Path, file: Path) -> None:
    """The owner, group, access list and mode, as far as this user and this disk allow."""
    if _WINDOWS:  # where a file has its folder's
        return
    status = earlier.stat()
    mode = stat.S_IMODE(status.st_mode)
    with suppress(OSError):
        os.chown(file, -1, status.st_gid)
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.removexattr(file, _ACCESS_LIST)  # one that it inherited from the folder
        with suppress(OSError):
            os.setxattr(file, _ACCESS_LIST, os.getxattr(earlier, _ACCESS_LIST))
    if file.stat().st_gid != status.st_gid:
        # The group's rights were meant for other people: these get only what everyone had.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if stat.S_IMODE(file.stat().st_mode) != mode:  # a disk with no modes refuses any chmod
        file.chmod(mode)
    with suppress(OSError):
        os.chown(file, status.st_uid, -1)


def _replace(file: Path, target: Path) -> None:
    for pause in _PAUSES if _WINDOWS else ():
        with suppress(PermissionError):
            return os.replace(file, target)
        time.sleep(pause)
    try:
        return os.replace(file, target)
    except PermissionError as error:
        raise InputError(f"Cannot replace {target}. {_IN_USE}") from error
