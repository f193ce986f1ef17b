"""Sage's results.sage.tsv."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tppquant.formats.searches.columns import for_each_distinct, scans_and_ids, spectrum_names
from tppquant.formats.searches.peptides import identifications
from tppquant.formats.searches.proforma import read_proforma
from tppquant.formats.tables.reader import Column, read_columns
from tppquant.identifications.table import Identifications
from tppquant.table import rows_of

_OWN_HEADINGS = {"scannr", "expmass", "calcmass", "spectrum q", "sage discriminant score"}
_COLUMNS = {
    "peptide": Column("peptide", required=True),
    "proteins": Column("proteins"),
    "file": Column("filename", required=True),
    "spectrum": Column("scannr", required=True),
    "rank": Column("rank", "whole"),
    "label": Column("label", "whole"),
    "precursor_mass_da": Column("expmass", "number"),
    "calculated_mass_da": Column("calcmass", "number"),
    "charge": Column("charge", "whole", required=True),
    "minutes": Column("rt", "number"),
    "score": Column("sage_discriminant_score|hyperscore", "score"),
    "q_value": Column("spectrum_q|spectrum_fdr", "fraction"),
}


def is_header(header: list[str]) -> bool:
    return len(_OWN_HEADINGS.intersection(header)) > 1 and "specid" not in header  # that is Percolator's input


def read_sage(path: Path) -> Identifications:
    """The hits of rank 1."""
    found = read_columns(path, is_header, _COLUMNS)
    position = np.flatnonzero(~(found["rank"] > 1))
    table = replace(found, values=rows_of(found.values, position), rows=found.rows[position])
    scan, native_id = scans_and_ids(table["spectrum"])
    return identifications(
        path,
        table["file"],
        for_each_distinct(read_proforma, table["peptide"]),
        found.notes,
        position=position,
        spectrum=spectrum_names(table["file"], scan, table["charge"], native_id),
        native_id=native_id,
        scan=scan,
        retention_seconds=table["minutes"] * 60,
        proteins=for_each_distinct(lambda text: tuple(text.split(";")), table["proteins"]),
        decoy=table["label"] < 0,
        score_name=[found.headings.get("score", "")] * len(position),
        **table.pick("charge", "precursor_mass_da", "calculated_mass_da", "q_value", "score"),
    )
