"""Reading the rank-1 PSMs and the declared modifications of a pepXML."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, reduce
from math import inf, isfinite, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES
from tppquant.errors import TppquantError
from tppquant.formats.mobility import mobility_in_title, stated_mobility
from tppquant.formats.scores import declared_marks, meaning_of, read_localisation, shift_in
from tppquant.formats.titles import with_titles
from tppquant.formats.xml.stream import READ_BYTES, Dialect, XmlFile
from tppquant.formats.xml.tags import AttributeReader, Block, measure, number
from tppquant.identifications.catalogue import Catalogue, SearchedDatabase
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks, is_decoy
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
    ion_mobility: float = nan


PEPXML = Dialect("pepXML", "msms_pipeline_analysis", "spectrum_query")

_OF_QUERY = "spectrum spectrumNativeID native_id start_scan retention_time_sec assumed_charge precursor_neutral_mass"
_OF_QUERY += " compensation_voltage ion_mobility"
_OF_HIT = "peptide protein peptide_next_aa calc_neutral_pep_mass"
_NATIVE_ID = re.compile(r"(?:\w+=\S+ )*(?:scan|scanId|index|spectrum|experiment|file|scanEnd)=\S+")
_USUAL_SCORES = 'expect|EValue|evalue|e-value|[^"]*[qQ].?[vV]alue'
_PROPHET_DECOY = re.compile(r"(?<!\S)DECOY=(\S+)")
_MAX_CACHED_TAGS = 100_000
_BASE_NAME = re.compile(rb'<msms_run_summary\s[^<]*?\bbase_name="([^"]*)"')
_LONGEST_RUN_TAG = 1 << 13


def read_pepxml(path: Path, marks: DecoyMarks = NO_MARKS) -> Identifications:
    """Read a pepXML in any encoding, gzipped or not. Of tied rank-1 hits the first is taken."""
    psms = _table(path, marks, every_score=False)
    if not np.isnan(psms.probability).all():
        psms.q_value[:] = nan  # PeptideProphet has the last word
    elif (psms.decoy & np.isnan(psms.expect) & np.isnan(psms.q_value)).any():  # rare, and slower to read
        psms = _table(path, marks, every_score=True)
        psms.score[~np.isnan(psms.expect)] = nan
    return with_titles(psms, psms.spectrum)


def _table(path: Path, marks: DecoyMarks, every_score: bool) -> Identifications:
    runs: dict[Run, list[Hit]] = {}
    catalogue = Catalogue()
    for _, _, _, run, hit in read_hits(path, every_score=every_score, marks=marks, catalogue=catalogue):
        if hit is None:
            runs[run] = []
        else:
            runs[run].append(hit)
    columns = as_columns(Hit._fields, (hit for hits in runs.values() for hit in hits))
    psms = Identifications.of(path, (run.search_with(hits) for run, hits in runs.items()), **columns)
    psms.ion_mobility[:] = stated_mobility(psms.ion_mobility)
    return replace(psms, decoy_marks=reduce(DecoyMarks.joined, (run.marks for run in runs), marks), catalogue=catalogue)


def read_hits(
    path: Path, threads: int = 1, every_score: bool = False, marks: DecoyMarks = NO_MARKS,
    catalogue: Catalogue | None = None,
) -> Iterator[tuple[Block, int, int, "Run", Hit | None]]:  # fmt: skip
    """Each run's header and each hit's children, as a block and a stretch of it, with the run and any hit.

    A `catalogue` is filled with what the file says of its proteins.
    """
    children, run, queries = _Children(every_score, catalogue), None, 0
    for block in XmlFile(path, PEPXML).checked_blocks(threads):
        for summary in () if run else block.find("peptideprophet_summary"):
            if found := _PROPHET_DECOY.search(block.values(summary, "options")[0]):
                marks = marks.joined(DecoyMarks.of(found[1]))
        find_children = children.pattern(block).findall
        for tag, stop, hit, end, values in top_hits(block, _OF_HIT):
            if tag[1] == "msms_run_summary":
                run = Run(block, tag, stop, run.number + 1 if run else 0, marks)
                if catalogue:
                    _add_databases(catalogue, block, tag.end(), stop)
                yield block, tag.start(), stop, run, None
                continue
            if run is None:
                raise block.error(tag.start(), "a spectrum_query stands outside any msms_run_summary")
            if hit is not None:
                query = block.values(tag, _OF_QUERY)
                meanings = map(children.__getitem__, find_children(block.tags, hit.end(), end))
                try:
                    psm = _psm(run, queries, query, values, meanings)
                except ValueError as error:
                    raise block.impossible_number(tag, f"query {query[0]!r}", error) from error
                if catalogue and psm.proteins[0] not in catalogue.headers:
                    catalogue.headers[psm.proteins[0]] = block.values(hit, "protein_descr")[0]
                yield block, hit.end(), end, run, psm
            queries += 1
    if not queries:
        raise TppquantError(f"{path}: holds no spectrum_query, so there is nothing to quantify")


def _add_databases(catalogue: Catalogue, block: Block, start: int, stop: int) -> None:
    for tag in block.find("search_database", start, stop):
        catalogue.add_database(SearchedDatabase.at(*block.values(tag, "local_path database_release_identifier")))


def top_hits(
    block: Block, names: str = ""
) -> Iterator[tuple[re.Match[str], int, re.Match[str] | None, int, tuple[str, ...]]]:
    """Finds the first hit of rank 1 in each query. Readers and writers share this, so they mean the same hit.

    For each run's header and query: its tag and end, any hit's tag, where its children end, and its values of
    `hit_rank` and `names`.
    """
    tags, read = block.tags, block.reader_of(f"hit_rank {names}").read
    hits_in, next_close = block.opening("search_hit").finditer, block.either("search_hit").search
    sections = list(block.find("spectrum_query|msms_run_summary"))
    for tag, stop in zip(sections, [*(tag.start() for tag in sections[1:]), len(tags)], strict=False):
        if tag[1] == "msms_run_summary":
            yield tag, stop, None, 0, ()
            continue
        stop = tags.rfind("spectrum_query", tag.end(), stop)  # in its closing tag, if it has one
        if stop < 0 and tags[block.tag_end(tag.end()) - 2] != "/":
            raise block.error(tag.start(), "this spectrum_query holds another query or run")
        for hit in hits_in(tags, tag.end(), stop):
            values = read(tags, hit.end())
            if values[0] == "1" or values[0].strip(" +").lstrip("0") in ("", "1"):
                close = next_close(tags, hit.end(), stop)  # the next hit's opening, after an empty-element tag
                end = close.start() if close and tags[close.start() + 1] == "/" else block.tag_end(hit.end())
                yield tag, stop, hit, end, values
                break
        else:
            yield tag, stop, None, 0, ()


def sole_run_name(path: Path) -> str | None:
    """A quick guess from the raw bytes at the one spectrum file that a pepXML names; None for several or none."""
    names: set[bytes] = set()
    with path.open("rb") as file:
        chunk = b""
        while len(names) < 2 and (more := file.read(READ_BYTES)):
            chunk = chunk[-_LONGEST_RUN_TAG:] + more
            names.update(_BASE_NAME.findall(chunk) if b"<msms_run_summary" in chunk else ())
    return names.pop().decode(errors="replace") if len(names) == 1 else None


class Run:
    """An `msms_run_summary`, whose header ends at `stop`."""

    def __init__(self, block: Block, tag: re.Match[str], stop: int, number: int, marks: DecoyMarks = NO_MARKS) -> None:
        def all_of(names: str) -> list[dict[str, str]]:
            return [block.attributes(found) for found in block.find(names, tag.end(), stop)]

        self.number = number
        self.name, self.spectra_format = block.values(tag, "base_name raw_data")
        search = next(iter(all_of("search_summary")), {})
        self.average_masses = search.get("precursor_mass_type", "").lower() == "average"
        self.declarations = all_of("aminoacid_modification|terminal_modification")
        parameters = {found.get("name", ""): found.get("value", "") for found in all_of("parameter")}
        self.marks = marks = marks.joined(declared_marks(parameters))
        # One copy of each list of proteins, and whether it is a decoy: a peptide that any target holds is none.
        self.judge = cache(lambda proteins: (proteins, all(is_decoy(name, marks) for name in proteins)))

    def search_with(self, hits: list[Hit]) -> Search:
        modifications = _declared_modifications(self.declarations, hits)
        return Search(self.name, self.spectra_format, modifications, self.average_masses)


class _Children(dict[str, tuple]):
    """The meaning of a hit's child tags, by their text: most recur thousands of times."""

    def __init__(self, every_score: bool, catalogue: Catalogue | None) -> None:
        self.every_score, self.catalogue = every_score, catalogue
        self.description = AttributeReader("protein_descr")
        self.readers = {
            "mod_aminoacid_mass": AttributeReader("position mass"),
            "modification_info": AttributeReader("mod_nterm_mass mod_cterm_mass"),
            "alternative_protein": AttributeReader("protein"),
            "peptideprophet_result": AttributeReader("probability"),
            "ptmprophet_result": AttributeReader("ptm_peptide ptm"),
            "search_score": AttributeReader("name value"),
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
            headers = self.catalogue.headers if self.catalogue else None
            if headers is not None and not headers.get(values[0]) and "protein_descr" in text:
                headers[values[0]] = self.description.read(text, len(name))[0]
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


def _psm(run: Run, position: int, query: tuple[str, ...], hit: tuple[str, ...], children: Iterator[tuple]) -> Hit:
    spectrum, native_id, other_id, scan, seconds, charge, precursor_da, volts, mobility = query
    _, sequence, protein, next_residue, calculated_da = hit
    names = [protein]
    sites: list[tuple[int, float]] = []
    confidence = {"probability": nan, "expect": nan, "q_value": nan}
    score = inf, nan, ""
    localisation: Localisation = ()
    for kind, value in children:
        if kind == "site":
            if not 0 <= value[0] <= len(sequence) + 1:
                raise ValueError(f"position {value[0]} in {sequence}")
            sites.append(value)
        elif kind in confidence:
            confidence[kind] = value
        elif kind == "termini":
            sites += [(end * (len(sequence) + 1), mass_da) for end, mass_da in value]
        elif kind == "protein":
            names += value
        elif kind == "score":
            score = min(score, value)
        elif kind == "localisation":
            localisation += value
    sites.sort()
    proteins, decoy = run.judge(tuple(names))
    scan_number, charge_number = int(scan or 0), int(charge)
    if not (-(2**62) < scan_number < 2**62 and -1000 < charge_number < 1000):
        raise ValueError(f"scan {scan} at charge {charge}")
    return Hit(
        run.number,
        position,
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
        number(mobility) if mobility else mobility_in_title(spectrum),
    )


def _declared_modifications(declarations: list[dict[str, str]], hits: list[Hit]) -> tuple[DeclaredModification, ...]:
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


def _carried(site: str, mass_da: float, hits: list[Hit]) -> bool:
    sites = ((f"n{hit.sequence}c"[position], mass) for hit in hits for position, mass in hit.site_masses_da)
    return any(each == site and abs(mass - mass_da) < 0.02 for each, mass in sites)


def _mass_da(text: str) -> float:
    return number(text.replace("+-", "-"))  # as old SEQUEST converters write negative shifts
