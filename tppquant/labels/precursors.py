"""What is to be measured: compositions, charges and times, with no sequence or file attached."""

from dataclasses import dataclass

import numpy as np

from tppquant.table import Rows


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
