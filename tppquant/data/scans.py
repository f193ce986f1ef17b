"""The MS1 centroids of a run."""

from dataclasses import dataclass

import numpy as np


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
