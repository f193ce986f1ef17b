"""The folder itself: who may write in it, and what becomes of each file that is there already."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp, check_writable
from tppquant.formats.folder.record import RECORD, checksum, read_record, unrecorded_results, write_record
from tppquant.formats.folder.swap import Swap, settle_swap

KEPT = "kept-"  # and a number
_LOCK, _JOURNAL = ".tppquant-lock", ".tppquant-swap"


@dataclass
class Clearing:
    """What becomes of the earlier answer's files."""

    kept_folder: Path
    removed: list[Stamp] = field(default_factory=list)  # ours, and as we wrote them
    kept: list[Path] = field(default_factory=list)  # moved to `kept_folder`
    left: dict[str, str] = field(default_factory=dict)  # with the checksums that they stay in the record under
    notes: list[str] = field(default_factory=list)

    def later_path(self, path: Path) -> Path:
        """Where a file that was read can be found afterwards."""
        return next((self.kept_folder / each.name for each in self.kept if _is_among(each, [path])), path)


@dataclass(frozen=True)
class ResultsFolder:
    """`inputs` must stay where they are. Of the files in `also_read`, an earlier result may move out of the way."""

    path: Path
    inputs: Sequence[Path]
    also_read: Sequence[Path]
    other_way: str = ""  # ends the advice for an input that is in the way

    def check(self, names: Collection[str]) -> None:
        """Refuse if files of these names cannot be written, or would cost the user one."""
        results, earlier = [self.path / name for name in names], self._earlier(names)
        if sources := [source for source in self.inputs if _is_among(source, results)]:
            raise TppquantError(
                f"{sources[0]}: would be overwritten by the results, though it is an input. "
                f"Give --out another folder{self.other_way}."
            )
        if others := [str(path) for path in results if os.path.lexists(path) and path.name not in earlier]:
            raise TppquantError(
                f"{', '.join(others)}: would be overwritten, but tppquant has no record of writing "
                f"{'it' if len(others) == 1 else 'them'} there. Make room, or give --out another folder."
            )
        for path in results:
            check_writable(path)

    def clearing(self, names: Collection[str]) -> Clearing:
        """The plan for an answer of these files. Nothing is done yet."""
        self.check(names)
        free = next(path for n in count(1) if not os.path.lexists(path := self.path / f"{KEPT}{n}"))
        plan, unrecorded = Clearing(free), []
        for name, written in self._earlier(names).items():
            path = self.path / name
            stamp = Stamp.of(path) if path.exists() else None  # before the checksum, so that no change slips between
            why = self._why_it_must_last(path, written)
            if why and name in names:
                plan.kept.append(path)
                plan.notes.append(f"The earlier {path} is now {free / name}, because {why}.")
            elif why:
                plan.left[name] = written
                plan.notes.append(f"{path} is no part of these results. It was left there because {why}.")
            elif stamp and written:
                plan.removed.append(stamp)
            else:
                plan.kept.append(path)
                unrecorded.append(name)
        if unrecorded:
            plan.notes.append(
                f"{self.path} had no record that would show changes to its earlier results, so they are now in {free}: "
                f"{', '.join(unrecorded)}. Delete them if you do not need them."
            )
        return plan

    def replace_answer(self, plan: Clearing, writers: Mapping[str, Callable[[Path], object]]) -> None:
        """Afterwards the folder has the whole new answer; after an error, the whole old one."""
        with closing(Swap(self.path / _JOURNAL)) as swap:
            written = {name: checksum(swap.write(self.path / name, write)) for name, write in writers.items()}
            swap.write(self.path / RECORD, partial(write_record, checksums=plan.left | written))
            if os.path.lexists(self.path / RECORD):
                swap.remove(self.path / RECORD)
            for stamp in plan.removed:
                stamp.check()
                swap.remove(stamp.path)
            for path in plan.kept:
                if path.is_symlink():  # a relative one would lead nowhere from another folder
                    swap.write(plan.kept_folder / path.name, partial(os.symlink, os.path.realpath(path)))
                    swap.remove(path)
                else:
                    swap.move(path, plan.kept_folder / path.name)
            with _made(plan.kept_folder if plan.kept else self.path):
                swap.commit()

    def _why_it_must_last(self, path: Path, written: str) -> str:
        if _is_among(path, [*self.inputs, *self.also_read]):
            return "this command read it"
        if written and checksum(path) != written:
            return "it was changed after tppquant wrote it"
        return "" if os.access(path, os.W_OK) else "it is read-only"

    def _earlier(self, names: Collection[str]) -> dict[str, str]:
        """The checksums of earlier results by name, or "" where none is known."""
        recorded = read_record(self.path)
        return dict.fromkeys(unrecorded_results(self.path, names), "") if recorded is None else recorded


@contextmanager
def results_folder(
    path: Path, names: Collection[str], inputs: Sequence[Path | None], also_read: Sequence[Path | None] = (),
    other_way: str = "",
) -> Iterator[ResultsFolder]:  # fmt: skip
    """Hold the folder for one command, and fail before the long work if the files in `names` could not be written."""
    with _made(path), _locked(path):
        settle_swap(path / _JOURNAL)
        folder = ResultsFolder(path, list(filter(None, inputs)), list(filter(None, also_read)), other_way)
        folder.check(names)  # only now: a path through a folder that was missing may lead back to an input
        yield folder


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """A failure leaves no empty folder behind."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise TppquantError(f"{folder}: cannot be made the folder for the results: {error.strerror}") from None
        yield
    except BaseException:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock of a command that is killed."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / _LOCK, timeout=0, mode=0o666))
        except Timeout:
            raise TppquantError(
                f"{folder}: another tppquant command is writing its results there. "
                "Wait until it has finished, or give --out another folder."
            ) from None
        except (OSError, NotImplementedError):
            pass  # a file system without locks; one that cannot be written is refused next
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / _LOCK).unlink()


def _is_among(path: Path, others: Sequence[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)
