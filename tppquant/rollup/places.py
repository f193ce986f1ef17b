"""Where peptides lie in proteins."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.table import Identifications
from tppquant.rollup.grouping import with_leucine

_WORD = 7  # residues by which a peptide is looked up; nearly all have as many
_RESIDUES_AT_ONCE = 1 << 22


class Database(NamedTuple):
    path: Path
    names: list[str]
    sequences: list[str]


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
                if not is_decoy(name):
                    own[name] = own.get(name) or (starts[number] if number < len(starts) else 0)
    return named


def find_places(peptides: set[str], named: Named, database: Database | None) -> dict[str, list[Place]]:
    """Each peptide's places, or none. Those in the protein with most peptides come first, so that its own agree."""
    evidence = Counter(name for proteins in named.values() for name in proteins)
    found = _occurrences(peptides, database) if database else {}
    places = {}
    for peptide in peptides:
        own = _credible(found.get(peptide, []), named[peptide])
        own = own or [Place(name, start) for name, start in named[peptide].items() if start]
        places[peptide] = sorted(set(own), key=lambda place: (-evidence[place.protein], place))
    return places


def _credible(found: list[Place], names: Mapping[str, int]) -> list[Place]:
    """Those that the search names, and those that its enzyme would have cut as well: some searches name only one."""

    def cut_after(place: Place) -> str:
        return place.residues[place.start - 2].replace("R", "K") if place.start > 2 else ""

    own = [place._replace(protein=name) for place in found for name in names if _same_protein(place.protein, name)]
    cuts, taken = (
        {"", *map(cut_after, own)} | ({"K"} if any(place.start <= 2 for place in own) else set()),
        names.keys(),
    )
    others = (place for place in found if not any(_same_protein(place.protein, name) for name in taken))
    return own + [place for place in others if not own or cut_after(place) in cuts]


def _same_protein(in_database: str, name: str) -> bool:
    """A search may keep only the accession, or the whole header."""
    return in_database == name.partition(" ")[0] or name in in_database.split("|")[1:]


def _occurrences(peptides: set[str], database: Database) -> dict[str, list[Place]]:
    """I and L are one, as they are to a search."""
    entries = [entry for entry in zip(database.names, database.sequences, strict=True) if not is_decoy(entry[0])]
    text = with_leucine("\n".join(sequence for _, sequence in entries))
    starts = np.cumsum([0, *(len(sequence) + 1 for _, sequence in entries)])
    by_word: dict[str, list[str]] = defaultdict(list)
    for peptide in filter(None, peptides):
        by_word[with_leucine(peptide)[:_WORD]].append(peptide)
    found = defaultdict(list)
    for word, at in _words_in(text, list(by_word)):
        for peptide in by_word[word]:
            if text.startswith(with_leucine(peptide), at):
                entry = int(np.searchsorted(starts, at, "right")) - 1
                found[peptide].append(Place(entries[entry][0], at - int(starts[entry]) + 1, entries[entry][1]))
    return found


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
