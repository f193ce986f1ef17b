"""Joining components into pairs or triplets, by their odds against chance. True and decoy shifts compete."""

from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.components.templates import template_rows
from tppquant.pairs.components.workspace import Profiles
from tppquant.pairs.shifts import MOBILITY_POWER, UNLIKELY, Shifts
from tppquant.robust import MAD_TO_SD, robust_sd
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS
from tppquant.table import Rows

_UNCLAIMED = 0.05  # the share of components that no better partner takes
SURE = 8.0  # a score from which a pair teaches us about the run
LEAST_SCORE = 1.0
_FEWEST_TO_LEARN = 30
_LEAST_LAG_SD = 0.05  # sure pairs are the cleanest, and agree better than the rest
_RIVAL_MARGIN = 2.5  # another pairing that scores within this makes a pair ambiguous
# In sds of a mobility peak: how far clear partners part, what a partner at the floor adds, and how far strangers do.
_PARTNER_SDS, _WEAK_PARTNER_SDS, _LEAST_STRANGERS_SDS = 0.1, 0.4, 4.0


@dataclass(frozen=True)
class Elution:
    """How partners elute in this run."""

    scan_seconds: float
    width_seconds: float
    cv: float  # of a trace from scan to scan, which blurs its apex and width
    lead_seconds: float  # how much earlier for each deuterium
    lead_sd_seconds: float
    lag_sd: float = 0.1  # in peak widths: how far partners part with no deuterium at all
    mobility_sd: float = 0.0  # of one ion's peak; 0 in a run without mobility


@dataclass(frozen=True)
class Multiplets(Rows):
    """A row for each pair or triplet."""

    members: np.ndarray  # (rows, places): components, or -1
    shift: np.ndarray  # rows of the Shifts
    score: np.ndarray  # log odds against a chance match
    mass_da: np.ndarray  # of the first place
    seconds: np.ndarray  # the apex of the first place
    charge: np.ndarray
    ambiguous: np.ndarray  # bool
    mobility: np.ndarray  # of the tallest member; NaN in a run without


def pair_components(profiles: Profiles, shifts: Shifts, elution: Elution, tolerance_ppm: float) -> Multiplets:
    """The best set of multiplets in which no component stands twice, in order of falling score."""
    candidates = _candidates(profiles, shifts, elution, tolerance_ppm)
    candidates = _confirm_by_other_charges(candidates, profiles, elution, tolerance_ppm)
    candidates = candidates.take(np.argsort(-candidates.score, kind="stable"))
    candidates = candidates.take(candidates.score >= LEAST_SCORE)
    owners = [-1] * len(profiles)
    chosen = np.zeros(len(candidates), bool)
    for row, places in enumerate(candidates.members.tolist()):
        members = [member for member in places if member >= 0]
        if all(owners[member] < 0 for member in members):
            chosen[row] = True
            for member in members:
                owners[member] = row
    owner = np.array([*owners, -1])[candidates.members]
    outclassed = ((owner >= 0) & (candidates.score[owner] > candidates.score[:, None] + _RIVAL_MARGIN)).any(axis=1)
    contested = owner[~chosen & ~outclassed & ~shifts.decoy[candidates.shift]]
    candidates.ambiguous[contested[contested >= 0]] = True
    return candidates.take(chosen)


