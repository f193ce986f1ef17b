"""Replacing a file whole or not at all."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tppquant.errors import TppquantError


class WriteError(TppquantError):
    """The system refused a write."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path}: cannot be written{', and is unchanged' * os.path.lexists(self.path)}: {self.cause}"


class Stamp(NamedTuple):
    """A file as it was at one moment. Take it before reading, and `check` it before relying on what was read."""

    path: Path
    state: tuple[int, ...]

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        try:
            found = path.stat()
        except OSError as error:
            raise TppquantError(f"{path}: cannot be read: {error.strerror}") from error
        # The change time also catches a writer that puts the old modification time back.
        return cls(path, (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns))

    def check(self) -> None:
        if not self.path.exists() or Stamp.of(self.path) != self:
            raise TppquantError(
                f"{self.path}: changed while tppquant was working, so nothing was written. "
                "Run again once the other program has finished."
            )


@contextmanager
def named_interrupt(source: Stamp) -> Iterator[None]:
    """Give a KeyboardInterrupt a message that names the file being worked on."""
    try:
        yield
    except KeyboardInterrupt:
        unchanged = source.path.exists() and Stamp.of(source.path) == source
        outcome = "; the file is unchanged" if unchanged else " after the file had been replaced whole"
        raise KeyboardInterrupt(f"{source.path}: interrupted{outcome}") from None


def check_writable(path: Path) -> None:
    """Fail now, before the long work, if `replace_file` would be refused."""
    with _explained(path), closing(_Draft(_target(path))) as draft:
        draft.open()


@contextmanager
def replace_file(path: Path, unchanged: Stamp | None = None) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` when the block ends without an error.

    Permissions and owner are kept, and a symbolic link stays a link. If the file that `unchanged` describes has
    changed meanwhile, nothing is replaced.
    """
    with _explained(path), closing(_Draft(_target(path))) as draft:
        yield draft.open()
        draft.finish()
        if unchanged is not None:
            unchanged.check()
        draft.publish()


def hidden_name(path: Path) -> Path:
    """A new one beside `path`. One of ours that is hidden already is only extended, so that its owner can tidy up."""
    start = path.name if path.name.startswith(".tppquant") else ".tppquant"
    return path.with_name(f"{start}-{secrets.token_hex(6)}.tmp")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(path, error.strerror or str(error)) from error


def _target(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise TppquantError(f"{path}: cannot be written: it is not an ordinary file")
    if target.exists() and not os.access(target, os.W_OK):
        raise TppquantError(f"{path}: cannot be written: the file is read-only")
    return target


class _Draft:
    """The new contents. On Linux they have no name until they are complete, so that even SIGKILL leaves no litter."""

    def __init__(self, target: Path) -> None:
        self.target = target
        self.name = hidden_name(target)
        self.file: BinaryIO = BytesIO()
        self.nameless = False

    def open(self) -> BinaryIO:
        mode = 0o600 if self.target.exists() else 0o666
        descriptor = _open_nameless(self.target.parent, mode)
        self.nameless = descriptor is not None
        if descriptor is None:
            descriptor = os.open(self.name, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode)
        self.file = os.fdopen(descriptor, "wb")
        return self.file

    def finish(self) -> None:
        self.file.flush()
        os.fsync(self.file.fileno())

    def publish(self) -> None:
        if self.nameless:
            with _folder(Path("/proc/self/fd")) as descriptors:
                os.link(str(self.file.fileno()), self.name, src_dir_fd=descriptors, follow_symlinks=True)
        self.file.close()  # Windows cannot rename an open file
        if self.target.exists():
            copy_access(self.target, self.name)
        self.name.replace(self.target)
        sync_folder(self.target.parent)

    def close(self) -> None:
        with suppress(OSError):
            self.file.close()
        with suppress(OSError):
            self.name.unlink()


def _open_nameless(folder: Path, mode: int) -> int | None:
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with suppress(OSError):  # network file systems have no such files
            return os.open(folder, os.O_WRONLY | os.O_TMPFILE, mode)
    return None


@contextmanager
def _folder(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def sync_folder(path: Path) -> None:
    with suppress(OSError), _folder(path) as folder:  # not every system can
        os.fsync(folder)


def copy_access(old: Path, new: Path) -> None:
    found = old.stat()
    if hasattr(os, "chown"):
        for owner in (-1, found.st_uid):  # anyone may keep the group; only root can keep another's ownership
            with suppress(OSError):
                os.chown(new, owner, found.st_gid)
    with suppress(OSError):  # access lists and other extended attributes, where there are any
        shutil.copystat(old, new)
        os.utime(new)
    if stat.S_IMODE(new.stat().st_mode) != stat.S_IMODE(found.st_mode):
        new.chmod(stat.S_IMODE(found.st_mode))
