import errno
import os
import stat
import struct
from pathlib import Path

import numpy as np
import pytest

import bayesimg as bi
from bayesimg.cli import output
from bayesimg.io import atomic
from tests.bayesimg.cli.running import run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def write(path, text="new"):
    with atomic.atomic(path, overwrite=True) as scratch:
        scratch.write_text(text)


def refusing(code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    return refuse


@pytest.fixture(autouse=True)
def umask():
    earlier = os.umask(0o027)
    yield
    os.umask(earlier)


@pytest.fixture
def earlier(tmp_path):
    (path := tmp_path / "earlier").write_text("earlier")
    return path


@pytest.mark.parametrize("wanted", [0o600, 0o666, 0o400])
def test_a_mode_is_kept_and_is_never_wider(earlier, wanted, monkeypatch):
    earlier.chmod(wanted)
    replace, seen = os.replace, []

    def watch(file, target):
        seen.append((mode(file.parent), mode(file)))
        replace(file, target)

    monkeypatch.setattr(os, "replace", watch)
    write(earlier)
    assert seen == [(0o700, wanted)]
    assert (mode(earlier), earlier.read_text()) == (wanted, "new")


def test_saves_and_reports_follow_the_umask_and_then_the_owner(small_fit, tmp_path):
    comparison = bi.compare(small_fit, small_fit.band(draws=20))
    for name, put in (("fit.nc", small_fit.save), ("report.html", comparison.report)):
        put(path := tmp_path / name)
        assert mode(path) == 0o640
        path.chmod(0o600)
        put(path, overwrite=True)
        assert mode(path) == 0o600


def test_every_file_of_a_command_keeps_its_mode(tmp_path):
    np.save(tmp_path / "scans.npy", np.random.default_rng(0).normal(size=(12, 4, 4)))
    (tmp_path / "t.csv").write_text("x\n" + "0\n1\n" * 6)
    command = ["adaptive", tmp_path / "scans.npy", "--table", tmp_path / "t.csv", "--formula"]
    command += ["~ x", "--sampler", "none", "--draws", 20, "--out", out := tmp_path / "out"]
    assert run(*command) == 0
    assert {mode(path) for path in out.iterdir()} == {0o640}
    wanted = {path: (0o600, 0o664)[place % 2] for place, path in enumerate(out.iterdir())}
    for path, bits in wanted.items():
        path.chmod(bits)
    assert run(*command, "--overwrite") == 0
    assert {path: mode(path) for path in out.iterdir()} == wanted


def test_the_owner_and_group_are_kept_or_the_group_loses_its_rights(earlier, monkeypatch):
    if os.geteuid():
        pytest.skip("only root may give a file away")
    os.chown(earlier, 1234, 5678)
    earlier.chmod(0o664)
    write(earlier)
    assert (earlier.stat().st_uid, earlier.stat().st_gid, mode(earlier)) == (1234, 5678, 0o664)
    monkeypatch.setattr(os, "chown", refusing(errno.EPERM))
    write(earlier)
    assert mode(earlier) == 0o644


def test_an_access_list_is_kept(earlier):
    # Linux's form of: user::rw-, user:1234:r--, group::---, mask::r--, other::---
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    rights = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(earlier, "system.posix_acl_access", rights)
    except (AttributeError, OSError):
        pytest.skip("this disk has no access lists")
    write(earlier)
    assert os.getxattr(earlier, "system.posix_acl_access") == rights


def test_a_link_is_written_through(earlier, tmp_path, monkeypatch):
    earlier.chmod(0o600)
    (out := tmp_path / "out").mkdir()
    (link := out / "summary.txt").symlink_to("../earlier")
    write(link)
    assert earlier.read_text() == "new"
    monkeypatch.setattr(os, "rename", refusing(errno.EXDEV))  # as to another disk
    with output.staged(out, overwrite=True) as staging:
        (staging.folder / "summary.txt").write_text("newer")
    assert (link.is_symlink(), earlier.read_text(), mode(earlier)) == (True, "newer", 0o600)
    assert sorted(tmp_path.rglob("*")) == [earlier, out, link]


def test_only_a_file_is_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(bi.InputError, match="not a file"):
        write(pipe)
    assert pipe.is_fifo()


def test_a_read_only_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "mkdir", refusing(errno.EROFS))
    with pytest.raises(bi.InputError, match=f"Cannot write in {tmp_path} .*Choose another folder"):
        write(tmp_path / "fit.nc")


def test_on_windows_one_open_file_leaves_all_as_they_were(tmp_path, monkeypatch):
    def put(text):
        with output.staged(tmp_path, overwrite=True) as staging:
            for name in "abc":
                (staging.folder / name).write_text(text)

    put("earlier")
    opening = Path.open

    def locked(path, mode="r", *more, **named):
        if path == tmp_path / "b" and mode != "r":
            raise PermissionError(errno.EACCES, "used by another process")
        return opening(path, mode, *more, **named)

    monkeypatch.setattr(atomic, "_WINDOWS", True)
    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(bi.InputError, match="Close any program"):
        put("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 3
