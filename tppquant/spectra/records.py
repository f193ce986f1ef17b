"""What the reader of a spectrum file yields."""

from collections.abc import Callable
from math import inf, nan
from typing import NamedTuple

import numpy as np

Peaks = tuple[np.ndarray, np.ndarray]  # m/z and intensity
Ranges = tuple[tuple[float, float], ...]  # of m/z


class Acquisition(NamedTuple):
    """How a spectrum was recorded. Many spectra share one."""

    level: int  # 0 if the file gives none, as for a UV spectrum
    polarity: int = 0  # 0 if the file gives none
    faims_volts: float | None = None
    analyser: str = ""  # any name that tells two analysers of one run apart
    low_resolution: bool = False  # the file names only ion traps or quadrupoles, as it may for a hybrid too
    narrow: bool = False  # a SIM, zoom, BoxCar or calibration scan rather than a full one
    centroided: bool | None = None
    mobility: bool = False  # one step of an ion mobility frame, or a whole frame
    analyser_certain: bool = False  # the scan itself names what recorded it, so `low_resolution` is not in doubt
    roughly_calibrated: bool = False  # the file's calibration is of no known kind, so m/z or mobility is approximate


class Spectrum(NamedTuple):
    """One spectrum as its file states it."""

    native_id: str
    seconds: float  # NaN if the file gives none
    acquisition: Acquisition
    precursor_mz: float = nan
    precursor_id: str = ""  # the spectrum that the precursor was picked from
    low_mz: float = 0.0  # MS1 only, as is the rest
    high_mz: float = inf
    boxes: Ranges = ()  # the parts of that range that took in ions, if the file lists them
    decode: Callable[[], Peaks] | None = None  # may be called later and from any thread
    decode_mobility: Callable[[], np.ndarray] | None = None  # of each of those points, where one spectrum is a frame
    mobility: float = nan  # of one step of a frame, or of a fragment spectrum's precursor; 1/K0 on a timsTOF
