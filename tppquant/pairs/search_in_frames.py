"""A search beside the components of a run with ion mobility: how their scales differ, and which ion each PSM is of."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tppquant.extract.mobility.calibration import SEARCH_PPM
from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.discover import Discovery

_PSMS_PER_BAND, _MOST_BANDS = 60, 8
_REACH_SDS = 3.0  # of a mobility peak: an ion may be picked anywhere on it
_FEWEST_FOR_OFFSET, _AGREEING_SHARE = 8, 0.4


@dataclass(frozen=True)
class SearchInFrames:
    charge: np.ndarray  # for each PSM, as is the next
    mobility: np.ndarray  # on the run's scale; NaN if it is not stated, or if the search's do not fit the run
    band_mz: np.ndarray
    band_ppm: np.ndarray  # observed minus calculated, which in a roughly calibrated file depends on the m/z

    @classmethod
    def of(cls, found: Discovery, psms: Places, mobility: np.ndarray) -> Self:
        """The PSMs' `kind` is their charge."""
        profiles = found.profiles
        ions = Places(profiles.ions["charge"], profiles.ions["mass_da"], profiles.apex_seconds)
        seen, rows = NeighbourIndex(ions, SEARCH_PPM, found.elution.width_seconds).near(psms)
        if not len(seen):
            return cls(psms.kind, mobility, np.zeros(1), np.zeros(1))
        tallest_first = np.argsort(-profiles.area[rows], kind="stable")
        best = tallest_first[np.unique(seen[tallest_first], return_index=True)[1]]
        apart, reach = profiles.mobility[rows] - mobility[seen], _REACH_SDS * found.elution.mobility_sd
        offset = _mobility_offset(apart, seen, best, reach)
        seen, rows = seen[best], rows[best]
        mz, error_ppm = psms.mass_da[seen] / psms.kind[seen], 1e6 * (ions.mass_da[rows] / psms.mass_da[seen] - 1)
        bands = np.array_split(np.argsort(mz, kind="stable"), np.clip(len(mz) // _PSMS_PER_BAND, 1, _MOST_BANDS))
        band_mz, band_ppm = (np.array([np.median(values[band]) for band in bands]) for values in (mz, error_ppm))
        return cls(psms.kind, mobility + offset, band_mz, band_ppm)

    def calibrated(self, mass_da: np.ndarray, charge: np.ndarray) -> np.ndarray:
        """Observed masses (rows, channels), on the search's scale."""
        return mass_da / (1 + 1e-6 * np.interp(mass_da / charge[:, None], self.band_mz, self.band_ppm))

    def allows(
        self, found: Discovery, members: np.ndarray, group: np.ndarray, rows: np.ndarray, seen: np.ndarray
    ) -> np.ndarray:
        """Of matches between `rows` of a table and PSMs, those that mobility does not rule out.

        A PSM belongs to the mass group on one of whose conformers it lies. If it lies on none, it may still name a
        group that was not found in its charge.
        """
        profiles = found.profiles
        charge = profiles.ions["charge"][members.max(axis=1)]
        row_of = np.full(len(profiles), -1)
        row_of[members[members >= 0]] = np.nonzero(members >= 0)[0]
        conformers = np.flatnonzero(row_of[found.main_conformer] >= 0)
        # The index's time is the mobility here, and its kind the row.
        places = Places(
            row_of[found.main_conformer[conformers]], np.ones(len(conformers)), profiles.mobility[conformers]
        )
        tested = np.flatnonzero((charge[rows] == self.charge[seen]) & np.isfinite(self.mobility[seen]))
        wanted = Places(rows[tested], np.ones(len(tested)), self.mobility[seen[tested]])
        on = tested[NeighbourIndex(places, 1.0, _REACH_SDS * found.elution.mobility_sd).near(wanted)[0]]
        key = group[rows] * len(self.charge) + seen
        return np.isin(key, key[on]) | ~(np.isin(seen, seen[on]) | np.isin(key, key[tested]))


def _mobility_offset(apart: np.ndarray, psm: np.ndarray, tallest: np.ndarray, reach: float) -> float:
    """Observed minus stated, from the PSMs' matches; NaN for a search that gives another quantity."""
    tallest = tallest[np.isfinite(apart[tallest])]
    offset = float(np.median(apart[tallest])) if len(tallest) >= _FEWEST_FOR_OFFSET else 0.0
    agreeing = len(np.unique(psm[np.abs(apart - offset) <= reach]))
    return offset if agreeing >= _AGREEING_SHARE * len(tallest) else np.nan
