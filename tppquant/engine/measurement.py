"""What the engine returns for one series of scans."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tppquant.extract.run_model import RunModel
from tppquant.ratio.areas import Areas


@dataclass(frozen=True)
class Measurement:
    """A row for each precursor row."""

    areas: Areas
    # int64: equal for rows that share a chromatographic peak, in any charge. Such rows are one piece of evidence.
    peak: np.ndarray
    model: RunModel
    method: str  # the one that ran; never "auto"


@dataclass(frozen=True)
class Evidence:
    """The data behind one ion's areas, and what the method made of them."""

    seconds: np.ndarray  # (scans,)
    mz: np.ndarray  # (columns,)
    observed: np.ndarray  # (columns, scans)
    fitted: np.ndarray  # (channels, columns, scans)
    interfered: np.ndarray  # bool (columns, scans)
    first_seconds: np.ndarray  # (channels,): the integration window
    last_seconds: np.ndarray


@dataclass(frozen=True)
class RunResult:
    """One series of MS1 scans that was measured. A FAIMS run has one for each voltage."""

    name: str  # as in the `run` column
    spectra: Path
    faims_volts: float  # NaN without FAIMS
    method: str
    model: RunModel
    psms: int
