"""FragPipe's psm.tsv, which Philosopher writes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tppquant.formats.mobility import stated_mobility
from tppquant.formats.scores import shift_in
from tppquant.formats.searches.columns import for_each_distinct, localisations, starts_of
from tppquant.formats.searches.named_columns import catalogue_of
from tppquant.formats.searches.peptides import MAX_PEPTIDE_CHARACTERS, Peptide, identifications
from tppquant.formats.tables.cells import number_of
from tppquant.formats.tables.reader import Column, Columns, read_columns
from tppquant.formats.titles import TPP_NAME
from tppquant.identifications.catalogue import Catalogue
from tppquant.identifications.table import Identifications

_OWN_HEADINGS = {"assigned modifications", "calculated peptide mass", "observed mass", "nextscore", "mapped proteins"}
_COLUMNS = {
    "spectrum": Column("Spectrum", required=True),
    "sequence": Column("Peptide", required=True),
    "modifications": Column("Assigned Modifications", present=True),
    "next_residue": Column("Next AA"),
    "charge": Column("Charge", "whole", required=True),
    "retention_seconds": Column("Retention", "number"),
    "precursor_mass_da": Column("Observed Mass|Calibrated Observed Mass", "number"),
    "calculated_mass_da": Column("Calculated Peptide Mass", "number"),
    "expect": Column("Expectation", "score"),
    "probability": Column("Probability|PeptideProphet Probability", "fraction"),
    "q_value": Column("Qvalue", "fraction"),
    "decoy": Column("Is Decoy", "flag"),
    "volts": Column("Compensation Voltage", "number"),
    "mobility": Column("Ion Mobility", "score", may_repeat=True),
    "protein": Column("Protein"),
    "start": Column("Protein Start", "number"),
    "others": Column("Mapped Proteins"),
    "gene": Column("Gene", may_repeat=True),
    "description": Column("Protein Description", may_repeat=True),
    "other_genes": Column("Mapped Genes", may_repeat=True),
}
_LOCALISED = r"[A-Za-z]+:[+-]?\d+\.\d+"  # the heading of a column of PTMProphet's
_MODIFICATION = re.compile(r"\s*(?:(\d{1,5})([A-Z])|([NnCc])-term)\(([+-]?\d{1,5}(?:[.,]\d+)?)\)\s*(?:[,;]|$)")


def is_header(header: list[str]) -> bool:
    return len(_OWN_HEADINGS.intersection(header)) + ("spectrum file" in header and "spectrum" in header) > 1


def read_fragpipe(path: Path) -> Identifications:
    table = read_columns(path, is_header, _COLUMNS, _LOCALISED, by_program=True)
    # `Spectrum File` names the pepXML, so the run has to come from the spectrum's name.
    files, scans = [], []
    for index, name in enumerate(table["spectrum"]):
        parts = name.rsplit(".", 3)
        if len(parts) < 4 or not parts[1].isdecimal() or len(parts[1]) > 15:
            if not (found := TPP_NAME.match(name[:1000])):
                raise table.error(index, f"`Spectrum` is {name[:80]!r}, which is not of the form run.scan.scan.charge")
            parts = found.groups()
        files.append(parts[0])
        scans.append(int(parts[1]))
    psms = identifications(
        path,
        files,
        for_each_distinct(_peptide, zip(table["sequence"], table["modifications"], strict=True)),
        table.notes,
        scan=scans,
        faims_volts=np.where(table["volts"] == 0, np.nan, table["volts"]),
        ion_mobility=stated_mobility(table["mobility"]),
        proteins=for_each_distinct(_proteins, zip(table["protein"], table["others"], strict=True)),
        ends_protein=table["next_residue"] == "-",
        starts=starts_of(table["start"]),
        localisation=localisations(table.further, shift_in, len(files)),
        **table.pick("spectrum", "retention_seconds", "charge", "precursor_mass_da", "calculated_mass_da"),
        **table.pick("decoy", "probability", "expect", "q_value"),
    )
    return replace(psms, catalogue=_catalogue(table))


def _catalogue(table: Columns) -> Catalogue:
    """The mapped genes are not listed by protein, so they tell only where there is one of each."""
    own = dict.fromkeys(zip(table["protein"], table["gene"], table["description"], strict=True))
    mapped = dict.fromkeys(zip(table["others"], table["other_genes"], strict=True))
    rows = [*own, *((name, gene, "") for name, gene in mapped if "," not in name + gene)]
    return catalogue_of(((name,), gene, description) for name, gene, description in rows)


def _proteins(names: tuple[str, str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip() for name in (names[0], *names[1].split(",")) if name.strip()))


def _peptide(texts: tuple[str, str]) -> Peptide:
    sequence, listed = texts
    shifts_da, start = [], 0
    while found := _MODIFICATION.match(listed, start):
        number, residue, terminus, mass = found.groups()
        position = int(number) if number else 0 if terminus in "Nn" else len(sequence) + 1
        if number and (not position or sequence[position - 1 : position] != residue):
            break
        shifts_da.append((position, number_of(mass)))
        start = found.end()
    if start < len(listed) or len(sequence) > MAX_PEPTIDE_CHARACTERS or not sequence.isalpha():
        return Peptide.unread(f"{sequence} {listed}".strip(), sequence)
    return Peptide(sequence, tuple(shifts_da))
