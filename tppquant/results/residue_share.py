"""The share of one residue that is labelled, from the light forms of peptides that have it as their only site.

Each protein has one vote, and the median decides, so that contaminants, wrong identifications and interference do not.
"""

import math
from typing import NamedTuple

import numpy as np

from tppquant.robust import Z95, group_median

_FEWEST_PROTEINS = 6  # even the range of fewer holds their median less than 95% of the time
_STRONGEST_PROTEINS = 12  # these count however faint their light forms are
_SHOWN_FLOORS = 10.0  # a light envelope of this height has several isotopes above the noise in several scans
# What no number of peptides averages away: the envelope's shape, and the height of peaks near the noise floor.
_COMMON_LOG_SD, _COMMON_SD_FLOORS = 0.01, 0.25


class ResidueShare(NamedTuple):
    """Shares run from 0 to 1. A lower bound has only the interval, and with too few peptides all three are None."""

    incorporation: float | None = None
    ci_low: float | None = None  # 95%
    ci_high: float | None = None
    proteins: int = 0  # that it rests on

    @property
    def value_text(self) -> str:
        if self.ci_low is None:
            return "not measured"
        if self.incorporation is None:
            return f"at least {self._ends_percent()[0]}%"
        return f"{self.incorporation:.{self._decimals()}%}"

    @property
    def detail_text(self) -> str:
        if self.ci_low is None:
            return "too few peptides or proteins"
        if self.incorporation is None:
            return "light form under the noise"
        return "95% interval {} to {}".format(*self._ends_percent())

    def _decimals(self) -> int:
        return 2 if (self.ci_low or 0) >= 0.99 else 1

    def _ends_percent(self) -> tuple[str, str]:
        """Rounded outwards, so that what is printed holds as often as what was calculated."""
        decimals = self._decimals()
        low, high = ((end or 0) * 10 ** (decimals + 2) for end in (self.ci_low, self.ci_high))
        return f"{math.floor(low) / 10**decimals:.{decimals}f}", f"{math.ceil(high) / 10**decimals:.{decimals}f}"


def residue_share(protein: np.ndarray, height_floors: np.ndarray, light: np.ndarray, most: np.ndarray) -> ResidueShare:
    """A row for each peak, with its labelled form's height.

    `light` is its light form over the labelled one, and 0 if that was not seen. `most` is the same, or else the bound.
    """
    protein = np.unique(protein, return_inverse=True)[1]
    count = int(protein.max(initial=-1)) + 1
    if count < _FEWEST_PROTEINS:
        return ResidueShare(proteins=count)
    tallest = np.zeros(count)
    np.maximum.at(tallest, protein, height_floors)
    strongest = height_floors >= np.sort(tallest)[-_STRONGEST_PROTEINS:][0]

    def votes(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.sort(group_median(protein[rows], values[rows], count)[np.unique(protein[rows])])

    # Peaks are chosen by the labelled form alone. Choosing those whose light form shows would pick the lucky ones.
    rows = strongest | (height_floors * np.median(votes(light, strongest)) >= _SHOWN_FLOORS)
    seen, allowed = votes(light, rows), votes(most, rows)
    # An unseen light form counts as none for one end of the interval, and as its bound for the other.
    outside = _outside_interval(len(seen))
    low, middle, high = float(seen[outside]), float(np.median(seen)), float(allowed[-1 - outside])
    if middle == 0:
        return ResidueShare(None, 1 / (1 + high), 1.0, len(seen))
    light_floors = max(middle * float(np.median(height_floors[rows])), 1.0)
    common = Z95 * math.hypot(_COMMON_LOG_SD, _COMMON_SD_FLOORS / light_floors)
    low = low and middle * math.exp(-math.hypot(math.log(middle / low), common))
    high = middle * math.exp(math.hypot(math.log(high / middle), common))
    return ResidueShare(1 / (1 + middle), 1 / (1 + high), 1 / (1 + low), len(seen))


def _outside_interval(count: int) -> int:
    """How many of `count` sorted values lie beyond each end of their median's 95% interval, by the sign test."""
    steps = np.arange(1, count + 1)
    chances = np.exp(np.r_[0, np.cumsum(np.log((count + 1 - steps) / steps))] - count * np.log(2))
    return int(np.count_nonzero(np.cumsum(chances) <= 0.025)) - 1
