"""The files that hold compiled kernels, and the one line that says when there are none yet.

A file's name stands for all that went into it, so no file is ever changed, and any that is found can be used.
"""

import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

LOGGER = logging.getLogger("tppquant.compiler")
_BESIDE_PACKAGE = Path(__file__).parents[1] / "__pycache__" / "kernels"
_DIGEST_BYTES = 32
_WAIT_SECONDS = 180.0  # for another process that is compiling; it may have been suspended

# Whoever takes this announces the wait. Local workers are given one to share.
announcement: Any = threading.Semaphore()


def folders() -> list[Path]:
    """Where kernels are looked for. They are stored in the first that can be written to."""
    named = os.environ.get("NUMBA_CACHE_DIR")
    found = [Path(named).absolute() / "tppquant" if named else _BESIDE_PACKAGE]
    if named and _can_write(found[0]):
        return found
    with suppress(RuntimeError):  # a user without a home
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        found.append(Path(home).absolute() / "tppquant")
    with suppress(OSError, AttributeError):  # no temporary folder, or Windows
        found.append(Path(tempfile.gettempdir()) / f"tppquant-{os.getuid()}")
        # Anyone can make a folder of this name, and what it holds would be run.
        if os.path.lexists(found[-1]) and not _is_private(found[-1]):
            found.pop()
    return found


def writable_folder() -> Path | None:
    return next((folder for folder in folders() if _can_write(folder)), None)


def folder_in_use() -> Path | None:
    """The first that holds a kernel."""
    return next((folder for folder in folders() if os.access(folder, os.R_OK) and any(folder.glob("*.kernel"))), None)


def worth_a_head_start(kernel: str) -> bool:
    """Whether no version of a kernel is stored, and one could be. It is known without numba's import."""
    with suppress(OSError):
        stored = any(any(folder.glob(f"{kernel}-*.kernel")) for folder in folders())
        return not stored and writable_folder() is not None
    return False


def read(name: str) -> tuple[bytes, Path] | None:
    """A kernel and its folder. A damaged file counts as none."""
    for folder in folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            digest, kernel = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(kernel).digest() == digest:
                return kernel, folder
    return None


def write(name: str, kernel: bytes) -> None:
    """Whole or not at all. A full disk costs only the next run's time."""
    if (folder := writable_folder()) is None:
        return
    partial = folder / f"{name}.{os.urandom(8).hex()}.partial"
    with suppress(OSError):
        try:
            partial.write_bytes(hashlib.sha256(kernel).digest() + kernel)
            partial.replace(folder / name)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Processes that start cold together wait for one of them. Without file locks each compiles, which is safe too."""
    from filelock import FileLock

    folder = writable_folder()
    if LOGGER.isEnabledFor(logging.WARNING) and announcement.acquire(False):
        then = f"Later runs find it in {folder}." if folder else "Set NUMBA_CACHE_DIR to a writable folder to keep it."
        LOGGER.warning("note: compiling tppquant's code for this machine, which takes 10 to 30 s. %s", then)
    with ExitStack() as stack:
        if folder:
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(folder / f"{name}.lock", _WAIT_SECONDS))
        yield


def _can_write(folder: Path) -> bool:
    temporary = folder.name.startswith("tppquant-")
    with suppress(OSError):
        folder.mkdir(0o700 if temporary else 0o777, parents=True, exist_ok=True)
        return os.access(folder, os.W_OK | os.X_OK) and (not temporary or _is_private(folder))
    return False


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
