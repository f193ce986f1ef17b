"""What a worker does for a study: survey a search, measure a run's identifications, or look for transfers."""

import pickle
import zlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.modifications import common_modification, stated_mass, unknown_modification
from tppquant.engine.measurement import RunResult
from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp.pepxml import read_search
from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.table import Search
from tppquant.labels.label import Label, Labelling
from tppquant.labels.precursors import Precursors
from tppquant.pipeline.steps.load import load_spectra
from tppquant.ratio.areas import Areas
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra
from tppquant.status import Status
from tppquant.study.comparison import SearchedModification
from tppquant.study.ions import RunIons, answers_to, concatenate, has_signal
from tppquant.study.transfers import Candidates, Sought, decoys_of
from tppquant.table import first_of_each
from tppquant.workflow.dispatch import file_task
from tppquant.workflow.measuring import locate, measure_spectra
from tppquant.workflow.plan import make_plan


class SurveyTask(NamedTuple):
    pepxml: Path
    settings: Settings
    spectra_dirs: list[Path]
    wanted_proteins: tuple[str, ...]


class Survey(NamedTuple):
    """One search, as far as it can be known without its spectra."""

    stamp: Stamp
    label: Label
    spectra: dict[str, Path]  # by the run's name
    # Each run's PSMs, compressed: a large study's would not fit in memory, and are not worth parsing twice.
    packed: dict[Path, bytes]
    modifications: list[SearchedModification]
    found_proteins: set[str]  # of the wanted ones
    notes: list[str]


class IdentifiedTask(NamedTuple):
    name: str
    packed: bytes
    threads: int


class TransferTask(NamedTuple):
    candidates: Candidates
    models: list[RunResult]
    labelling: Labelling
    settings: Settings
    threads: int


def survey_search(task: SurveyTask) -> Survey | str:
    """A problem comes back as its message, so that the caller can name the design's row."""
    try:
        stamp, search = Stamp.of(task.pepxml), read_search(task.pepxml)
        plan = make_plan(search, task.settings, task.spectra_dirs)
    except TppquantError as error:
        return str(error)
    # A wrong identification would be carried into every other run, so without a probability only a sure one is kept.
    unjudged = np.isnan([psm.probability for psm in plan.psms])
    plan.status[(unjudged & ~plan.precursors.trusted) | [psm.decoy for psm in plan.psms]] = Status.LOW_PROBABILITY
    notes = [note for note in plan.notes if "no PeptideProphet probabilit" not in note]
    if unjudged.any():
        notes.append(
            "Where PSMs have no PeptideProphet probability, those with an expect of 0.01 or more are left out."
        )
    spectra, packed = {}, {}
    for file in plan.files:
        spectra[file.name] = path = file.path.resolve()
        forms = [plan.forms[row] for row in file.rows.tolist()]
        packed[path] = zlib.compress(pickle.dumps((file_task(plan, file), forms)), 1)
    proteins = {name for psm in plan.psms for name in psm.proteins} if task.wanted_proteins else set()
    found = {name for name in task.wanted_proteins if any(answers_to(protein, name) for protein in proteins)}
    return Survey(stamp, plan.label, spectra, packed, _modifications(search), found, notes)


def measure_identified(task: IdentifiedTask) -> RunIons:
    psm_task, forms = pickle.loads(zlib.decompress(task.packed))
    psm_task = replace(psm_task, name=task.name, threads=task.threads)
    spectra = load_spectra(psm_task.path, task.threads)
    measured = measure_spectra(psm_task, spectra)
    rows = np.flatnonzero(psm_task.status == 0)
    if len(rows) and not measured.runs:
        raise TppquantError(
            f"{psm_task.path}: no PSM of its search could be placed in it. Are these the spectra that were searched?"
        )
    series = locate(psm_task, spectra).series if len(spectra.series) > 1 else np.zeros(len(forms), np.int64)
    precursors, areas = replace(psm_task.precursors, seconds=measured.seconds), measured.areas

    # An ion that was identified on several peaks is represented by the largest.
    size = np.nansum(areas.area, axis=1)
    rows = rows[np.lexsort([key[rows] for key in (precursors.seconds, -size, ~precursors.trusted, ~has_signal(areas))])]
    rows = rows[series[rows] >= 0]
    rows = rows[first_of_each(precursors.peptide[rows], precursors.charge[rows], series[rows])]
    psms = [psm_task.psms[row] for row in rows.tolist()]
    precursors, areas = precursors.take(rows), areas.take(rows)
    volts = np.array([scans.faims_volts for scans in spectra.series])[series[rows]]
    if len(psm_task.labelling.channels) == 1:
        # Where in its peak an ion was fragmented differs from run to run. Starting again from the apex, as a
        # transfer does, gives it the same limits in each.
        found = np.flatnonzero(has_signal(areas))
        centred = replace(precursors.take(found), seconds=areas.apex_seconds[found, 0])
        again = _measure(
            spectra, centred, volts[found], measured.runs, psm_task.labelling, psm_task.settings, task.threads
        )
        areas.put(found[has_signal(again)], again.take(has_signal(again)))
    empty = [f"{psm_task.path.name} has no identification that can be measured."] * (not len(rows))
    return RunIons(
        sequences=[psm.sequence for psm in psms],
        forms=[forms[row] for row in rows.tolist()],
        proteins=[tuple(name for name in psm.proteins if not is_decoy(name)) or psm.proteins for psm in psms],
        faims_volts=volts,
        precursors=precursors,
        areas=areas,
        first_seconds=float(min(scans.seconds[0] for scans in spectra.series)),
        last_seconds=float(max(scans.seconds[-1] for scans in spectra.series)),
        models=measured.runs,
        notes=measured.notes + empty,
    )


def seek_transfers(task: TransferTask) -> Sought:
    """Targets and each copy of the decoys are measured apart, so that neither can explain away the other's signal."""
    wanted, spectra = task.candidates, load_spectra(task.models[0].spectra, task.threads)
    targets, *decoys = (
        _measure(spectra, copy, wanted.faims_volts, task.models, task.labelling, task.settings, task.threads)
        for copy in (wanted.precursors, *decoys_of(wanted.precursors))
    )
    return Sought(targets, concatenate(decoys))


def _measure(
    spectra: Spectra,
    ions: Precursors,
    faims_volts: np.ndarray,
    models: list[RunResult],
    labelling: Labelling,
    settings: Settings,
    threads: int,
) -> Areas:
    """Each ion at its own voltage, with the model that the run's identifications gave for it."""
    from tppquant.engine.measure import measure

    areas = Areas.empty(len(ions), len(labelling.channels))
    for run in reversed(models):  # the main series has the last word, where two polarities share a voltage
        rows = np.flatnonzero(np.isclose(faims_volts, run.faims_volts, equal_nan=True))
        scans = next(s for s in spectra.series if np.isclose(s.faims_volts, run.faims_volts, equal_nan=True))
        areas.put(rows, measure(scans, ions.take(rows), labelling, settings, model=run.model, threads=threads).areas)
    return areas


def _modifications(search: Search) -> list[SearchedModification]:
    found = []
    for declared in dict.fromkeys(each for run in search.runs for each in run.modifications):
        known = common_modification(declared.site, stated_mass(declared.shift_da))
        name = (known or unknown_modification(declared.shift_da)).name
        found.append(SearchedModification(name, declared.site, declared.variable))
    return found
