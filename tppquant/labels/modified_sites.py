"""Each PSM's modified sites: its variable modifications, and its label where that marks a residue."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.modifications import PRECISE_DA, StatedMass, common_modification
from tppquant.identifications.table import Localisation, Search
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.hit_sites import HitSites, SiteReading
from tppquant.labels.label import Label
from tppquant.status import Status
from tppquant.table import Rows

_SAME_SHIFT_DA = 0.06  # PTMProphet names a modification by the mass that the user typed
# What handling does to any protein's peptides in both samples alike, and what most proteins have at their start.
_INCIDENTAL = {
    "Oxidation": "MW", "Deamidated": "NQ", "Ammonia-loss": "nQC", "Dehydrated": "nE", "Carbamidomethyl": "C",
    "Acetyl": "n",
}  # fmt: skip
_DERIVATISED = "CKn"  # where alkylation and tags go, which is all that searches fix
_NOT_OF_THIS_PEPTIDE = (
    Status.MIXED_LABELS, Status.CONFLICTING_MODIFICATIONS, Status.UNKNOWN_RESIDUE, Status.LOW_PROBABILITY,
    Status.PRECURSOR_MISMATCH, Status.UNREADABLE_MODIFICATION,
)  # fmt: skip


class Mark(NamedTuple):
    """One modification on one site of a peptide."""

    position: int  # from 1; the N-terminus is 0 and the C-terminus one after the last residue
    name: str
    shift_da: float
    is_label: bool = False


Marks = tuple[Mark, ...]


@dataclass(frozen=True)
class ModifiedSites(Rows):
    """A row for each PSM. One that is no evidence of its peptide, such as a decoy, has no marks."""

    marks: np.ndarray  # Marks, ascending
    localisation: np.ndarray  # the probability of its least sure mark; NaN if the search gives none
    modified: np.ndarray  # bool: by anything but the label, even if that has no place
    regulated: np.ndarray  # bool: by something that may change apart from the protein


def modified_sites(labelled: LabelledPsms) -> ModifiedSites:
    psms, label = labelled.psms, labelled.label
    marks = np.empty(len(psms), object)
    for search, rows in psms.by_search():
        marks[rows] = _marks_of(HitSites(psms.take(rows), search, label), search, label)
    unplaced = np.array(["?" in form for form in labelled.forms], bool)
    modified = unplaced | np.array([any(not mark.is_label for mark in own) for own in marks], bool)
    regulated = unplaced | np.array(list(map(_is_regulated, psms.sequence, marks)), bool)
    for row in np.flatnonzero(unplaced | psms.decoy | np.isin(labelled.status, _NOT_OF_THIS_PEPTIDE)).tolist():
        marks[row] = ()
    return ModifiedSites(marks, _localise(marks, psms.sequence, psms.localisation), modified, regulated)


def site_notes(sites: ModifiedSites) -> list[str]:
    marked = sites.marks.astype(bool)
    if not marked.any():
        note = "No identified peptide has a variable modification or a label that marks residues, so there is no site."
    elif (marked & sites.regulated).any() and np.isnan(sites.localisation[sites.regulated]).all():
        note = "The search has no localisation probabilities, so each site is where the engine put it, however unsure."
    else:
        return []
    return [note]


def _marks_of(sites: HitSites, search: Search, label: Label) -> np.ndarray:
    """For each PSM."""
    static = _static(sites, search)
    of_reading = [_site_marks(reading, static, label) for reading in sites.readings]
    marks: list[Marks] = [()] * len(sites.sequences)
    marked = np.flatnonzero(np.array(list(map(bool, of_reading)))[sites.index])
    hits = sites.hit[marked]
    for hit, position, index in np.column_stack([hits, marked - sites.starts[hits], sites.index[marked]]).tolist():
        marks[hit] += tuple(Mark(position, *mark) for mark in of_reading[index])
    return np.fromiter(marks, object)[sites.hit_of_psm]


def _site_marks(reading: SiteReading, static: set[tuple[str, str]], label: Label) -> list[tuple[str, float, bool]]:
    """Each `Mark` of a site, without its position."""
    variable = [other for other in reading.others if (reading.site, other.name) not in static]
    marks = [(other.name, other.composition.mass_da, False) for other in variable]
    if label.marks_sites and reading.at:
        shift_da = reading.at.reagent.mass_da
        known = common_modification(reading.site, StatedMass(shift_da, PRECISE_DA))
        otherwise = f"{shift_da:+.4f}" if "=" in label.name else label.title
        marks.append((known.name if known else otherwise, shift_da, True))
    return marks


def _static(sites: HitSites, search: Search) -> set[tuple[str, str]]:
    """(site, name). In a search that declares nothing, it is what every such site has."""
    counts: Counter[tuple[str, str]] = Counter()
    for reading, count in zip(sites.readings, np.bincount(sites.index).tolist(), strict=False):
        for other in reading.others if count else ():
            counts[reading.site, other.name] += count
    if not search.modifications:
        letters = "".join(f"n{sequence}c" for sequence in sites.sequences)
        return {key for key, count in counts.items() if key[0] in _DERIVATISED and count == letters.count(key[0])}
    fixed = {(site, other.name) for site, _ in counts for other in sites.reader.static(site).others}
    return {(site, name) for site, name in fixed if can_be_fixed(name)}


def can_be_fixed(name: str) -> bool:
    """A short or an enriched list of peptides can have a phosphate on every such residue, as if it were fixed."""
    return name != "Phospho"


def _is_regulated(sequence: str, marks: Marks) -> bool:
    return any(not mark.is_label and not is_incidental(f"n{sequence}c"[mark.position], mark.name) for mark in marks)


def is_incidental(site: str, name: str) -> bool:
    return site in _INCIDENTAL.get(name, "")


def _localise(marks: np.ndarray, sequences: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Moves `marks` to the places that the search finds likeliest, and returns each PSM's probability."""
    probability = np.full(len(marks), nan)
    rows = np.flatnonzero(marks.astype(bool)).tolist()
    if not stated[rows].astype(bool).any():
        return probability
    scored: dict[int, dict[str, float]] = {}
    takers: dict[str, set[str]] = defaultdict(set)  # of each modification that was localised, the residues
    for row in rows:
        marks[row], scored[row] = _likeliest(marks[row], stated[row], len(sequences[row]))
        for mark in marks[row]:
            if mark.name in scored[row]:
                takers[mark.name].add(f"n{sequences[row]}c"[mark.position])
    for row in rows:
        # Where others of its kind were localised and it was not, it is sure only if it has no other place.
        for name, copies in Counter(mark.name for mark in marks[row]).items():
            if name in takers and name not in scored[row]:
                scored[row][name] = 1.0 if sum(map(f"n{sequences[row]}c".count, takers[name])) <= copies else 0.0
        probability[row] = min(scored[row].values(), default=nan)
    return probability


