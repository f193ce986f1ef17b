"""Reading a search and its proteins, and finding its spectrum files."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.find import find_spectra
from tppquant.formats.searches import is_pepxml, read_search
from tppquant.formats.spectra.files import check_spectrum_file
from tppquant.formats.tpp.pepxml import sole_run_name
from tppquant.formats.tpp.protxml import read_proteins
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks
from tppquant.identifications.proteins import Inference
from tppquant.identifications.table import Identifications
from tppquant.labels.assignment import LabelledPsms, label_psms
from tppquant.labels.label import Label
from tppquant.parallel.memory import release_freed_memory
from tppquant.parallel.workers import Workers, side_by_side
from tppquant.pipeline.steps.runs import settle_runs
from tppquant.rollup.grouping import with_leucine
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra

_WORTH_A_PROCESS_BYTES = 12_000_000  # a smaller search is read in less time than a process takes to start and answer
_FAILURES_IN_FULL = 3


class Run(NamedTuple):
    """One spectrum file, which is the unit of work. Several searches, such as a light and a heavy one, may share it."""

    name: str  # unique within the search
    path: Path
    rows: np.ndarray  # of the PSMs


def decoy_marks(settings: Settings) -> DecoyMarks:
    return DecoyMarks.of(settings.decoy_prefix, settings.decoy_suffix)


class Read(NamedTuple):
    """A search, and what else was done meanwhile."""

    psms: Identifications
    loaded: dict[Path, Spectra]
    labelled: LabelledPsms | None = None


def read_with_spectra(
    path: Path, folders: list[Path], workers: Workers, marks: DecoyMarks = NO_MARKS, settings: Settings | None = None
) -> Read:
    """The PSMs and, if a large search has one spectrum file and there is a core to spare, that file's spectra.

    Reading the two side by side saves an eighth of the peptide step. Both hold Python's lock, so it takes a process.
    With `settings`, that process labels the PSMs too, if the search alone tells their label.
    """
    spectra = None
    with suppress(OSError, TppquantError):  # this is only a guess; what is wrong comes up again in its place
        worthwhile = workers.threads(1) > 1 and path.stat().st_size >= _WORTH_A_PROCESS_BYTES and is_pepxml(path)
        if worthwhile and (name := sole_run_name(path)):
            spectra = find_spectra(name, "", path, folders)[0]
    if not spectra:
        return _read(path, folders, marks, None)
    there, here = partial(_read, path, folders, marks, settings), partial(_loaded_if_sound, spectra, workers.cores)
    read, loaded = side_by_side(there, here)
    release_freed_memory()
    return read._replace(loaded=loaded)


def _read(path: Path, folders: list[Path], marks: DecoyMarks, settings: Settings | None) -> Read:
    psms = _as_one_sample(settle_runs(read_search(path, marks), folders))
    with suppress(TppquantError):  # then the label is left to the caller
        if settings:
            return Read(psms, {}, label_psms(psms.apart_from_catalogue()[0], settings, _not_here))
    return Read(psms, {})


def _not_here(psms: Identifications, label: Label) -> NoReturn:
    raise TppquantError(f"{psms.path}: only its spectra can tell the label")


def _as_one_sample(psms: Identifications) -> Identifications:
    runs = len({search.spectra for search in psms.searches})
    if runs == 1 or is_pepxml(psms.path):
        return psms
    note = (
        f"The {runs} runs in {psms.path.name} are taken as fractions of one sample. "
        "If they are different samples, use `tppquant compare`."
    )
    if any(search.at_apex for search in psms.searches):  # DIA is seldom fractionated
        note = (
            f"The {runs} runs in {psms.path.name} are pooled as fractions of one sample, which is wrong if they are "
            "different samples. Then use `tppquant compare`, or `tppquant turnover` for a time series, and name each "
            "in the design's `run` column."
        )
    return replace(psms, notes=(*psms.notes, note))


def _loaded_if_sound(path: Path, threads: int) -> dict[Path, Spectra]:
    from tppquant.pipeline.steps.load import load_spectra  # late, so that numba's import overlaps the reading too

    with suppress(TppquantError):
        return {path: load_spectra(path, threads)}
    return {}


def read_inference(path: Path, psms: Identifications) -> Inference:
    """Refuse a protXML of another search, and note one that only partly belongs to this one."""
    inference = read_proteins(path).with_decoys(psms.decoy_marks)
    listing = [protein for protein in inference.proteins if protein.peptides]
    known = set(map(with_leucine, psms.sequence.tolist()))
    linked = sum(any(with_leucine(each.sequence) in known for each in protein.peptides) for protein in listing)
    if listing and not linked:
        raise TppquantError(f"{path}: none of its peptides is in {psms.path}, so it belongs to another search")
    if len(inference.source_files) > 1:
        note = (
            f"{path.name} was made from {len(inference.source_files)} pepXML files, and only {psms.path.name} "
            "was measured. To use all, run `tppquant peptides` on each and then `tppquant proteins`."
        )
    elif linked < len(listing) / 2:
        note = f"{path.name}: only {linked} of its {len(listing)} proteins have a peptide in {psms.path.name}."
    else:
        return inference
    return replace(inference, notes=(note,))


def find_runs(psms: Identifications, folders: Sequence[Path]) -> tuple[list[Run], list[str]]:
    """Every spectrum file, and notes for the user. All that are missing or cut short are named before any is read."""
    for folder in folders:
        if not folder.is_dir():
            raise TppquantError(f"{folder}: was named as a folder of spectra, but is no folder")
    found: dict[str, tuple[Path, list[np.ndarray]]] = {}
    notes: list[str] = []
    failures: dict[str, str] = {}
    for search, rows in psms.by_search():
        try:
            path, remarks = find_spectra(search.spectra, search.spectra_format, psms.path, folders)
            check_spectrum_file(path)
        except TppquantError as error:
            failures[search.spectra] = str(error)
            if titled := [name for name in psms.other_runs[rows[0]][-1:] if name != search.spectra]:
                failures[search.spectra] += f"\nThe search also calls this run {titled[0]!r}."
            continue
        notes += remarks
        found.setdefault(os.path.realpath(path), (path, []))[1].append(rows)
    if failures:
        listed = list(failures.values())[:_FAILURES_IN_FULL]
        if others := ", ".join(list(failures)[_FAILURES_IN_FULL:]):
            listed.append(f"Also missing or damaged: {others}")
        raise TppquantError("\n".join(listed))
    named = zip(_names([path for path, _ in found.values()]), found.values(), strict=True)
    return [Run(name, path, np.sort(np.concatenate(rows))) for name, (path, rows) in named], notes


def _names(paths: list[Path]) -> list[str]:
    """File names without their endings, or whole paths if two of those would be equal."""
    stems = [Path(path.name.removesuffix(".gz").removesuffix(".GZ")).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else list(map(str, paths))
