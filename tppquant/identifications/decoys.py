"""Telling decoy proteins by name, for the formats that have no flag for them, or set it wrongly."""

import re
from typing import NamedTuple

_WORDS = r"decoy|dec|xxx|rev|reversed?|random|rnd|shuffled?|scrambled|pseudo|__id_decoy"
_DECOY = re.compile(
    rf"(?i:(?:{_WORDS})[_|:-]|#(?:decoy|reversed?|rev|rnd)#|xxx\.)|>?Reversed?\b|DECOY|###R(?:EV|ND)###|RRRRR"
    r"|.*\|(?:DECOY_|rev_|REV_(?=.*\|)|#DECOY#)|.*_REVERSED\||.*[_:-](?i:reversed?|decoy|shuffled?)$"
    # HIV1_rev, TRH-R and chr1_random are real, so these endings count only after an accession.
    r"|(?!chr)(?=.*(?:\||\d{4})).*(?:_(?i:rev|dec|xxx|random|pseudo)|-R)$"
)
_UNIPROT_NAME = re.compile(r"(?:REV|DEC)_[A-Z][A-Z0-9]{2,4}$")  # such as that of a retrovirus's Rev protein


class DecoyMarks(NamedTuple):
    """Those that a search declares or the user names, beside the usual ones."""

    prefixes: tuple[str, ...] = ()
    suffixes: tuple[str, ...] = ()

    @classmethod
    def of(cls, prefix: str = "", suffix: str = "") -> "DecoyMarks":
        return cls((prefix,) if prefix else (), (suffix,) if suffix else ())

    def joined(self, other: "DecoyMarks") -> "DecoyMarks":
        return DecoyMarks(*(tuple(dict.fromkeys(own + more)) for own, more in zip(self, other, strict=True)))

    def on(self, protein: str) -> bool:
        """Some programs mark the accession inside a name such as sp|P12345|NAME."""
        name = protein.partition(" ")[0]
        parts = (protein, name, *name.split("|")[1:2])
        return any(part.startswith(self.prefixes) or part.endswith(self.suffixes) for part in parts)


NO_MARKS = DecoyMarks()


def is_decoy(protein: str, marks: DecoyMarks = NO_MARKS) -> bool:
    if marks != NO_MARKS and marks.on(protein):
        return True
    name, _, description = protein.partition(" ")
    return description.endswith((":reversed", "_reversed")) or bool(
        _DECOY.match(name) and not _UNIPROT_NAME.match(name)
    )
