"""Which of several entries for one protein is the one that people know it by, from UniProt's forms of names."""

import re

from tppquant.identifications.proteins import InferredProtein

# Bare, between bars, or after a mark such as CON__.
_ACCESSION = re.compile(r"(?:^|\||_)([A-Z][0-9][A-Z0-9]*)(?:-([0-9]{1,4}))?(?:\||$)")
# Without `sp|` or `tr|` only the length tells: nearly all accessions of ten characters are unreviewed.
_UNREVIEWED = re.compile(r"(?:^|_)tr\||^[A-Z][0-9][A-Z][A-Z0-9]{2}[0-9][A-Z][A-Z0-9]{2}[0-9]$")


def standing(name: str) -> tuple[bool, int]:
    """Lower leads: reviewed before unreviewed, then a canonical entry before its isoforms, which go by number."""
    word = name.partition(" ")[0]
    accession = _ACCESSION.search(word)
    return bool(_UNREVIEWED.search(word)), int(accession[2] or 0) if accession else 0


def by_standing(name: str) -> tuple[bool, int, str]:
    """A key to sort names by."""
    return *standing(name), name


def without_isoform(name: str) -> str:
    """Equal for a protein and its isoforms: the accession without the isoform's number, or else the name."""
    accession = _ACCESSION.search(name.partition(" ")[0])
    return accession[1] if accession else name


def led_by(protein: InferredProtein, alike: tuple[str, ...]) -> InferredProtein:
    """Under the name of the best of its entries that are `alike` in their peptides. Its leader wins a tie."""
    leader = min((protein.name, *alike), key=standing)
    if leader == protein.name:
        return protein
    others = (protein.name, *(name for name in protein.indistinguishable if name != leader))
    same = without_isoform(leader) == without_isoform(protein.name)
    description = re.sub(r"^Isoform .+? of ", "", protein.description) if same else ""
    return protein._replace(name=leader, indistinguishable=others, description=description)
