"""What is no pair of peptides: the side lobes of a tall pair, and masses outside the peptides' bands."""

import numpy as np

from tppquant.chemistry.compositions import RESIDUES
from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.components.profiles import Profiles
from tppquant.pairs.pairing import Multiplets
from tppquant.pairs.shifts import PEPTIDE_UNIT_DA, residue_spread

_REACH_PPM = 4000.0  # about three m/z units
_LOBE_SHARE, _NOISE_SHARE = 0.03, 0.01  # of the tall pair: with its charge and shift, and with any


_SDS = 3.3  # 99.9% of unmodified peptides
_MODIFIED_DA = 0.06  # room for a phosphate, or for a label's reagent


def without_side_lobes(multiplets: Multiplets, profiles: Profiles, width_seconds: float) -> Multiplets:
    """Drop each pair that elutes right beside a far taller one: ringing and a label's impurities repeat it in small."""
    places = Places(np.zeros(len(multiplets.charge)), multiplets.mass_da / multiplets.charge, multiplets.seconds)
    rows, others = NeighbourIndex(places, _REACH_PPM, 0.15 * width_seconds).near(places)
    height = np.where(multiplets.members >= 0, profiles.ions["height"][multiplets.members], 0).max(axis=1)
    alike = (multiplets.shift[rows] == multiplets.shift[others]) & (
        multiplets.charge[rows] == multiplets.charge[others]
    )
    lobes = rows[height[rows] <= np.where(alike, _LOBE_SHARE, _NOISE_SHARE) * height[others]]
    return multiplets.take(np.setdiff1d(np.arange(len(height)), lobes))


def peptide_like(mass_da: np.ndarray, label_da: np.ndarray | float, tolerance_ppm: float) -> np.ndarray:
    """Whether a peptide could have each mass. `label_da` is how far the label can move one off the band."""
    residue_da = np.array([residue.mass_da for residue in RESIDUES.values()])
    sd_da = residue_spread(residue_da - np.rint(residue_da), mass_da)
    off_da = mass_da - PEPTIDE_UNIT_DA * np.rint(mass_da / PEPTIDE_UNIT_DA)
    return np.abs(off_da) <= _SDS * sd_da + _MODIFIED_DA + label_da + 1e-6 * tolerance_ppm * mass_da
