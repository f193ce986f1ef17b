"""What the engine returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from tppquant.engine.drawings import Drawn
from tppquant.engine.drawings import Evidence as Evidence
from tppquant.extract.run_model import RunModel
from tppquant.labels.assignment import LabelledPsms
from tppquant.ratio.areas import Areas
from tppquant.status import Status
from tppquant.table import Rows


@dataclass(frozen=True)
class Measurement:
    """A row for each precursor row."""

    areas: Areas
    # int64: equal for rows that share a chromatographic peak, in any charge. Such rows are one piece of evidence.
    peak: np.ndarray
    model: RunModel
    method: str  # the one that ran; never "auto"
    evidence: Callable[[np.ndarray], list[Evidence]] | None = None  # of some rows; it holds on to the run's centroids
    drawn: Drawn | None = None  # the same, for rows that go on to be chosen among other measurements'


@dataclass(frozen=True)
class RunResult:
    """One series of MS1 scans that was measured. A FAIMS run has one for each voltage."""

    name: str  # as in the `run` column
    spectra: Path
    faims_volts: float  # NaN without FAIMS
    method: str
    model: RunModel
    psms: int
    dia: bool = False  # its ions were placed by a search of DIA spectra

    @property
    def title(self) -> str:
        return self.name if np.isnan(self.faims_volts) else f"{self.name} (FAIMS {self.faims_volts:g} V)"


@dataclass(frozen=True)
class MeasuredPsms(Rows):
    """A row for each PSM, of one spectrum file or of a whole search."""

    run: np.ndarray  # the name of its file
    series: np.ndarray  # of that file's scans; -1 if it could not be placed
    seconds: np.ndarray  # when its spectrum was recorded
    areas: Areas
    peak: np.ndarray  # from 0; -1 if not measured
    offset_ppm: np.ndarray  # what calibration took off its masses
    scans: np.ndarray  # (rows, channels, 3): the file's numbers of the apex, first and last scan; 0 if there is none
    models: list[RunResult]
    notes: list[str]
    evidence: dict[int, Evidence]  # by row, the most wanted first
    series_volts: tuple[float, ...] = ()  # of each series of one file's scans; NaN without FAIMS
    span_seconds: tuple[float, float] = (np.nan, np.nan)  # its first and last MS1 scan
    misplaced: tuple[str, ...] = ()  # in words: that a sizeable part of a search is not of this file

    @classmethod
    def none_found(cls, labelled: LabelledPsms, run: str) -> Self:
        """Before any measurement: the PSMs that are to be measured are not found yet."""
        rows, channels = labelled.precursors.mass_da.shape
        areas = Areas.empty(rows, channels)
        areas.status[:] = np.where(labelled.status > 0, labelled.status, Status.SCAN_NOT_FOUND)
        return cls(
            np.full(rows, run, object), np.full(rows, -1), labelled.precursors.seconds.copy(), areas, np.full(rows, -1),
            np.full(rows, np.nan), np.zeros((rows, channels, 3), np.int64), [], [], {},
        )  # fmt: skip


def evidence_share(max_evidence: int | None, rows: int, all_rows: int) -> int | None:
    """For how many peaks a part of the PSMs may keep the evidence. None keeps all."""
    return None if max_evidence is None else math.ceil(max_evidence * rows / all_rows)
