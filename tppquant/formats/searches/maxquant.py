"""MaxQuant's msms.txt. Its sequences show neither fixed modifications nor labels, but its masses include both."""

from pathlib import Path

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.formats.searches.maxquant_peptides import read_peptides, shift_of_name
from tppquant.formats.searches.peptides import for_each_distinct, identifications, localisations
from tppquant.formats.searches.spectrum_names import spectrum_names
from tppquant.formats.tables.reader import Column, Columns, read_columns
from tppquant.identifications.table import Identifications

_USUAL_HEADINGS = {"raw file", "modified sequence"}
_OWN_HEADINGS = {"mass", "labeling state", "reverse", "scan event number", "mass analyzer", "evidence id"}
_COLUMNS = {
    "file": Column("Raw file", required=True),
    "scan": Column("Scan number", "whole", required=True),
    "peptide": Column("Modified sequence", required=True),
    "modifications": Column("Modifications"),
    "proteins": Column("Proteins"),
    "charge": Column("Charge", "whole", required=True),
    "mz": Column("m/z", "number"),
    "mass_da": Column("Mass", "number"),
    "error_ppm": Column("Mass error [ppm]", "score"),
    "picked_error_ppm": Column("Simple mass error [ppm]", "score"),
    "minutes": Column("Retention time", "number"),
    "error_probability": Column("PEP", "score"),
    "score": Column("Score", "score"),
    "channel": Column("Labeling state", "whole"),
    "decoy": Column("Reverse|Decoy", "flag"),
}


def is_header(header: list[str]) -> bool:
    return not _USUAL_HEADINGS.isdisjoint(header) and not _OWN_HEADINGS.isdisjoint(header)


def read_maxquant(path: Path) -> Identifications:
    table = read_columns(path, is_header, _COLUMNS, "(?i).+ Probabilities")
    calculated_da = _calculated_da(table)
    scan, by_error = table["scan"].astype(np.int64), "error_probability" in table.headings
    # The spectra are two folders above where MaxQuant puts its tables.
    folder = "../../" if path.absolute().parts[-3:-1] == ("combined", "txt") else ""
    return identifications(
        path,
        folder + table["file"],
        read_peptides(table["peptide"], table["modifications"], calculated_da, np.nan_to_num(table["channel"], nan=-1)),
        table.notes,
        spectrum=spectrum_names(table["file"], scan, table["charge"], table["peptide"]),
        scan=scan,
        retention_seconds=table["minutes"] * 60,
        charge=table["charge"],
        precursor_mass_da=_precursor_da(table, calculated_da),
        calculated_mass_da=calculated_da,
        proteins=for_each_distinct(lambda text: tuple(text.split(";")), table["proteins"]),
        decoy=table["decoy"],
        probability=1 - table["error_probability"].clip(0, 1),
        score=-table["error_probability"] if by_error else table["score"],  # as MaxQuant itself ranks them
        score_name=["PEP" if by_error else "score"] * len(scan),
        localisation=localisations(table.further, lambda name: shift_of_name(name.rpartition(" ")[0]), len(scan)),
    )


def _calculated_da(table: Columns) -> np.ndarray:
    """Despite their descriptions, both columns are calculated. Where they differ, m/z is the ion that was picked."""
    by_mz = (table["mz"] - PROTON_DA) * table["charge"]
    mass_da = np.where((np.abs(by_mz - table["mass_da"]) > 0.5) | np.isnan(table["mass_da"]), by_mz, table["mass_da"])
    if not table.headings.keys() & {"mz", "mass_da"}:
        raise table.missing("Mass")
    if (lacking := ~(mass_da > 0)).any():
        raise table.error(int(lacking.argmax()), "`Mass` has no value")
    return mass_da


def _precursor_da(table: Columns, calculated_da: np.ndarray) -> np.ndarray:
    """By the smaller of two errors: one can leave out a label, and the other is not that of a second peptide."""
    own, picked = (
        np.where(np.abs(table[name]) < 1e6, table[name], np.nan) for name in ("error_ppm", "picked_error_ppm")
    )
    error_ppm = np.where(np.isnan(own) | (np.abs(picked) < np.abs(own) - 50), picked, own)
    return calculated_da + error_ppm * 1e-6 * (calculated_da + PROTON_DA * table["charge"])
