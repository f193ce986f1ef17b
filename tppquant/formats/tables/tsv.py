"""Writing tab-separated tables that scripts, pandas and spreadsheets all read alike."""

from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

import numpy as np

from tppquant.formats.atomic import replace_file
from tppquant.formats.tables.cells import FORMULA_STARTS, protect
from tppquant.table import Table, rows_of

_ROWS_AT_ONCE = 5000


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
    if starts.isdisjoint([*FORMULA_STARTS, "'", " "]) and not any(sign in joined for sign in f'{delimiter}"\r\n'):
        return texts
    return list(map({text: _text_cell(text, delimiter) for text in set(texts)}.__getitem__, texts))


def _text_cell(text: str, delimiter: str) -> str:
    text = protect(text.replace("\r\n", "\n").replace("\r", "\n"))
    return '"' + text.replace('"', '""') + '"' if delimiter in text or '"' in text or "\n" in text else text
