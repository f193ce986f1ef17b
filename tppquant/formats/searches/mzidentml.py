"""mzIdentML 1.1 to 1.3: the best item of each spectrum, the peptides and modifications, and the protein groups."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations
from math import inf, isfinite, isnan, nan
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES, PROTON_DA, RESIDUES
from tppquant.errors import TppquantError
from tppquant.formats.find import run_name
from tppquant.formats.mobility import mobility_in_title, stated_mobility
from tppquant.formats.opening import encoding_of, first_bytes
from tppquant.formats.scores import declared_marks, meaning_of
from tppquant.formats.searches.columns import for_each_distinct, spectrum_names, with_ranks
from tppquant.formats.searches.peptides import MAX_PEPTIDE_CHARACTERS, Peptide, identifications, static_modifications
from tppquant.formats.searches.vocabularies import named_shift_da
from tppquant.formats.titles import scan_in, with_titles
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block, measure, number
from tppquant.identifications.catalogue import Catalogue, SearchedDatabase
from tppquant.identifications.decoys import NO_MARKS
from tppquant.identifications.headers import Naming, taxid_in
from tppquant.identifications.table import DeclaredModification, Identifications, SiteMasses
from tppquant.table import text_column

_RECORDS = "DBSequence|Peptide|PeptideEvidence|SpectrumIdentificationResult|ProteinAmbiguityGroup"
_TAGS = f"{_RECORDS}|SpectraData|SearchDatabase|SearchModification|MassTable|SpectrumIdentificationProtocol"
MZIDENTML = Dialect("mzIdentML", "MzIdentML", _RECORDS)

_OF_EVIDENCE = "id dBSequence_ref peptide_ref isDecoy post start"
_OF_ITEM = "chargeState experimentalMassToCharge calculatedMassToCharge peptide_ref massTable_ref passThreshold"
_OF_TERM = "accession name value unitAccession unitName"
_TRUE = ("true", "1")
_ROOT = re.compile(r"<(?:[\w.-]+:)?([Mm])zIdentML[\s>]")
_TIMES = ("MS:1000016", "MS:1000894", "MS:1001114")
_SCANS = ("MS:1001115", "MS:1000797", "MS:1003057")
_TITLE, _FAIMS = "MS:1000796", "MS:1001581"
_MOBILITIES = ("MS:1002815", "MS:1002476")  # 1/K0, and drift time, as which OpenMS writes that too
_MOBILITY_NAME = re.compile(r"(?i)(?:inverse[ _]?(?:reduced[ _]?)?)?ion[ _]?mobility|1/K0|IM")  # of a userParam
_DESCRIPTION, _TAXID, _SPECIES, _GENE = "MS:1001088", "MS:1001467", "MS:1001469", "MS:1000934"
_FILE_IN_ID = re.compile(r"=\d+ file=(\S+)")
_SECONDS_EACH = {"UO:0000031": 60.0, "UO:0000010": 1.0, "UO:0000032": 3600.0, "min": 60.0, "sec": 1.0, "hou": 3600.0}
_MEASURES = ("probability", "expect", "q_value", "score")

_LINKED = re.compile("(?i)cross-?link")
_ENDS = {"MS:1001189": ("n", False), "MS:1001190": ("c", False), "MS:1002057": ("n", True), "MS:1002058": ("c", True)}
_AVERAGE_PRECURSORS = "MS:1001212"
_AGREEMENT_DA = 0.05
_LARGEST_DA = 1e5
_MOST_STATICS = 4  # whose every combination is tried

_REPRESENTATIVE = {"MS:1002403", "MS:1001591"}  # the second is "anchor protein", from before version 1.2
_LEADING, _GROUP_PASSES = "MS:1002401", "MS:1002415"
_FOLLOWING = {"MS:1002402", "MS:1001596", "MS:1001597", "MS:1001598", "MS:1001599"}  # not leading, subset, subsumable


class _Evidence(NamedTuple):
    """A peptide's place in a protein, each by its id."""

    protein: str
    peptide: str
    decoy: bool
    last: bool  # the peptide ends the protein
    start: int  # from 1, or 0


