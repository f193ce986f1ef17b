"""Tab-separated tables that scripts, pandas and spreadsheets all read alike."""

import csv
import io
import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_file
from tppquant.formats.tables.sheet import read_text
from tppquant.table import Table, rows_of

# A spreadsheet would run a cell that starts with one of these; a leading apostrophe keeps it text.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 5000
_TEXT_COLUMNS = {"run", "spectrum", "peptide", "modified_peptide", "protein", "proteins", "description", "group"}


def write_table(path: Path, table: Table, *, delimiter: str = "\t") -> None:
    """Write UTF-8 text with a header line. NaN becomes an empty cell, and booleans `true` and `false`."""
    write_parts(path, [table], delimiter=delimiter)


def write_parts(path: Path, tables: Iterable[Table], *, delimiter: str = "\t") -> None:
    """As `write_table`, for the rows of one table that come a part at a time."""
    with replace_file(path) as file:
        for number, table in enumerate(tables):
            if not number:
                file.write(_lines([[_text_cell(name, delimiter)] for name in table], delimiter))
            for start in range(0, len(next(iter(table.values()), ())), _ROWS_AT_ONCE):
                file.write(_lines(_parts(rows_of(table, slice(start, start + _ROWS_AT_ONCE)), delimiter), delimiter))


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


def _lines(parts: list[list[str]], delimiter: str) -> bytes:
    lines = list(map(delimiter.join, zip(*parts, strict=True)))
    # A lone empty cell would be taken for a blank line.
    return "".join([line + "\n" if line else '""\n' for line in lines]).encode("utf-8", "replace")


def _parts(table: Table, delimiter: str) -> list[list[str]]:
    """The text of each column, or of each stretch of columns of floats."""
    parts = []
    for floats, names in groupby(table, lambda name: table[name].dtype.kind == "f"):
        columns = {name: table[name] for name in names}
        parts += [_floats(columns, delimiter)] if floats else [_cells(each, delimiter) for each in columns.values()]
    return parts


def _floats(columns: Table, delimiter: str) -> list[str]:
    """Each row's cells of neighbouring columns, all formatted in one step."""
    patterns = ("%.9g" if name.endswith(("mz", "_da")) else "%.6g" for name in columns)  # six digits are 5 ppm
    values = np.column_stack(list(columns.values()))
    text = "\n".join([delimiter.join(patterns)] * len(values)) % tuple(values.ravel().tolist())
    return text.replace("nan", "").split("\n")


def _cells(column: np.ndarray, delimiter: str) -> list[str]:
    if column.dtype.kind == "b":
        return ["true" if value else "false" for value in column.tolist()]
    texts = list(map(str, column.tolist()))
    if column.dtype.kind in "iu":
        return texts
    joined, starts = "".join(texts), {text[:1] for text in texts}
    if starts.isdisjoint([*_FORMULA_STARTS, "'", " "]) and not any(sign in joined for sign in f'{delimiter}"\r\n'):
        return texts
    return list(map({text: _text_cell(text, delimiter) for text in set(texts)}.__getitem__, texts))


def _text_cell(text: str, delimiter: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip("' \n").startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if delimiter in text or '"' in text or "\n" in text else text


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
