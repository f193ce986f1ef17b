"""From a design to its ions by runs. All searches are read before any spectrum, so that mistakes are known early."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple, cast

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
from tppquant.formats.finished_runs import fingerprint
from tppquant.formats.searches import read_search
from tppquant.identifications.catalogue import Catalogue
from tppquant.identifications.decoys import DecoyMarks
from tppquant.identifications.filtering import Filter, credible, filter_of_study
from tppquant.identifications.rejections import joined_rows
from tppquant.identifications.table import Identifications
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Label
from tppquant.labels.modified_sites import can_be_fixed
from tppquant.labels.stated import settings_for
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.measure import Task, Work, refuse_unplaced
from tppquant.pipeline.steps.read import decoy_marks, find_runs
from tppquant.pipeline.steps.runs import settle_runs
from tppquant.results.cautions import Caution, enrichment_cautions, labelling_cautions, warnings_among
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.names import Result, with_names
from tppquant.rollup.grouping import NamedPeptide, named_peptides
from tppquant.settings import Settings
from tppquant.status import Status
from tppquant.study.comparison import SearchedModification
from tppquant.study.design import Design, Layout, with_named_channels
from tppquant.study.ions import Features, Ions, RunIons, gather_ions, reject_peptides, run_ions
from tppquant.study.rejected import named_psms


class _Search(NamedTuple):
    stamp: Stamp
    label: Label
    spectra: dict[str, Path]  # by the run's name
    psms: dict[Path, LabelledPsms]  # by spectrum file
    modifications: list[SearchedModification]
    protein_groups: tuple[tuple[str, ...], ...]
    notes: list[str]
    filter: Filter
    decoy_marks: DecoyMarks


class Identified(NamedTuple):
    """What the runs of a design identified."""

    runs: list[MeasuredRun]  # without their rows, which would be most of a large study's memory
    ions: Ions
    features: Features
    other_peaks: Features


@dataclass(frozen=True)
class Study:
    """A design with its searches read and labelled."""

    design: Design
    work: Work
    label: Label
    searches: dict[Path, _Search]
    notes: list[str]  # each step adds its own
    catalogue: Catalogue = field(default_factory=Catalogue)  # of all the searches

    @property
    def spectra(self) -> dict[Path, dict[str, Path]]:
        return {path: search.spectra for path, search in self.searches.items()}

    def take_tasks(self, layout: Layout) -> dict[int, Task]:
        """One for each run. The PSMs move into them, so that they are freed as the runs are measured."""
        # A finished run is found again from any working directory, so no path enters its fingerprint as it was typed.
        tasks, typed = {}, self.work.standards
        standards = typed and replace(typed, path=typed.path.absolute(), notes=())
        for number, run in enumerate(layout.runs):
            labelled, files = (
                self.searches[run.search].psms[run.spectra],
                fingerprint(run.search.absolute(), run.spectra),
            )
            tasks[number] = Task(run.name, run.spectra, labelled, self.work.settings, files=files, standards=standards)
        for search in self.searches.values():
            search.stamp.check()
            search.psms.clear()
        self.notes.extend(layout.notes)
        return tasks

    def identify(self, tasks: dict[int, Task], look: Callable[[int, Task, MeasuredRun, RunIons], None]) -> Identified:
        """Measure the runs. `look` is shown each while its PSMs are still at hand."""
        work, rejected, count = self.work, self._rejected_psms(tasks), len(tasks)
        runs, found, peptides = {}, {}, set[NamedPeptide]()
        for number, task, run in work.measure_runs(tasks):
            labelled = task.labelled
            refuse_unplaced(labelled, run, [task.spectra])
            found[number] = run_ions(labelled, run, rejected[number])
            if not len(found[number]):
                run.notes.append(f"{task.spectra.name} has no identification that can be measured.")
            look(number, task, run, found[number])
            passed = credible(labelled.psms) & (labelled.status != Status.LOW_PROBABILITY)
            peptides |= named_peptides(labelled.psms, passed)
            runs[number] = replace(run.take(np.arange(0)), evidence={}, refit=None)
        self.notes.extend(note for number in range(count) for note in runs[number].notes)
        if work.reused:
            self.notes.append(f"{work.reused} of {count} runs were finished earlier, and were not measured again.")
        # Groups that only some of the searches report would leave the proteins of the others out.
        reported = [search.protein_groups for search in self.searches.values()]
        groups = [group for each in reported for group in each] if all(reported) else []
        gathered = gather_ions([found[number] for number in range(count)], peptides, groups)
        return Identified([runs[number] for number in range(count)], *gathered)

    def _rejected_psms(self, tasks: dict[int, Task]) -> list[np.ndarray]:
        """For each run, the rows of the PSMs that name a rejected peak."""
        runs, rejections = [task.labelled for task in tasks.values()], self.work.rejections
        if rejections is None:
            return [np.arange(0) for _ in runs]
        named, notes = named_psms(rejections, [task.name for task in tasks.values()], runs)
        self.notes.extend(rejections.notes + notes)
        return [joined_rows(list(named.get(run, {}).values())) for run in range(len(runs))]

    def standing(self, layout: Layout, ions: Ions, features: Features) -> Features:
        """Without the peptides that a person rejected, whether identified or transferred. Something must be left."""
        if self.work.rejections:
            features, notes = reject_peptides(self.work.rejections, layout, ions, features)
            self.notes.extend(notes)
        self.refuse_unmeasured(features)
        return features

    def refuse_unmeasured(self, features: Features) -> None:
        if features.used.any():
            return
        if features.rejected.any():
            self.design.refuse(["everything that could be measured was rejected"])
        causes = ", ".join(f"{n} {Status(code).text}" for code, n in Counter(features.areas.status.tolist()).items())
        causes = causes or "all are decoys, fail --max-q or --min-probability, or cannot take the label"
        self.design.refuse([f"no run has a confident identification that could be measured ({causes})"])

    def answer(self, runs: list[MeasuredRun], findings: list[Caution], cautions: list[Caution]) -> dict[str, Any]:
        """The fields that the results of all designs have."""
        models = [model for run in runs for model in run.models]
        cautions = [*findings, *cautions, *labelling_cautions(models)]
        cautions += enrichment_cautions(models, self.label.labelling.uniform)
        return {
            "design": self.design.path,
            "label": self.label.name,
            "label_description": self.label.description,
            "channels": self.label.channels,
            "settings": replace(self.work.settings, label=self.label.name),
            "models": models,
            "notes": list(dict.fromkeys(self.notes + warnings_among(cautions))),
            "cautions": cautions,
            "findings": findings,
            "rejections": self.work.rejections,
            "filter": Filter.joined(search.filter for search in self.searches.values()),
        }

    def named(self, result: Result, fasta: Catalogue | None) -> Result:
        """With the genes and descriptions of its proteins."""
        marks = reduce(DecoyMarks.joined, (search.decoy_marks for search in self.searches.values()))
        return with_names(result, [self.catalogue], fasta, marks)


def read_study(design: Design, work: Work, pulse: bool = False) -> Study:
    searches, catalogue = _read_searches(design, work, pulse)
    first, label = design.rows[0], searches[design.rows[0].file].label
    design.refuse(
        f"row {row.row}: its search has the label {other.description}, but row {first.row}'s has {label.description}; "
        "name the one to use with --label"
        for row in design.rows
        if (other := searches[row.file].label).name != label.name or other.channels != label.channels
    )
    work.settings = settings_for(design.path, label, work.settings)
    if pulse and work.settings.stated_incorporation:
        design.refuse(["a time series measures its own pool of amino acids, so it takes no stated incorporation"])
    notes = [*design.notes, *(note for search in searches.values() for note in search.notes)]
    return Study(with_named_channels(design, label), work, label, searches, notes, catalogue)


def _read_searches(design: Design, work: Work, pulse: bool) -> tuple[dict[Path, _Search], Catalogue]:
    """Early in a `pulse` few PSMs show the label, so a search that shows none or a part of it takes the others'."""
    settings, folders = work.settings, [folder.absolute() for folder in work.folders]  # a worker may be elsewhere
    row_of = {row.file: row.row for row in reversed(design.rows)}
    paths = sorted(row_of, key=row_of.__getitem__)
    runs_of: dict[Path, set[str]] = {path: set() for path in paths}
    for row in design.rows:
        runs_of[row.file].add(run_name(row.run).casefold())

    catalogue = Catalogue()

    def read(chosen: list[Path], settings: Settings) -> dict[Path, _Search | str]:
        calls = [partial(_read, path, runs_of[path], settings, folders) for path in chosen]
        searches, early, joined = {}, {}, 0
        for number, (search, own) in work.workers.run(calls, len(calls)) if calls else ():
            searches[number], early[number] = search, own
            # Joined at once, since a thousand would say the same; and in order, since the first is believed.
            while joined in early:
                catalogue.add(early.pop(joined))
                joined += 1
        return {path: searches[number] for number, path in enumerate(chosen)}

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
    return cast(dict[Path, _Search], found), catalogue


