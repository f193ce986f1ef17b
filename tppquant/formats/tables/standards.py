"""The table of `--standards`: each synthetic peptide in ProForma, and how much of it was added."""

from collections import defaultdict
from pathlib import Path

from tppquant.chemistry.compositions import BARE_SITES, RESIDUES
from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath
from tppquant.formats.searches.peptides import Peptide
from tppquant.formats.searches.proforma import read_proforma, split_charge
from tppquant.formats.tables.cells import heading
from tppquant.formats.tables.reader import Column, read_columns
from tppquant.identifications.standards import Standard, Standards
from tppquant.identifications.table import SiteMasses
from tppquant.wording import in_lines

_PEPTIDE = "proforma|modified_peptide|modified_sequence|peptide|peptide_sequence|sequence"
_COLUMNS = {
    "peptide": Column(_PEPTIDE, required=True),
    "amount_fmol": Column("amount_fmol|amount (fmol)|amount[fmol]|fmol", "number", required=True),
}


def read_standards(given: AnyPath | None) -> Standards | None:
    if given is None:
        return None
    path = Path(given)
    table = read_columns(
        path,
        lambda header: any(heading(name) in header for name in _PEPTIDE.split("|")),
        _COLUMNS,
        typed=True,
        without_header="not a table of standards: it needs the columns peptide and amount_fmol",
    )
    standards: dict[tuple[str, SiteMasses], Standard] = {}
    mistakes: dict[int, str] = {}
    for index, (text, amount_fmol) in enumerate(zip(table["peptide"], table["amount_fmol"].tolist(), strict=True)):
        peptide = read_proforma(split_charge(text)[0])
        if peptide.unreadable or peptide.unplaced_da or not set(peptide.sequence) <= RESIDUES.keys():
            cause = "is not a peptide in ProForma with each modification in its place, such as AS[Phospho]DLK"
            mistakes[index] = f"{text[:80]!r} {cause}"
        elif not amount_fmol > 0:
            mistakes[index] = f"amount_fmol must be over 0, not {amount_fmol:g}"
        if index in mistakes:
            continue
        new = Standard(int(table.rows[index]), text, peptide.sequence, _site_masses_da(peptide), amount_fmol)
        first = standards.setdefault((new.sequence, new.site_masses_da), new)  # a list may have a row for each charge
        if first.amount_fmol != amount_fmol:
            mistakes[index] = f"{text} is also in row {first.row}, with another amount"
    if mistakes:
        raise TppquantError(f"{path}: {in_lines([f'row {table.rows[at]}: {cause}' for at, cause in mistakes.items()])}")
    if not standards:
        raise TppquantError(f"{path}: it lists no standard")
    return Standards(path, tuple(standards.values()), tuple(table.notes))


def _site_masses_da(peptide: Peptide) -> SiteMasses:
    sites = f"n{peptide.sequence}c"
    shifts_da: dict[int, float] = defaultdict(float)
    for position, shift_da in peptide.shifts_da:
        shifts_da[position] += shift_da
    return tuple((at, BARE_SITES[sites[at]].mass_da + shifts_da[at]) for at in sorted(shifts_da))
