"""Reading the rank-1 PSMs and the declared modifications of a pepXML."""

import re
from collections.abc import Callable, Iterator
from math import inf, isfinite, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES
from tppquant.errors import TppquantError
from tppquant.formats.scores import meaning_of, read_localisation, shift_in
from tppquant.formats.tpp.hits import PEPXML, HitFinder
from tppquant.formats.xml.stream import READ_BYTES, XmlFile
from tppquant.formats.xml.tags import AttributeReader, Block, measure, number
from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.table import DeclaredModification, Identifications, Localisation, Search, SiteMasses
from tppquant.table import as_columns

# Whole daltons are enough to tell what an engine's `mass` includes, in average masses too.
_NOMINAL_DA = {site: round(composition.mass_da) for site, composition in BARE_SITES.items()}


class Hit(NamedTuple):
    """A query's rank-1 hit, as a row of `Identifications`."""

    search: int
    position: int
    spectrum: str
    native_id: str
    scan: int
    retention_seconds: float
    charge: int
    sequence: str
    site_masses_da: SiteMasses
    calculated_mass_da: float
    precursor_mass_da: float
    proteins: tuple[str, ...]
    ends_protein: bool
    probability: float
    expect: float
    decoy: bool
    faims_volts: float
    q_value: float = nan
    score: float = nan
    score_name: str = ""
    localisation: Localisation = ()


# Called with a block and a stretch of it: a run's header with None, or a hit's children with the hit.
Visitor = Callable[[Block, int, int, Hit | None], None]

_NATIVE_ID = re.compile(r"(?:\w+=\S+ )*(?:scan|scanId|index|spectrum|experiment|file|scanEnd)=\S+")
_USUAL_SCORES = 'expect|EValue|evalue|e-value|[^"]*[qQ].?[vV]alue'
_MAX_CACHED_TAGS = 100_000
_BASE_NAME = re.compile(rb'<msms_run_summary\s[^<]*?\bbase_name="([^"]*)"')
_LONGEST_RUN_TAG = 1 << 13


def read_pepxml(path: Path) -> Identifications:
    """Read a pepXML in any encoding, gzipped or not. Of tied rank-1 hits the first is taken."""
    psms = _table(path, read_runs(path))
    if not np.isnan(psms.probability).all():
        psms.q_value[:] = nan  # PeptideProphet has the last word
    elif (psms.decoy & np.isnan(psms.expect) & np.isnan(psms.q_value)).any():  # rare, and slower to read
        psms = _table(path, read_runs(path, every_score=True))
        psms.score[~np.isnan(psms.expect)] = nan
    return psms


def _table(path: Path, runs: "list[_Run]") -> Identifications:
    columns = as_columns(Hit._fields, (hit for run in runs for hit in run.hits))
    return Identifications.of(path, (run.finished() for run in runs), **columns)


def read_runs(path: Path, visitor: Visitor | None = None, threads: int = 1, every_score: bool = False) -> "list[_Run]":
    """A `visitor` is for a caller that needs the text around each hit."""
    reader = _Reader(visitor, every_score)
    for block in XmlFile.at(path, PEPXML).checked_blocks(threads):
        reader.read(block)
    if not reader.queries:
        raise TppquantError(f"{path}: holds no spectrum_query, so there is nothing to quantify")
    return reader.runs


def sole_run_name(path: Path) -> str | None:
    """A quick guess from the raw bytes at the one spectrum file that a pepXML names; None for several or none."""
    names: set[bytes] = set()
    with path.open("rb") as file:
        chunk = b""
        while len(names) < 2 and (more := file.read(READ_BYTES)):
            chunk = chunk[-_LONGEST_RUN_TAG:] + more
            names.update(_BASE_NAME.findall(chunk) if b"<msms_run_summary" in chunk else ())
    return names.pop().decode(errors="replace") if len(names) == 1 else None


