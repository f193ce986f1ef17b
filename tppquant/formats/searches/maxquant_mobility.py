"""MaxQuant gives a PSM's 1/K0 in evidence.txt, in the row that its `Evidence ID` names."""

from math import nan
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.tables.reader import Column, Columns, has_header, read_columns

_COLUMNS = {
    "id": Column("id", "whole", required=True),
    "file": Column("Raw file", required=True),
    "peptide": Column("Modified sequence", required=True),
    "charge": Column("Charge", "whole", required=True),
    "mobility": Column("1/K0", "score"),  # `Calibrated 1/K0` is on another run's scale
}


def _is_header(header: list[str]) -> bool:
    return {"id", "raw file", "1/k0"} <= set(header)


def evidence_beside(msms: Path) -> Path | None:
    """If there is one with mobilities."""
    for path in (msms.with_name("evidence.txt"), msms.with_name("evidence.txt.gz")):
        try:
            if path.is_file() and has_header(_is_header, path):
                return path
        except (OSError, TppquantError):  # the user did not ask for this file
            continue
    return None


def evidence_mobility(path: Path, msms: Columns) -> tuple[np.ndarray, list[str]]:
    """For each PSM, and notes. A row must agree in run, peptide and charge, as the file may be of another search."""
    try:
        evidence = read_columns(path, _is_header, _COLUMNS, by_program=True)
    except TppquantError as error:
        return np.full(len(msms.rows), nan), [f"No ion mobilities were read. {error}"]
    order = np.argsort(evidence["id"])
    row = order[np.searchsorted(evidence["id"], msms["evidence"], sorter=order).clip(max=len(order) - 1)]
    agrees = evidence["id"][row] == msms["evidence"]
    for name in ("file", "peptide", "charge"):
        agrees &= evidence[name][row] == msms[name]
    notes = [] if agrees.any() else [f"No ion mobilities were read: {path.name} has none of {msms.path.name}'s PSMs."]
    return np.where(agrees, evidence["mobility"][row], nan), notes
