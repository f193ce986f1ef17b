"""Writing tab-separated tables that scripts, pandas and spreadsheets all read alike."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from tppquant.formats.atomic import replace_file
from tppquant.formats.tables.cells import protect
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
                part = rows_of(table, slice(start, start + _ROWS_AT_ONCE))
                file.write(_lines([_cells(name, column, delimiter) for name, column in part.items()], delimiter))


def write_columns(path: Path, columns: Sequence[tuple[str, np.ndarray]]) -> None:
    """As `write_table`, for a small table in which a name may come again."""
    with replace_file(path) as file:
        file.write(_lines([[_text_cell(name, "\t"), *_cells(name, column, "\t")] for name, column in columns], "\t"))


def digits_of(name: str) -> int:
    """The significant ones that a column is written with. Six are 5 ppm, which is too coarse for a mass."""
    return 9 if name.endswith(("mz", "_da")) else 6


def _lines(columns: list[list[str]], delimiter: str) -> bytes:
    lines = list(map(delimiter.join, zip(*columns, strict=True)))
    # A lone empty cell would be taken for a blank line.
    return "".join([line + "\n" if line else '""\n' for line in lines]).encode("utf-8", "replace")


def _cells(name: str, column: np.ndarray, delimiter: str) -> list[str]:
    values = column.tolist()
    if column.dtype.kind == "b":
        return ["true" if value else "false" for value in values]
    if column.dtype.kind == "f":
        pattern = f"%.{digits_of(name)}g\n"
        return (pattern * len(values) % tuple(values)).replace("nan", "").splitlines()
    texts = list(map(str, values))
    if column.dtype.kind in "iu":
        return texts
    distinct = {text: _text_cell(text, delimiter) for text in set(texts)}
    return [distinct[text] for text in texts]


def _text_cell(text: str, delimiter: str) -> str:
    text = protect(text.replace("\r\n", "\n").replace("\r", "\n"))
    return '"' + text.replace('"', '""') + '"' if delimiter in text or '"' in text or "\n" in text else text
