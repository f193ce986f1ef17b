"""The table of `--reject`: as the report saves it, as a person types it, or one of our own with rows marked."""

import re
from pathlib import Path

from tppquant.formats.find import AnyPath
from tppquant.formats.tables.cells import heading, unprotect
from tppquant.formats.tables.reader import Column, read_columns
from tppquant.identifications.rejections import Rejection, Rejections

_NAMES = ("spectrum", "peptide", "modified_peptide")
_TEXTS = ("reject", "run", *_NAMES)
_COLUMNS = {name: Column(name) for name in (*_TEXTS, "peaks", "charge", "source")}
_COLUMNS |= {"rejected": Column("rejected", "flag")}
_CHARGE = re.compile(r"\+?([1-9][0-9]{0,2})(?:[.,]0*)?\+?")  # also as a spreadsheet or a chemist writes it


def read_rejections(given: AnyPath | None) -> Rejections | None:
    if given is None:
        return None
    path = Path(given)
    table = read_columns(
        path,
        lambda header: any(heading(name) in header for name in _NAMES),
        _COLUMNS,
        typed=True,
        without_header="not a table of rejections: it needs a column spectrum, peptide or modified_peptide",
    )
    decisions = []
    for index, row in enumerate(table.rows.tolist()):
        if "rejected" in table.headings and not table["rejected"][index]:
            continue
        kind, run, spectrum, peptide, form = (unprotect(table[name][index]) for name in _TEXTS)
        if "[" in peptide:
            peptide, form = "", form or peptide
        stated = _CHARGE.fullmatch(unprotect(table["charge"][index]))
        charge = int(stated[1]) if stated else None
        transfer = "spectrum" in table.headings and table["source"][index] == "transferred"  # in measurements.tsv
        # A row of peptides.tsv, which alone counts peaks, has the run and spectrum of its best PSM.
        kind = kind.casefold() or ("peak" if (spectrum or transfer) and "peaks" not in table.headings else "peptide")
        if kind not in ("peak", "peptide"):
            raise table.error(index, f"reject must be peak or peptide, not {kind[:40]!r}")
        if kind == "peak" and not spectrum and not (run and (peptide or form) and charge):
            needs = "the spectrum of one of its PSMs or, if it was transferred, its run, peptide and charge"
            raise table.error(index, f"a peak needs {needs}")
        if kind == "peptide" and not (peptide or form):
            raise table.error(index, "it names no peptide")
        if kind == "peptide" and spectrum:
            run = spectrum = ""
        decisions.append(Rejection(row, run, spectrum, peptide.upper(), form, charge, kind))
    return Rejections(path, decisions, table.notes)
