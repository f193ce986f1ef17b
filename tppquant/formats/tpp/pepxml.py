"""Reading the rank-1 PSMs and the declared modifications of a pepXML."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, reduce
from itertools import pairwise
from math import isfinite, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES
from tppquant.errors import TppquantError
from tppquant.formats.mobility import stated_mobility
from tppquant.formats.scores import declared_marks
from tppquant.formats.titles import with_titles
from tppquant.formats.tpp.hits import Hits, Places, find_hits
from tppquant.formats.xml.stream import READ_BYTES, Dialect, XmlFile
from tppquant.formats.xml.tag_index import TagIndex
from tppquant.formats.xml.tags import Block, number
from tppquant.identifications.catalogue import Catalogue, SearchedDatabase
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks, is_decoy
from tppquant.identifications.table import DeclaredModification, Identifications, Search, SiteMasses
from tppquant.table import Table, rows_by_group, stacked_tables

# Whole daltons are enough to tell what an engine's `mass` includes, in average masses too.
_NOMINAL_DA = {site: round(composition.mass_da) for site, composition in BARE_SITES.items()}


PEPXML = Dialect("pepXML", "msms_pipeline_analysis", "spectrum_query")

_PROPHET_DECOY = re.compile(r"(?<!\S)DECOY=(\S+)")
_BASE_NAME = re.compile(rb'<msms_run_summary\s[^<]*?\bbase_name="([^"]*)"')
_LONGEST_RUN_TAG = 1 << 13


class Header(NamedTuple):
    """The stretch of a block from a run's opening tag to its first query."""

    block: Block
    start: int
    stop: int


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
    runs: list[Run] = []
    parts: list[Table] = []
    catalogue, known_sites = Catalogue(), dict[SiteMasses, SiteMasses]()
    for run, found, queries_before in read_hits(path, every_score=every_score, marks=marks):
        if isinstance(found, Header):
            runs.append(run)
            _add_databases(catalogue, *found)
        else:
            found.add_headers(catalogue.headers)
            own = {"search": np.full(found.count, run.number), "position": queries_before + found.places.query_number}
            parts.append(own | found.columns(known_sites))
    psms = Identifications.of(path, (), **(stacked_tables(parts) if parts else {"sequence": (), "charge": ()}))
    searches = tuple(
        run.search_with(psms.sequence[rows], psms.site_masses_da[rows])
        for run, rows in zip(runs, rows_by_group(psms.search, len(runs)), strict=True)
    )
    psms.ion_mobility[:] = stated_mobility(psms.ion_mobility)
    marks = reduce(DecoyMarks.joined, (run.marks for run in runs), marks)
    return replace(psms, searches=searches, decoy_marks=marks, catalogue=catalogue)


def read_hits(
    path: Path, threads: int = 1, every_score: bool = False, marks: DecoyMarks = NO_MARKS
) -> Iterator[tuple["Run", Header | Hits, int]]:
    """Each run's header and then its hits, many at a time, with the number of queries before their block."""
    run, queries = None, 0
    for block in XmlFile(path, PEPXML).checked_blocks(threads):
        for summary in () if run else block.find("peptideprophet_summary"):
            if found := _PROPHET_DECOY.search(block.values(summary, "options")[0]):
                marks = marks.joined(DecoyMarks.of(found[1]))
        index = TagIndex(block)
        query_starts, run_starts = index.find("spectrum_query").start, index.find("msms_run_summary").start.tolist()
        bounds = [0, *run_starts, len(block.tags)]
        if run is None and len(query_starts) and query_starts[0] < bounds[1]:
            raise block.error(query_starts[0], "a spectrum_query stands outside any msms_run_summary")
        places = find_hits(index)
        for part, (start, stop) in enumerate(pairwise(bounds)):
            if part:  # the first goes on with the run of the block before
                header_end = int(query_starts[query_starts > start].min(initial=stop))
                tag = next(block.find("msms_run_summary", start))
                run = Run(block, tag, header_end, run.number + 1 if run else 0, marks)
                yield run, Header(block, start, header_end), queries
            own = places.take(slice(*np.searchsorted(places.query, (start, stop))))
            if run and len(own.query):
                yield from ((run, hits, queries) for hits in _checked_hits(index, own, run, every_score))
        queries += len(query_starts)
    if not queries:
        raise TppquantError(f"{path}: holds no spectrum_query, so there is nothing to quantify")


def _checked_hits(index: TagIndex, places: Places, run: "Run", every_score: bool) -> Iterator[Hits]:
    """All at once. If a number is impossible, by halves, until its query can be named."""
    try:
        hits = Hits(index, places, run.judge, every_score)
    except ValueError as error:
        block, half = index.block, len(places.query) // 2
        if not half:
            tag = next(block.find("spectrum_query", index.find("spectrum_query").start[places.query_number[0]]))
            raise block.impossible_number(tag, f"query {block.values(tag, 'spectrum')[0]!r}", error) from error
    else:
        yield hits
        return
    for rows in (slice(half), slice(half, None)):
        yield from _checked_hits(index, places.take(rows), run, every_score)


def _add_databases(catalogue: Catalogue, block: Block, start: int, stop: int) -> None:
    for tag in block.find("search_database", start, stop):
        catalogue.add_database(SearchedDatabase.at(*block.values(tag, "local_path database_release_identifier")))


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

    def search_with(self, sequences: np.ndarray, sites: np.ndarray) -> Search:
        modifications = _declared_modifications(self.declarations, sequences, sites)
        return Search(self.name, self.spectra_format, modifications, self.average_masses)


def _declared_modifications(
    declarations: list[dict[str, str]], sequences: np.ndarray, sites: np.ndarray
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
            and _carried(found.site, mass_da, sequences, sites)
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


def _carried(site: str, mass_da: float, sequences: np.ndarray, sites: np.ndarray) -> bool:
    return any(
        f"n{sequence}c"[position] == site and abs(mass - mass_da) < 0.02
        for sequence, own in zip(sequences, sites, strict=True)
        for position, mass in own
    )


def _mass_da(text: str) -> float:
    return number(text.replace("+-", "-"))  # as old SEQUEST converters write negative shifts