class _Member(NamedTuple):
    """Of a protein group."""

    name: str
    passes: bool
    terms: frozenset[str]


def is_mzidentml(path: Path) -> bool:
    return _root(path) is not None


def _root(path: Path) -> re.Match[str] | None:
    head = first_bytes(path)
    text = re.sub(r"(?s)<!--.*?-->|<[?!][^>]*>", "", head[:20_000].decode(encoding_of(head), "replace"))
    return _ROOT.match(text.lstrip("\ufeff \t\r\n]>"))


def read_mzidentml(path: Path) -> Identifications:
    if (root := _root(path)) and root[1] == "m":
        raise TppquantError(f"{path}: this is mzIdentML 1.0; export it as 1.1 or later")
    reader = _Reader()
    for block in XmlFile(path, MZIDENTML).checked_blocks():
        for tag in block.find(_TAGS):
            reader.read(block, tag)
    if not reader.hits:
        raise TppquantError(f"{path}: none of its spectra has a peptide, so there is nothing to quantify")

    columns: dict[str, Any] = {
        name: np.array(values) if isinstance(values[0], int | float) else np.fromiter(values, object, len(values))
        for name, values in reader.hits.items()
    }
    files, written, tables, evidence = (columns.pop(name) for name in ("file", "peptide", "mass_table", "evidence"))
    titles, timed_without_unit = columns.pop("title"), columns.pop("timed_without_unit")
    if _lacks_protons(written, columns["calculated_mass_da"] + PROTON_DA * columns["charge"]):
        for name in ("precursor_mass_da", "calculated_mass_da"):
            columns[name] += PROTON_DA * columns["charge"]
    statics = static_modifications(reader.modifications)
    peptides = for_each_distinct(
        lambda hit: _as_calculated(hit[0], statics, reader.residue_shifts_da.get(hit[1], {}), hit[2]),
        zip(written, tables, np.nan_to_num(columns["calculated_mass_da"]).round(2).tolist(), strict=True),
    )
    proteins, starts, decoy, ends_protein = zip(*for_each_distinct(reader.proteins_of, evidence), strict=True)
    columns["ion_mobility"] = stated_mobility(columns["ion_mobility"])
    columns["below_threshold"] &= not columns["below_threshold"].all()  # some writers apply none, and say "false"
    columns["score"][np.isfinite(columns["expect"]) | np.isfinite(columns["probability"])] = nan
    psms = identifications(
        path,
        files,
        peptides,
        stated=reader.modifications,
        proteins=np.fromiter(proteins, object, len(proteins)),
        decoy=np.array(decoy),
        ends_protein=ends_protein,
        starts=starts,
        **columns,
    )
    searches = tuple(
        search._replace(average_masses=reader.average_masses, unknown_time_unit=bool(timed_without_unit[rows].any()))
        for search, rows in psms.by_search()
    )
    psms = with_titles(replace(psms, searches=searches), titles)
    names = text_column(spectrum_names(files, psms.scan, psms.charge, psms.native_id))
    return replace(
        _with_other_files(psms, list(filter(None, reader.spectra.values()))),
        spectrum=with_ranks(names, psms.position),
        protein_groups=_protein_groups(reader.groups),
        decoy_marks=reader.decoy_marks,
        catalogue=reader.catalogue,
    )


def _with_other_files(psms: Identifications, listed: list[str]) -> Identifications:
    """A PSM that names no file may be of any listed one. IP2 searches a copy of each run, named with H, as heavy."""
    other_runs = psms.other_runs.copy()
    for search, rows in psms.by_search():
        name, copied = run_name(search.spectra), search.spectra_format.lower() == ".ms2"
        others = tuple(listed) if not name else (name[1:],) if copied and name[0] in "HM" and name[1:] else ()
        for row in rows.tolist() if others else ():
            other_runs[row] = other_runs[row] or others
    return replace(psms, other_runs=other_runs)


