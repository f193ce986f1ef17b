"""Tab-separated tables that scripts, pandas and spreadsheets all read alike."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_file
from tppquant.formats.tables.sheet import read_text
from tppquant.table import Table

# A spreadsheet would run a cell that starts with one of these; a leading apostrophe keeps it text.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 5000
_TEXT_COLUMNS = {"run", "spectrum", "peptide", "modified_peptide", "protein", "proteins", "description", "group"}


def write_table(path: Path, table: Table, *, delimiter: str = "\t") -> None:
    """Write UTF-8 text with a header line. NaN becomes an empty cell, and booleans `true` and `false`."""
    rows = len(next(iter(table.values()), ()))
    with replace_file(path) as file:
        file.write(_lines([[_protect(name)] for name in table], delimiter))
        for start in range(0, rows, _ROWS_AT_ONCE):
            cells = [_cells(name, column[start : start + _ROWS_AT_ONCE]) for name, column in table.items()]
            file.write(_lines(cells, delimiter))


def read_table(path: Path) -> Table:
    """Read a table of ours, also after a spreadsheet has saved it. Columns of numbers or booleans become such."""
    lines = io.StringIO(read_text(path)[0], newline="").readlines()
    skipped = _header_line(lines)
    delimiter = max("\t,;", key="".join(lines[skipped : skipped + 1]).count)
    try:
        reader = csv.reader(lines[skipped:], delimiter=delimiter)
        numbered = [(skipped + reader.line_num, row) for row in reader if any(map(str.strip, row))]
    except csv.Error as error:
        raise TppquantError(f"{path}: not a table: {error}") from None
    if not numbered:
        raise TppquantError(f"{path}: the table is empty")
    header = [name.strip() for name in numbered[0][1]]
    for line, row in numbered[1:]:
        if len(row) != len(header):
            raise TppquantError(f"{path}: line {line} has {len(row)} cells, but the header has {len(header)}")
    return {
        name: _column(name, [row[index] for _, row in numbered[1:]], decimal_comma=delimiter != ",")
        for index, name in enumerate(header)
    }


def _lines(columns: list[list[str]], delimiter: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue().encode("utf-8", "replace")


def _cells(name: str, column: np.ndarray) -> list[str]:
    if column.dtype.kind == "f":
        pattern = "%.9g" if name.endswith(("mz", "_da")) else "%.6g"  # six digits would round a mass by 5 ppm
        return [pattern % value if value == value else "" for value in column.tolist()]
    if column.dtype.kind == "b":
        return ["true" if value else "false" for value in column.tolist()]
    if column.dtype.kind in "iu":
        return list(map(str, column.tolist()))
    texts = column.tolist()
    return list(map({text: _protect(str(text)) for text in set(texts)}.__getitem__, texts))


def _protect(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")  # the csv module would leave a lone return unquoted
    return "'" + text if text.lstrip("' \n").startswith(_FORMULA_STARTS) else text


def unprotect(text: str) -> str:
    return text[1:] if text.startswith("'") and text.lstrip("' \n").startswith(_FORMULA_STARTS) else text


def _header_line(lines: list[str]) -> int:
    """A title or a remark above the header fills one cell at most."""
    return next((at for at, line in enumerate(lines[:20]) if re.search(r"[\t,;]", line.strip("\t,; \r\n"))), 0)


def _column(name: str, cells: list[str], decimal_comma: bool) -> np.ndarray:
    if name not in _TEXT_COLUMNS:
        if cells and all(cell.lower() in ("true", "false") for cell in cells):
            return np.array([cell.lower() == "true" for cell in cells])
        numbers = [cell.replace(",", ".") for cell in cells] if decimal_comma else cells
        for kind in (int, float):
            try:
                return np.array([kind(cell.strip() or "nan") for cell in numbers], kind)
            except (ValueError, OverflowError):
                continue
    return np.array([unprotect(cell) for cell in cells], object)
