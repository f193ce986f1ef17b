"""What one run of a study gave, and what is asked of it afterwards."""

from dataclasses import dataclass

import numpy as np

from tppquant.data.areas import Areas
from tppquant.data.precursors import Precursors
from tppquant.data.results import RunResult


@dataclass(frozen=True)
class RunIons:
    """A row for each identified ion: a peptide form in one charge and FAIMS voltage, at its best peak."""

    sequences: list[str]
    forms: list[str]
    proteins: list[tuple[str, ...]]
    faims_volts: np.ndarray  # NaN without FAIMS
    precursors: Precursors
    areas: Areas
    first_seconds: float  # of the run's MS1 scans
    last_seconds: float
    models: list[RunResult]
    notes: list[str]


@dataclass(frozen=True)
class Candidates:
    """Ions that other runs identified, to be looked for in one run at `precursors.seconds`."""

    ion: np.ndarray  # numbered over the whole study
    faims_volts: np.ndarray
    precursors: Precursors


@dataclass(frozen=True)
class Sought:
    """What was found where the candidates should be, and at masses where they should not."""

    targets: Areas
    decoys: Areas  # whole copies of the candidates, one after another