def _candidates(profiles: Profiles, shifts: Shifts, elution: Elution, tolerance_ppm: float) -> Multiplets:
    """A candidate is a component in some place of some shift, with the best match in each later place."""
    ions, places = profiles.ions, shifts.da.shape[1]
    reach_seconds = elution.width_seconds + 3 * elution.lead_sd_seconds * np.quantile(shifts.deuterium[:, -1], 0.5)
    index = NeighbourIndex(Places(ions["charge"], ions["mass_da"], profiles.apex_seconds), tolerance_ppm, reach_seconds)
    log_density, rarity = _log_chance_density(profiles), _log_rarity(profiles)
    strangers_sd, decoy_da = _strangers_sd(profiles, elution) if elution.mobility_sd else 0.0, shifts.decoy_da
    links = [np.zeros((6, 0))]
    for shift, (low, high) in product(range(len(shifts.da)), combinations(range(places), 2)):
        da, deuterium = (values[shift, high] - values[shift, low] for values in (shifts.da, shifts.deuterium))
        light_da = ions["mass_da"][index.order] - shifts.da[shift, low]
        rows = index.order[shifts.log_prior[template_rows(light_da), shift] > UNLIKELY]
        wanted = ions["mass_da"][rows] + da, profiles.apex_seconds[rows] - elution.lead_seconds * deuterium
        lighter, heavier = index.near(Places(ions["charge"][rows], *wanted))
        lighter = rows[lighter]
        score = _log_likelihood(profiles, lighter, heavier, da, deuterium, elution) - log_density[heavier]
        score += np.minimum(rarity[lighter], rarity[heavier])
        if elution.mobility_sd:
            off_da = decoy_da[shift, high] - decoy_da[shift, low]
            score += _log_mobility_odds(profiles, lighter, heavier, off_da, elution.mobility_sd, strangers_sd)
        if shifts.uniform:  # only the heavy form has the enriched envelope, though at 99.8% the two look alike
            score -= 4 * (ions["kind"][lighter] + 1 - ions["kind"][heavier])
        links.append(np.array(np.broadcast_arrays(lighter, heavier, shift, low, high, score))[:, score > 0])
    table = np.concatenate(links, axis=1)
    table = table[:, np.argsort(table[5], kind="stable")]  # so that the best link is written last
    lighter, heavier, row_shift, low_place, high_place = table[:5].astype(np.int64)
    candidate = (lighter * len(shifts.da) + row_shift) * places + low_place
    _, first, row = np.unique(candidate, return_index=True, return_inverse=True)
    members, scores = np.full((len(first), places), -1), np.zeros((len(first), places))
    members[row, low_place], members[row, high_place], scores[row, high_place] = lighter, heavier, table[5]
    shift_rows = row_shift[first]
    weight = np.where(members >= 0, 1 / ions["variance_ppm"][members], 0)
    mass_da = (weight * (ions["mass_da"][members] - shifts.da[shift_rows])).sum(axis=1) / weight.sum(axis=1)
    extra_deuterium = shifts.deuterium[shift_rows, low_place[first]] - shifts.deuterium[shift_rows, 0]
    seconds = profiles.apex_seconds[lighter[first]] + elution.lead_seconds * extra_deuterium
    score = scores.sum(axis=1) + shifts.log_prior[template_rows(mass_da), shift_rows]
    charge, ambiguous = ions["charge"][lighter[first]], np.zeros(len(first), bool)
    tallest = members[np.arange(len(first)), np.where(members >= 0, ions["height"][members], 0).argmax(axis=1)]
    candidates = Multiplets(members, shift_rows, score, mass_da, seconds, charge, ambiguous, profiles.mobility[tallest])
    return candidates.take((members[:, shifts.channel_places] >= 0).sum(axis=1) >= 2)


def sisters(multiplets: Multiplets, width_seconds: float, tolerance_ppm: float) -> tuple[np.ndarray, np.ndarray]:
    """Every two rows that are the same mass and shift at the same time, in different charges."""
    places = Places(multiplets.shift, multiplets.mass_da, multiplets.seconds)
    rows, others = NeighbourIndex(places, tolerance_ppm, 0.5 * width_seconds).near(places)
    differ = multiplets.charge[rows] != multiplets.charge[others]
    return rows[differ], others[differ]


def _confirm_by_other_charges(
    candidates: Multiplets, profiles: Profiles, elution: Elution, tolerance_ppm: float
) -> Multiplets:
    """The same mass, shift and ratio at another charge is no coincidence, and rescues a weak or contested pair."""
    rows, others = sisters(candidates, elution.width_seconds, tolerance_ppm)
    log_area = np.where(candidates.members >= 0, np.log(profiles.area)[candidates.members], np.nan)
    between = log_area[rows] - log_area[others]
    agree = (np.isfinite(between).sum(axis=1) >= 2) & (np.fmax.reduce(between, 1) - np.fmin.reduce(between, 1) < 0.7)
    support = np.zeros(len(candidates.score))
    np.maximum.at(support, rows[agree], np.minimum(candidates.score[others[agree]], SURE / 2))
    return replace(candidates, score=candidates.score + support)


def learn_elution(multiplets: Multiplets, profiles: Profiles, shifts: Shifts, elution: Elution) -> Elution:
    """How partners part, from sure pairs; as it was if there are few."""
    ends = multiplets.members[:, [0, -1]]
    whole = (ends >= 0).all(axis=1)
    lead = -np.diff(profiles.apex_seconds[ends[whole]], axis=1)[:, 0]
    deuterium = (shifts.deuterium[multiplets.shift, -1] - shifts.deuterium[multiplets.shift, 0])[whole]
    if (deuterium != 0).sum() >= _FEWEST_TO_LEARN:
        each = lead[deuterium != 0] / deuterium[deuterium != 0]
        lead_seconds = float(np.median(each))
        return replace(elution, lead_seconds=lead_seconds, lead_sd_seconds=robust_sd(each), lag_sd=_LEAST_LAG_SD)
    if (deuterium == 0).sum() >= _FEWEST_TO_LEARN:
        spread = MAD_TO_SD * float(np.median(np.abs(lead[deuterium == 0])))
        return replace(elution, lag_sd=max(spread / elution.width_seconds, _LEAST_LAG_SD))
    return elution


