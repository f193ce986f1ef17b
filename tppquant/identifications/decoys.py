"""Telling decoy proteins by name, for the formats that have no flag for them."""

import re

_DECOY = re.compile(
    r"(?i:decoy|xxx|rev|reversed?|random|shuffled?)[_|:-]|Reversed?\b|DECOY|###R(?:EV|ND)###"
    r"|.*\|(?:DECOY|rev)_|.*[_:](?i:reversed|decoy)$"
)
_REV_PROTEIN = re.compile(r"REV_[A-Z][A-Z0-9]{2,4}$")  # UniProt's name for the Rev protein of a retrovirus


def is_decoy(protein: str, declared_prefix: str = "") -> bool:
    if declared_prefix and protein.startswith(declared_prefix):
        return True
    return bool(_DECOY.match(protein)) and not _REV_PROTEIN.match(protein)