def _lacks_protons(peptides: np.ndarray, with_protons_da: np.ndarray) -> bool:
    """Early versions of MS-GF+ give the neutral mass over the charge as m/z."""
    step = len(peptides) // 200 + 1
    fitting = np.abs(with_protons_da[::step] - [each.mass_da for each in peptides[::step]]) < 0.003
    return bool(fitting.mean() > 0.5)


class _Reader:
    """Keeps what results refer to by its id.

    Given a protXML, idconvert uses ids a second time, and the results mean the first.
    """

    def __init__(self) -> None:
        self.hits: dict[str, list[Any]] = defaultdict(list)  # in columns
        self.results = 0
        self.proteins: dict[str, str] = {}
        self.peptides: dict[str, Peptide] = {}
        self.evidence: dict[str, _Evidence] = {}
        self.spectra: dict[str, str] = {}
        self.residue_shifts_da: dict[str, dict[str, float]] = {}  # of a table of masses, as for 15N
        self.groups: list[list[_Member]] = []
        self.average_masses = False
        self.decoy_marks = NO_MARKS
        self.catalogue = Catalogue()
        self._by_protocol: list[list[DeclaredModification]] = [[]]

    def read(self, block: Block, tag: re.Match[str]) -> None:
        """One of `_TAGS`."""
        match tag[1]:
            case "SpectrumIdentificationResult":
                try:
                    self._read_result(block, tag)
                except ValueError as error:
                    raise block.impossible_number(tag, "this result", error) from error
                except KeyError as error:
                    said = str(error)[:80]
                    raise block.error(tag.start(), f"this result refers to {said}, which is not defined") from error
                self.results += 1
            case "PeptideEvidence":
                name, protein, peptide, decoy, following, start = block.values(tag, _OF_EVIDENCE)
                position = int(start) if start.isdecimal() and len(start) < 10 else 0
                self.evidence.setdefault(name, _Evidence(protein, peptide, decoy in _TRUE, following == "-", position))
            case "Peptide":
                self.peptides.setdefault(block.values(tag, "id")[0], _peptide(block, tag))
            case "DBSequence":
                name, accession = block.values(tag, "id accession")
                self.proteins[name] = accession or name
                _describe(block, tag, accession or name, self.catalogue)
            case "ProteinAmbiguityGroup":
                self.groups.append(_group(block, tag, self.proteins))
            case "SpectraData":
                name, location, title = block.values(tag, "id location name")
                self.spectra[name] = _local_path(location) or title
            case "SearchDatabase":
                location, title, version = block.values(tag, "location name version")
                self.catalogue.add_database(SearchedDatabase.at(_local_path(location) or title, version))
                self._read_decoy_marks(block, tag)
            case "SpectrumIdentificationProtocol":
                self._read_decoy_marks(block, tag)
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

    def proteins_of(self, evidence: tuple[_Evidence, ...]) -> tuple[tuple[str, ...], tuple[int, ...], bool, bool]:
        """With the peptide's start in each, whether all are decoys, and whether the peptide ends the first."""
        starts: dict[str, int] = {}
        for each in evidence:
            starts.setdefault(self.proteins.get(each.protein, each.protein), each.start)
        decoy, last = (all(each.decoy for each in evidence), evidence[0].last) if evidence else (False, False)
        return tuple(starts), tuple(starts.values()) if any(starts.values()) else (), decoy, last

    def _read_decoy_marks(self, block: Block, tag: re.Match[str]) -> None:
        parameters = {name: value for _, name, value, _, _ in _terms(block, tag.end(), block.element_end(tag))}
        self.decoy_marks = self.decoy_marks.joined(declared_marks(parameters))

    def _read_result(self, block: Block, tag: re.Match[str]) -> None:
        native_id, spectra, name = block.values(tag, "spectrumID spectraData_ref name")
        end = block.element_end(tag)
        items = list(block.find("SpectrumIdentificationItem", tag.end(), end))
        if items and (native_id or spectra):  # idconvert adds results without a spectrum for a protXML's peptides
            of_spectrum = [*_terms(block, block.element_end(items[-1]), end), (_TITLE, "", name, "", "")]
            for item in _best(block, items):
                self._read_item(block, item, native_id, self._file_of(native_id, spectra), of_spectrum)

    def _file_of(self, native_id: str, spectra: str) -> str:
        """Or "". Proteome Discoverer refers to its own export of all runs' spectra, and puts the run into the id."""
        if "file=" in native_id and (found := _FILE_IN_ID.search(native_id)):
            return self.spectra.get(found[1], "")
        if spectra:
            return self.spectra[spectra]
        return next(iter(self.spectra.values())) if len(self.spectra) == 1 else ""

    def _read_item(
        self, block: Block, item: re.Match[str], native_id: str, file: str, of_spectrum: list[tuple[str, ...]]
    ) -> None:
        charge, mz, calculated_mz, peptide, mass_table, passed = block.values(item, _OF_ITEM)
        stop = block.element_end(item)
        references = block.find("PeptideEvidenceRef", item.end(), stop)
        names = (block.values(each, "peptideEvidence_ref")[0] for each in references)
        evidence = tuple(self.evidence[name] for name in names if name)
        if not peptide and evidence:
            peptide = evidence[0].peptide
        if not peptide:
            return
        if abs(z := int(charge or 0)) >= 1000:
            raise ValueError(f"charge {charge}")
        terms = _terms(block, item.end(), stop)
        hit = {
            "position": self.results,
            "file": file,
            "native_id": native_id,
            "charge": z,
            "precursor_mass_da": _measure(mz) * abs(z) - PROTON_DA * z,
            "calculated_mass_da": _measure(calculated_mz) * abs(z) - PROTON_DA * z,
            "peptide": self.peptides[peptide],
            "mass_table": mass_table,
            "evidence": evidence,
            "below_threshold": passed not in (*_TRUE, ""),
        }
        for name, value in (hit | _place(native_id, of_spectrum + terms) | _confidence(terms)).items():
            self.hits[name].append(value)


