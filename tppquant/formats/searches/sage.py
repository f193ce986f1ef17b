"""Sage's results.sage.tsv, or its Parquet."""

from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.formats.mobility import stated_mobility
from tppquant.formats.searches.columns import for_each_distinct, scans_and_ids, spectrum_names
from tppquant.formats.searches.peptides import identifications
from tppquant.formats.searches.proforma import read_proforma
from tppquant.formats.tables.reader import Column, Columns, read_columns
from tppquant.identifications.table import Identifications
from tppquant.table import numbered, rows_of, text_column

_OWN_HEADINGS = {"scannr", "expmass", "calcmass", "spectrum q", "sage discriminant score"}
_COLUMNS = {
    "peptide": Column("peptide", required=True),
    "proteins": Column("proteins"),
    "file": Column("filename", required=True),
    "spectrum": Column("scannr", required=True),
    "rank": Column("rank", "whole"),
    "label": Column("label", "whole"),
    "decoy": Column("is_decoy", "flag"),
    "hyperscore": Column("hyperscore", "score"),
    "behind_best": Column("delta_best", "score"),
    "precursor_mass_da": Column("expmass", "number"),
    "calculated_mass_da": Column("calcmass", "number"),
    "charge": Column("charge", "whole", required=True),
    "minutes": Column("rt", "number"),
    "mobility": Column("ion_mobility", "score", may_repeat=True),
    "score": Column("sage_discriminant_score|hyperscore", "score"),
    "q_value": Column("spectrum_q|spectrum_fdr", "fraction"),
}
_MOST_ISOTOPES, _SAME_PPM = 4, 60.0
_ISOLATED_MZ = 15.0
_MOST_RANKS = 100


def is_header(header: list[str]) -> bool:
    return len(_OWN_HEADINGS.intersection(header)) > 1 and "specid" not in header  # that is Percolator's input


def read_sage(path: Path) -> Identifications:
    """The hits of rank 1, and those of a lower rank that are further peptides in the spectrum."""
    found = read_columns(path, is_header, _COLUMNS, by_program=True)
    spectrum = numbered(zip(found["file"], found["spectrum"], strict=True))
    further = _further_peptides(found, spectrum)
    position = np.flatnonzero(~(found["rank"] > 1) | further)
    table = replace(found, values=rows_of(found.values, position), rows=found.rows[position])
    scan, native_id = scans_and_ids(table["spectrum"])
    files = for_each_distinct(unquote, table["file"])  # version 0.15 writes a space as %20
    names = text_column(spectrum_names(files, scan, table["charge"], native_id))
    for row in np.flatnonzero(further[position]).tolist():
        names[row] += f"_rank{table['rank'][row]:.0f}"
    return identifications(
        path,
        files,
        for_each_distinct(read_proforma, table["peptide"]),
        found.notes,
        position=position,
        spectrum=names,
        other_runs=for_each_distinct(lambda file: () if unquote(file) == file else (file,), table["file"]),
        precursor_mass_da=_own_precursors_da(table) if further.any() else table["precursor_mass_da"],
        native_id=native_id,
        scan=scan,
        retention_seconds=table["minutes"] * 60,
        ion_mobility=stated_mobility(table["mobility"]),
        proteins=for_each_distinct(lambda text: tuple(text.split(";")), table["proteins"]),
        decoy=(table["label"] < 0) | table["decoy"],
        score_name=[found.headings.get("score", "")] * len(position),
        **table.pick("charge", "calculated_mass_da", "q_value", "score"),
    )


def _further_peptides(table: Columns, spectrum: np.ndarray) -> np.ndarray:
    """Which hits of a lower rank are not mere runners-up for the peaks of a better one."""
    lower = table["rank"] > 1
    if not lower.any():
        return lower
    best = np.full(len(spectrum), -1)
    best[spectrum[~lower]] = np.flatnonzero(~lower)
    best, charge = best[spectrum], table["charge"]
    # A chimeric search takes a hit's peaks away and searches again, so every hit is the best of its round.
    untied = lower & (best >= 0) & (table["hyperscore"] != table["hyperscore"][best])
    if untied.any() and (table["behind_best"] == 0).all():
        return lower
    # Else it must be another ion than each better hit, as in a wide window. An open search's are not.
    further = np.zeros(len(lower), bool)
    if _is_open(table):
        return further
    order = np.lexsort((table["rank"], spectrum))
    mass_da = table["calculated_mass_da"]
    further[:] = lower & np.isfinite(mass_da)
    for ahead in range(1, min(int(np.nanmax(table["rank"])), _MOST_RANKS)):
        own, better = order[ahead:], order[:-ahead]
        same = (spectrum[own] == spectrum[better]) & (charge[own] == charge[better])
        further[own[same & _same_ion(mass_da[own], mass_da[better])]] = False
    return further & (best >= 0)


def _same_ion(one_da: np.ndarray, other_da: np.ndarray) -> np.ndarray:
    """But for a few isotopes, and within the tolerance of a search."""
    steps = np.round((one_da - other_da) / CARBON_STEP_DA).clip(-_MOST_ISOTOPES, _MOST_ISOTOPES)
    return np.abs(one_da - other_da - steps * CARBON_STEP_DA) <= _SAME_PPM * 1e-6 * one_da


def _is_open(table: Columns) -> bool:
    """Its peptides lie further from their precursors than any isolation window reaches."""
    off_mz = np.abs(table["precursor_mass_da"] - table["calculated_mass_da"]) / np.maximum(table["charge"], 1)
    return bool((off_mz > _ISOLATED_MZ).mean() > 0.01)


def _own_precursors_da(table: Columns) -> np.ndarray:
    """Sage gives all hits of a spectrum the mass that was picked, though a peptide beside it has its own."""
    picked_da, calculated_da = table["precursor_mass_da"], table["calculated_mass_da"]
    return picked_da if _is_open(table) else np.where(_same_ion(picked_da, calculated_da), picked_da, calculated_da)
