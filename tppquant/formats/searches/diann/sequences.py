"""A peptide as DIA-NN writes it: (mTRAQ)AAS(UniMod:21)K(mTRAQ), or in version 1 (mTRAQ-n-4)AASK(mTRAQ-K-4)."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from tppquant.formats.searches.peptides import MAX_PEPTIDE_CHARACTERS

Tags = tuple[tuple[int, str], ...]  # (position, name); the N-terminus is 0

_TAG = re.compile(r"\(((?>(?:[^()]++|\([^()]*+\))+))\)|\[([^\[\]]++)\]")  # a name may have brackets of its own
_OF_A_CHANNEL = re.compile(r"(.+)-([A-Zn])-([^-]+)")
_PROBABILITY = re.compile(r"([A-Z]*)\{([01](?:[.,]\d*)?(?:[eE]-\d+)?)\}")
_PROTEIN_SITES = re.compile(r"\[([^\[\]]+):([A-Z]\d{1,9}(?:,[A-Z]\d{1,9})*)\]")


class Tagged(NamedTuple):
    """The same for every channel of a peptide."""

    sequence: str
    tags: Tags = ()
    unreadable: str = ""  # the text, if it is no peptide

    def site(self, position: int) -> str:
        return self.sequence[position - 1] if position else "n"

    @property
    def text(self) -> str:
        """As version 2 writes it."""
        text, end = "", 0
        for position, name in self.tags:
            text, end = f"{text}{self.sequence[end:position]}({name})", position
        return self.unreadable or text + self.sequence[end:]


def read_sequence(text: str) -> tuple[Tagged, str, str]:
    """The peptide; and the label's name and the channel, if its tags tell them.

    A tag counts once on a site. DIA-NN repeats that of a label each time that it is applied to a library.
    """
    pieces = _TAG.split(text[:MAX_PEPTIDE_CHARACTERS])
    sequence, tags, channels = pieces[0], dict[tuple[int, str], None](), set()
    for at in range(1, len(pieces), 3):
        name, terminal, channel = _name_and_channel(pieces[at] or pieces[at + 1])
        tags[0 if terminal else len(sequence), name] = None
        sequence += pieces[at + 2]
        if channel:
            channels.add((name, channel))
    readable = sequence.isascii() and sequence.isalpha() and sequence.isupper()
    if not readable or len(channels) > 1 or len(text) > MAX_PEPTIDE_CHARACTERS:
        return Tagged("".join(filter(str.isalpha, sequence)).upper(), unreadable=text), "", ""
    return Tagged(sequence, tuple(sorted(tags))), *(channels.pop() if channels else ("", ""))


@lru_cache(maxsize=4096)
def _name_and_channel(tag: str) -> tuple[str, bool, str]:
    """And, between them, whether it says that it is on the N-terminus."""
    found = _OF_A_CHANNEL.fullmatch(tag[:200])
    return (found[1], found[2] == "n", found[3]) if found else (tag, False, "")


def site_probabilities(text: str) -> Iterator[tuple[int, float]]:
    """(position, probability) from AAS(UniMod:21){0.79}PPT{0.21}PIR2."""
    position = 0
    for letters, probability in _PROBABILITY.findall(_TAG.sub("", text[:MAX_PEPTIDE_CHARACTERS])):
        position += len(letters)
        yield position, min(float(probability.replace(",", ".")), 1.0)


def peptide_starts(peptide: Tagged, protein_sites: str, label_tag: str) -> dict[str, int]:
    """Its position in each protein, from 1, where the modified sites of [P1:S112,K119];[P2:S12,K19] allow only one."""
    modified, starts = {max(position, 1) for position, _ in peptide.tags}, {}
    for protein, listed in _PROTEIN_SITES.findall(protein_sites[:MAX_PEPTIDE_CHARACTERS]):
        options = [
            {int(site[1:]) - position + 1 for position in modified if peptide.site(position) == site[0]}
            for site in listed.split(",")
        ]
        if len(common := set.intersection(*options)) > 1:  # the label's sites need not be listed, but the others are
            places = {int(site[1:]) for site in listed.split(",")}
            others = [max(position, 1) for position, name in peptide.tags if name != label_tag]
            common = {start for start in common if all(start + position - 1 in places for position in others)}
        if len(common) == 1 and (start := common.pop()) > 0:
            starts[protein] = start
    return starts
