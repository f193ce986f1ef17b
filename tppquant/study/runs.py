"""What is measured in one run of a study: its own identifications, and then those of the other runs."""

from dataclasses import replace

import numpy as np

from tppquant.engine.measure import measure
from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.engine.psms import measure_psms
from tppquant.errors import TppquantError
from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.rejections import on_same_peak
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.results.findings import empty_channels, run_findings
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra
from tppquant.study.ions import RunIons, has_signal
from tppquant.study.transfers import Candidates, Sought, decoys_of
from tppquant.table import first_of_each


def identified_ions(
    spectra: Spectra, name: str, labelled: LabelledPsms, rejected_psms: np.ndarray, settings: Settings, threads: int
) -> RunIons:
    """`rejected_psms` are the rows of the PSMs whose peaks a person rejected."""
    measured = measure_psms(name, labelled, spectra, settings, threads=threads)
    ions = at_best_peaks(spectra, labelled, measured, rejected_psms)[1]
    labelling, areas = labelled.label.labelling, ions.areas
    if len(labelling.channels) == 1:
        # Where in its peak an ion was fragmented differs from run to run. Starting again from the apex, as a
        # transfer does, gives it the same limits in each.
        found = np.flatnonzero(has_signal(areas))
        centred = replace(ions.precursors.take(found), seconds=areas.apex_seconds[found, 0])
        again = measure_again(spectra, centred, ions.faims_volts[found], measured.runs, labelling, settings, threads)
        areas.put(found[has_signal(again)], again.take(has_signal(again)))
    absent = [
        f"{name}: the {channel} channel is empty: neither identified nor seen. Check the design's channels."
        for channel in empty_channels(labelled, measured)
    ]
    return replace(ions, notes=ions.notes + absent, findings=run_findings(labelled, measured))


def at_best_peaks(
    spectra: Spectra, labelled: LabelledPsms, measured: MeasuredPsms, rejected_psms: np.ndarray
) -> tuple[np.ndarray, RunIons]:
    """The row of the PSM that stands for each ion, and the ions, without findings."""
    rows = np.flatnonzero(labelled.status == 0)
    if len(rows) and not measured.runs:
        raise TppquantError(
            f"{spectra.path}: no PSM of its search could be placed in it. Are these the spectra that were searched?"
        )
    series = measured.series if len(spectra.series) > 1 else np.zeros(len(labelled), np.int64)
    precursors, areas = replace(labelled.precursors, seconds=measured.seconds), measured.areas

    # An ion that was identified on several peaks is represented by the largest. A rejected one stands beside it.
    size, rejected = np.nansum(areas.area, axis=1), on_same_peak(rejected_psms, measured.peak)
    rows = rows[np.lexsort([key[rows] for key in (precursors.seconds, -size, ~precursors.trusted, ~has_signal(areas))])]
    rows = rows[series[rows] >= 0]
    rows = rows[first_of_each(precursors.peptide[rows], precursors.charge[rows], series[rows], rejected[rows])]
    precursors, areas = precursors.take(rows), areas.take(rows)
    volts = np.array([scans.faims_volts for scans in spectra.series])[series[rows]]
    empty = [f"{spectra.path.name} has no identification that can be measured."] * (not len(rows))
    return rows, RunIons(
        sequences=labelled.psms.sequence[rows].tolist(),
        forms=labelled.forms[rows].tolist(),
        proteins=[
            tuple(each for each in names if not is_decoy(each)) or names for names in labelled.psms.proteins[rows]
        ],
        faims_volts=volts,
        precursors=precursors,
        areas=areas,
        first_seconds=float(min(scans.seconds[0] for scans in spectra.series)),
        last_seconds=float(max(scans.seconds[-1] for scans in spectra.series)),
        models=measured.runs,
        notes=measured.notes + empty,
        rejected=np.flatnonzero(rejected[rows]).tolist(),
    )


def seek_transfers(
    spectra: Spectra,
    wanted: Candidates,
    models: list[RunResult],
    labelling: Labelling,
    settings: Settings,
    threads: int,
) -> Sought:
    """Targets and each copy of the decoys are measured apart, so that neither can explain away the other's signal."""
    targets, *decoys = (
        measure_again(spectra, copy.precursors, copy.faims_volts, models, labelling, settings, threads)
        for copy in (wanted, *decoys_of(wanted))
    )
    return Sought(targets, Areas.joined(decoys))


def measure_again(
    spectra: Spectra,
    ions: Precursors,
    faims_volts: np.ndarray,
    models: list[RunResult],
    labelling: Labelling,
    settings: Settings,
    threads: int,
) -> Areas:
    """Each ion at its own voltage, with the model that the run's identifications gave for it."""
    areas = Areas.empty(len(ions), len(labelling.channels))
    for run in reversed(models):  # the main series has the last word, where two polarities share a voltage
        rows = np.flatnonzero(np.isclose(faims_volts, run.faims_volts, equal_nan=True))
        scans = next(s for s in spectra.series if np.isclose(s.faims_volts, run.faims_volts, equal_nan=True))
        areas.put(rows, measure(scans, ions.take(rows), labelling, settings, model=run.model, threads=threads).areas)
    return areas
