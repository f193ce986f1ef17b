"""Replacing a file whole or not at all, and several files together or not at all."""

import errno
import json
import os
import secrets
import shutil
import signal
import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tppquant.errors import TppquantError
from tppquant.formats.opening import read_errors_named

_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)

Rename = tuple[Path, Path]
_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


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
        with read_errors_named(path):
            found = path.stat()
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
    with _draft(path):
        pass


@contextmanager
def replace_file(path: Path, unchanged: Stamp | None = None) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` when the block ends without an error.

    Permissions and owner are kept, and a symbolic link stays a link. If the file that `unchanged` describes has
    changed meanwhile, nothing is replaced.
    """
    with _draft(path) as (file, nameless, name, target):
        yield file
        file.flush()
        os.fsync(file.fileno())
        if unchanged is not None:
            unchanged.check()
        if nameless:
            with _folder(Path("/proc/self/fd")) as descriptors:
                os.link(str(file.fileno()), name, src_dir_fd=descriptors, follow_symlinks=True)
        file.close()  # Windows cannot rename an open file
        if target.exists():
            _copy_access(target, name)
        name.replace(target)
        _sync_folder(target.parent)


def _hidden_name(path: Path) -> Path:
    """A new one beside `path`. One of ours that is hidden already is only extended, so that its owner can tidy up."""
    start = path.name if path.name.startswith(".tppquant") else ".tppquant"
    return path.with_name(f"{start}-{secrets.token_hex(6)}.tmp")


@contextmanager
def _draft(path: Path) -> Iterator[tuple[BinaryIO, bool, Path, Path]]:
    """A file for the new contents, whether it is nameless so far, its hidden name, and the file that it is to replace.

    On Linux the contents have no name until they are complete, so that even SIGKILL leaves no litter.
    """
    file: BinaryIO = BytesIO()
    name = None
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise TppquantError(f"{path}: cannot be written: it is not an ordinary file")
        if target.exists() and not os.access(target, os.W_OK):
            raise TppquantError(f"{path}: cannot be written: the file is read-only")
        name, mode = _hidden_name(target), 0o600 if target.exists() else 0o666
        nameless = _open_nameless(target.parent, mode)
        file = os.fdopen(os.open(name, _NEW_FILE, mode) if nameless is None else nameless, "wb")
        yield file, nameless is not None, name, target
    except OSError as error:
        raise WriteError(path, error.strerror or str(error)) from error
    finally:
        with suppress(OSError):
            file.close()
        if name is not None:
            with suppress(OSError):
                name.unlink()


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


def _sync_folder(path: Path) -> None:
    with suppress(OSError), _folder(path) as folder:  # not every system can
        os.fsync(folder)


def _copy_access(old: Path, new: Path) -> None:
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


class Swap:
    """New files are written under hidden names, and only when all are complete does any file get another name.

    All old files leave before the first new one arrives, so not even a crash shows a mixture. With a `journal`,
    `settle_swap` mends what a crash has cut short; all files are then in the journal's folder.
    """

    def __init__(self, journal: Path | None = None) -> None:
        self._journal = journal
        self._leaving: list[Rename] = []
        self._arriving: list[Rename] = []
        self._hidden: list[Path] = []

    def write(self, path: Path, write: Callable[[Path], object]) -> Path:
        """`write` gets the draft's path, which is also returned. A file that is at `path` now must be made to leave.

        Several threads may write at once.
        """
        draft = self._hidden_beside(path)
        with _explained(path):
            write(draft)
            if path.is_file():
                _copy_access(path, draft)
        self._arriving.append((draft, path))
        return draft

    def move(self, path: Path, to: Path) -> None:
        self._leaving.append((path, to))

    def remove(self, path: Path) -> None:
        self.move(path, self._hidden_beside(path))

    def commit(self) -> None:
        renames = [*self._leaving, *self._arriving]
        with _signals_held():
            if self._journal:
                _write_journal(self._journal, self._leaving, self._arriving)
            for count, (source, target) in enumerate(renames):
                try:
                    with _explained(target if source in self._hidden else source):
                        _rename(source, target)
                except TppquantError:
                    self._undo(renames[:count])
                    raise
            for folder in {target.parent for _, target in renames}:
                _sync_folder(folder)
            self.close()

    def close(self) -> None:
        """Delete the drafts or, after `commit`, the files that they replaced."""
        with suppress(OSError):  # a journal that stays needs them
            if self._journal and self._hidden:
                self._journal.unlink(missing_ok=True)
            while self._hidden:
                self._hidden.pop().unlink(missing_ok=True)

    def _undo(self, done: list[Rename]) -> None:
        try:
            for source, target in reversed(done):
                _rename(target, source)
        except OSError as error:
            self._hidden.clear()  # they are all that is left of some files
            raise TppquantError(
                f"{source}: could be neither replaced nor put back: {error.strerror}. "
                "The results are incomplete until the command has been run again."
            ) from error

    def _hidden_beside(self, path: Path) -> Path:
        self._hidden.append(name := _hidden_name(self._journal or path))
        return name


def replace_files(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """For files that the user has named one by one. A symbolic link stays a link."""
    with closing(Swap()) as swap:
        for path, write in writers.items():
            target = Path(os.path.realpath(path)) if path.is_symlink() else path
            swap.write(target, write)
            if target.exists():
                swap.remove(target)
        swap.commit()


def settle_swap(journal: Path) -> None:
    """After a crash, bring back the old files or, if a new one had arrived, the rest of the new. Delete the others.

    Only empty places are filled, since the user may have changed what can be seen. No swap may be using `journal`.
    """
    folder = journal.parent
    try:
        leaving, arriving = _read_journal(journal)
        none_arrived = all(os.path.lexists(draft) for draft, _ in arriving)
        for source, target in [(to, path) for path, to in leaving] if none_arrived else arriving:
            if os.path.lexists(source) and not os.path.lexists(target):
                target.parent.mkdir(exist_ok=True)
                source.rename(target)
        for hidden in sorted(folder.glob(f"{journal.name}*")):  # the journal first, as it needs the others
            hidden.unlink()
    except OSError as error:
        raise TppquantError(f"{folder}: an interrupted command's files cannot be tidied: {error.strerror}") from error


def _write_journal(journal: Path, *steps: list[Rename]) -> None:
    names = [[[os.path.relpath(path, journal.parent) for path in rename] for rename in step] for step in steps]
    with _explained(journal), replace_file(journal) as file:
        file.write(json.dumps(names).encode())


def _read_journal(journal: Path) -> tuple[list[Rename], list[Rename]]:
    def inside(name: str) -> Path:
        if Path(name).anchor or ".." in Path(name).parts:
            raise ValueError(name)
        return journal.parent / name

    try:
        steps = json.loads(journal.read_bytes())
        leaving, arriving = ([(inside(source), inside(target)) for source, target in step] for step in steps)
    except (FileNotFoundError, ValueError, TypeError):
        return [], []
    return leaving, arriving


def _rename(source: Path, target: Path) -> None:
    if os.path.lexists(target):  # it would be replaced without a word
        raise FileExistsError(errno.EEXIST, "another program has just made a file of that name")
    source.rename(target)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, WriteError) as error:
        cause = error.cause if isinstance(error, WriteError) else error.strerror
        raise TppquantError(f"{path}: cannot be written: {cause}. No result was written or replaced.") from error


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C, a closed terminal and a batch system's time limit take effect after the block."""
    caught: list[int] = []
    try:
        with ExitStack() as stack:
            for number in _STOPPING:
                if (handler := signal.getsignal(number)) is not None:  # None cannot be put back
                    with suppress(ValueError):  # only the main thread has handlers
                        signal.signal(number, lambda number, _: caught.append(number))
                        stack.callback(signal.signal, number, handler)
            yield
    finally:
        for number in caught:
            signal.raise_signal(number)