def _likeliest(marks: Marks, stated: Localisation, length: int) -> tuple[Marks, dict[str, float]]:
    """With the probability of each modification that `stated` speaks of."""
    placed, scored = [], {}
    for name in dict.fromkeys(mark.name for mark in marks):
        own = [mark for mark in marks if mark.name == name]
        places = _places(own, stated, length)
        if len(places) >= len(own):
            assigned = {mark.position for mark in own}
            best = sorted(places, key=lambda position: (-places[position], position not in assigned))[: len(own)]
            own, scored[name] = [own[0]._replace(position=position) for position in best], places[best[-1]]
        placed += own
    return tuple(sorted(placed)), scored


def _places(own: list[Mark], stated: Localisation, length: int) -> dict[int, float]:
    """The probability of each position, for the copies of one modification."""
    if stated and stated[0][1] < 0:
        return {mark.position: stated[0][2] for mark in own}
    stated = tuple(each for each in stated if each[1] <= length + 1)
    named = {
        position: chance for shift_da, position, chance in stated if abs(shift_da - own[0].shift_da) < _SAME_SHIFT_DA
    }
    unnamed = {position: chance for shift_da, position, chance in stated if isnan(shift_da)}
    return named or (unnamed if all(mark.position in unnamed for mark in own) else {})