class _Run:
    """An `msms_run_summary`, whose header ends at `stop`."""

    def __init__(self, block: Block, tag: re.Match[str], stop: int) -> None:
        def all_of(names: str) -> list[dict[str, str]]:
            return [block.attributes(found) for found in block.find(names, tag.end(), stop)]

        parameters = {found.get("name"): found.get("value", "") for found in all_of("parameter")}
        self.decoy_prefix = parameters.get("decoy_prefix") or parameters.get("DecoyPrefix") or ""
        self.attributes = block.attributes(tag)
        self.search = next(iter(all_of("search_summary")), {})
        self.declarations = all_of("aminoacid_modification|terminal_modification")
        self.hits: list[Hit] = []
        self.proteins: dict[tuple[str, ...], tuple[tuple[str, ...], bool]] = {}

    def judge(self, proteins: tuple[str, ...]) -> tuple[tuple[str, ...], bool]:
        """A peptide that any target protein holds is no decoy."""
        self.proteins[proteins] = proteins, all(is_decoy(name, self.decoy_prefix) for name in proteins)
        return self.proteins[proteins]

    def finished(self) -> Search:
        peptides = [(hit.sequence, hit.site_masses_da) for hit in self.hits]
        return Search(
            spectra=self.attributes.get("base_name", ""),
            spectra_format=self.attributes.get("raw_data", ""),
            modifications=_declared_modifications(self.declarations, peptides),
            average_masses=self.search.get("precursor_mass_type", "").lower() == "average",
        )


class _Children(dict[str, tuple]):
    """The meaning of a hit's child tags, by their text: most recur thousands of times."""

    def __init__(self, every_score: bool) -> None:
        self.every_score = every_score
        self.readers = {
            "mod_aminoacid_mass": AttributeReader("position", "mass"),
            "modification_info": AttributeReader("mod_nterm_mass", "mod_cterm_mass"),
            "alternative_protein": AttributeReader("protein"),
            "peptideprophet_result": AttributeReader("probability"),
            "ptmprophet_result": AttributeReader("ptm_peptide", "ptm"),
            "search_score": AttributeReader("name", "value"),
        }

    def pattern(self, block: Block) -> re.Pattern[str]:
        """Takes a child from its name up to the next tag, and passes over scores that are plainly of no use."""
        names = "|".join(self.readers) + ("" if self.every_score else f'(?! name="(?!{_USUAL_SCORES}|[^"]*&))')
        return re.compile(block.opening("NAMES").pattern.replace("(NAMES)", f"((?:{names})") + "[^<]*+)")

    def __missing__(self, text: str) -> tuple:
        name = text.split(None, 1)[0].partition("/")[0].partition(">")[0]
        values = self.readers[name].read(text, len(name))
        meaning: tuple
        if name == "mod_aminoacid_mass":
            meaning = "site", (int(values[0]), measure(values[1] or "none"))
        elif name == "modification_info":
            meaning = "termini", [(end, measure(mass)) for end, mass in enumerate(values) if mass]  # N is 0, C is 1
        elif name == "alternative_protein":
            meaning = "protein", values
        elif name == "peptideprophet_result":
            meaning = "probability", float(values[0] or nan)
        elif name == "ptmprophet_result":
            meaning = "localisation", read_localisation(values[0], shift_in(values[1]))
        else:
            meaning = self._score(*values)
        if len(self) < _MAX_CACHED_TAGS:
            self[text] = meaning
        return meaning

    def _score(self, name: str, value: str) -> tuple:
        column, sign, rank = meaning_of(name)
        if column == "score" and self.every_score and value:
            return column, (rank, sign * float(value), name)
        return (column, float(value or nan)) if column in ("expect", "q_value") else ("", nan)