def _describe(block: Block, tag: re.Match[str], protein: str, catalogue: Catalogue) -> None:
    """From a DBSequence."""
    terms = {accession: value for accession, _, value, _, _ in _terms(block, tag.end(), block.element_end(tag))}
    title = block.values(tag, "name")[0]
    if header := terms.get(_DESCRIPTION) or title * (" " in title):  # a name of one word is another identifier
        catalogue.headers[protein] = header
    stated = Naming(terms.get(_GENE, ""), "", terms.get(_SPECIES, ""), taxid_in(terms.get(_TAXID, "")))
    if any(stated):
        catalogue.stated[protein] = stated


def _best(block: Block, items: list[re.Match[str]]) -> list[re.Match[str]]:
    """The first of rank 1 for each precursor: a spectrum may be tried in several charges, or hold several ions.

    Rank 0 means unranked, so then the scores decide.
    """
    first: dict[tuple[str, float], re.Match[str]] = {}
    unranked = []
    for item in items:
        rank, charge, mz = block.values(item, "rank chargeState experimentalMassToCharge")
        if int(rank or 0) == 1:
            first.setdefault((charge, round(_measure(mz), 2) if _measure(mz) > 0 else 0), item)
        elif not int(rank or 0):
            unranked.append(item)

    def merit(item: re.Match[str]) -> list[float]:
        said = _confidence(_terms(block, item.end(), block.element_end(item)))
        ranking = said["probability"], -said["q_value"], -said["expect"], said["score"]
        return [-inf if isnan(each) else each for each in ranking]

    return list(first.values()) or ([max(unranked, key=merit)] if unranked else [])


def _terms(block: Block, start: int, stop: int) -> list[tuple[str, ...]]:
    return [block.values(each, _OF_TERM) for each in block.find("cvParam|userParam", start, stop)]


def _measure(text: str) -> float:
    """Writers put 0 or -1 for none."""
    value = measure(text)
    return value if value > 0 else nan


