"""Noise rises beside tall peaks: side lobes, ringing and a label's impurities repeat a tall pair in small."""

import numpy as np

from tppquant.discovery.neighbours import NeighbourIndex, Places
from tppquant.discovery.pairing import Multiplets
from tppquant.discovery.profiles import Profiles

_REACH_PPM = 4000.0  # about three m/z units
_ECHO_SHARE, _NOISE_SHARE = 0.03, 0.01  # of the tall pair: with its charge and shift, and with any


def without_echoes(multiplets: Multiplets, profiles: Profiles, width_seconds: float) -> Multiplets:
    """Drop each pair that elutes with a far taller one right beside it."""
    places = Places(np.zeros(len(multiplets.charge)), multiplets.mass_da / multiplets.charge, multiplets.seconds)
    rows, others = NeighbourIndex(places, _REACH_PPM, 0.15 * width_seconds).near(places)
    height = np.where(multiplets.members >= 0, profiles.ions["height"][multiplets.members], 0).max(axis=1)
    alike = (multiplets.shift[rows] == multiplets.shift[others]) & (
        multiplets.charge[rows] == multiplets.charge[others]
    )
    echoes = rows[height[rows] <= np.where(alike, _ECHO_SHARE, _NOISE_SHARE) * height[others]]
    return multiplets.take(np.setdiff1d(np.arange(len(height)), echoes))
