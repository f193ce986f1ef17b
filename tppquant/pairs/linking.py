"""Which identification belongs to a pair or a singlet."""

from typing import NamedTuple

import numpy as np

from tppquant.pairs.components.neighbours import NeighbourIndex, Places

_SEARCH_PPM = 50.0  # wider than a usable instrument is miscalibrated


class Identified(NamedTuple):
    """Identified spectra, the best first."""

    mass_da: np.ndarray  # (rows, channels), calculated
    channel: np.ndarray
    seconds: np.ndarray

    @property
    def seen_da(self) -> np.ndarray:
        return self.mass_da[np.arange(len(self.channel)), self.channel]


def mass_offset_ppm(identified: Identified, mass_da: np.ndarray, seconds: np.ndarray, width_seconds: float) -> float:
    """Observed minus calculated, from components that lie near an identification."""
    rows, seen = _near(identified, mass_da, seconds, 0.0, _SEARCH_PPM, width_seconds)
    return float(np.median(mass_da[rows] / identified.seen_da[seen] - 1) * 1e6) if len(rows) else 0.0


def link(
    identified: Identified, mass_da: np.ndarray, first_seconds: np.ndarray, last_seconds: np.ndarray, offset_ppm: float,
    tolerance_ppm: float,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """For each row of `mass_da` (rows, channels): its identification or -1, and whether the two disagree on the label.

    Any charge state counts. Of several identifications one that agrees is preferred, and then the best.
    """
    count, channels = mass_da.shape
    middle, half = (first_seconds + last_seconds) / 2, (last_seconds - first_seconds) / 2
    cells, seen = _near(
        identified, mass_da.ravel(), middle.repeat(channels), offset_ppm, tolerance_ppm, half.max(initial=1.0)
    )
    inside = np.abs(identified.seconds[seen] - middle[cells // channels]) <= half[cells // channels]
    rows, seen = cells[inside] // channels, seen[inside]
    disagree = np.zeros(len(rows), bool)
    if channels > 1:
        disagree = (np.abs(identified.mass_da[seen] - mass_da[rows]) > 0.5).any(axis=1)
    order = np.lexsort((seen, disagree, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]
    linked, conflict = np.full(count, -1), np.zeros(count, bool)
    linked[rows[best]], conflict[rows[best]] = seen[best], disagree[best]
    return linked, conflict


def _near(
    identified: Identified,
    mass_da: np.ndarray,
    seconds: np.ndarray,
    offset_ppm: float,
    ppm: float,
    reach_seconds: float,
) -> tuple[np.ndarray, np.ndarray]:
    seen = Places(np.zeros(len(identified.channel)), identified.seen_da * (1 + 1e-6 * offset_ppm), identified.seconds)
    return NeighbourIndex(seen, ppm, reach_seconds).near(Places(np.zeros(len(mass_da)), mass_da, seconds))
