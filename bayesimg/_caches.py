"""Room for the caches of Numba, Matplotlib, ArviZ and PyTensor where home cannot be written.

Containers and cluster jobs often have no home folder, and the last two then fail on import. They
read their settings at that moment, so importing this module sets them. With a writable home it
changes nothing.
"""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def _redirect() -> None:
    home = Path(os.path.expanduser("~"))
    if not home.is_absolute():  # a user whom the system does not know: "~" means nothing
        os.environ["HOME"] = str(_private_folder())
        return
    caches = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    if not _writable(caches / "arviz"):
        os.environ["XDG_CACHE_HOME"] = str(_private_folder())
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config")
    if not os.environ.get("MPLCONFIGDIR") and not _writable(settings / "matplotlib"):
        os.environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if not _writable(home / ".pytensor") and "compiledir" not in flags + _pytensor_settings():
        compiled = f'base_compiledir="{_private_folder() / "pytensor"}"'
        os.environ["PYTENSOR_FLAGS"] = f"{flags},{compiled}".lstrip(",")


def _writable(folder: Path) -> bool:
    """Whether it can be written or made. Permissions do not tell, least of all for root."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


def _pytensor_settings() -> str:
    text = ""
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            text += Path(os.path.expanduser(name)).read_text("utf-8", errors="replace")
    return text


@cache
def _private_folder() -> Path:
    """The same one for each run, so that code is compiled once, and nobody else's: it is run."""
    folder = Path(tempfile.gettempdir()) / f"bayesimg-{os.getuid()}"
    with suppress(FileExistsError):
        folder.mkdir(0o700)
    status = folder.lstat()
    shared = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not shared:
        return folder
    folder = Path(tempfile.mkdtemp(prefix="bayesimg-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


if os.name == "posix":
    with suppress(OSError):  # with nowhere at all to write, fits and bands still work
        _redirect()
