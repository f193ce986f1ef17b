"""The columns of an SDRF-Proteomics 1.1 file that make a design."""

import re
from pathlib import Path

from tppquant.errors import TppquantError
from tppquant.formats.tables.sheet import Sheet

_COLUMNS = {
    "file": "comment[data file]",
    "replicate": "characteristics[biological replicate]",
    "fraction": "comment[fraction identifier]",
    "channel": "comment[label]",
    "technical_replicate": "comment[technical replicate]",
}
_LABEL_FACTOR = re.compile(r"factor value\[ ?(comment\[)?(\w+ )?(label|label?ling|channel) ?\]+")
# The PRIDE ontology's channels, for a cell that has only the accession.
_CHANNELS = {
    **dict.fromkeys((326, 345, 542, 611, 612, 613, 614, 885, 887, 889), "light"),
    **dict.fromkeys((327, 618, 619, 880, 881), "medium"),
    **dict.fromkeys((325, 346, 541, 615, 616, 617, 879, 884, 886, 888), "heavy"),
    **dict(enumerate(("ICPL0", "ICPL4", "ICPL6", "ICPL10"), 348)),
    **dict(enumerate((*(f"DIMETHYL{da}" for da in (0, 2, 4, 6, 8)), "MTRAQ0", "MTRAQ4", "MTRAQ8"), 848)),
    434: "label free sample",
}


def is_header(header: list[str]) -> bool:
    return _COLUMNS["file"] in header


def records(path: Path, sheet: Sheet) -> dict[int, dict[str, str]]:
    """Each row under the names of our own table. The condition joins the factor values that vary."""
    factors = [at for at, name in enumerate(sheet.header) if name.startswith("factor value[")]
    if not factors:
        raise TppquantError(f"{path}: the SDRF has no `factor value[...]` column to give the conditions")
    rows = {number: [_term(cell) for cell in cells] for number, cells in sheet.rows.items()}
    varying = [at for at in factors if len({cells[at].casefold() for cells in rows.values()}) > 1] or factors[:1]
    # A label swap is often listed as a factor, but it must not split a condition.
    varying = [at for at in varying if not _LABEL_FACTOR.fullmatch(sheet.header[at])] or varying
    positions = {column: sheet.header.index(name) for column, name in _COLUMNS.items() if name in sheet.header}
    return {
        number: {column: cells[at] for column, at in positions.items()}
        | {"condition": " ".join(cells[at] for at in varying) if all(cells[at] for at in varying) else ""}
        for number, cells in rows.items()
    }


def _term(cell: str) -> str:
    """The name in `NT=name;AC=accession`, or the cell as it is."""
    if match := re.search(r"(?i)(?:^|;)\s*NT\s*=([^;]*)", cell):
        return match[1].strip()
    match = re.fullmatch(r"(?i)(?:AC\s*=\s*)?PRIDE[:_](\d{7});?", cell)
    return _CHANNELS.get(int(match[1]), cell) if match else cell
