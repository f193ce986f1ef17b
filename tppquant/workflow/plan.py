"""Everything that can be settled before a spectrum is read: the label, which PSMs to measure, and in which files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.find import find_spectra
from tppquant.formats.spectra.files import check_spectrum_file
from tppquant.formats.tpp.slots import Slots
from tppquant.identifications.table import Psm, Search
from tppquant.labels.assignment import assign
from tppquant.labels.label import Label
from tppquant.labels.precursors import Precursors
from tppquant.labels.recognition import recognise_label
from tppquant.settings import METHOD_SETTINGS, Settings, check_settings
from tppquant.spectra.scans import Spectra
from tppquant.status import Status

_FAILURES_IN_FULL = 3


class SpectrumFile(NamedTuple):
    """One unit of work. Several runs of a search, such as a light and a heavy one, may name the same file."""

    path: Path
    name: str  # unique within the search
    rows: np.ndarray  # of the plan's PSMs
    summaries: np.ndarray  # for each of those rows, which `msms_run_summary` it stands in


@dataclass(frozen=True)
class Plan:
    """A search with a row for each PSM, in the file's order."""

    pepxml: Path
    label: Label
    settings: Settings
    psms: list[Psm]
    status: np.ndarray  # uint8: 0 for the PSMs that are to be measured
    precursors: Precursors
    forms: list[str]
    sites: np.ndarray
    files: list[SpectrumFile]
    notes: list[str]
    slots: Slots = field(default_factory=list)
    loaded: dict[Path, Spectra] = field(default_factory=dict)  # read ahead; whoever measures a file takes it out


def make_plan(search: Search, settings: Settings, spectra_dirs: Sequence[Path] = ()) -> Plan:
    """Recognise the label, assign each PSM to a channel and find every spectrum file."""
    check_settings(settings)
    psms = [psm for run in search.runs for psm in run.psms]
    if not psms:
        raise TppquantError(f"{search.path}: none of its queries has a search hit, so there is nothing to quantify")
    label, notes = recognise_label(search, settings.label)
    _check_label(search.path, label, settings)
    files, file_notes = _find_files(search, spectra_dirs)

    parts = [assign(run.psms, run, label) for run in search.runs if run.psms]
    status = np.concatenate([part.status for part in parts])
    probability = np.array([psm.probability for psm in psms])
    status[probability < settings.min_probability] = Status.LOW_PROBABILITY
    precursors = {
        each.name: np.concatenate([getattr(part.precursors, each.name) for part in parts])
        for each in fields(Precursors)
    }
    return Plan(
        pepxml=search.path,
        label=label,
        settings=settings,
        psms=psms,
        status=status,
        precursors=Precursors(**precursors),
        forms=[form for part in parts for form in part.forms],
        sites=np.concatenate([part.sites for part in parts]),
        files=files,
        notes=[*notes, *file_notes, *_unused_settings(settings), *_probability_notes(search.path, probability)],
    )


def _check_label(path: Path, label: Label, settings: Settings) -> None:
    if "medium" in settings.pair and "medium" not in label.labelling.channels:
        raise TppquantError(
            f"{path}: the pair {'/'.join(settings.pair)} needs a triplex, but the label is {label.name}"
        )
    if settings.method == "quadratic" and len(label.channels) != 2:
        raise TppquantError(f"{path}: the quadratic method takes two channels, but the label is {label.name}")
    if settings.method == "poisson" and not label.labelling.exchanged_oxygen:
        raise TppquantError(
            f"{path}: the poisson method and --incorporation are for 18O, but the label is {label.name}"
        )


def _unused_settings(settings: Settings) -> list[str]:
    return [
        f"The setting {name}={getattr(settings, name)} has no effect: only the {method} method uses it."
        for name, method in METHOD_SETTINGS.items()
        if getattr(settings, name) != getattr(Settings, name) and settings.method != method
    ]


def _find_files(search: Search, folders: Sequence[Path]) -> tuple[list[SpectrumFile], list[str]]:
    for folder in folders:
        if not folder.is_dir():
            raise TppquantError(f"{folder}: was named as a folder of spectra, but is no folder")
    found: dict[str, tuple[Path, list[int]]] = {}
    notes: list[str] = []
    failures: dict[str, str] = {}
    for index, run in enumerate(search.runs):
        if not run.psms:
            continue
        try:
            path, remarks = find_spectra(run.base_name, run.raw_data, search.path, folders)
            check_spectrum_file(path)
        except TppquantError as error:
            failures[run.base_name] = str(error)
            continue
        notes += remarks
        found.setdefault(os.path.realpath(path), (path, []))[1].append(index)
    if failures:
        others = ", ".join(list(failures)[_FAILURES_IN_FULL:])
        told = list(failures.values())[:_FAILURES_IN_FULL] + ([f"Also missing or damaged: {others}"] if others else [])
        raise TppquantError("\n".join(told))

    counts = np.array([len(run.psms) for run in search.runs])
    stops = np.cumsum(counts)
    names = _names([path for path, _ in found.values()])
    return [
        SpectrumFile(
            path,
            name,
            np.concatenate([np.arange(stops[run] - counts[run], stops[run]) for run in runs]),
            np.repeat(runs, counts[runs]),
        )
        for (path, runs), name in zip(found.values(), names, strict=True)
    ], notes


def _names(paths: list[Path]) -> list[str]:
    """File names without their endings, or whole paths if two of those would be equal."""
    stems = [Path(path.name.removesuffix(".gz").removesuffix(".GZ")).stem for path in paths]
    return stems if len(set(stems)) == len(stems) else list(map(str, paths))


def _probability_notes(path: Path, probability: np.ndarray) -> list[str]:
    missing = int(np.isnan(probability).sum())
    if missing == len(probability):
        return [
            f"{path.name} has no PeptideProphet probabilities, so nothing was filtered: expect wrong identifications."
        ]
    return [f"{path.name}: {missing} PSMs have no PeptideProphet probability and were not filtered."] if missing else []
