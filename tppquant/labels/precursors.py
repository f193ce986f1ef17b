"""What is to be measured: compositions, charges and times, with no sequence or file attached."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tppquant.table import Rows

_UNKNOWN: Any = None


@dataclass(frozen=True)
class Precursors(Rows):
    """One row for each time that an ion was seen: a PSM, a transferred identification or a detected feature.

    Channels run from light to heavy. Label-free work has one channel.
    """

    atoms: np.ndarray  # int32 (rows, channels, ATOMS)
    mass_da: np.ndarray  # (rows, channels): neutral, monoisotopic, with every label atom enriched
    charge: np.ndarray  # int64, positive
    seconds: np.ndarray  # when the ion was seen
    channel: np.ndarray  # int64: the channel that was seen
    peptide: np.ndarray  # int64: equal for one peptide form in any channel and charge; independent of row order
    prolines: np.ndarray  # int64
    ends_in_arginine: np.ndarray  # bool
    trusted: np.ndarray  # bool: sure enough to calibrate the run on
    residue_sites: np.ndarray  # int16 (rows, `Labelling.residues`): how many it has of each
    mobility: np.ndarray = _UNKNOWN  # 1/K0 on a timsTOF; NaN where it is not known
    mobility_window: np.ndarray = _UNKNOWN  # (rows, 2): between which it is measured, once it has been placed
    mobility_status: np.ndarray = _UNKNOWN  # uint8: QUANTIFIED, or why what lies in that window cannot be trusted

    def __post_init__(self) -> None:
        for name, shape in (("mobility", len(self.charge)), ("mobility_window", (len(self.charge), 2))):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(shape, np.nan))
        if self.mobility_status is None:
            object.__setattr__(self, "mobility_status", np.zeros(len(self.charge), np.uint8))
