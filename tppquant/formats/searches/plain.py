"""A table that anyone can write: a ProForma peptide, a charge, a file, and a scan or a time."""

import re
from dataclasses import replace
from math import isnan, nan
from pathlib import Path

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.errors import TppquantError
from tppquant.formats.mobility import stated_mobility
from tppquant.formats.searches.columns import for_each_distinct, scans_and_ids, spectrum_names, starts_of
from tppquant.formats.searches.named_columns import catalogue_of
from tppquant.formats.searches.peptides import Peptide, identifications
from tppquant.formats.searches.proforma import read_proforma, split_charge
from tppquant.formats.tables.cells import heading, number_of
from tppquant.formats.tables.reader import Column, Columns, read_columns
from tppquant.identifications.table import Identifications, Localisation

_TIMES = ("retention", "retention time", "rt", "time")


def _time_in(*units: str) -> str:
    forms = ("{} {}", "{} ({})", "{}({})", "{}[{}]")
    return "|".join(form.format(name, unit) for unit in units for name in _TIMES for form in forms) + f"|{units[0]}"


_PEPTIDE = "proforma|peptidoform|modified_peptide|modified_sequence|peptide|peptide_sequence|sequence"
_COLUMNS = {
    "peptide": Column(_PEPTIDE),
    "modifications": Column("modifications|modification|mods|assigned_modifications|variable_modifications|ptms"),
    "charge": Column("charge|precursor_charge|charge_state|z", "text"),
    "file": Column("file|file_name|filename|spectrum_file|spectra|spectra_file|raw_file|mzml|run", required=True),
    "scan": Column("scan|scan_number|scannr|scan_nr|scan_num|native_id|spectrum_id|spectrum"),
    "seconds": Column(_time_in("seconds", "sec", "s"), "number"),
    "minutes": Column(_time_in("minutes", "min"), "number"),
    "time": Column("|".join(_TIMES), "number"),
    "precursor_mz": Column("precursor_mz|precursor m/z", "number"),
    "faims_volts": Column("faims_volts", "number"),
    "proteins": Column("proteins|protein|protein_list"),
    "start": Column("start|protein_start|peptide_start", "number"),
    "localisation": Column("localisation|localization|localisation_probability|localization_probability", "fraction"),
    "decoy": Column("decoy|is_decoy", "flag"),
    "q_value": Column("q_value|qvalue|q", "fraction"),
    "probability": Column("probability", "fraction"),
    "expect": Column("expect|e_value|evalue", "score"),
    "score": Column("score", "score"),
}
_COLUMN_OF = {heading(name): key for key, column in _COLUMNS.items() for name in column.names.split("|")}
# These do not make a table one of PSMs.
_NAMES = {
    "gene": Column("gene|genes|gene_name|gene_names|gene_symbol", may_repeat=True),
    "description": Column("description|protein_description", may_repeat=True),
}
# As text, since a table may use such a heading for something else.
_MOBILITY = Column(
    "ion_mobility|ionmobility|1/K0|ook0|inverse_reduced_ion_mobility|inverse_ion_mobility|inverse_mobility|"
    "precursor_ion_mobility|precursorionmobility|precursor_mobility|mobility|im",
    may_repeat=True,
)
_MISSING = ("NA", "N/A", "#N/A", "NaN", "None", "NULL")  # as R, spreadsheets and databases write it
_CHARGE = re.compile(r"'?([+-]?)(\d{1,3})(?:[.,]0*)?([+-]?)")
_PLACED = re.compile(r"[^\[]#\w+(?:\((\d*\.?\d+)\))?")
_UNMODIFIED = ("-", "na", "none", "unmodified")


def is_header(header: list[str]) -> bool:
    found = {_COLUMN_OF[name] for name in header if name in _COLUMN_OF}
    return len(found) >= (2 if "peptide" in found else 3)


