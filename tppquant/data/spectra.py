"""A spectrum file: the records that a reader yields, and the run they are gathered into."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.data.scans import Scans

Peaks = tuple[np.ndarray, np.ndarray]  # m/z and intensity


class Acquisition(NamedTuple):
    """How a spectrum was recorded. Many spectra share one."""

    level: int  # 0 if the file gives none, as for a UV spectrum
    polarity: int = 0  # 0 if the file gives none
    faims_volts: float | None = None
    analyser: str = ""  # any name that tells two analysers of one run apart
    low_resolution: bool = False  # an ion trap or a quadrupole
    narrow: bool = False  # a SIM, zoom or BoxCar scan rather than a full one
    centroided: bool | None = None
    mobility: bool = False  # one step of an ion mobility frame, or a whole frame


class Spectrum(NamedTuple):
    """One spectrum as its file states it."""

    native_id: str
    seconds: float  # NaN if the file gives none
    acquisition: Acquisition
    precursor_mz: float = nan
    precursor_id: str = ""  # the spectrum that the precursor was picked from
    low_mz: float = 0.0  # MS1 only, as is the rest
    high_mz: float = inf
    decode: Callable[[], Peaks] | None = None  # may be called later and from any thread


@dataclass(frozen=True)
class SpectrumIndex:
    """Every spectrum of a file, of any level, in the file's order."""

    native_ids: list[str]
    numbers: np.ndarray  # int64; -1 where the id holds no scan number
    seconds: np.ndarray
    levels: np.ndarray
    precursor_mz: np.ndarray
    series: np.ndarray  # int64: the MS1 series that shows this spectrum's ions; -1 if there is none


@dataclass(frozen=True)
class Spectra:
    """A run's MS1 centroids, with one series for each polarity and FAIMS voltage. The main one comes first."""

    path: Path
    series: list[Scans]
    index: SpectrumIndex
    notes: list[str]  # each names the file


@dataclass(frozen=True)
class Located:
    """Where each PSM lies in a run."""

    series: np.ndarray  # int64; -1 if it could not be placed
    seconds: np.ndarray  # NaN if it could not be placed
    notes: list[str]  # each names the file
