"""A file is replaced whole or not at all."""

import os
import stat
import sys
import tempfile
from pathlib import Path

import pytest

from tppquant.errors import TppquantError
from tppquant.formats import atomic
from tppquant.formats.atomic import Stamp, check_writable, replace_file

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions and links")
NOBODY = 65534


@pytest.fixture(params=["nameless", "named"])
def path(request, monkeypatch):
    """An old file, with each kind of draft. Its folder can be reached by any user."""
    if request.param == "named":
        monkeypatch.setattr(atomic, "_open_nameless", lambda folder, mode: None)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "a.xml").write_bytes(b"old")
        yield Path(folder) / "a.xml"


def write(path, unchanged=None):
    with replace_file(path, unchanged) as file:
        file.write(b"new")


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def test_permissions_are_kept(path):
    path.chmod(0o640)
    write(path)
    assert (contents(path.parent), stat.S_IMODE(path.stat().st_mode)) == ({"a.xml": b"new"}, 0o640)


def test_the_owner_is_kept(path):
    if os.geteuid():
        pytest.skip("only root can write another user's file as that user's")
    os.chown(path, NOBODY, NOBODY)
    write(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (NOBODY, NOBODY)


def test_a_new_file_gets_the_usual_permissions(path):
    write(path.with_name("b.xml"))
    assert path.with_name("b.xml").stat().st_mode == path.stat().st_mode


def test_a_link_stays_a_link(path):
    link = path.with_name("link.xml")
    link.symlink_to(path.name)
    write(link, Stamp.of(link))
    assert link.is_symlink()
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_an_error_while_writing_leaves_only_the_old_file(path, error):
    with pytest.raises(error), replace_file(path) as file:
        file.write(b"half")
        raise error
    assert contents(path.parent) == {"a.xml": b"old"}


def test_a_full_disk_that_shows_only_on_sync(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(TppquantError, match=r"a\.xml: cannot be written.*No space left"):
        write(path)
    assert contents(path.parent) == {"a.xml": b"old"}


@pytest.mark.parametrize("attempt", [write, check_writable])
@pytest.mark.parametrize(("folder_mode", "file_mode", "cause"), [(0o555, 0o666, "denied"), (0o777, 0o444, "read-only")])
def test_a_read_only_folder_or_file(path, attempt, folder_mode, file_mode, cause):
    path.chmod(file_mode)
    path.parent.chmod(folder_mode)
    root = os.geteuid() == 0  # whom permissions do not stop
    try:
        if root:
            os.setresuid(NOBODY, NOBODY, 0)
        with pytest.raises(TppquantError, match=rf"a\.xml: cannot be written.*{cause}"):
            attempt(path)
    finally:
        if root:
            os.setresuid(0, 0, 0)
    assert contents(path.parent) == {"a.xml": b"old"}


def test_a_file_that_changed_or_went_is_not_overwritten(path):
    stamp = Stamp.of(path)
    path.write_bytes(b"theirs")
    with pytest.raises(TppquantError, match=r"a\.xml: changed while"):
        write(path, stamp)
    assert contents(path.parent) == {"a.xml": b"theirs"}
    stamp = Stamp.of(path)
    path.unlink()
    with pytest.raises(TppquantError, match="changed while"):
        write(path, stamp)
    assert not contents(path.parent)


def test_only_an_ordinary_file_is_replaced(path):
    os.mkfifo(path.with_name("pipe"))
    with pytest.raises(TppquantError, match="not an ordinary file"):
        write(path.with_name("pipe"))
