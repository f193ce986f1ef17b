"""What a file says about its proteins, and finding a protein in several such files under any form of its name."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import PureWindowsPath
from typing import NamedTuple

from tppquant.identifications.decoys import DecoyMarks, is_decoy
from tppquant.identifications.headers import Naming, read_header, stated_genes

_CONTAMINANT_MARK = r"(?i:CON__?|cont(?:am(?:inant)?)?_|cRAP[_-])"
_UNIPROT = r"[OPQ][0-9][A-Z0-9]{3}[0-9]|[A-NR-Z][0-9](?:[A-Z][A-Z0-9]{2}[0-9]){1,2}"
_MARKED = re.compile(rf"(?:^|(?<=\|)){_CONTAMINANT_MARK}")
_ISOFORM = re.compile(rf"({_UNIPROT})-\d+")
_VERSIONED = re.compile(r"(ENS[A-Z]*P\d{11}|[A-Z]{2,3}_?\d{5,}|IPI\d+)\.\d+")
_WORD = re.compile(r"[A-Za-z0-9]+")
_BEFORE_AN_ACCESSION = {"sp", "tr", "ref", "gb", "emb", "dbj", "lcl"}


class SearchedDatabase(NamedTuple):
    name: str = ""  # of its file
    version: str = ""

    @classmethod
    def at(cls, location: str, version: str = "") -> "SearchedDatabase":
        """From a path of any system. Programs write a word such as "none" where they have to name one."""
        name = PureWindowsPath(location.strip()).name
        return cls(
            *("" if text.casefold() in ("none", "unknown", "null") else text for text in (name, version.strip()))
        )


@dataclass
class Catalogue:
    """By the file's own names of the proteins. The headers are as written: few of a database's are ever asked for."""

    headers: dict[str, str] = field(default_factory=dict)  # what follows the name
    stated: dict[str, Naming] = field(default_factory=dict)  # what the file has apart from a header
    databases: list[SearchedDatabase] = field(default_factory=list)

    def add_database(self, database: SearchedDatabase) -> None:
        if database.name and database not in self.databases:
            self.databases.append(database)

    def add(self, other: "Catalogue") -> None:
        """What is known already stays."""
        for name, header in other.headers.items():
            if header and not self.headers.get(name):
                self.headers[name] = header
        for name, naming in other.stated.items():
            known = self.stated.setdefault(name, naming)
            if known != naming:
                self.stated[name] = _completed([known, naming])
        for database in other.databases:
            self.add_database(database)

    def naming(self, name: str) -> Naming:
        stated = self.stated.get(name, Naming())
        from_header = read_header(name.partition(" ")[0], self.headers.get(name, ""))
        return _completed([stated._replace(gene=stated_genes(stated.gene)), from_header])


def look_up(names: Collection[str], catalogues: Sequence[Catalogue], marks: DecoyMarks) -> dict[str, Naming]:
    """Each fact comes from the closest match of the name that has it, and among equals from the first catalogue.

    A decoy is nobody, and speaks for nobody: its header is usually a copy of its target's.
    """
    forms = {name: _forms(name) for name in names if not is_decoy(name, marks)}
    wanted = {form for own in forms.values() for form in own}
    entries = [_entries(catalogue, wanted, marks) for catalogue in catalogues]
    found = dict.fromkeys(names, Naming())
    for name, own in forms.items():
        matches = dict.fromkeys((at, each[form]) for form in own for at, each in enumerate(entries) if form in each)
        found[name] = _completed([*(catalogues[at].naming(entry) for at, entry in matches), _from_name(name)])
    return found


def _completed(namings: Iterable[Naming]) -> Naming:
    found = Naming()
    for each in namings:
        # A species' name and its number must be of one organism.
        organism = found if found.species or found.taxid else each
        found = Naming(found.gene or each.gene, found.description or each.description, *organism[2:])
    return found


def _from_name(name: str) -> Naming:
    """Some searches keep the whole header as the name. Other words after a space are just part of a name."""
    word, _, rest = name.partition(" ")
    found = read_header(word, rest)
    return found if found.gene or found.species or "|" in word else Naming()


def _entries(catalogue: Catalogue, wanted: set[str], marks: DecoyMarks) -> dict[str, str]:
    """The catalogue's name for each of the wanted forms that it has."""
    found: dict[str, str] = {}
    # A form is made of whole words of its name, which rules out most of a large database at little cost.
    words = {max(_WORD.findall(form), key=len, default="") for form in wanted}
    for known in (catalogue.stated, catalogue.headers):
        for name in (name for name in known if name in wanted or not words.isdisjoint(_WORD.findall(name))):
            forms = wanted.intersection((name, *_accessions(name), *_entry_name(name)))
            if forms and not is_decoy(f"{name} {catalogue.headers.get(name, '')}", marks):
                found |= {form: name for form in forms if form == name or form not in found}
    return found


def _forms(name: str) -> list[str]:
    """Under which to look for a protein, the most exact first. An isoform is of the same gene as its protein."""
    accessions = list(_accessions(name))
    proteins = (isoform[1] for each in accessions if (isoform := _ISOFORM.fullmatch(each)))
    return list(dict.fromkeys((name, name.partition(" ")[0], *accessions, *proteins)))


def _accessions(name: str) -> Iterator[str]:
    """P12345 of sp|P12345|X_HUMAN or of CON__P12345; NP_000005.3 and NP_000005 of gi|1|ref|NP_000005.3|."""
    word = name.partition(" ")[0]
    parts = _MARKED.sub("", word).split("|")
    found = [part for before, part in pairwise(parts) if before in _BEFORE_AN_ACCESSION and part]
    if parts[0] == "gi":
        found.append("|".join(parts[:2]))
    elif (len(parts) == 1 and word == name) or _VERSIONED.fullmatch(parts[0]) or re.fullmatch(_UNIPROT, parts[0]):
        found.append(parts[0])
    for accession in found:
        yield accession
        if versioned := _VERSIONED.fullmatch(accession):
            yield versioned[1]


def _entry_name(name: str) -> list[str]:
    """X_HUMAN of sp|P12345|X_HUMAN, which is all that Mascot keeps. Isoforms have their protein's."""
    parts = name.split("|")
    return parts[2:] if len(parts) == 3 and parts[0] in ("sp", "tr") and "-" not in parts[1] else []