def read_plain(path: Path) -> Identifications:
    table = read_columns(path, is_header, _COLUMNS | _NAMES | {"mobility": _MOBILITY})
    if "peptide" not in table.headings:
        raise table.missing("peptide")
    if not table.headings.keys() & {"scan", "seconds", "minutes", "time"}:
        raise TppquantError(f"{path}: it has no column `scan`, `retention_seconds` or `retention_minutes`")
    texts, own_charge = zip(*for_each_distinct(split_charge, table["peptide"]), strict=True)
    charge = _charges(table, np.array(own_charge))
    scan, native_id = scans_and_ids(table["scan"])
    unit = next((unit for unit in ("seconds", "minutes") if unit in table.headings), "time")
    seconds = table[unit] * (60 if unit == "minutes" else 1)
    lacking = {"peptide": table["peptide"] == "", "scan or time": (scan == 0) & (native_id == "") & ~(seconds > 0)}
    odd = scan == 0
    odd[odd] = for_each_distinct(_is_other_number, table["scan"][odd])
    if odd.any():
        raise table.error(int(odd.argmax()), f"the scan is {table['scan'][odd][0][:80]!r}, which is not a whole number")
    for what, rows in lacking.items():
        if rows.any():
            raise table.error(int(rows.argmax()), f"it has no {what}")
    unnamed = [name or f"row {row}" for name, row in zip(native_id, table.rows.tolist(), strict=True)]
    # A score is for the last resort: nothing says that a higher one is better.
    by_score = not table.headings.keys() & {"probability", "expect"}
    mobility, notes = _mobilities(table)
    psms = identifications(
        path,
        table["file"],
        for_each_distinct(_peptide, zip(texts, table["modifications"], strict=True)),
        table.notes + notes,
        spectrum=_set_apart(spectrum_names(table["file"], scan, charge, np.array(unnamed, object)), mobility),
        native_id=native_id,
        scan=scan,
        retention_seconds=seconds,
        ion_mobility=mobility,
        charge=charge,
        precursor_mass_da=table["precursor_mz"] * np.abs(charge) - PROTON_DA * charge,
        proteins=for_each_distinct(_proteins, table["proteins"]),
        score=table["score"] if by_score else np.full(len(scan), np.nan),
        score_name=["score"] * len(scan),
        starts=starts_of(table["start"]),
        localisation=list(map(_localisation, texts, table["localisation"].tolist())),
        **table.pick("faims_volts", "decoy", "q_value", "probability", "expect"),
    )
    return replace(
        psms,
        searches=tuple(each._replace(unknown_time_unit=unit == "time") for each in psms.searches),
        catalogue=catalogue_of(zip(psms.proteins, *map(_stated, table.pick(*_NAMES).values()), strict=True)),
    )


def _set_apart(names: list[str], mobility: np.ndarray) -> list[str]:
    """One frame can hold several precursors of a charge, such as two conformers. Their mobilities tell them apart."""
    stated: dict[str, set[float]] = {}
    for row in np.flatnonzero(np.isfinite(mobility)).tolist():
        stated.setdefault(names[row], set()).add(mobility[row])
    shared = {name for name, values in stated.items() if len(values) > 1}
    return [
        f"{name} at {mobility[row]:g}" if name in shared and np.isfinite(mobility[row]) else name
        for row, name in enumerate(names)
    ]


def _stated(texts: np.ndarray) -> np.ndarray:
    return for_each_distinct(lambda text: "" if text in _MISSING else text, texts)


def _mobilities(table: Columns) -> tuple[np.ndarray, list[str]]:
    """With a note if a cell is no number."""
    mobility, words = np.full(len(table.rows), nan), []
    for row in np.flatnonzero(table["mobility"] != "").tolist():
        try:
            mobility[row] = number_of(table["mobility"][row])
        except ValueError:
            words.append(row)
    if not words:
        return stated_mobility(mobility), []
    example = f"such as {table['mobility'][words[0]][:80]!r} in row {table.rows[words[0]]}"
    said = f"{table.path.name}: text in `{table.headings['mobility']}`, {example}, was not read as an ion mobility."
    return stated_mobility(mobility), [said]


def _is_other_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+\d\s.,']*[1-9][\d\s.,']*(?:[eE][-+]?\d+)?", text[:80]))


def _charges(table: Columns, own: np.ndarray) -> np.ndarray:
    """From their column, or from the peptides, as in PEPTIDE/2."""
    if "charge" not in table.headings and not own.any():
        raise table.missing("charge")
    stated = for_each_distinct(_charge, table["charge"]).astype(np.int64)
    charge = np.where(table["charge"] == "", own, stated)
    if (wrong := (charge == 0) | ((own != 0) & (own != charge))).any():
        index = int(wrong.argmax())
        said = f"the charge is {table['charge'][index][:80]!r}" if table["charge"][index] else "it has no charge"
        raise table.error(index, said + (f", but the peptide's is {own[index]}" if own[index] else ""))
    return charge


def _charge(text: str) -> int:
    found = _CHARGE.fullmatch(text)
    return 0 if not found else -int(found[2]) if "-" in text else int(found[2])


def _peptide(texts: tuple[str, str]) -> Peptide:
    """Modifications that stand only in a column of their own are in some program's own notation."""
    peptide, listed = read_proforma(texts[0]), texts[1]
    if listed and listed.casefold() not in _UNMODIFIED and peptide == Peptide(peptide.sequence):
        return Peptide.unread(f"{texts[0]} {listed}", peptide.sequence)
    return peptide


def _localisation(text: str, probability: float) -> Localisation:
    """From its column, or else from ProForma's groups of places, as in S[Phospho#g1(0.9)]T[#g1(0.1)]."""
    if isnan(probability) and "#" in text:
        probability = min((min(float(score or 0), 1.0) for score in _PLACED.findall(text[:10_000])), default=nan)
    return () if isnan(probability) else ((nan, -1, probability),)


def _proteins(text: str) -> tuple[str, ...]:
    """Separated by semicolons, or as Python prints a list."""
    names = re.findall("'([^']*)'", text) if text.startswith("['") else text.split(";")
    return tuple(filter(None, map(str.strip, names)))
