"""What a sample of a search's trusted hits says of its label: the decimals of masses, and which sites go together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, compress, permutations
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass
from tppquant.identifications.filtering import trusted
from tppquant.identifications.table import Identifications, Search
from tppquant.labels.catalogue import LABEL_FREE
from tppquant.labels.declarations import SiteState, States, declared_searches, describe_declared, search_states
from tppquant.labels.hit_sites import HitSites, SiteReading
from tppquant.labels.label import Label, LabelSite
from tppquant.labels.recognition.partners import PartnerCounter, Partners
from tppquant.robust import MAD_TO_SD

_SAMPLE = 3000
_MAX_KINDS_OF_SEARCH = 12
_MIN_HITS = 8
_MAX_SCATTER_PPM = 20.0  # an ion trap's precursors add nothing
_MIN_SCATTER_PPM = 0.02  # below this they were calculated, not measured
_LEAST_TOLERANCE_DA = 0.002
_ROUNDS = 12
_FEW_HITS = 5
ENOUGH_HITS = 20


@dataclass(frozen=True)
class SampledSearch:
    """All that a label is recognised from: what a search declares, some of its hits, and their spectra."""

    declared: str  # for messages
    written: States
    states: States  # with the decimals that the precursors add
    hits: Identifications
    count_partners: PartnerCounter

    def partners(self, label: Label) -> Partners | None:
        return self.count_partners(self.hits, label)


def sample_search(psms: Identifications, count_partners: PartnerCounter) -> SampledSearch:
    """The hits are evenly spread over mass, whatever the order of the rows."""
    searches = declared_searches(psms)
    rows = np.flatnonzero(trusted(psms))
    rows = rows[np.lexsort((psms.scan[rows], psms.precursor_mass_da[rows], psms.calculated_mass_da[rows]))]
    chosen = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).astype(int)]
    hits, written = replace(psms.take(chosen), searches=tuple(searches)), search_states(searches)
    return SampledSearch(describe_declared(searches), written, _sharpened(written, hits), hits, count_partners)


def _read_hits(psms: Identifications, label: Label) -> Iterator[tuple[np.ndarray, list[SiteReading], np.ndarray]]:
    """For each kind of search: its rows, the distinct readings of their sites, and how often each row has each."""
    kinds: dict[Search, list[np.ndarray]] = {}
    for search, rows in psms.by_search():
        kinds.setdefault(search._replace(spectra="", spectra_format=""), []).append(rows)
    for search, parts in list(kinds.items())[:_MAX_KINDS_OF_SEARCH]:
        rows = np.concatenate(parts)
        sites = HitSites(psms.take(rows), search, label)
        yield rows, sites.readings, sites.counts()


def _sharpened(states: States, sample: Identifications) -> States:
    """The states, with the decimals that measured precursors add to the rounded ones that enough hits carry."""
    modified = [(site, state) for site, own in states.items() for state in own if state.written_da]
    rounded = [(site, state) for site, state in modified if state.rounding_da > PRECISE_DA]
    if not rounded or any(state.mass.average for _, state in rounded):
        return states
    keys = list(dict.fromkeys((site, round(state.written_da, 4)) for site, state in rounded))
    # For each hit: how many of its sites have each written mass, and the sum of all its sites.
    counts, written_da = np.zeros((len(sample), len(keys))), np.zeros(len(sample))
    for rows, readings, own in _read_hits(sample, LABEL_FREE):
        counts[rows] = own @ np.array([[(r.site, round(r.written_da, 4)) == key for key in keys] for r in readings])
        written_da[rows] = own @ np.array([reading.written_mass_da for reading in readings])
    usable = (written_da > 0) & (sample.precursor_mass_da > 0)
    carried = np.count_nonzero(counts[usable], axis=0) >= _MIN_HITS
    if not carried.any():
        return states
    errors = _rounding_errors(counts[usable][:, carried], written_da[usable], sample.precursor_mass_da[usable])
    found = dict(zip(compress(keys, carried), errors, strict=False))

    def sharp(site: str, state: SiteState) -> SiteState:
        error_da, tolerance_da = found.get((site, round(state.written_da, 4)), (0.0, np.inf))
        mass = StatedMass(state.written_da + error_da, max(tolerance_da, _LEAST_TOLERANCE_DA))
        if mass.tolerance_da >= state.rounding_da or abs(error_da) > state.rounding_da + mass.tolerance_da:
            return state
        # A state can be more exact than it was written, if the formula that was taken for its static part is right.
        holds = abs(mass.da - state.mass.da) <= state.mass.tolerance_da + mass.tolerance_da
        return state if holds and state.mass.tolerance_da <= mass.tolerance_da else state._replace(mass=mass)

    return {site: [sharp(site, state) for state in own] for site, own in states.items()}


def _rounding_errors(counts: np.ndarray, written_da: np.ndarray, measured_da: np.ndarray) -> list[tuple[float, float]]:
    """For each column, what its mass lacks and three standard errors of that, by a robust fit with a ppm offset."""
    ppm_da = written_da * 1e-6
    design = np.column_stack([counts / ppm_da[:, None], np.ones(len(counts))])
    solution, weight = np.zeros(design.shape[1]), np.ones(len(counts))

    def residual_ppm() -> np.ndarray:
        off_da = measured_da - written_da - design @ solution * ppm_da
        return np.asarray((off_da - np.rint(off_da / CARBON_STEP_DA) * CARBON_STEP_DA) / ppm_da)

    for _ in range(_ROUNDS):
        normal = (design.T * weight) @ design + 1e-6 * np.eye(len(solution))
        solution = solution + np.linalg.solve(normal, design.T @ (weight * residual_ppm()))
        scatter_ppm = MAD_TO_SD * float(np.median(np.abs(residual_ppm())))
        weight = 1 / (1 + (residual_ppm() / (2.4 * scatter_ppm + 1e-9)) ** 2)
    if not _MIN_SCATTER_PPM < scatter_ppm < _MAX_SCATTER_PPM:
        return []
    standard_errors_da = scatter_ppm * np.sqrt(np.abs(np.diag(np.linalg.inv(normal))))
    return list(zip(solution[:-1].tolist(), (3 * standard_errors_da[:-1]).tolist(), strict=True))


class Together(NamedTuple):
    """Counts of the hits that have two sites, by which of them are heavy."""

    both: int
    first: int
    second: int
    neither: int

    @property
    def agree(self) -> bool:
        return self.both >= _FEW_HITS and self.first + self.second < 0.1 * self.both


class SeenForms:
    """Which form of each site each hit of a sample has."""

    def __init__(self, sample: Identifications, sites: Sequence[LabelSite]) -> None:
        whole = [at.with_unshifted() for at in sites]
        # By site and reagent: for each hit, the shift in Da; NaN without the site, or with two forms of it.
        self._shift_da = {at.key: np.full(len(sample), np.nan) for at in sites}
        for rows, readings, counts in _read_hits(sample, Label("", "", tuple(whole))) if sites else ():
            for at in whole:
                own = [index for index, reading in enumerate(readings) if reading.at == at]
                shifts_da = np.array([at.shifts[readings[index].channel].mass_da for index in own])
                low = np.where(counts[:, own] > 0, shifts_da, np.inf).min(axis=1, initial=np.inf)
                high = np.where(counts[:, own] > 0, shifts_da, -np.inf).max(axis=1, initial=-np.inf)
                self._shift_da[at.key][rows] = np.where(low == high, low, np.nan)

    def has(self, *sites: LabelSite) -> np.ndarray:
        """Whether each hit has any of these."""
        return np.asarray(np.isfinite([self._shift_da[at.key] for at in sites]).any(axis=0))

    def forms(self, at: LabelSite) -> np.ndarray:
        """(hits, shifts): whether a hit has this form of the site."""
        shifts_da = np.array([shift.mass_da for shift in at.shifts])
        return np.asarray(np.abs(self._shift_da[at.key][:, None] - shifts_da) < 1e-4)

    def heavy(self, at: LabelSite) -> np.ndarray:
        return self._shift_da[at.key] > 0

    def together(self, first: LabelSite, second: LabelSite) -> Together:
        have = self.has(first) & self.has(second)
        one, other = self.heavy(first)[have], self.heavy(second)[have]
        return Together(*(int(each.sum()) for each in (one & other, one & ~other, ~one & other, ~one & ~other)))

    def separate_labels(self, sites: Sequence[LabelSite]) -> list[list[LabelSite]]:
        """Groups of sites that turn heavy together."""
        group = np.arange(len(sites))
        for (i, one), (j, other) in combinations(enumerate(sites), 2):
            if _one_label(one, other, self.together(one, other)):
                group[group == group[j]] = group[i]
        return [[at for at, own in zip(sites, group, strict=True) if own == number] for number in dict.fromkeys(group)]

    def unlabelled_sites(self, sites: Sequence[LabelSite]) -> list[LabelSite]:
        """Those that stay light in peptides that are heavy elsewhere: searched, but not part of the sample's label."""
        found = []
        for leader, at in permutations(sites, 2):
            pair = self.together(leader, at)
            stays_light = pair.first > max(pair.both, _FEW_HITS - 1, 0.03 * sum(pair))
            stays_light &= pair.second < 0.2 * pair.first
            # K and R seldom share a peptide, but a residue that cells were fed is heavy as often as another.
            expected = self.has(at).sum() * self.heavy(leader).sum() / max(self.has(leader).sum(), 1)
            never = not at.reagent and expected >= ENOUGH_HITS and self.heavy(at).sum() <= 0.05 * expected
            if (stays_light or (never and not leader.reagent)) and leader not in found:
                found.append(at)
        return list(dict.fromkeys(found))


def _one_label(one: LabelSite, other: LabelSite, pair: Together) -> bool:
    fed = all(not at.reagent and at.site != "c" for at in (one, other))
    apart = pair.first + pair.second
    often_apart = apart > (10 if fed else 0.5) * pair.both and apart > 0.1 * sum(pair)
    if often_apart and min(pair.first, pair.second) >= _FEW_HITS:
        return False
    same_shifts = one.with_unshifted().shifts == other.with_unshifted().shifts
    same_reagent = bool(one.reagent) and one.reagent == other.reagent
    return pair.agree or fed or one.site == other.site or same_shifts or same_reagent
