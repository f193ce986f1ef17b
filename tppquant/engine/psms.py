"""Measures the PSMs of one spectrum file: places each in its series of scans, and fits every series."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from tppquant.engine.apexes import Apexes
from tppquant.engine.drawings import Drawn
from tppquant.engine.hidden_residue import with_hidden_residues
from tppquant.engine.incorporation import corrected, with_incorporation
from tppquant.engine.listed_times import REACH_SECONDS, find_peaks
from tppquant.engine.measure import measure
from tppquant.engine.measurement import MeasuredPsms, Measurement, RunResult, evidence_share
from tppquant.engine.unidentified import Leftovers
from tppquant.extract.clusters import Extractor
from tppquant.identifications.table import Identifications
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.labels.standards import Spike, among
from tppquant.ratio.areas import Areas, best_first
from tppquant.settings import Settings
from tppquant.spectra.locate import Located, locate_psms
from tppquant.spectra.scans import Scans, Spectra
from tppquant.status import Status
from tppquant.table import first_of_each, numbered, rank_in_group

_TIMES_TRIED, _FEWEST_WRONG_TIMES = 200, 3


def measure_psms(
    name: str,
    labelled: LabelledPsms,
    spectra: Spectra,
    settings: Settings,
    *,
    threads: int = 1,
    max_evidence: int | None = 0,
    progress: Callable[[int], None] | None = None,
    spike: Spike | None = None,
    drawn: Drawn | None = None,
    leftovers: Leftovers | None = None,
) -> MeasuredPsms:
    """The areas are those seen at the channels' masses, and are still to be `corrected_psms`.

    `max_evidence` counts peaks, and None keeps all. `progress` is given counts of PSMs as they finish.
    `drawn` has a row for each PSM, and its fit is put there. `leftovers` is used for a search of DIA spectra.
    """
    labelling, located = labelled.label.labelling, locate_psms(labelled.psms, spectra)
    seconds = np.concatenate([scans.seconds for scans in spectra.series])
    result = replace(
        MeasuredPsms.none_found(labelled, name),
        series_volts=tuple(scans.faims_volts for scans in spectra.series),
        span_seconds=(float(seconds.min()), float(seconds.max())),
        misplaced=tuple(located.findings),
    )
    listed = (labelled.psms.scan <= 0) & (labelled.psms.native_id == "") & np.isinf(located.error_mz)
    if spike and spike.named:
        labelled = _at_standards(
            labelled, listed & among(labelled.forms, spike.forms), spike, spectra, located, settings
        )
        result.areas.status[labelled.status == Status.NO_SIGNAL] = Status.NO_SIGNAL
    else:
        result = replace(
            result, misplaced=(*result.misplaced, *_wrong_times(labelled, listed, spectra, located, settings))
        )
    result.series[:] = located.series
    result.seconds[:] = np.where(located.series >= 0, located.seconds, located.stated_seconds)
    result.notes.extend([*spectra.notes, *located.notes])
    for rows, scans, ions in by_series(labelled, spectra, located):
        refine = None
        if labelling.residues:
            # A poor label may leave few fully labelled peptides to identify, so the mixed ones are asked too.
            mixed = (labelled.status == Status.MIXED_LABELS) & (located.series == located.series[rows[0]])
            witnesses = Precursors.joined([ions, as_located(labelled.precursors, located).take(mixed)])
            refine = partial(with_incorporation, witnesses, settings)
        draw = max_evidence != 0 or drawn is not None
        apexes = Apexes.of(labelled.psms.take(rows), ions)
        found = measure(
            scans, ions, labelling, settings, threads=threads, progress=progress, drawn=draw, refine=refine,
            apexes=apexes, leftovers=leftovers if apexes else None,
        )  # fmt: skip
        result.areas.put(rows, found.areas)
        if drawn and found.drawn:
            drawn.put(rows, found.drawn)
        result.peak[rows] = result.peak.max() + 1 + np.unique(found.peak, return_inverse=True)[1]
        result.offset_ppm[rows] = found.model.offset_ppm_at(ions.seconds, ions.mass_da[:, 0] / ions.charge)
        seconds = np.stack([found.areas.apex_seconds, found.areas.first_seconds, found.areas.last_seconds], axis=-1)
        result.scans[rows] = np.where(np.isnan(seconds), 0, scans.numbers[scans.nearest(seconds)])
        result.models.append(
            RunResult(name, spectra.path, scans.faims_volts, found.method, found.model, len(rows), apexes is not None)
        )
        if found.evidence and max_evidence != 0:
            limit = evidence_share(max_evidence, len(rows), int((labelled.status == 0).sum()))
            chosen = _most_wanted(labelled.psms.take(rows), ions, found)[:limit]
            result.evidence.update(zip(rows[chosen].tolist(), found.evidence(chosen), strict=True))
    return result


def _at_standards(
    labelled: LabelledPsms, sought: np.ndarray, spike: Spike, spectra: Spectra, located: Located, settings: Settings
) -> LabelledPsms:
    """Moves the times in `located` to the standards' peaks, which are there whether or not the sample's form is."""
    channel = np.where(sought, labelled.label.channels.index(spike.channel), labelled.precursors.channel)
    labelled = replace(
        labelled, status=labelled.status.copy(), precursors=replace(labelled.precursors, channel=channel)
    )
    own, moved = np.flatnonzero(sought), 0
    for rows, scans, ions in by_series(labelled.take(own), spectra, located.take(own)):
        peaks = find_peaks(Extractor(scans, labelled.label.labelling), ions, settings.ppm)
        there = np.isfinite(peaks.seconds)
        located.seconds[own[rows[there]]] = peaks.seconds[there]
        labelled.status[own[rows[~there]]] = Status.NO_SIGNAL
        moved += int(peaks.moved.sum())
    if moved:
        located.notes.append(
            f"{spectra.path.name}: {moved} of the standards' {len(own)} listed times are off their peak, and were "
            f"moved to the standard's tallest one within {REACH_SECONDS:g} s."
        )
    return labelled


def _wrong_times(
    labelled: LabelledPsms, listed: np.ndarray, spectra: Spectra, located: Located, settings: Settings
) -> Iterator[str]:
    """A finding, if most of the times that have no scan lie beside their ion's peak."""
    own = np.flatnonzero(listed & (labelled.status == 0))
    own = own[np.lexsort((labelled.precursors.peptide[own], located.seconds[own]))][:: 1 + len(own) // _TIMES_TRIED]
    late_seconds: list[float] = []
    for _, scans, ions in by_series(labelled.take(own), spectra, located.take(own)):
        peaks = find_peaks(Extractor(scans, labelled.label.labelling), ions, settings.ppm)
        late_seconds += (ions.seconds - peaks.seconds)[peaks.moved].tolist()
    if len(late_seconds) >= _FEWEST_WRONG_TIMES and 2 * len(late_seconds) > len(own):
        late = float(np.median(late_seconds))
        advice = (
            "Correct the times or, if the peptides are spiked standards, name them with --standards, which looks for "
            "their peaks."
        )
        if any(search.at_apex for search in labelled.psms.searches):
            advice = "Check that this is the file that was searched, and was not swapped."
        yield (
            f"{len(late_seconds)} of {len(own)} listed times are off their ion's peak, typically {abs(late):.0f} s too "
            f"{'late' if late > 0 else 'early'}, so other ions may have been measured. {advice}"
        )


def corrected_psms(labelled: LabelledPsms, seen: MeasuredPsms) -> MeasuredPsms:
    """For an incomplete label, each series of scans by its own model."""
    if not any(run.model.residue_incorporation for run in seen.models):
        return seen
    areas, labelling, models = deepcopy(seen.areas), labelled.label.labelling, []
    series, protein = np.where(labelled.status == 0, seen.series, -1), numbered(labelled.psms.proteins)
    for index, run in zip(np.unique(series[series >= 0]), seen.models, strict=True):
        rows = np.flatnonzero(series == index)
        own, ions = areas.take(rows), labelled.precursors.take(rows)
        model = with_hidden_residues(run.model, own, ions, protein[rows], labelling)
        areas.put(rows, corrected(own, ions, labelling, model))
        models.append(replace(run, model=model))
    return replace(seen, areas=areas, models=models)


def measure_again(
    spectra: Spectra,
    ions: Precursors,
    faims_volts: np.ndarray,
    models: list[RunResult],
    labelling: Labelling,
    settings: Settings,
    threads: int,
    drawn: Drawn | None = None,
) -> Areas:
    """Each ion at its own voltage, with the model that the run's identifications gave. The fits are put in `drawn`."""
    areas = Areas.empty(len(ions), len(labelling.channels))
    for run in reversed(models):  # the main series has the last word, where two polarities share a voltage
        rows = np.flatnonzero(np.isclose(faims_volts, run.faims_volts, equal_nan=True))
        scans = next(s for s in spectra.series if np.isclose(s.faims_volts, run.faims_volts, equal_nan=True))
        own = ions.take(rows)
        seen = measure(scans, own, labelling, settings, model=run.model, threads=threads, drawn=drawn is not None)
        areas.put(rows, corrected(seen.areas, own, labelling, run.model))
        if drawn and seen.drawn:
            drawn.put(rows, seen.drawn)
    return areas


def by_series(
    labelled: LabelledPsms, spectra: Spectra, located: Located
) -> Iterator[tuple[np.ndarray, Scans, Precursors]]:
    """For each series with PSMs to measure: their rows, its scans, and their precursors at the spectra's own times."""
    series = np.where(labelled.status == 0, located.series, -1)
    for index in np.unique(series[series >= 0]).tolist():
        rows = np.flatnonzero(series == index)
        yield rows, spectra.series[index], as_located(labelled.precursors.take(rows), located.take(rows))


def as_located(ions: Precursors, located: Located) -> Precursors:
    """At the time that the run shows. The search's mobility goes before that of the precursor."""
    mobility = np.where(np.isnan(ions.mobility), located.mobility, ions.mobility)
    return replace(ions, seconds=located.seconds, mobility=mobility)


def _most_wanted(psms: Identifications, ions: Precursors, measurement: Measurement) -> np.ndarray:
    """The best row of each chromatographic peak, in the order in which they keep their evidence.

    Each protein's first peptide comes before any protein's second, and every peptide before any repeat or decoy.
    """
    areas = measurement.areas
    rows = best_first(areas.ratios(), np.nan_to_num(areas.quality) + 0.5, -np.nansum(areas.area, axis=1), ions.seconds)
    rows = rows[first_of_each(measurement.peak[rows])]
    protein = np.unique([min(names) for names in psms.proteins[rows]], return_inverse=True)[1]
    tier = np.ones(len(rows), np.int64)
    tier[first_of_each(ions.peptide[rows])] = 0
    tier[psms.decoy[rows]] = 2
    return rows[np.lexsort((rank_in_group(3 * protein + tier), tier))]
