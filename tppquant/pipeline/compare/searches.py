"""A study's searches, all read before any spectrum is, so that every mistake is known before the long work."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from tppquant.chemistry.modifications import (
    PRECISE_DA,
    common_modification,
    find_record,
    stated_mass,
    unknown_modification,
)
from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp
from tppquant.formats.find import run_name
from tppquant.formats.searches import read_search
from tppquant.identifications.confidence import can_be_filtered, credible, unfiltered_notes
from tppquant.identifications.filtering import Filter, filter_psms
from tppquant.identifications.table import Identifications
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Label
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.read import find_runs
from tppquant.settings import Settings
from tppquant.status import Status
from tppquant.study.comparison import SearchedModification
from tppquant.study.design import Design
from tppquant.study.ions import Features, answers_to


class StudySearch(NamedTuple):
    stamp: Stamp
    label: Label
    spectra: dict[str, Path]  # by the run's name
    psms: dict[Path, LabelledPsms]  # by spectrum file; each is taken out when its run is measured
    modifications: list[SearchedModification]
    notes: list[str]
    filter: Filter = Filter()


def read_searches(
    design: Design, settings: Settings, folders: list[Path], workers: Workers, pulse: bool = False
) -> dict[Path, StudySearch]:
    """Early in a `pulse` few PSMs show the label, so a search that shows none or a part of it takes the others'."""
    row_of = {row.file: row.row for row in reversed(design.rows)}
    paths = sorted(row_of, key=row_of.__getitem__)
    runs_of: dict[Path, set[str]] = {path: set() for path in paths}
    for row in design.rows:
        runs_of[row.file].add(run_name(row.run).casefold())

    def read(chosen: list[Path], settings: Settings) -> dict[Path, StudySearch | str]:
        calls = [partial(_read, path, runs_of[path], settings, folders) for path in chosen]
        return dict(zip(chosen, workers.all(calls), strict=True)) if calls else {}

    found = read(paths, settings)
    labels = {path: search.label for path, search in found.items() if not isinstance(search, str)}
    if pulse and labels and settings.label is None:
        whole = max(labels.values(), key=lambda label: len(label.sites))
        unclear = [path for path in paths if path not in labels or set(labels[path].sites) < set(whole.sites)]
        found |= read(unclear, replace(settings, label=whole.name))
    problems = [(path, search) for path, search in found.items() if isinstance(search, str)]
    # One cause, such as a missing label, often holds for every file.
    causes = {message.replace(str(path), ""): f"row {row_of[path]}: {message}" for path, message in reversed(problems)}
    design.refuse(reversed(causes.values()))
    return cast(dict[Path, StudySearch], found)


def _read(path: Path, named_runs: set[str], settings: Settings, folders: list[Path]) -> StudySearch | str:
    """A problem comes back as its message, so that the caller can name the design's row."""
    try:
        stamp, psms = Stamp.of(path), _of_named_runs(read_search(path), named_runs)
        labelled = label_search(psms, settings, folders)
        runs, notes = find_runs(psms, folders)
    except TppquantError as error:
        return str(error)
    labelled.status[~credible(psms)] = Status.LOW_PROBABILITY  # a wrong one would be carried into every other run
    if (~can_be_filtered(psms) & ~np.isnan(psms.expect)).any():
        notes.append(
            "Where PSMs have no PeptideProphet probability or q-value, and there are no decoys to estimate one from, "
            "those with an expect of 0.01 or more are left out."
        )
    else:
        notes += unfiltered_notes(psms)
    spectra = {run.name: run.path.resolve() for run in runs}
    parts = {spectra[run.name]: labelled.take(run.rows) for run in runs}
    applied = filter_psms(psms, settings, by_expect=True)[1]
    return StudySearch(stamp, labelled.label, spectra, parts, _modifications(psms), [*labelled.notes, *notes], applied)


def _of_named_runs(psms: Identifications, named_runs: set[str]) -> Identifications:
    """A table often holds a whole project, whose other runs need not be at hand."""
    names = [run_name(search.spectra).casefold() for search in psms.searches]
    if "" in named_runs or not named_runs <= set(names):  # a wrong name is reported with all that are there
        return psms
    return psms.of_searches([number for number, name in enumerate(names) if name in named_runs])


def _modifications(psms: Identifications) -> list[SearchedModification]:
    found = []
    for declared in dict.fromkeys(search.modifications for search in psms.searches):
        for site, shift_da, variable, _ in declared:
            # A heavy reagent is often searched as a variable shift on top of the light one.
            under_da = sum(each.shift_da for each in declared if each.site == site and not each.variable)
            mass = stated_mass(shift_da)
            stacked = variable and under_da and not common_modification(site, mass)
            whole = mass._replace(da=under_da + shift_da, tolerance_da=mass.tolerance_da + PRECISE_DA)
            known = (stacked and find_record(site, whole)) or find_record(site, mass)
            found.append(SearchedModification((known or unknown_modification(shift_da)).name, site, variable))
    return list(dict.fromkeys(found))


def one_label(design: Design, searches: dict[Path, StudySearch]) -> Label:
    first, label = design.rows[0], searches[design.rows[0].file].label
    design.refuse(
        f"row {row.row}: its search has the label {other.description}, but row {first.row}'s has {label.description}; "
        "name the one to use with --label"
        for row in design.rows
        if (other := searches[row.file].label).name != label.name or other.channels != label.channels
    )
    return label


def reference_protein_notes(design: Design, names: tuple[str, ...], searches: dict[Path, StudySearch]) -> list[str]:
    """Of the proteins to normalise on, at least one must have been identified."""
    runs = [run.psms for search in searches.values() for run in search.psms.values()] if names else []
    proteins = {protein for psms in runs for listed in set(psms.proteins) for protein in listed}
    missing = [name for name in names if not any(answers_to(protein, name) for protein in proteins)]
    if missing and len(missing) == len(names):
        design.refuse([f"no protein to normalise on was identified in any run: {', '.join(missing)}"])
    return [f"These proteins to normalise on were not identified: {', '.join(missing)}."] if missing else []


def refuse_unmeasured(design: Design, features: Features) -> None:
    if features.used.any():
        return
    if features.rejected.any():
        design.refuse(["everything that could be measured was rejected"])
    causes = ", ".join(f"{n} {Status(code).text}" for code, n in Counter(features.areas.status.tolist()).items())
    causes = causes or "all are decoys, fail --max-q or --min-probability, or cannot take the label"
    design.refuse([f"no run has a confident identification that could be measured ({causes})"])
