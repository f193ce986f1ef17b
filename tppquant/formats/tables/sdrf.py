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


def is_header(header: list[str]) -> bool:
    return _COLUMNS["file"] in header


def records(path: Path, sheet: Sheet) -> dict[int, dict[str, str]]:
    """Each row under the names of our own table. The condition joins the factor values that vary."""
    factors = [at for at, name in enumerate(sheet.header) if name.startswith("factor value[")]
    if not factors:
        raise TppquantError(f"{path}: the SDRF has no `factor value[...]` column to give the conditions")
    rows = {number: [_term(cell) for cell in cells] for number, cells in sheet.rows.items()}
    varying = [at for at in factors if len({cells[at].casefold() for cells in rows.values()}) > 1] or factors[:1]
    positions = {column: sheet.header.index(name) for column, name in _COLUMNS.items() if name in sheet.header}
    return {
        number: {column: cells[at] for column, at in positions.items()}
        | {"condition": " ".join(cells[at] for at in varying) if all(cells[at] for at in varying) else ""}
        for number, cells in rows.items()
    }


def _term(cell: str) -> str:
    """The name in `NT=name;AC=accession`, or the cell as it is."""
    return match[1].strip() if (match := re.search(r"(?i)(?:^|;)\s*NT\s*=([^;]*)", cell)) else cell