class _Reader:
    def __init__(self, visitor: Visitor | None, every_score: bool) -> None:
        self.visitor = visitor
        self.runs: list[_Run] = []
        self.queries = 0
        self.children = _Children(every_score)
        self.finder = HitFinder("peptide", "protein", "peptide_next_aa", "calc_neutral_pep_mass")
        self.query = AttributeReader(
            "spectrum",
            "spectrumNativeID",
            "native_id",
            "start_scan",
            "retention_time_sec",
            "assumed_charge",
            "precursor_neutral_mass",
            "compensation_voltage",
        )

    def read(self, block: Block) -> None:
        find_children = self.children.pattern(block).findall
        for tag, stop, hit, end, values in self.finder.top_hits(block):
            if tag[1] == "msms_run_summary":
                self.runs.append(_Run(block, tag, stop))
                if self.visitor:
                    self.visitor(block, tag.start(), stop, None)
                continue
            if not self.runs:
                raise block.error(tag.start(), "a spectrum_query stands outside any msms_run_summary")
            if hit is not None:
                query = self.query.read(block.tags, tag.end())
                try:
                    psm = self._psm(query, values, find_children(block.tags, hit.end(), end))
                except ValueError as error:
                    name = block.attributes(tag).get("spectrum", "")
                    raise block.impossible_number(tag, f"query {name!r}", error) from error
                self.runs[-1].hits.append(psm)
                if self.visitor:
                    self.visitor(block, hit.end(), end, psm)
            self.queries += 1

    def _psm(self, query: tuple[str, ...], hit: tuple[str, ...], children: list[str]) -> Hit:
        spectrum, native_id, other_id, scan, seconds, charge, precursor_da, volts = query
        _, sequence, protein, next_residue, calculated_da = hit
        proteins: tuple[str, ...] = (protein,)
        sites: list[tuple[int, float]] = []
        confidence = {"probability": nan, "expect": nan, "q_value": nan}
        score = inf, nan, ""
        localisation: Localisation = ()
        for kind, value in map(self.children.__getitem__, children):
            if kind == "site":
                if not 0 <= value[0] <= len(sequence) + 1:
                    raise ValueError(f"position {value[0]} in {sequence}")
                sites.append(value)
            elif kind in confidence:
                confidence[kind] = value
            elif kind == "termini":
                sites += [(end * (len(sequence) + 1), mass_da) for end, mass_da in value]
            elif kind == "protein":
                proteins += value
            elif kind == "score":
                score = min(score, value)
            elif kind == "localisation":
                localisation += value
        sites.sort()
        run = self.runs[-1]
        proteins, decoy = run.proteins.get(proteins) or run.judge(proteins)
        scan_number, charge_number = int(scan or 0), int(charge)
        if not (-(2**62) < scan_number < 2**62 and -1000 < charge_number < 1000):
            raise ValueError(f"scan {scan} at charge {charge}")
        return Hit(
            len(self.runs) - 1,
            self.queries,
            spectrum,
            native_id or other_id or (spectrum if "=" in spectrum and _NATIVE_ID.fullmatch(spectrum) else ""),
            scan_number,
            measure(seconds),
            charge_number,
            sequence,
            tuple(sites),
            measure(calculated_da),
            measure(precursor_da),
            proteins,
            next_residue == "-",
            confidence["probability"],
            confidence["expect"],
            decoy,
            float(volts) if volts else nan,
            confidence["q_value"],
            score[1],
            score[2],
            localisation,
        )


def _declared_modifications(
    declarations: list[dict[str, str]], hits: list[tuple[str, SiteMasses]]
) -> tuple[DeclaredModification, ...]:
    """In one form, whichever engine wrote them.

    `massdiff` is believed. `mass` is often wrong, and only shows whether a variable shift replaces a static one.
    """
    masses = {found: _mass_da(tag.get("mass", "")) for tag in declarations for found in _as_written(tag)}
    static = dict.fromkeys(_NOMINAL_DA, 0.0)
    for found in masses:
        if not found.variable and found.site in static:
            static[found.site] += found.shift_da
    result = []
    for found, mass_da in masses.items():
        under = static.get(found.site, 0.0) if found.variable else 0.0
        # Engines that stack the two also write such a mass, so it takes a hit to prove it.
        replaces = (
            abs(under) > 0.5
            and abs(mass_da - found.shift_da - _NOMINAL_DA[found.site]) < 0.5
            and _carried(found.site, mass_da, hits)
        )
        result.append(found._replace(shift_da=found.shift_da - under) if replaces else found)
    return tuple(found for found in result if abs(found.shift_da) > 1e-6)


def _as_written(tag: dict[str, str]) -> Iterator[DeclaredModification]:
    shift_da = _mass_da(tag.get("massdiff", ""))
    variable = tag.get("variable", "").strip().upper() in ("Y", "1", "TRUE")
    protein_terminus = tag.get("protein_terminus", "").strip() in ("Y", "y", "n", "c", "nc", "C")  # "N" is "no"
    if "aminoacid" in tag:
        sites = tag["aminoacid"].upper()
        variable |= protein_terminus or bool(tag.get("peptide_terminus"))  # it is not on every such residue
    else:
        sites = tag.get("terminus", "").lower()
    for site in sites:
        if site.isalpha() and isfinite(shift_da):
            yield DeclaredModification(site, shift_da, variable, protein_terminus)


def _carried(site: str, mass_da: float, hits: list[tuple[str, SiteMasses]]) -> bool:
    return any(
        abs(mass - mass_da) < 0.02 and f"n{sequence}c"[position] == site
        for sequence, masses in hits
        for position, mass in masses
    )


def _mass_da(text: str) -> float:
    return number(text.replace("+-", "-"))  # as old SEQUEST converters write negative shifts
