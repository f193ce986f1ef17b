"""What an mzIdentML says around its results: proteins, their groups, peptides, spectrum files and modifications."""

import re
from collections.abc import Iterator
from itertools import chain, combinations
from math import isfinite, nan
from typing import NamedTuple
from urllib.parse import unquote

from tppquant.chemistry.compositions import BARE_SITES, RESIDUES
from tppquant.formats.searches.peptides import MAX_PEPTIDE_CHARACTERS, Peptide, unreadable_peptide
from tppquant.formats.searches.vocabularies import named_shift_da
from tppquant.formats.xml.tags import Block, number
from tppquant.identifications.table import DeclaredModification, SiteMasses

TAGS = "DBSequence|Peptide|PeptideEvidence|SpectraData|SearchModification|MassTable|SpectrumIdentificationProtocol"
TAGS += "|ProteinAmbiguityGroup"
TRUE = ("true", "1")
_OF_EVIDENCE = "id dBSequence_ref peptide_ref isDecoy post start"

_LINKED = re.compile("(?i)cross-?link")
_TERMINI = {
    "MS:1001189": ("n", False),
    "MS:1001190": ("c", False),
    "MS:1002057": ("n", True),
    "MS:1002058": ("c", True),
}
_AVERAGE_PRECURSORS = "MS:1001212"
_AGREEMENT_DA = 0.05
_LARGEST_DA = 1e5
_MOST_STATICS = 4  # whose every combination is tried

_REPRESENTATIVE = {"MS:1002403", "MS:1001591"}  # the second is "anchor protein", from before version 1.2
_LEADING, _GROUP_PASSES = "MS:1002401", "MS:1002415"
_FOLLOWING = {"MS:1002402", "MS:1001596", "MS:1001597", "MS:1001598", "MS:1001599"}  # not leading, subset, subsumable


class Evidence(NamedTuple):
    """A peptide's place in a protein, each by its id."""

    protein: str
    peptide: str
    decoy: bool
    last: bool  # the peptide ends the protein
    start: int  # from 1, or 0


class Member(NamedTuple):
    """Of a protein group."""

    name: str
    passes: bool
    terms: frozenset[str]


class SearchTables:
    """Each by its id. Given a protXML, idconvert uses ids a second time, and the results mean the first."""

    def __init__(self) -> None:
        self.proteins: dict[str, str] = {}
        self.peptides: dict[str, Peptide] = {}
        self.evidence: dict[str, Evidence] = {}
        self.spectra: dict[str, str] = {}
        self.residue_shifts_da: dict[str, dict[str, float]] = {}  # of a table of masses, as for 15N
        self.groups: list[list[Member]] = []
        self.average_masses = False
        self._by_protocol: list[list[DeclaredModification]] = [[]]

    def read(self, block: Block, tag: re.Match[str]) -> None:
        """One of `TAGS`."""
        match tag[1]:
            case "PeptideEvidence":
                name, protein, peptide, decoy, following, start = block.values(tag, _OF_EVIDENCE)
                position = int(start) if start.isdecimal() and len(start) < 10 else 0
                self.evidence.setdefault(name, Evidence(protein, peptide, decoy in TRUE, following == "-", position))
            case "Peptide":
                self.peptides.setdefault(block.values(tag, "id")[0], _peptide(block, tag))
            case "DBSequence":
                name, accession = block.values(tag, "id accession")
                self.proteins[name] = accession or name
            case "ProteinAmbiguityGroup":
                self.groups.append(_group(block, tag, self.proteins))
            case "SpectraData":
                name, location, title = block.values(tag, "id location name")
                self.spectra[name] = _local_path(location) or title
            case "SpectrumIdentificationProtocol":
                self._by_protocol.append([])
                self.average_masses |= any(term == _AVERAGE_PRECURSORS for term, _ in _names(block, tag))
            case "SearchModification":
                self._by_protocol[-1] += _declared(block, tag)
            case "MassTable":
                residues = (block.values(each, "code mass") for each in block.inside(tag, "Residue"))
                masses_da = {code: number(mass, _LARGEST_DA) for code, mass in residues}
                shifts_da = {code: da - RESIDUES[code].mass_da for code, da in masses_da.items() if code in RESIDUES}
                shifts_da = {code: round(da, 5) for code, da in shifts_da.items() if 0.5 < abs(da) < _LARGEST_DA}
                self.residue_shifts_da[block.values(tag, "id")[0]] = shifts_da

    @property
    def modifications(self) -> list[DeclaredModification]:
        """Of all searches. One is static only if it is so in each, which a light and a heavy search are not."""
        protocols = list(filter(None, self._by_protocol))
        found = []
        for modification in chain.from_iterable(protocols):
            everywhere = all(modification in protocol for protocol in protocols)
            found.append(modification if everywhere else modification._replace(variable=True))
        return list(dict.fromkeys(found))


def _names(block: Block, tag: re.Match[str]) -> list[tuple[str, ...]]:
    """The accession and the name of each term in an element."""
    return [block.values(term, "accession name") for term in block.inside(tag, "cvParam")]