def _read(path: Path, named_runs: set[str], settings: Settings, folders: list[Path]) -> tuple[_Search | str, Catalogue]:
    """A problem comes back as its message, so that the caller can name the design's row."""
    try:
        stamp, psms = Stamp.of(path), _perhaps_of(read_search(path, decoy_marks(settings)), named_runs)
        psms, catalogue = psms.apart_from_catalogue()
        psms = _of_named_runs(settle_runs(psms, folders, sorted(named_runs - {""})), named_runs)
        labelled = label_search(psms, settings, folders)
        runs, notes = find_runs(psms, folders)
    except TppquantError as error:
        return str(error), Catalogue()
    applied, remarks = filter_of_study(psms, labelled.filter)
    spectra = {run.name: run.path.resolve() for run in runs}
    parts = {spectra[run.name]: labelled.take(run.rows) for run in runs}
    notes = [*labelled.notes, *notes, *remarks]
    described = _modifications(labelled.psms), psms.protein_groups
    return _Search(stamp, labelled.label, spectra, parts, *described, notes, applied, psms.decoy_marks), catalogue


def _perhaps_of(psms: Identifications, named_runs: set[str]) -> Identifications:
    """Without the searches that cannot turn out to be of these runs, so that no spectra are read for them."""
    if _of_named_runs(psms, named_runs) is psms:
        return psms
    kept = []
    for number, search in enumerate(psms.searches):
        others = {name for names in set(psms.other_runs[psms.search == number]) for name in names}
        names = [run_name(name).casefold() for name in (search.spectra, *others)]
        kept += [number] * any(not name or name.startswith(tuple(named_runs)) for name in names)
    return psms.of_searches(kept)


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
            name = (known or unknown_modification(shift_da)).name
            found.append(SearchedModification(name, site, variable or not can_be_fixed(name)))
    if any(each.name.startswith("mTRAQ") for each in found):  # its middle channel has the atoms of iTRAQ
        found = [each._replace(name="mTRAQ:13C(3)15N(1)") if each.name == "iTRAQ4plex" else each for each in found]
    return list(dict.fromkeys(found))
