"""Noise rises beside tall peaks: side lobes, ringing and a label's impurities repeat a tall pair in small."""

import numpy as np

from tppquant.discovery.neighbours import NeighbourIndex, Places
from tppquant.discovery.pairing import Multiplets
from tppquant.discovery.profiles import Profiles

_REACH_PPM = 2500.0  # about two m/z units
_ECHO_SHARE = 0.03


def without_echoes(multiplets: Multiplets, profiles: Profiles, width_seconds: float) -> Multiplets:
    """Drop each pair that has the charge, shift and elution of a far taller one right beside it."""
    kind = multiplets.shift * (multiplets.charge.max(initial=0) + 1) + multiplets.charge
    places = Places(kind, multiplets.mass_da, multiplets.seconds)
    rows, others = NeighbourIndex(places, _REACH_PPM, 0.1 * width_seconds).near(places)
    height = np.where(multiplets.members >= 0, profiles.ions["height"][multiplets.members], 0)
    echoes = rows[(height[rows] <= _ECHO_SHARE * height[others]).all(axis=1)]
    return multiplets.take(np.setdiff1d(np.arange(len(kind)), echoes))