def _place(native_id: str, terms: list[tuple[str, ...]]) -> dict[str, Any]:
    """An id that counts a peak list's entries names no scan. A bare number may, and the spectra will show."""
    scan, title, time, seconds_each, volts = scan_in(native_id) if "=" in native_id else 0, "", nan, None, nan
    mobility = nan
    for accession, name, value, unit, unit_name in terms:
        if accession in _TIMES and isnan(time):
            first = re.match(r"[^\s,;]*?(?=(?<=\d)-|[\s,;]|$)", value.strip())  # summed spectra have a list or a range
            time = _measure(first[0] if first else "")
            seconds_each = _SECONDS_EACH.get(unit_name[:3].lower()) or _SECONDS_EACH.get(unit)
        elif accession in _SCANS and not scan and (digits := re.match(r"\d{1,15}\b", value)):
            scan = int(digits[0])
        elif accession == _TITLE:
            title = title or value
        elif accession == _FAIMS:
            volts = float(value or nan)
        elif (accession in _MOBILITIES if accession else _MOBILITY_NAME.fullmatch(name)) and number(value) > 0:
            mobility = number(value)  # the item's come last, and so outrank the spectrum's
    if not scan and re.fullmatch(r"\d+(?:-\d+)?", native_id):
        scan = scan_in(title) * (not title.isdecimal()) or scan_in(native_id)
    return {
        "scan": scan,
        "title": title or native_id.removeprefix("file=") * (not scan),  # an id may be a title, or a .dta file's name
        "retention_seconds": time * (seconds_each or 1),
        "timed_without_unit": time > 0 and not seconds_each,
        "faims_volts": volts,
        "ion_mobility": mobility if mobility > 0 else mobility_in_title(title or native_id),
    }


def _confidence(terms: list[tuple[str, ...]]) -> dict[str, Any]:
    """The best of each kind of score, under its column of `Identifications`."""
    best: dict[str, tuple[int, float, str]] = {}
    for _, name, value, _, _ in terms:
        column, sign, rank = meaning_of(name)
        if column and value and (column not in best or rank < best[column][0]):
            best[column] = rank, sign * float(value), name
    scores = {column: best[column][1] if column in best else nan for column in _MEASURES}
    return scores | {"score_name": best["score"][2] if "score" in best else ""}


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
        return Peptide.unread(" ".join([sequence, *unread]), sequence)
    return Peptide(sequence, tuple(each for each in shifts_da if each[1]), unplaced_da)


def _declared(block: Block, tag: re.Match[str]) -> Iterator[DeclaredModification]:
    mass, fixed, sites = block.values(tag, "massDelta fixedMod residues")
    terms = _names(block, tag)
    shift_da, variable = _shift_da(mass, terms), fixed not in _TRUE
    ends = [_ENDS[term] for term, _ in terms if term in _ENDS]
    residues = [site for site in sites if site in RESIDUES]
    if "-term" in sites:  # some write the terminus in place of a residue
        ends, residues = ends or [(sites[0].lower(), False)], []
    if abs(shift_da) > 1e-6:
        for site in residues:
            yield DeclaredModification(site, shift_da, variable or bool(ends))
        for site, of_protein in () if residues else ends:
            if site in BARE_SITES:
                yield DeclaredModification(site, shift_da, variable, of_protein)


def _as_calculated(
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


def _group(block: Block, tag: re.Match[str], proteins: dict[str, str]) -> list[_Member]:
    members, after, end = [], tag.end(), block.element_end(tag)
    for member in block.find("ProteinDetectionHypothesis", tag.end(), end):
        given, after = block.attributes(member), block.element_end(member)
        terms = frozenset(accession for accession, _ in _names(block, member))
        name = proteins.get(given.get("dBSequence_ref", ""), given.get("id", ""))  # idconvert has only the id
        members.append(_Member(name, given.get("passThreshold") in _TRUE, terms))
    own = map(block.attributes, block.find("cvParam", after, end))
    if verdict := next((each.get("value", "") for each in own if each.get("accession") == _GROUP_PASSES), ""):
        passes = verdict.lower() in _TRUE
        if not passes or not any(member.passes for member in members):
            return [member._replace(passes=passes) for member in members]
    return members


def _protein_groups(groups: list[list[_Member]]) -> tuple[tuple[str, ...], ...]:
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
