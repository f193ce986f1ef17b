"""The MS1 centroids of a run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # they would bring numba into the protein step
    from tppquant.spectra.frame_peaks import Spread
    from tppquant.spectra.frames import Frames

_UNKNOWN: Any = None


@dataclass(frozen=True)
class Scans:
    """MS1 scans that may share a trace (one analyser, polarity and FAIMS voltage), in order of time.

    Scan `i` holds `mz[starts[i]:stops[i]]`, ascending, with positive intensities. Several series may share the
    two peak arrays.
    """

    seconds: np.ndarray  # float64, as are the m/z limits
    numbers: np.ndarray  # int64: the file's own scan numbers
    low_mz: np.ndarray  # the range each scan recorded; 0 and infinity where the file does not say
    high_mz: np.ndarray
    starts: np.ndarray  # int64
    stops: np.ndarray
    mz: np.ndarray  # float64
    intensity: np.ndarray  # float32
    faims_volts: float = float("nan")
    polarity: int = 1
    # (boxes, 2): m/z, ascending, if each scan was joined from a cycle. Between them no peak has its height.
    boxes: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    # With ion mobility, ions are measured in the frames' own points. The centroids are then only the tallest peaks.
    frames: "Frames | None" = None
    spread: "Spread | None" = None
    mobility: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))  # of each centroid

    def box_of(self, mz: np.ndarray) -> np.ndarray:
        """-1 outside the boxes."""
        edges = np.searchsorted(self.boxes.ravel(), mz)
        return np.where(edges % 2, edges // 2, -1)

    def nearest(self, seconds: np.ndarray) -> np.ndarray:
        """The index of the scan nearest to each time."""
        return np.searchsorted((self.seconds[1:] + self.seconds[:-1]) / 2, seconds)


@dataclass(frozen=True)
class SpectrumIndex:
    """Every spectrum of a file, of any level, in the file's order."""

    native_ids: list[str]
    numbers: np.ndarray  # int64; -1 where the id holds no scan number
    seconds: np.ndarray
    levels: np.ndarray
    precursor_mz: np.ndarray
    series: np.ndarray  # int64: the MS1 series that shows this spectrum's ions; -1 if there is none
    mobility: np.ndarray = _UNKNOWN  # of a fragment spectrum's precursor or of a frame's step; else NaN
    has_frames: bool = False  # of ion mobility. Many spectra then share a time, and every program numbers them anew.
    roughly_calibrated: bool = False

    def __post_init__(self) -> None:
        if self.mobility is None:
            object.__setattr__(self, "mobility", np.full(len(self.numbers), np.nan))


@dataclass(frozen=True)
class Spectra:
    """A run's MS1 centroids, with one series for each polarity and FAIMS voltage. The main one comes first."""

    path: Path
    series: list[Scans]
    index: SpectrumIndex
    notes: list[str]  # each names the file
