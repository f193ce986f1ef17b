"""Identified peptides that nothing but their mobility tells apart."""

import numpy as np

from tppquant.labels.precursors import Precursors
from tppquant.table import in_ranges

ISOBAR_WIDTHS = 1.5  # two spectra of one elution can be taken so many peak widths apart
_ISOBARIC_PPM = 15.0  # closer masses could pass for two conformers
_STRIDE_PPM = 2e7  # more than any log mass


def isobars(ions: Precursors, within_seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Every two rows that are different peptides of one charge, mass and time; each both ways round."""
    one, other = near_in_mass(ions.mass_da[:, 0], ions.charge)
    found = ions.peptide[one] != ions.peptide[other]
    found &= np.abs(ions.seconds[one] - ions.seconds[other]) < within_seconds
    return one[found], other[found]


def near_in_mass(mass_da: np.ndarray, charge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every two rows of one charge and mass, each both ways round and with itself."""
    place = charge * _STRIDE_PPM + 1e6 * np.log(np.maximum(mass_da, 1))
    order = np.argsort(place, kind="stable")
    low, high = (np.searchsorted(place[order], place + side * _ISOBARIC_PPM) for side in (-1, 1))
    one, at = in_ranges(low, high)
    return one, order[at]
