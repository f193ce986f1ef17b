"""The table of `--reject`: as the report saves it, as a person types it, or one of our own with rows marked."""

from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath
from tppquant.formats.tables.sheet import read_sheet
from tppquant.formats.tables.tsv import unprotect
from tppquant.identifications.rejections import Rejection, Rejections

_NAMES = ("spectrum", "peptide", "modified peptide")
_COLUMNS = ("reject", "rejected", "run", *_NAMES)
_MARKS = dict.fromkeys(("true", "yes", "1", "x"), True) | dict.fromkeys(("false", "no", "0", ""), False)


def read_rejections(given: AnyPath | None) -> Rejections | None:
    if given is None:
        return None
    path = Path(given)
    sheet = read_sheet(path, lambda header: any(name in header for name in _NAMES))
    if sheet is None:
        raise TppquantError(
            f"{path}: not a table of rejections: it needs a column spectrum, peptide or modified_peptide"
        )
    if repeated := [name for name in _COLUMNS if sheet.header.count(name) > 1]:
        raise TppquantError(f"{path}: has two columns {repeated[0]}")
    decisions = []
    for row, cells in sheet.rows.items():
        try:
            if decision := _decision(row, dict(zip(sheet.header, map(unprotect, cells), strict=True))):
                decisions.append(decision)
        except ValueError as error:
            raise TppquantError(f"{path}: row {row}: {error}") from None
    return Rejections(path, decisions, sheet.notes)


def _decision(row: int, cells: dict[str, str]) -> Rejection | None:
    """None for a row that is not marked."""
    if (mark := cells.get("rejected", "true")).casefold() not in _MARKS:
        raise ValueError(f"rejected must be true or false, not {mark[:40]!r}")
    if not _MARKS[mark.casefold()]:
        return None
    run, spectrum, peptide, form = (cells.get(name, "") for name in ("run", *_NAMES))
    if "[" in peptide:
        peptide, form = "", form or peptide
    # A row of peptides.tsv, which alone counts peaks, has the run and spectrum of its best PSM.
    kind = cells.get("reject", "").casefold() or ("peak" if spectrum and "peaks" not in cells else "peptide")
    if kind not in ("peak", "peptide"):
        raise ValueError(f"reject must be peak or peptide, not {kind[:40]!r}")
    if kind == "peak" and not spectrum:
        raise ValueError("a peak needs the spectrum of one of its PSMs")
    if kind == "peptide":
        if not (peptide or form):
            raise ValueError("it names no peptide")
        run, spectrum = "" if spectrum else run, ""
    return Rejection(row, run, spectrum, peptide.upper(), form)