def _log_chance_density(profiles: Profiles) -> np.ndarray:
    """For each component, how many unclaimed ones of its charge there are for each ppm and second."""
    if not len(profiles):
        return np.zeros(0)
    charge = profiles.ions["charge"]
    span_ppm = 1e6 * max(2 * float(np.std(np.log(profiles.ions["mass_da"] / charge))), 0.02)
    span_seconds = profiles.last_seconds.max() - profiles.first_seconds.min()
    # Peptide masses fill about a quarter of each dalton.
    return np.log(_UNCLAIMED * np.bincount(charge)[charge] / (0.25 * span_ppm * max(span_seconds, 1e-3)))


def _log_rarity(profiles: Profiles) -> np.ndarray:
    """Chance matches are mostly with weak components, which are the many: the log odds that being taller adds."""
    taller = np.argsort(np.argsort(-profiles.signal_to_noise, kind="stable"))
    return np.minimum(np.log(len(profiles) / (taller + 1)), 3.0) - 0.5


def _log_likelihood(
    profiles: Profiles, lighter: np.ndarray, heavier: np.ndarray, da: float, deuterium: float, elution: Elution
) -> np.ndarray:
    """The density of the two components' distance in mass and time if they are partners, and what their widths add."""
    one, other = profiles.ions[lighter], profiles.ions[heavier]
    error_ppm = 1e6 * (other["mass_da"] - one["mass_da"] - da) / other["mass_da"]
    weakness = 1 / profiles.signal_to_noise[lighter] + 1 / profiles.signal_to_noise[heavier]
    widths = profiles.width_seconds[lighter], profiles.width_seconds[heavier]
    lag = profiles.apex_seconds[heavier] - profiles.apex_seconds[lighter] + elution.lead_seconds * deuterium
    width_seconds = np.maximum(np.maximum(*widths), elution.width_seconds)
    lag_variance = width_seconds**2 * (elution.lag_sd**2 + (0.3 * elution.cv) ** 2 + 0.12**2 * weakness)
    lag_variance += (elution.lead_sd_seconds * deuterium) ** 2
    width_ratio = np.log(widths[0] / widths[1])
    width_variance = elution.cv**2 + 0.3**2 * weakness
    likeness = _log_t(width_ratio, width_variance) - _log_t(width_ratio, width_variance + 0.3**2)
    # A cluster that is barely there may be a stray peak, and those are many.
    doubt = 0.4 * (np.minimum(one["evidence"], 8) + np.minimum(other["evidence"], 8) - 16)
    # Mass errors depend on height, so partners agree less the more their heights differ.
    variances = one["variance_ppm"], other["variance_ppm"]
    variance_ppm = np.add(*variances) + np.minimum(*variances) * np.log(one["height"] / other["height"]) ** 2
    # Now and then a mass is off by much more, as when the taller partner saturates the detector.
    mass = np.logaddexp(_log_t(error_ppm, variance_ppm), _log_t(error_ppm, 16 * variance_ppm) + np.log(0.03))
    return mass + _log_t(lag, lag_variance) + likeness + doubt


def _strangers_sd(profiles: Profiles, elution: Elution) -> float:
    """How far apart in mobility two unrelated ions of one charge and nearly one mass are."""
    ions = profiles.take(np.lexsort((profiles.ions["mass_da"], profiles.ions["charge"])))
    unrelated = (np.diff(ions.ions["charge"]) == 0) & (np.abs(np.diff(ions.apex_seconds)) > elution.width_seconds)
    sd = robust_sd(np.diff(ions.mobility)[unrelated]) if unrelated.sum() >= _FEWEST_TO_LEARN else 0.0
    return max(sd, _LEAST_STRANGERS_SDS * elution.mobility_sd)


def _log_mobility_odds(
    profiles: Profiles, lighter: np.ndarray, heavier: np.ndarray, decoy_da: float, sd: float, strangers_sd: float
) -> np.ndarray:
    """The density of two components' distance in mobility if they are partners, over that if they are strangers."""
    expected = profiles.mobility[lighter] * (1 + MOBILITY_POWER * decoy_da / profiles.ions["mass_da"][lighter])
    apart = profiles.mobility[heavier] - expected
    weakness = 1 / profiles.signal_to_noise[lighter] + 1 / profiles.signal_to_noise[heavier]
    variance = sd**2 * (_PARTNER_SDS**2 + _WEAK_PARTNER_SDS**2 * weakness)
    odds = _log_t(apart, variance) + np.log(np.sqrt(2 * np.pi) * strangers_sd)
    return np.where(np.abs(apart) <= MOBILITY_WINDOW_SDS * sd, odds, -np.inf)


def _log_t(value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Student's density with four degrees of freedom."""
    return np.log(0.375) - 0.5 * np.log(variance) - 2.5 * np.log1p(value**2 / (4 * variance))
