"""Joining components into pairs or triplets. True and decoy shifts compete for the same components."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.components.profiles import Profiles
from tppquant.pairs.components.templates import template_rows
from tppquant.pairs.pair_odds import Elution, log_chance_density, log_likelihood, log_rarity
from tppquant.pairs.shifts import UNLIKELY, Shifts
from tppquant.robust import MAD_TO_SD, robust_sd
from tppquant.table import Rows

SURE = 8.0  # a score from which a pair teaches us about the run
LEAST_SCORE = 1.0
_FEWEST_TO_LEARN = 30
_LEAST_LAG_SD = 0.05  # sure pairs are the cleanest, and agree better than the rest
_RIVAL_MARGIN = 2.5  # another pairing that scores within this makes a pair ambiguous


@dataclass(frozen=True)
class Multiplets(Rows):
    """A row for each pair or triplet."""

    members: np.ndarray  # (rows, places): components, or -1
    shift: np.ndarray  # rows of the Shifts
    score: np.ndarray  # log odds against a chance match
    mass_da: np.ndarray  # of the first place
    seconds: np.ndarray  # the apex of the first place
    charge: np.ndarray
    confirmed: np.ndarray  # bool: another charge state shows the same pair
    ambiguous: np.ndarray  # bool


def pair_components(profiles: Profiles, shifts: Shifts, elution: Elution, tolerance_ppm: float) -> Multiplets:
    """The best set of multiplets in which no component stands twice, in order of falling score."""
    candidates = _candidates(profiles, shifts, elution, tolerance_ppm)
    candidates = _confirm_by_other_charges(candidates, profiles, elution, tolerance_ppm)
    candidates = candidates.take(np.argsort(-candidates.score, kind="stable"))
    candidates = candidates.take(np.flatnonzero(candidates.score >= LEAST_SCORE))
    owners = [-1] * len(profiles)
    chosen = np.zeros(len(candidates.score), bool)
    for row, members in enumerate(candidates.members.tolist()):
        if all(member < 0 or owners[member] < 0 for member in members):
            chosen[row] = True
            for member in members:
                if member >= 0:
                    owners[member] = row
    owner = np.array([*owners, -1])[candidates.members]
    outclassed = ((owner >= 0) & (candidates.score[owner] > candidates.score[:, None] + _RIVAL_MARGIN)).any(axis=1)
    contested = owner[~chosen & ~outclassed & ~shifts.decoy[candidates.shift]]
    candidates.ambiguous[contested[contested >= 0]] = True
    return candidates.take(np.flatnonzero(chosen))


def _candidates(profiles: Profiles, shifts: Shifts, elution: Elution, tolerance_ppm: float) -> Multiplets:
    """A candidate is a component in some place of some shift, with the best match in each later place."""
    ions, places = profiles.ions, shifts.da.shape[1]
    reach_seconds = elution.width_seconds + 3 * elution.lead_sd_seconds * np.quantile(shifts.deuterium[:, -1], 0.5)
    index = NeighbourIndex(Places(ions["charge"], ions["mass_da"], profiles.apex_seconds), tolerance_ppm, reach_seconds)
    log_density, rarity = log_chance_density(profiles), log_rarity(profiles)
    links = [np.zeros((6, 0))]
    for shift, (low, high) in ((row, pair) for row in range(len(shifts.da)) for pair in combinations(range(places), 2)):
        da, deuterium = (values[shift, high] - values[shift, low] for values in (shifts.da, shifts.deuterium))
        light_da = ions["mass_da"][index.order] - shifts.da[shift, low]
        rows = index.order[shifts.log_prior[template_rows(light_da), shift] > UNLIKELY]
        wanted = ions["mass_da"][rows] + da, profiles.apex_seconds[rows] - elution.lead_seconds * deuterium
        lighter, heavier = index.near(Places(ions["charge"][rows], *wanted))
        lighter = rows[lighter]
        score = log_likelihood(profiles, lighter, heavier, da, deuterium, elution) - log_density[heavier]
        score += np.minimum(rarity[lighter], rarity[heavier])
        if shifts.uniform:  # only the heavy form has the enriched envelope, though at 99.8% the two look alike
            score -= 4 * (ions["kind"][lighter] + 1 - ions["kind"][heavier])
        links.append(np.array(np.broadcast_arrays(lighter, heavier, shift, low, high, score))[:, score > 0])
    table = np.concatenate(links, axis=1)
    table = table[:, np.argsort(table[5], kind="stable")]  # so that the best link is written last
    lighter, heavier, row_shift, low_place, high_place = table[:5].astype(np.int64)
    _, first, row = np.unique(
        (lighter * len(shifts.da) + row_shift) * places + low_place, return_index=True, return_inverse=True
    )
    members, scores = np.full((len(first), places), -1), np.zeros((len(first), places))
    members[row, low_place], members[row, high_place], scores[row, high_place] = lighter, heavier, table[5]
    shift_rows = row_shift[first]
    weight = np.where(members >= 0, 1 / ions["variance_ppm"][members], 0)
    mass_da = (weight * (ions["mass_da"][members] - shifts.da[shift_rows])).sum(axis=1) / weight.sum(axis=1)
    lead_seconds = elution.lead_seconds * (
        shifts.deuterium[shift_rows, low_place[first]] - shifts.deuterium[shift_rows, 0]
    )
    score = scores.sum(axis=1) + shifts.log_prior[template_rows(mass_da), shift_rows]
    candidates = Multiplets(
        members, shift_rows, score, mass_da, profiles.apex_seconds[lighter[first]] + lead_seconds,
        ions["charge"][lighter[first]], np.zeros(len(first), bool), np.zeros(len(first), bool),
    )  # fmt: skip
    return candidates.take(np.flatnonzero((members[:, shifts.channel_places] >= 0).sum(axis=1) >= 2))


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
    return replace(candidates, score=candidates.score + support, confirmed=support >= SURE / 2)


def learn_elution(multiplets: Multiplets, profiles: Profiles, shifts: Shifts, elution: Elution) -> Elution:
    """How partners part, from sure pairs; as it was if there are few."""
    ends = multiplets.members[:, [0, -1]]
    whole = (ends >= 0).all(axis=1)
    lead = -np.diff(profiles.apex_seconds[ends[whole]], axis=1)[:, 0]
    deuterium = (shifts.deuterium[multiplets.shift, -1] - shifts.deuterium[multiplets.shift, 0])[whole]
    if (deuterium != 0).sum() >= _FEWEST_TO_LEARN:
        each = lead[deuterium != 0] / deuterium[deuterium != 0]
        return replace(
            elution, lead_seconds=float(np.median(each)), lead_sd_seconds=robust_sd(each), lag_sd=_LEAST_LAG_SD
        )
    if (deuterium == 0).sum() >= _FEWEST_TO_LEARN:
        spread = MAD_TO_SD * float(np.median(np.abs(lead[deuterium == 0])))
        return replace(elution, lag_sd=max(spread / elution.width_seconds, _LEAST_LAG_SD))
    return elution
