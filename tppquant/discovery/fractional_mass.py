"""The fractional-mass filter: peptides of one nominal mass lie in a band, and the rest is no peptide."""

import numpy as np

from tppquant.chemistry.compositions import RESIDUES
from tppquant.discovery.shifts import PEPTIDE_UNIT_DA, residue_spread

_SDS = 3.3  # 99.9% of unmodified peptides
_MODIFIED_DA = 0.06  # room for a phosphate, or for a label's reagent


def peptide_like(mass_da: np.ndarray, label_da: np.ndarray | float, tolerance_ppm: float) -> np.ndarray:
    """Whether a peptide could have each mass. `label_da` is how far the label can move one off the band."""
    residue_da = np.array([residue.mass_da for residue in RESIDUES.values()])
    sd_da = residue_spread(residue_da - np.rint(residue_da), mass_da)
    off_da = mass_da - PEPTIDE_UNIT_DA * np.rint(mass_da / PEPTIDE_UNIT_DA)
    return np.abs(off_da) <= _SDS * sd_da + _MODIFIED_DA + label_da + 1e-6 * tolerance_ppm * mass_da
