"""An ion that folds in several ways shows at several mobilities. It is still one pair, with one ratio."""

from dataclasses import replace

import numpy as np

from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.components.noise import ISOTOPE_STEP_DA
from tppquant.pairs.components.workspace import Profiles
from tppquant.pairs.pairing import Elution, Multiplets, sisters

_RATIO_SD, _WEAK_RATIO_SD = 0.1, 0.6  # of a component's log area: a clear one's, and what one at the floor adds
_MOST_SDS = 3.0
_RESOLVED_SDS = 4.5  # of a mobility peak: two that are closer share their points, and not evenly in each channel
_MISREAD_ISOTOPES = (-2, -1, 0, 1, 2, 3)
_APEX_WIDTHS = 0.5
_TOLERANCE_SHARE = 0.5  # conformers have one m/z, so no error of calibration parts them


def joined_conformers(
    multiplets: Multiplets, profiles: Profiles, elution: Elution, tolerance_ppm: float
) -> tuple[Multiplets, np.ndarray]:
    """The multiplets, each at its tallest conformer only; and for each component the one that stands for it."""
    main = np.arange(len(profiles))
    if not elution.mobility_sd:
        return multiplets, main
    members, row = multiplets.members, np.arange(len(multiplets))
    evidence = np.where(members >= 0, profiles.ions["evidence"][members], 0).sum(axis=1)
    clearest = _uphill(evidence, *_isotopes_apart(multiplets, profiles, elution, tolerance_ppm))
    rows, others = _twins(multiplets, elution, tolerance_ppm)
    alike = _one_ratio(multiplets, profiles, rows, others)
    alike |= np.abs(multiplets.mobility[rows] - multiplets.mobility[others]) < _RESOLVED_SDS * elution.mobility_sd
    alike &= (clearest[rows] == rows) & (clearest[others] == others)
    tallest = _uphill(np.where(members >= 0, profiles.area[members], 0).sum(axis=1), rows[alike], others[alike])
    score = multiplets.score.copy()
    np.maximum.at(score, tallest, multiplets.score)  # an ion is as sure as its best conformer
    standing = tallest[clearest]
    both = (members >= 0) & (members[standing] >= 0)
    main[members[both]] = members[standing][both]

    # A conformer without a partner goes with a taller one.
    places = Places(profiles.ions["charge"], profiles.ions["mass_da"], profiles.apex_seconds)
    one, other = _index(places, elution, tolerance_ppm).near(places)
    lone = ~np.isin(one, members)
    main = main[_uphill(profiles.area, one[lone], other[lone])]
    multiplets = replace(multiplets, score=score).take(standing == row)
    return multiplets.take(np.argsort(-multiplets.score, kind="stable")), main


def charge_states(
    multiplets: Multiplets, profiles: Profiles, elution: Elution, tolerance_ppm: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `sisters`. Where only mobility parts two pairs of one mass, the ratio must tell whose sister a row is."""
    rows, others = sisters(multiplets, elution.width_seconds, tolerance_ppm)
    if not elution.mobility_sd:
        return rows, others
    doubtful = np.isin(np.arange(len(multiplets)), _twins(multiplets, elution, tolerance_ppm)[0])
    linked = ~(doubtful[rows] | doubtful[others]) | _one_ratio(multiplets, profiles, rows, others)
    return rows[linked], others[linked]


def _isotopes_apart(
    multiplets: Multiplets, profiles: Profiles, elution: Elution, tolerance_ppm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and others that they repeat some isotopes off, as a weak conformer does whose first isotope is lost."""
    row, place = np.nonzero(multiplets.members >= 0)
    own = profiles.take(multiplets.members[row, place])
    kind = own.ions["charge"] * multiplets.members.shape[1] + place
    places = Places(kind, own.ions["mass_da"], own.apex_seconds)
    index = _index(places, elution, tolerance_ppm)
    links = []
    for isotopes in _MISREAD_ISOTOPES:
        one, other = index.near(places._replace(mass_da=places.mass_da - isotopes * ISOTOPE_STEP_DA))
        off_ppm = 1e6 * (places.mass_da[one] - isotopes * ISOTOPE_STEP_DA - places.mass_da[other]) / places.mass_da[one]
        same = off_ppm**2 < _MOST_SDS**2 * (own.ions["variance_ppm"][one] + own.ions["variance_ppm"][other])
        links.append(np.array(np.broadcast_arrays(row[one], row[other], isotopes != 0))[:, same])
    rows, others, is_off = np.concatenate(links, axis=1)
    _, first, link = np.unique(rows * len(multiplets) + others, return_index=True, return_inverse=True)
    repeats = first[(np.bincount(link) >= 2) & (np.bincount(link, is_off) > 0)]
    return rows[repeats], others[repeats]


def _twins(multiplets: Multiplets, elution: Elution, tolerance_ppm: float) -> tuple[np.ndarray, np.ndarray]:
    """Every two rows of one mass, shift, time and charge."""
    places = Places(multiplets.shift, multiplets.mass_da, multiplets.seconds)
    rows, others = _index(places, elution, tolerance_ppm).near(places)
    twins = (multiplets.charge[rows] == multiplets.charge[others]) & (rows != others)
    return rows[twins], others[twins]


def _index(places: Places, elution: Elution, tolerance_ppm: float) -> NeighbourIndex:
    return NeighbourIndex(places, _TOLERANCE_SHARE * tolerance_ppm, _APEX_WIDTHS * elution.width_seconds)


def _one_ratio(multiplets: Multiplets, profiles: Profiles, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether two rows' members are in the same proportions, as far as their heights can tell."""
    members = multiplets.members
    log_area = np.where(members >= 0, np.log(profiles.area)[members], np.nan)
    variance = _RATIO_SD**2 + _WEAK_RATIO_SD**2 / profiles.signal_to_noise[members]
    between, variance = log_area[rows] - log_area[others], variance[rows] + variance[others]
    misfit = (between[:, None] - between[..., None]) ** 2 / (variance[:, None] + variance[..., None])
    return ~(misfit > _MOST_SDS**2).any(axis=(1, 2))


def _uphill(height: np.ndarray, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each row, the tallest that its links lead to, or itself."""
    order = np.argsort(height, kind="stable")
    rank = np.argsort(order)
    while (rank[others] > rank[rows]).any():
        np.maximum.at(rank, rows, rank[others])
    return order[rank]
