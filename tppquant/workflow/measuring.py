"""The work on one spectrum file: load it, place its PSMs, and measure each series of scans."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import Evidence, Measurement, RunResult
from tppquant.identifications.table import Psm
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.settings import Settings
from tppquant.spectra.locate import Located, locate_psms
from tppquant.spectra.scans import Scans, Spectra
from tppquant.status import Status
from tppquant.workflow.evidence_choice import choose_evidence


@dataclass(frozen=True)
class FileTask:
    """What a worker needs, with a row for each PSM of the file."""

    path: Path
    name: str
    psms: list[Psm]
    summaries: np.ndarray  # which `msms_run_summary`: each may number scans and state times in its own way
    status: np.ndarray  # 0 for the PSMs that are to be measured
    precursors: Precursors
    labelling: Labelling
    settings: Settings
    threads: int = 1
    max_evidence: int | None = 0  # peaks to keep evidence for; None for all


class ScanNumbers(NamedTuple):
    """The file's own numbers for the times in `Areas`: int64 (rows, channels), and 0 where there is no time."""

    apex: np.ndarray
    first: np.ndarray
    last: np.ndarray


@dataclass(frozen=True)
class Measured:
    """A row for each PSM, of one file or of a whole search."""

    areas: Areas
    scans: ScanNumbers
    peak: np.ndarray  # from 0; -1 if not measured
    seconds: np.ndarray  # when the PSM's spectrum was recorded
    offset_ppm: np.ndarray  # what calibration took off its masses
    runs: list[RunResult]
    notes: list[str]
    evidence: dict[int, Evidence]  # by row, the most wanted first

    @classmethod
    def nothing(cls, status: np.ndarray, precursors: Precursors) -> "Measured":
        """Before any measurement: the PSMs that could be measured are not found yet."""
        rows, channels = precursors.mass_da.shape
        areas = Areas.empty(rows, channels)
        areas.status[:] = np.where(status > 0, status, Status.SCAN_NOT_FOUND)
        scans = ScanNumbers(*np.zeros((3, rows, channels), np.int64))
        return cls(areas, scans, np.full(rows, -1), precursors.seconds.copy(), np.full(rows, np.nan), [], [], {})


def measure_file(task: FileTask, progress: Callable[[int], None] | None = None) -> Measured:
    """Only one file's centroids are in memory at a time. `progress` is given counts of PSMs as they finish."""
    from tppquant.pipeline.steps.load import load_spectra  # late, as is the engine: both bring in numba

    if task.status.all():
        return Measured.nothing(task.status, task.precursors)
    return measure_spectra(task, load_spectra(task.path, task.threads), progress)


def measure_spectra(task: FileTask, spectra: Spectra, progress: Callable[[int], None] | None = None) -> Measured:
    """`measure_file` for a caller that has the spectra already, or needs them afterwards."""
    from tppquant.engine.measure import measure

    result = Measured.nothing(task.status, task.precursors)
    located = locate(task, spectra)
    np.copyto(result.seconds, located.seconds, where=located.series >= 0)
    result.notes.extend([*spectra.notes, *located.notes])
    for rows, scans, ions in by_series(task, spectra, located):
        measurement = measure(scans, ions, task.labelling, task.settings, threads=task.threads, progress=progress)
        _record(result, rows, scans, measurement)
        result.runs.append(
            RunResult(task.name, task.path, scans.faims_volts, measurement.method, measurement.model, len(rows))
        )
        if task.max_evidence != 0:
            from tppquant.engine.evidence import evidence

            limit = task.max_evidence and -(-task.max_evidence * len(rows) // int((task.status == 0).sum()))
            chosen = choose_evidence([task.psms[row] for row in rows.tolist()], ions, measurement, limit)
            kept = evidence(scans, ions, task.labelling, task.settings, measurement, chosen) if chosen.size else []
            result.evidence.update(zip(rows[chosen].tolist(), kept, strict=True))
    return result


def locate(task: FileTask, spectra: Spectra) -> Located:
    """Place every PSM, also those that will not be measured: they too show how the search names its scans."""
    located = Located(np.full(len(task.psms), -1), np.full(len(task.psms), np.nan), [])
    edges = [*np.flatnonzero(np.diff(task.summaries, prepend=-1)).tolist(), len(task.psms)]
    for rows in map(slice, edges, edges[1:]):
        part = locate_psms(task.psms[rows], spectra)
        located.series[rows], located.seconds[rows] = part.series, part.seconds
        located.notes.extend(part.notes)
    return located


def by_series(task: FileTask, spectra: Spectra, located: Located) -> Iterator[tuple[np.ndarray, Scans, Precursors]]:
    """For each series with PSMs to measure: their rows, its scans, and their precursors at the spectra's own times."""
    series = np.where(task.status == 0, located.series, -1)
    for index in np.unique(series[series >= 0]).tolist():
        rows = np.flatnonzero(series == index)
        yield rows, spectra.series[index], replace(task.precursors.take(rows), seconds=located.seconds[rows])


def _record(result: Measured, rows: np.ndarray, scans: Scans, measurement: Measurement) -> None:
    areas = measurement.areas
    result.areas.put(rows, areas)
    result.peak[rows] = result.peak.max() + 1 + np.unique(measurement.peak, return_inverse=True)[1]
    result.offset_ppm[rows] = measurement.model.offset_ppm_at(result.seconds[rows])
    midway = (scans.seconds[1:] + scans.seconds[:-1]) / 2
    for numbers, seconds in zip(
        result.scans, (areas.apex_seconds, areas.first_seconds, areas.last_seconds), strict=True
    ):
        numbers[rows] = np.where(np.isnan(seconds), 0, scans.numbers[np.searchsorted(midway, seconds)])
