"""Kernels are compiled once, and later processes only load them."""

import os
import subprocess
import sys
import tempfile

import pytest

from tppquant.parallel import kernel_cache

PART = """
from tppquant.parallel.kernels import inner_kernel
import constants
from constants import FACTOR

@inner_kernel
def scaled(value):
    return FACTOR * value + constants.OFFSET + 0
"""
PROGRAM = """
import sys
import numpy as np
from part import scaled
from tppquant.parallel.kernels import kernel

@kernel
def first(values):
    return scaled(values[0])

print(first(np.array([4.5], sys.argv[1])), "compiled" if first.overloads[first.signatures[-1]].metadata else "loaded")
"""


@pytest.fixture
def start(tmp_path):
    for name, text in (("program", PROGRAM), ("part", PART), ("constants", "FACTOR, OFFSET = 2, 0")):
        (tmp_path / f"{name}.py").write_text(text)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def started(dtype="f8"):
        command = [sys.executable, tmp_path / "program.py", dtype]
        return subprocess.Popen(command, env=variables, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    return started


def test_a_stored_kernel_is_used_until_it_is_damaged_or_any_of_its_sources_changes(tmp_path, start):
    out, err = start().communicate()
    assert out == "9.0 compiled\n"
    assert err.startswith("note: compiling") and err.count("\n") == 1 and str(tmp_path / "cache") in err
    assert start().communicate() == ("9.0 loaded\n", "")
    (stored,) = (tmp_path / "cache").rglob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-9])
    assert start().communicate()[0] == "9.0 compiled\n"
    (tmp_path / "constants.py").write_text("FACTOR, OFFSET = 4, 0")
    assert start().communicate()[0] == "18.0 compiled\n"
    (tmp_path / "part.py").write_text(PART.replace("+ 0", "+ 1"))
    assert start().communicate()[0] == "19.0 compiled\n"
    (tmp_path / "constants.py").write_text("FACTOR, OFFSET = 4, 3")
    assert start().communicate()[0] == "22.0 compiled\n"


def test_processes_that_start_cold_together_compile_each_signature_once(tmp_path, start):
    said = [process.communicate()[0] for process in [start(dtype) for dtype in ("f8", "i8") * 3]]
    assert sorted(said) == ["8 compiled\n", *["8 loaded\n"] * 2, "9.0 compiled\n", *["9.0 loaded\n"] * 2]
    assert not list((tmp_path / "cache").rglob("*.partial"))


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The package's folder, the user's and the temporary one."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(kernel_cache, "_BESIDE_PACKAGE", tmp_path / "package")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "package", tmp_path / "home" / "tppquant", tmp_path / f"tppquant-{os.getuid()}"


def test_a_read_only_installation_is_read_and_what_it_lacks_is_kept_elsewhere(places, monkeypatch):
    kernel_cache.write("built.kernel", b"in the image")
    monkeypatch.setattr(os, "access", lambda path, mode: path != places[0] or not mode & os.W_OK)
    kernel_cache.write("new.kernel", b"for this processor")
    assert kernel_cache.read("built.kernel") == (b"in the image", places[0])
    assert kernel_cache.read("new.kernel") == (b"for this processor", places[1])


def test_the_temporary_folder_is_the_last_resort_and_only_if_nobody_else_can_write_to_it(places, caplog, monkeypatch):
    for blocked in (places[0], places[1].parent):
        blocked.touch()
    kernel_cache.write("a.kernel", b"code")
    assert kernel_cache.read("a.kernel") == (b"code", places[2])
    places[2].chmod(0o777)
    kernel_cache.write("b.kernel", b"code")
    assert kernel_cache.read("a.kernel") is kernel_cache.writable_folder() is None

    monkeypatch.setattr(kernel_cache, "announcement", kernel_cache.threading.Semaphore())
    with caplog.at_level("WARNING", "tppquant"):
        for name in "ab":
            with kernel_cache.turn_to_compile(name):
                pass
    assert len(caplog.messages) == 1 and "Set NUMBA_CACHE_DIR" in caplog.text


def test_workers_that_all_start_cold_announce_the_wait_once(tmp_path, start):
    program = PROGRAM.replace("print(", "def work(dtype):\n    print(").replace("sys.argv[1]", "dtype")
    (tmp_path / "cold.py").write_text(program)
    (tmp_path / "program.py").write_text(
        "import functools, cold\nfrom tppquant.parallel.workers import Workers\n"
        "Workers(2).all([functools.partial(cold.work, dtype) for dtype in ('f8', 'i8')])\ncold.work('f4')"
    )
    out, err = start().communicate()
    assert out.count("compiled") == 3
    assert err.startswith("note: compiling") and err.count("\n") == 1