def _peptide(block: Block, tag: re.Match[str]) -> Peptide:
    sequence, shifts_da, unplaced_da, unread = "", [], 0.0, []
    for child in block.inside(tag, "PeptideSequence|Modification|SubstitutionModification"):
        if child[1] == "PeptideSequence":
            sequence = "".join(block.content(child).split()).upper()
            continue
        location, mass, replacement = block.values(child, "location monoisotopicMassDelta replacementResidue")
        position = int(location) if location.isdecimal() and len(location) < 9 else -1
        if child[1] == "SubstitutionModification" and 0 < position <= len(sequence) and len(replacement) == 1:
            sequence = sequence[: position - 1] + replacement + sequence[position:]
            continue
        terms = _names(block, child)
        shift_da = _shift_da(mass, terms)
        misplaced = position > len(sequence) + 1 or (location and position < 0)
        if misplaced or not isfinite(shift_da) or child[1] != "Modification":
            unread.append(f"{terms[-1][1] if terms else mass or 'unknown'}@{location}")
        elif location:
            shifts_da.append((position, shift_da))
        else:
            unplaced_da += shift_da
    if unread or len(sequence) > MAX_PEPTIDE_CHARACTERS or not (sequence.isalpha() or not sequence):
        return unreadable_peptide(" ".join([sequence, *unread]), sequence)
    return Peptide(sequence, tuple(each for each in shifts_da if each[1]), unplaced_da)


def _declared(block: Block, tag: re.Match[str]) -> Iterator[DeclaredModification]:
    mass, fixed, sites = block.values(tag, "massDelta fixedMod residues")
    terms = _names(block, tag)
    shift_da, variable = _shift_da(mass, terms), fixed not in TRUE
    ends = [_TERMINI[term] for term, _ in terms if term in _TERMINI]
    residues = [site for site in sites if site in RESIDUES]
    if "-term" in sites:  # some write the terminus in place of a residue
        ends, residues = ends or [(sites[0].lower(), False)], []
    if abs(shift_da) > 1e-6:
        for site in residues:
            yield DeclaredModification(site, shift_da, variable or bool(ends))
        for site, of_protein in () if residues else ends:
            if site in BARE_SITES:
                yield DeclaredModification(site, shift_da, variable, of_protein)


def as_calculated(
    peptide: Peptide, statics: list[DeclaredModification], residue_shifts_da: dict[str, float], mass_da: float
) -> Peptide:
    """With the shifts that are in the calculated mass but not listed: a table's residues, and static modifications."""
    if peptide.unreadable:
        return peptide
    sites, listed = f"n{peptide.sequence}c", peptide.shifts_da
    if residue_shifts_da:
        own = ((position, residue_shifts_da[site]) for position, site in enumerate(sites) if site in residue_shifts_da)
        peptide = peptide._replace(shifts_da=(*peptide.shifts_da, *own))
    lacking = list(filter(None, (_unlisted(each, sites, listed) for each in statics)))[:_MOST_STATICS]
    for count in range(len(lacking), 0, -1):
        for chosen in combinations(lacking, count):
            stacked = peptide._replace(shifts_da=sum(chosen, peptide.shifts_da))
            if abs(stacked.mass_da - mass_da) < _AGREEMENT_DA:
                return stacked
    return peptide


def _unlisted(static: DeclaredModification, sites: str, listed: SiteMasses) -> SiteMasses:
    has_it = {position for position, da in listed if abs(da - static.shift_da) < _AGREEMENT_DA}
    return tuple((at, static.shift_da) for at, site in enumerate(sites) if site == static.site and at not in has_it)


def _shift_da(mass: str, terms: list[tuple[str, ...]]) -> float:
    """NaN if it is not known, or links two peptides."""
    if any(_LINKED.search(name) for _, name in terms):
        return nan
    if mass:
        return round(number(mass, _LARGEST_DA), 6)
    return next(filter(None, (named_shift_da(text) for term in terms for text in term if text)), nan)


def _local_path(location: str) -> str:
    """Writers give a path or a URI. Of one on another host only the name can help."""
    path = unquote(location) if re.search("^file:|%20", location) else location
    if found := re.match(r"(?i)file:(?:/{1,4}(?=[A-Za-z]:)|//(?:localhost)?(?=/)|(?!//))", path):
        return path[found.end() :]
    return path.rpartition("/")[2] if "://" in path else path


def _group(block: Block, tag: re.Match[str], proteins: dict[str, str]) -> list[Member]:
    members, after, end = [], tag.end(), block.element_end(tag)
    for member in block.find("ProteinDetectionHypothesis", tag.end(), end):
        given, after = block.attributes(member), block.element_end(member)
        terms = frozenset(accession for accession, _ in _names(block, member))
        name = proteins.get(given.get("dBSequence_ref", ""), given.get("id", ""))  # idconvert has only the id
        members.append(Member(name, given.get("passThreshold") in TRUE, terms))
    own = map(block.attributes, block.find("cvParam", after, end))
    if verdict := next((each.get("value", "") for each in own if each.get("accession") == _GROUP_PASSES), ""):
        passes = verdict.lower() in TRUE
        if not passes or not any(member.passes for member in members):
            return [member._replace(passes=passes) for member in members]
    return members


def protein_groups(groups: list[list[Member]]) -> tuple[tuple[str, ...], ...]:
    """The proteins that pass, those that a representative stands for together and after it.

    A group without one may be a cluster of distinct proteins, as ProteinProphet's are, so its members stay apart.
    """
    # Some writers apply no threshold, and say "false".
    judged = any(member.passes for group in groups for member in group)
    entries: list[tuple[str, ...]] = []
    for group in groups:
        members = [member for member in group if member.passes or not judged]
        first = [member.name for member in members if member.terms & _REPRESENTATIVE][:1]
        names = [member.name for member in members if _LEADING in member.terms or not member.terms & _FOLLOWING]
        entries += [tuple(dict.fromkeys(first + names))] if first else [(name,) for name in names]
    return tuple(dict.fromkeys(entries))
