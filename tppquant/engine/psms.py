"""Measures the PSMs of one spectrum file: places each in its series of scans, and fits every series."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tppquant.engine.evidence import choose_evidence
from tppquant.engine.measure import measure
from tppquant.engine.measurement import MeasuredPsms, Measurement, RunResult
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.precursors import Precursors
from tppquant.settings import Settings
from tppquant.spectra.locate import Located, locate_psms
from tppquant.spectra.scans import Scans, Spectra


def measure_psms(
    name: str,
    labelled: LabelledPsms,
    spectra: Spectra,
    settings: Settings,
    *,
    threads: int = 1,
    max_evidence: int | None = 0,
    progress: Callable[[int], None] | None = None,
) -> MeasuredPsms:
    """`max_evidence` counts peaks, and None keeps all. `progress` is given counts of PSMs as they finish."""
    result, labelling = MeasuredPsms.none_found(labelled, name), labelled.label.labelling
    located = locate_psms(labelled.psms, spectra)
    result.series[:] = located.series
    np.copyto(result.seconds, located.seconds, where=located.series >= 0)
    result.notes.extend([*spectra.notes, *located.notes])
    for rows, scans, ions in by_series(labelled, spectra, located):
        measurement = measure(
            scans, ions, labelling, settings, threads=threads, progress=progress, drawn=max_evidence != 0
        )
        _record(result, rows, scans, measurement)
        result.runs.append(
            RunResult(name, spectra.path, scans.faims_volts, measurement.method, measurement.model, len(rows))
        )
        if measurement.drawn:
            limit = max_evidence and -(-max_evidence * len(rows) // int((labelled.status == 0).sum()))
            chosen = choose_evidence(labelled.psms.take(rows), ions, measurement, limit)
            result.evidence.update(zip(rows[chosen].tolist(), measurement.drawn.evidence(chosen, threads), strict=True))
    return result


def by_series(
    labelled: LabelledPsms, spectra: Spectra, located: Located
) -> Iterator[tuple[np.ndarray, Scans, Precursors]]:
    """For each series with PSMs to measure: their rows, its scans, and their precursors at the spectra's own times."""
    series = np.where(labelled.status == 0, located.series, -1)
    for index in np.unique(series[series >= 0]).tolist():
        rows = np.flatnonzero(series == index)
        yield rows, spectra.series[index], replace(labelled.precursors.take(rows), seconds=located.seconds[rows])


def _record(result: MeasuredPsms, rows: np.ndarray, scans: Scans, measurement: Measurement) -> None:
    areas = measurement.areas
    result.areas.put(rows, areas)
    result.peak[rows] = result.peak.max() + 1 + np.unique(measurement.peak, return_inverse=True)[1]
    result.offset_ppm[rows] = measurement.model.offset_ppm_at(result.seconds[rows])
    seconds = np.stack([areas.apex_seconds, areas.first_seconds, areas.last_seconds], axis=-1)
    result.scans[rows] = np.where(np.isnan(seconds), 0, scans.numbers[scans.nearest(seconds)])
