"""Any search engine's results as `Identifications`. A format is a module in this folder and a line in `FORMATS`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tppquant.errors import TppquantError
from tppquant.formats.opening import first_bytes
from tppquant.formats.searches import diann, fragpipe, maxquant, mzidentml, plain, sage
from tppquant.formats.searches.columns import for_each_distinct
from tppquant.formats.tables.parquet import SIGNATURE
from tppquant.formats.tables.reader import has_header, refuse_workbook
from tppquant.formats.tpp.pepxml import read_pepxml
from tppquant.formats.xml.stream import OtherFormatError
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks, is_decoy
from tppquant.identifications.q_values import with_q_values
from tppquant.identifications.table import Identifications


class SearchFormat(NamedTuple):
    recognises: Callable[[Path], bool]  # by the content
    read: Callable[[Path], Identifications]


def _is_psmtsv(header: list[str]) -> bool:
    return {"base sequence", "full sequence", "scan number"} <= set(header) and {"peptide", "proforma"}.isdisjoint(
        header
    )


def _refuse_psmtsv(path: Path) -> Identifications:
    raise TppquantError(
        f"{path}: this is MetaMorpheus's own table, which cannot be read. Give the .mzID of the same search."
    )


# pepXML is not listed: it is tried last, because its reader says best what is wrong with a file of no known format.
FORMATS: list[SearchFormat] = [
    SearchFormat(mzidentml.is_mzidentml, mzidentml.read_mzidentml),
    SearchFormat(partial(has_header, diann.is_header), diann.read_diann),
    SearchFormat(partial(has_header, sage.is_header), sage.read_sage),
    SearchFormat(partial(has_header, fragpipe.is_header), fragpipe.read_fragpipe),
    SearchFormat(partial(has_header, maxquant.is_header), maxquant.read_maxquant),
    SearchFormat(partial(has_header, _is_psmtsv), _refuse_psmtsv),
    SearchFormat(partial(has_header, plain.is_header), plain.read_plain),
]


def is_pepxml(path: Path) -> bool:
    """Whether the file is taken for one, and so can be annotated."""
    return not any(known.recognises(path) for known in FORMATS)


def refuse_other_than_pepxml(path: Path) -> None:
    if not is_pepxml(path):
        raise TppquantError(
            f"{path}: only a pepXML can be annotated in place, and `tppquant peptides` and `tppquant proteins` need "
            f"one. For this search use: tppquant run {path.name} --out DIR"
        )


def read_search(path: Path, marks: DecoyMarks = NO_MARKS) -> Identifications:
    """With q-values, if the search has them or has decoys. `marks` are the user's."""
    try:
        known = next((known for known in FORMATS if known.recognises(path)), None)
        psms = _with_marked_decoys(known.read(path), marks) if known else read_pepxml(path, marks)
    except OtherFormatError as error:
        refuse_workbook(path, head := first_bytes(path))
        if head.startswith(SIGNATURE):
            raise TppquantError(
                f"{path}: this Parquet table is not Sage's results.sage.parquet, DIA-NN's report, nor one with the "
                "columns peptide, charge, file and scan"
            ) from None
        raise TppquantError(
            f"{error}. Nor is it mzIdentML, a table of Sage, FragPipe, MaxQuant or DIA-NN, or one with the columns "
            "peptide, charge, file and scan."
        ) from None
    if not len(psms):
        raise TppquantError(f"{path}: none of its queries has a search hit, so there is nothing to quantify")
    if marks != NO_MARKS and not any(marks.on(name) for names in set(psms.proteins) for name in names):
        named = " or ".join(map(repr, marks.prefixes + marks.suffixes))
        psms = replace(psms, notes=(*psms.notes, f"{path.name}: no protein's name has the decoy mark {named}."))
    return with_q_values(psms)


def _with_marked_decoys(psms: Identifications, marks: DecoyMarks) -> Identifications:
    """A peptide that any target holds is no decoy."""
    marks = psms.decoy_marks.joined(marks)
    if marks == NO_MARKS:
        return psms
    marked = for_each_distinct(lambda names: all(is_decoy(name, marks) for name in names), psms.proteins)
    return replace(psms, decoy=psms.decoy | marked.astype(bool), decoy_marks=marks)
