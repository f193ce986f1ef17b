"""mzIdentML 1.1 to 1.3: the best item of each spectrum, and the protein groups."""

import re
from collections import defaultdict
from dataclasses import replace
from math import inf, isnan, nan
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.errors import TppquantError
from tppquant.formats.opening import encoding_of, first_bytes
from tppquant.formats.scores import meaning_of
from tppquant.formats.searches.mzidentml_search import TAGS, TRUE, Evidence, SearchTables, as_calculated, protein_groups
from tppquant.formats.searches.peptides import for_each_distinct, identifications, static_modifications
from tppquant.formats.searches.spectrum_names import scan_in, spectrum_names
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block, measure
from tppquant.identifications.table import Identifications

_RESULT, _ITEM = "SpectrumIdentificationResult", "SpectrumIdentificationItem"
MZIDENTML = Dialect("mzIdentML", "MzIdentML", f"DBSequence|Peptide|PeptideEvidence|{_RESULT}|ProteinAmbiguityGroup")

_OF_ITEM = "chargeState experimentalMassToCharge calculatedMassToCharge peptide_ref massTable_ref passThreshold"
_OF_TERM = "accession name value unitAccession unitName"
_ROOT = re.compile(r"<(?:[\w.-]+:)?([Mm])zIdentML[\s>]")
_TIMES = ("MS:1000016", "MS:1000894", "MS:1001114")
_SCANS = ("MS:1001115", "MS:1000797", "MS:1003057")
_TITLE, _FAIMS = "MS:1000796", "MS:1001581"
_MEASURES = ("probability", "expect", "q_value", "score")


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
        reader.read(block)
    if not reader.hits:
        raise TppquantError(f"{path}: none of its spectra has a peptide, so there is nothing to quantify")
    return _table(path, reader)


def _table(path: Path, reader: "_Reader") -> Identifications:
    search = reader.search
    columns: dict[str, Any] = {
        name: np.array(values) if isinstance(values[0], int | float) else np.fromiter(values, object, len(values))
        for name, values in reader.hits.items()
    }
    files, written, tables, evidence = (columns.pop(name) for name in ("file", "peptide", "mass_table", "evidence"))
    if _lacks_protons(written, columns["calculated_mass_da"] + PROTON_DA * columns["charge"]):
        for name in ("precursor_mass_da", "calculated_mass_da"):
            columns[name] += PROTON_DA * columns["charge"]
    statics = static_modifications(search.modifications)
    peptides = for_each_distinct(
        lambda hit: as_calculated(hit[0], statics, search.residue_shifts_da.get(hit[1], {}), hit[2]),
        zip(written, tables, np.nan_to_num(columns["calculated_mass_da"]).round(2).tolist(), strict=True),
    )
    proteins, starts, decoy, ends_protein = zip(*for_each_distinct(reader.proteins_of, evidence), strict=True)
    columns["below_threshold"] &= not columns["below_threshold"].all()  # some writers apply none, and say "false"
    columns["score"][np.isfinite(columns["expect"]) | np.isfinite(columns["probability"])] = nan
    psms = identifications(
        path,
        files,
        peptides,
        stated=search.modifications,
        spectrum=spectrum_names(files, columns["scan"], columns["charge"], columns["native_id"]),
        proteins=np.fromiter(proteins, object, len(proteins)),
        decoy=np.array(decoy),
        ends_protein=ends_protein,
        starts=starts,
        **columns,
    )
    searches = tuple(each._replace(average_masses=search.average_masses) for each in psms.searches)
    return replace(psms, searches=searches, protein_groups=protein_groups(search.groups))


def _lacks_protons(peptides: np.ndarray, with_protons_da: np.ndarray) -> bool:
    """Early versions of MS-GF+ give the neutral mass over the charge as m/z."""
    step = len(peptides) // 200 + 1
    fitting = np.abs(with_protons_da[::step] - [each.mass_da for each in peptides[::step]]) < 0.003
    return bool(fitting.mean() > 0.5)


