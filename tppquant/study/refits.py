"""The fits that a study adds to a run's own, with the run's model: from the apex, and of other runs' ions."""

from dataclasses import replace

from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.engine.psms import measure_again
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Labelling
from tppquant.ratio.areas import Areas
from tppquant.results.measured_run import Refit
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra
from tppquant.study.ions import has_signal, ion_volts, largest_peaks
from tppquant.study.transfers import Candidates, Sought, decoys_of


def fit_from_apex(
    spectra: Spectra, labelled: LabelledPsms, measured: MeasuredPsms, settings: Settings, threads: int
) -> Refit:
    """Where in its peak an ion was fragmented differs from run to run. From the apex it has the same limits in each."""
    rows = largest_peaks(labelled, measured)
    rows = rows[has_signal(measured.areas)[rows]]
    ions = replace(labelled.precursors.take(rows), seconds=measured.areas.apex_seconds[rows, 0])
    labelling = labelled.label.labelling
    again = measure_again(spectra, ions, ion_volts(measured)[rows], measured.models, labelling, settings, threads)
    return Refit(rows[has_signal(again)], again.take(has_signal(again)))


def seek_transfers(
    spectra: Spectra,
    threads: int,
    wanted: Candidates,
    models: list[RunResult],
    labelling: Labelling,
    settings: Settings,
) -> Sought:
    """Targets and each copy of the decoys are measured apart, so that neither can explain away the other's signal."""
    targets, *decoys = (
        measure_again(spectra, copy.precursors, copy.faims_volts, models, labelling, settings, threads)
        for copy in (wanted, *decoys_of(wanted))
    )
    return Sought(targets, Areas.joined(decoys))
