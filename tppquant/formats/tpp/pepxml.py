"""Reading the rank-1 PSMs and the declared modifications of a pepXML."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.localisation import read_localisation, shift_in
from tppquant.formats.scores import meaning_of
from tppquant.formats.tpp.hits import PEPXML, HitFinder
from tppquant.formats.tpp.modifications import declared_modifications
from tppquant.formats.xml.stream import READ_BYTES, XmlFile
from tppquant.formats.xml.tags import AttributeReader, Block, read_attributes
from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.table import Identifications, Localisation, Search, SiteMasses
from tppquant.table import as_columns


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
_SITE, _TERMINI, _PROTEIN, _PROBABILITY, _EXPECT, _Q_VALUE, _SCORE, _LOCALISATION, _OTHER = range(9)


def read_pepxml(path: Path) -> Identifications:
    """Read a pepXML in any encoding, gzipped or not. Of tied rank-1 hits the first is taken."""
    psms = _table(path, _read_runs(path, None))
    if not np.isnan(psms.probability).all():
        psms.q_value[:] = nan  # PeptideProphet has the last word
    elif (psms.decoy & np.isnan(psms.expect) & np.isnan(psms.q_value)).any():  # rare, and slower to read
        psms = _table(path, _read_runs(path, None, every_score=True))
        psms.score[~np.isnan(psms.expect)] = nan
    return psms


def _table(path: Path, runs: "list[_Run]") -> Identifications:
    columns = as_columns(Hit._fields, (hit for run in runs for hit in run.hits))
    return Identifications.of(path, (run.finished() for run in runs), **columns)


def visit_pepxml(path: Path, visitor: Visitor, threads: int = 1) -> None:
    """The same reading and the same refusals, for a caller that needs the text around each hit and no table."""
    _read_runs(path, visitor, threads)


def _read_runs(path: Path, visitor: Visitor | None, threads: int = 1, every_score: bool = False) -> "list[_Run]":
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


def _measure(text: str) -> float:
    """A mass or a time; NaN if there is none."""
    value = float(text) if text else nan
    if abs(value) > 1e12:
        raise ValueError(text)
    return value


@dataclass
class _Run:
    attributes: dict[str, str]
    search: dict[str, str]
    declarations: list[dict[str, str]]
    decoy_prefix: str
    hits: list[Hit] = field(default_factory=list)
    proteins: dict[tuple[str, ...], tuple[tuple[str, ...], bool]] = field(default_factory=dict)

    @classmethod
    def read(cls, block: Block, tag: re.Match[str], stop: int) -> "_Run":
        def all_of(names: str) -> list[dict[str, str]]:
            return [block.attributes(found) for found in block.find(names, tag.end(), stop)]

        parameters = {found.get("name"): found.get("value", "") for found in all_of("parameter")}
        return cls(
            block.attributes(tag),
            next(iter(all_of("search_summary")), {}),
            all_of("aminoacid_modification|terminal_modification"),
            parameters.get("decoy_prefix") or parameters.get("DecoyPrefix") or "",
        )

    def judge(self, proteins: tuple[str, ...]) -> tuple[tuple[str, ...], bool]:
        """A peptide that any target protein holds is no decoy."""
        self.proteins[proteins] = proteins, all(is_decoy(name, self.decoy_prefix) for name in proteins)
        return self.proteins[proteins]

    def finished(self) -> Search:
        return Search(
            spectra=self.attributes.get("base_name", ""),
            spectra_format=self.attributes.get("raw_data", ""),
            modifications=declared_modifications(
                self.declarations, [(h.sequence, h.site_masses_da) for h in self.hits]
            ),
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
            meaning = _SITE, (int(values[0]), _measure(values[1] or "none"))
        elif name == "modification_info":
            meaning = _TERMINI, tuple(_measure(value) if value else None for value in values)
        elif name == "alternative_protein":
            meaning = _PROTEIN, values
        elif name == "peptideprophet_result":
            meaning = _PROBABILITY, float(values[0] or nan)
        elif name == "ptmprophet_result":
            meaning = _LOCALISATION, read_localisation(values[0], shift_in(values[1]))
        else:
            meaning = self._score(*values)
        if len(self) < _MAX_CACHED_TAGS:
            self[text] = meaning
        return meaning

    def _score(self, name: str, value: str) -> tuple:
        column, sign, rank = meaning_of(name)
        if column == "score" and self.every_score and value:
            return _SCORE, (rank, sign * float(value), name)
        kind = {"expect": _EXPECT, "q_value": _Q_VALUE}.get(column)
        return (kind, float(value or nan)) if kind else (_OTHER, None)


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
                self.runs.append(_Run.read(block, tag, stop))
                if self.visitor:
                    self.visitor(block, tag.start(), stop, None)
                continue
            if not self.runs:
                raise block.error(tag.start(), "a spectrum_query stands outside any msms_run_summary")
            if hit is not None:
                try:
                    psm = self._psm(
                        self.query.read(block.tags, tag.end()), values, find_children(block.tags, hit.end(), end)
                    )
                except ValueError as error:
                    name = read_attributes(block.tags, tag.end()).get("spectrum", "")
                    said = str(error).rpartition(": ")[2][:80]
                    raise block.error(tag.start(), f"query {name!r} has an impossible number: {said}") from error
                self.runs[-1].hits.append(psm)
                if self.visitor:
                    self.visitor(block, hit.end(), end, psm)
            self.queries += 1

    def _psm(self, query: tuple[str, ...], hit: tuple[str, ...], children: list[str]) -> Hit:
        spectrum, native_id, other_id, scan, seconds, charge, precursor_da, volts = query
        _, sequence, protein, next_residue, calculated_da = hit
        proteins: tuple[str, ...] = (protein,)
        sites: list[tuple[int, float]] = []
        probability = expect = q_value = nan
        score = inf, nan, ""
        localisation: Localisation = ()
        for kind, value in map(self.children.__getitem__, children):
            if kind == _SITE:
                if not 0 <= value[0] <= len(sequence) + 1:
                    raise ValueError(f"position {value[0]} in {sequence}")
                sites.append(value)
            elif kind == _TERMINI:
                if value[0] is not None:
                    sites.append((0, value[0]))
                if value[1] is not None:
                    sites.append((len(sequence) + 1, value[1]))
            elif kind == _EXPECT:
                expect = value
            elif kind == _PROBABILITY:
                probability = value
            elif kind == _PROTEIN:
                proteins += value
            elif kind == _Q_VALUE:
                q_value = value
            elif kind == _SCORE:
                score = min(score, value)
            elif kind == _LOCALISATION:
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
            _measure(seconds),
            charge_number,
            sequence,
            tuple(sites),
            _measure(calculated_da),
            _measure(precursor_da),
            proteins,
            next_residue == "-",
            probability,
            expect,
            decoy,
            float(volts) if volts else nan,
            q_value,
            score[1],
            score[2],
            localisation,
        )