class _Reader:
    def __init__(self) -> None:
        self.search = SearchTables()
        self.hits: dict[str, list[Any]] = defaultdict(list)  # in columns
        self.results = 0

    def read(self, block: Block) -> None:
        for tag in block.find(f"{TAGS}|{_RESULT}"):
            if tag[1] != _RESULT:
                self.search.read(block, tag)
                continue
            try:
                self._read_result(block, tag)
            except ValueError as error:
                raise block.impossible_number(tag, "this result", error) from error
            except KeyError as error:
                said = str(error)[:80]
                raise block.error(tag.start(), f"this result refers to {said}, which is not defined") from error
            self.results += 1

    def proteins_of(self, evidence: tuple[Evidence, ...]) -> tuple[tuple[str, ...], tuple[int, ...], bool, bool]:
        """With the peptide's start in each, whether all are decoys, and whether the peptide ends the first."""
        starts: dict[str, int] = {}
        for each in evidence:
            starts.setdefault(self.search.proteins.get(each.protein, each.protein), each.start)
        decoy, last = (all(each.decoy for each in evidence), evidence[0].last) if evidence else (False, False)
        return tuple(starts), tuple(starts.values()) if any(starts.values()) else (), decoy, last

    def _read_result(self, block: Block, tag: re.Match[str]) -> None:
        native_id, spectra = block.values(tag, "spectrumID spectraData_ref")
        end = block.element_end(tag)
        items = list(block.find(_ITEM, tag.end(), end))
        if items and (native_id or spectra):  # idconvert adds results without a spectrum for a protXML's peptides
            of_spectrum = _terms(block, block.element_end(items[-1]), end)
            for item in _best(block, items):
                self._read_item(block, item, native_id, self.search.spectra[spectra], of_spectrum)

    def _read_item(
        self, block: Block, item: re.Match[str], native_id: str, file: str, of_spectrum: list[tuple[str, ...]]
    ) -> None:
        charge, mz, calculated_mz, peptide, mass_table, passed = block.values(item, _OF_ITEM)
        stop = block.element_end(item)
        references = block.find("PeptideEvidenceRef", item.end(), stop)
        names = (block.values(each, "peptideEvidence_ref")[0] for each in references)
        evidence = tuple(self.search.evidence[name] for name in names if name)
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
            "peptide": self.search.peptides[peptide],
            "mass_table": mass_table,
            "evidence": evidence,
            "below_threshold": passed not in (*TRUE, ""),
        }
        for name, value in (hit | _place(native_id, of_spectrum + terms) | _confidence(terms)).items():
            self.hits[name].append(value)


def _best(block: Block, items: list[re.Match[str]]) -> list[re.Match[str]]:
    """The first of rank 1 in each charge that was tried. Rank 0 means unranked, so then the scores decide."""
    first: dict[str, re.Match[str]] = {}
    unranked = []
    for item in items:
        rank, charge = block.values(item, "rank chargeState")
        if int(rank or 0) == 1:
            first.setdefault(charge, item)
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


def _place(native_id: str, terms: list[tuple[str, ...]]) -> dict[str, float]:
    """An id that counts a peak list's entries names no scan."""
    scan, title, seconds, volts = scan_in(native_id) if "=" in native_id else 0, "", nan, nan
    for accession, _, value, unit, unit_name in terms:
        if accession in _TIMES and isnan(seconds):
            first = re.match(r"[^\s,;]*?(?=(?<=\d)-|[\s,;]|$)", value.strip())  # summed spectra have a list or a range
            seconds = _measure(first[0] if first else "") * (60 if unit == "UO:0000031" or unit_name == "minute" else 1)
        elif accession in _SCANS and not scan and (number := re.match(r"\d{1,15}\b", value)):
            scan = int(number[0])
        elif accession == _TITLE:
            title = value
        elif accession == _FAIMS:
            volts = float(value or nan)
    if not scan and not title.isdecimal():
        scan = scan_in(title)
    return {"scan": scan, "retention_seconds": seconds, "faims_volts": volts}


def _confidence(terms: list[tuple[str, ...]]) -> dict[str, Any]:
    """The best of each kind of score, under its column of `Identifications`."""
    best: dict[str, tuple[int, float, str]] = {}
    for _, name, value, _, _ in terms:
        column, sign, rank = meaning_of(name)
        if column and value and (column not in best or rank < best[column][0]):
            best[column] = rank, sign * float(value), name
    scores = {column: best[column][1] if column in best else nan for column in _MEASURES}
    return scores | {"score_name": best["score"][2] if "score" in best else ""}
