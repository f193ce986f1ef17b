"""Several files that change together, or not at all."""

import errno
import json
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.atomic import WriteError, copy_access, hidden_name, replace_file, sync_folder

Rename = tuple[Path, Path]
_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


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
        """`write` gets the draft's path, which is also returned. A file that is at `path` now must be made to leave."""
        draft = self._hidden_beside(path)
        with _explained(path):
            write(draft)
            if path.is_file():
                copy_access(path, draft)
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
                sync_folder(folder)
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
        self._hidden.append(hidden_name(self._journal or path))
        return self._hidden[-1]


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
