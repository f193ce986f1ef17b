"""A folder of results, which holds one command's whole answer and costs the user no file.

A hidden record tells the files that we wrote from a user's. In a folder from before there were records, or a copy that
lost it, their contents tell.
"""

import errno
import json
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path, PureWindowsPath

from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp, Swap, check_writable, replace_file, settle_swap
from tppquant.formats.opening import opened
from tppquant.formats.tables.xlsx import is_our_workbook
from tppquant.parallel.threads import in_background

KEPT = "kept-"  # and a number
_LOCK, _JOURNAL = ".tppquant-lock", ".tppquant-swap"

RECORD = ".tppquant-files.json"
_READ_BYTES = 1 << 20
# What each command always wrote, by a key that only its settings.json has.
_ALWAYS = {
    "pepxml": "psms.tsv peptides.tsv proteins.tsv",
    "study_settings": "proteins.tsv protein_matrix.tsv peptide_matrix.tsv measurements.tsv samples.tsv runs.tsv "
    "msstats.csv results.mzTab",
    "turnover_settings": "proteins.tsv peptides.tsv points.tsv samples.tsv",
}
# How a file of ours begins, for those that may be left from an answer before the last.
_BEGINNINGS = {
    "psms.tsv": rb"run\tspectrum\tquery\tpeptide\tmodified_peptide\t",
    "peptides.tsv": rb"(peptide\t)?modified_peptide\tproteins\t(decoy|condition)\tstatus\t",
    "sites.tsv": rb"protein\tposition\tresidue\tmodification\twindow\t",
    "site_matrix.tsv": rb"protein\tposition\tresidue\tmodification\twindow\tlog2_",
    "site_changes.tsv": rb"protein\tposition\tresidue\tmodification\twindow\tlog2_",
    "protein_ratios.tsv": rb"protein\t(gene\tdescription\t)?indistinguishable\tlog2_",
    "site_ratios.tsv": rb"protein\t(gene\tdescription\t)?position\tresidue\tmodification\twindow\tlog2_",
    "results.sdrf.tsv": rb"(?is)[^\n]*\tcomment\[sdrf annotation tool].*?\tNT=tppquant;",
    "standard_peptides.tsv": rb"(sample\tcondition\t)?peptide\tmodified_peptide\tproteins\tamount_status\t",
    "amounts.tsv": rb"sample\tcondition\tprotein\tamount_status\t",
    "protein_matrix.tsv": rb"protein\tindistinguishable\tpeptides\t",
    "peptide_matrix.tsv": rb"peptide\tmodified_peptide\tcharge\tmz\tretention_seconds\t",
    "measurements.tsv": rb"run\tion\tpeptide\tmodified_peptide\tcharge\tsource\t",
    "samples.tsv": rb"sample\tcondition\t(replicate\tchannel\tmixture|time_hours\treplicate\tnew_channel)\t",
    "runs.tsv": rb"run\tfile\tspectra\tmixture\tfraction\tidentified\t",
    "points.tsv": rb"modified_peptide\tproteins\tcondition\tsample\ttime_hours\t",
    "results.mzTab": rb"(?s)MTD\t.*?\tsoftware\[1]\t\[, , tppquant, ",
    "report.html": rb"(?s)<!doctype html>.*? tppquant</title>",
}
_ANNOTATED = rb"(?s).*?tppquant_summary "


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
            _check_closed(path)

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

    def replace_answer(
        self, plan: Clearing, writers: Mapping[str, Callable[[Path], object]], aside: Sequence[str] = ()
    ) -> None:
        """Afterwards the folder has the whole new answer; after an error, the whole old one.

        The files are written in order, except those `aside`, which a second thread writes meanwhile.
        """
        with closing(Swap(self.path / _JOURNAL)) as swap:

            def write(name: str) -> str:
                return _checksum(swap.write(self.path / name, writers[name]))

            with in_background(write, aside, 1) as futures:
                here = {name: write(name) for name in writers if name not in futures}
                written = {name: futures[name].result() if name in futures else here[name] for name in writers}
            swap.write(self.path / RECORD, partial(_write_record, checksums=plan.left | written))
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
        if written and _checksum(path) != written:
            return "it was changed after tppquant wrote it"
        return "" if os.access(path, os.W_OK) else "it is read-only"

    def _earlier(self, names: Collection[str]) -> dict[str, str]:
        """The checksums by name of the earlier results that are still there, or "" where none is known."""
        try:
            listed = dict(json.loads((self.path / RECORD).read_bytes())["files"])
        except (OSError, ValueError, TypeError, KeyError):  # there is no sound record
            return dict.fromkeys(_unrecorded_results(self.path, names), "")
        return {path.name: listed[path.name] for path in sorted(self.path.iterdir()) if path.name in listed}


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


def _check_closed(path: Path) -> None:
    """On Windows and on its network drives, a file that is open in Excel can be neither renamed nor removed."""
    try:
        if path.is_file() and not path.is_symlink():
            path.open("r+b").close()
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EBUSY, errno.ETXTBSY) and os.access(path, os.R_OK | os.W_OK):
            raise TppquantError(
                f"{path}: cannot be replaced while it is open in another program. Close it, or give --out another "
                "folder."
            ) from None


def _is_among(path: Path, others: Sequence[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _checksum(path: Path) -> str:
    """Shows that a person or a program has changed a file; it is no guard against forgery. "" if it cannot be read."""
    size = crc = 0
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                while data := file.read(_READ_BYTES):
                    size, crc = size + len(data), zlib.crc32(data, crc)
            return f"{size} bytes, crc32 {crc:08x}"
    return ""


def _write_record(path: Path, checksums: dict[str, str]) -> None:
    with replace_file(path) as file:
        file.write(json.dumps({"files": checksums}, indent=2, sort_keys=True).encode() + b"\n")


def _unrecorded_results(folder: Path, wanted: Collection[str]) -> list[str]:
    """The names of earlier results. `wanted` are those of the new ones, among which may be copies of XML files."""
    try:
        settings = json.loads((folder / "settings.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return []
    if not isinstance(settings, dict) or "tppquant_version" not in settings:
        return []
    names = {"settings.json", *(name for key in _ALWAYS if key in settings for name in _ALWAYS[key].split())}
    copies = {*wanted, *(PureWindowsPath(str(settings.get(key))).name for key in ("pepxml", "protxml"))}
    paths = sorted(folder.iterdir())
    for path in paths:
        if pattern := _BEGINNINGS.get(path.name) or (_ANNOTATED if path.name in copies else None):
            names |= {path.name} if _begins(path, pattern) else set()
        names |= _pair_of_copies(path)
    if "results.mzTab" in names:  # MSstats's format has no room for a maker's name
        names.add("msstats.csv")
    if is_our_workbook(folder / "results.xlsx"):
        names.add("results.xlsx")
    return [path.name for path in paths if path.name in names]


def _pair_of_copies(protxml: Path) -> set[str]:
    """A protXML that names its namesake beside it as a copy. Other files with our blocks may well be the user's."""
    pepxml = protxml.with_name(protxml.name.replace(".prot", ".pep"))
    naming = _ANNOTATED + rb'[^>]*pepxml="' + re.escape(os.fsencode(pepxml.name)) + b'"'
    paired = pepxml != protxml and pepxml.exists() and _begins(protxml, naming)
    return {protxml.name, pepxml.name} if paired else set()


def _begins(path: Path, pattern: bytes) -> bool:
    with suppress(OSError, TppquantError):
        if path.is_file():
            with opened(path) as file:
                return re.match(pattern, file.read(_READ_BYTES).replace(b"\0", b"")) is not None  # UTF-16 has zeros
    return False
