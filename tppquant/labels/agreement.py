"""What the hits say of a search's isotopic pairs: which are in the sample, and which belong to one label."""

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import NOTHING
from tppquant.identifications.table import Identifications
from tppquant.labels.label import Label, LabelSite
from tppquant.labels.sampled_hits import read_hits

_FEW_HITS = 5
_ENOUGH_HITS = 20


class Together(NamedTuple):
    """Counts of the hits that have two sites, by which of them are heavy."""

    both: int
    first: int
    second: int
    neither: int

    @property
    def agree(self) -> bool:
        return self.both >= _FEW_HITS and self.first + self.second < 0.1 * self.both


def with_light(at: LabelSite) -> LabelSite:
    return at._replace(shifts=(NOTHING, *filter(None, at.shifts)))


class SeenForms:
    """Which form of each site each hit of a sample has."""

    def __init__(self, sample: Identifications, sites: Sequence[LabelSite]) -> None:
        whole = [with_light(at) for at in sites]
        # By site and reagent: for each hit, the shift in Da; NaN without the site, or with two forms of it.
        self._shift_da = {at[:2]: np.full(len(sample), np.nan) for at in sites}
        for rows, readings, counts in read_hits(sample, Label("", "", tuple(whole))) if sites else ():
            for at in whole:
                own = [index for index, reading in enumerate(readings) if reading.at == at]
                shifts_da = np.array([at.shifts[readings[index].channel].mass_da for index in own])
                low = np.where(counts[:, own] > 0, shifts_da, np.inf).min(axis=1, initial=np.inf)
                high = np.where(counts[:, own] > 0, shifts_da, -np.inf).max(axis=1, initial=-np.inf)
                self._shift_da[at[:2]][rows] = np.where(low == high, low, np.nan)

    def has(self, at: LabelSite) -> np.ndarray:
        return np.asarray(np.isfinite(self._shift_da[at[:2]]))

    def forms(self, at: LabelSite) -> np.ndarray:
        """(hits, shifts): whether a hit has this form of the site."""
        shifts_da = np.array([shift.mass_da for shift in at.shifts])
        return np.asarray(np.abs(self._shift_da[at[:2]][:, None] - shifts_da) < 1e-4)

    def heavy(self, at: LabelSite) -> np.ndarray:
        return self._shift_da[at[:2]] > 0

    def together(self, first: LabelSite, second: LabelSite) -> Together:
        have = self.has(first) & self.has(second)
        one, other = self.heavy(first)[have], self.heavy(second)[have]
        return Together(*(int(each.sum()) for each in (one & other, one & ~other, ~one & other, ~one & ~other)))


def unlabelled_sites(sites: Sequence[LabelSite], seen: SeenForms) -> list[LabelSite]:
    """Those that stay light in peptides that are heavy elsewhere: searched, but not part of the sample's label."""
    found = []
    for leader, at in permutations(sites, 2):
        pair = seen.together(leader, at)
        stays_light = pair.first > max(pair.both, _FEW_HITS - 1, 0.03 * sum(pair)) and pair.second < 0.2 * pair.first
        # K and R seldom share a peptide, but a residue that cells were fed is heavy as often as another.
        expected = seen.has(at).sum() * seen.heavy(leader).sum() / max(seen.has(leader).sum(), 1)
        never = not at.reagent and expected >= _ENOUGH_HITS and seen.heavy(at).sum() <= 0.05 * expected
        if (stays_light or (never and not leader.reagent)) and leader not in found:
            found.append(at)
    return list(dict.fromkeys(found))


def separate_labels(sites: Sequence[LabelSite], seen: SeenForms) -> list[list[LabelSite]]:
    """Groups of sites that turn heavy together."""
    group = np.arange(len(sites))
    for (i, one), (j, other) in combinations(enumerate(sites), 2):
        if _one_label(one, other, seen.together(one, other)):
            group[group == group[j]] = group[i]
    return [[at for at, own in zip(sites, group, strict=True) if own == number] for number in dict.fromkeys(group)]


def _one_label(one: LabelSite, other: LabelSite, pair: Together) -> bool:
    fed = all(not at.reagent and at.site != "c" for at in (one, other))
    apart = pair.first + pair.second
    if (
        min(pair.first, pair.second) >= _FEW_HITS
        and apart > (10 if fed else 0.5) * pair.both
        and apart > 0.1 * sum(pair)
    ):
        return False
    same_shifts = with_light(one).shifts == with_light(other).shifts
    same_reagent = bool(one.reagent) and one.reagent == other.reagent
    return pair.agree or fed or one.site == other.site or same_shifts or same_reagent
