"""Where peptides lie in proteins."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cache, reduce
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.identifications.decoys import NO_MARKS, DecoyMarks, is_decoy
from tppquant.identifications.table import Identifications
from tppquant.rollup.canonical import standing, without_isoform
from tppquant.rollup.grouping import with_leucine

_WORD = 7  # residues by which a peptide is looked up; nearly all have as many
_RESIDUES_AT_ONCE = 1 << 22


class Database(NamedTuple):
    path: Path
    names: list[str]
    sequences: list[str]

    def without_decoys_of(self, searches: Iterable[Identifications]) -> "Database":
        """By the searches' own marks. The usual ones are known without a search."""
        marks = reduce(DecoyMarks.joined, (psms.decoy_marks for psms in searches), NO_MARKS)
        if marks == NO_MARKS:
            return self
        kept = [at for at, name in enumerate(self.names) if not marks.on(name)]
        return Database(self.path, [self.names[at] for at in kept], [self.sequences[at] for at in kept])


class Place(NamedTuple):
    protein: str  # by the search's name for it, if it has one
    start: int  # of the peptide, from 1
    residues: str = ""  # the protein's, if they are known


# For each peptide, the proteins that the search names, each with the peptide's start in it or 0.
Named = dict[str, dict[str, int]]


def has_places(searches: Iterable[Identifications], database: Database | None) -> bool:
    """Whether anything says where peptides lie in their proteins."""
    return database is not None or any(psms.starts.astype(bool).any() for psms in searches)


def named_proteins(searches: Iterable[Identifications]) -> Named:
    named: Named = defaultdict(dict)
    for psms in searches:
        rows = ~psms.decoy
        for sequence, names, starts in dict.fromkeys(
            zip(psms.sequence[rows], psms.proteins[rows], psms.starts[rows], strict=True)
        ):
            own = named[sequence]
            for number, name in enumerate(names):
                if not is_decoy(name, psms.decoy_marks):
                    own[name] = own.get(name) or (starts[number] if number < len(starts) else 0)
    return named


def find_places(peptides: set[str], named: Named, database: Database | None) -> dict[str, list[Place]]:
    """Each peptide's places, or none. Those in the protein with most peptides come first, so that its own agree.

    A protein's isoforms count with it and come after it: a peptide of an isoform's own renumbers no other.
    """
    evidence: Counter[str] = Counter()
    for name, peptides_named in Counter(name for proteins in named.values() for name in proteins).items():
        protein = without_isoform(name)
        evidence[protein] = max(evidence[protein], peptides_named)

    @cache
    def rank(name: str) -> tuple[int, bool, int]:
        return -evidence[without_isoform(name)], *standing(name)

    found = _occurrences(peptides, database) if database else {}
    places = {}
    for peptide in peptides:
        own = _credible(found.get(peptide, []), named[peptide])
        own = own or [Place(name, start) for name, start in named[peptide].items() if start]
        places[peptide] = sorted(set(own), key=lambda place: (rank(place.protein), place))
    return places


def lacking_proteins(named: Named, database: Database) -> tuple[list[str], int]:
    """The search's proteins for which the database has no sequence, and how many the search has in all."""
    # A peptide that was given no protein stands for one itself.
    names = {name for peptide, proteins in named.items() for name in proteins if name != peptide}
    entries = (entry for entry, sequence in zip(database.names, database.sequences, strict=True) if sequence)
    held = {name for own in _names_of(entries, names).values() for name in own}
    return sorted(names - held), len(names)


def _credible(found: list[Place], names: Collection[str]) -> list[Place]:
    """Those that the search names, and those that its enzyme would have cut as well: some searches name only one."""

    def cut_after(place: Place) -> str:
        return place.residues[place.start - 2].replace("R", "K") if place.start > 2 else ""

    names_of = _names_of({place.protein for place in found}, names)
    own = [Place(name, place.start, place.residues) for place in found for name in names_of[place.protein]]
    cuts = {"", *map(cut_after, own)} | ({"K"} if any(place.start <= 2 for place in own) else set())
    others = (place for place in found if not names_of[place.protein])
    return own + [place for place in others if not own or cut_after(place) in cuts]


def _names_of(entries: Iterable[str], names: Collection[str]) -> dict[str, set[str]]:
    """Which of a search's names mean each entry of a database. It may keep only the accession, or the whole header."""
    by_first_word = defaultdict(list)
    for name in names:
        by_first_word[name.partition(" ")[0]].append(name)
    return {
        entry: {*by_first_word.get(entry, ()), *(part for part in entry.split("|")[1:] if part in names)}
        for entry in entries
    }


def _occurrences(peptides: set[str], database: Database) -> dict[str, list[Place]]:
    """I and L are one, as they are to a search."""
    entries = [entry for entry in zip(database.names, database.sequences, strict=True) if not is_decoy(entry[0])]
    text = with_leucine("\n".join(sequence for _, sequence in entries))
    starts = [0, *accumulate(len(sequence) + 1 for _, sequence in entries)]
    found: dict[str, list[Place]] = {with_leucine(peptide): [] for peptide in peptides if peptide}
    # Variants of one peptide may begin alike in their thousands, but they have few lengths.
    lengths_of = defaultdict(set)
    for peptide in found:
        lengths_of[peptide[:_WORD]].add(len(peptide))
    for word, at in _words_in(text, list(lengths_of)):
        entry = bisect_right(starts, at) - 1
        for length in lengths_of[word]:
            if at + length <= len(text) and (peptide := text[at : at + length]) in found:
                found[peptide].append(Place(entries[entry][0], at - starts[entry] + 1, entries[entry][1]))
    return {peptide: found[with_leucine(peptide)] for peptide in peptides if peptide}


def _words_in(text: str, words: list[str]) -> Iterator[tuple[str, int]]:
    """Each word with each of its positions."""
    for word in (word for word in words if len(word) < _WORD):
        at = text.find(word)
        while at >= 0:
            yield word, at
            at = text.find(word, at + 1)
    whole = {word for word in words if len(word) == _WORD}
    wanted = np.sort(_codes("".join(whole))[::_WORD])
    for first in range(0, len(text), _RESIDUES_AT_ONCE) if whole else ():
        codes = _codes(text[first : first + _RESIDUES_AT_ONCE + _WORD - 1])
        hits = np.flatnonzero(wanted[np.searchsorted(wanted, codes).clip(max=len(wanted) - 1)] == codes) + first
        yield from ((text[at : at + _WORD], at) for at in hits.tolist())


def _codes(text: str) -> np.ndarray:
    """A number for the word that starts at each position."""
    letters = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    codes = np.zeros(max(len(letters) - _WORD + 1, 0), np.int64)
    for offset in range(_WORD):
        codes <<= 8
        codes |= letters[offset : offset + len(codes)]
    return codes
