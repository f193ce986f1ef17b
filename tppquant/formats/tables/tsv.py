"""Writing tab-separated tables that scripts, pandas and spreadsheets all read alike."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from tppquant.formats.atomic import replace_file
from tppquant.formats.tables.cells import any_protected, protect
from tppquant.formats.tables.number_text import MOST_DIGITS, numbers_as_text
from tppquant.table import Table, rows_of

_CELLS_AT_ONCE = 200_000


def write_table(path: Path, table: Table, *, delimiter: str = "\t") -> None:
    """Write UTF-8 text with a header line. NaN becomes an empty cell, and booleans `true` and `false`."""
    write_parts(path, [table], delimiter=delimiter)


def write_parts(path: Path, tables: Iterable[Table], *, delimiter: str = "\t") -> None:
    """As `write_table`, for the rows of one table that come a part at a time."""
    with replace_file(path) as file:
        for number, table in enumerate(tables):
            if not number:
                file.write(_lines([[_text_cell(name, delimiter)] for name in table], delimiter))
            rows = max(_CELLS_AT_ONCE // max(len(table), 1), 1)
            for start in range(0, len(next(iter(table.values()), ())), rows):
                file.write(_lines(_stretches(rows_of(table, slice(start, start + rows)), delimiter), delimiter))


def write_columns(path: Path, columns: Sequence[tuple[str, np.ndarray]]) -> None:
    """As `write_table`, for a small table in which a name may come again."""
    with replace_file(path) as file:
        cells = [[_text_cell(name, "\t"), *_stretches({name: column}, "\t")[0]] for name, column in columns]
        file.write(_lines(cells, "\t"))


def digits_of(name: str) -> int:
    """The significant ones that a column is written with. Six are 5 ppm, which is too coarse for a mass."""
    return 9 if name.endswith(("mz", "_da")) else 6


def _lines(columns: list[list[str]], delimiter: str) -> bytes:
    lines = list(map(delimiter.join, zip(*columns, strict=True)))
    # A lone empty cell would be taken for a blank line.
    return "".join([line + "\n" if line else '""\n' for line in lines]).encode("utf-8", "replace")


def _stretches(table: Table, delimiter: str) -> list[list[str]]:
    """A text for each row: of each stretch of neighbouring columns of numbers, and of each other column."""
    digits = {name: _digits_if_numbers(name, column) for name, column in table.items()}
    groups = [(numeric, list(names)) for numeric, names in groupby(table, lambda name: digits[name] > 0)]
    joined = [names for numeric, names in groups if numeric]
    lines = []
    if numbers := [name for names in joined for name in names]:
        separators = "".join(delimiter * (len(names) - 1) + "\n" for names in joined)
        columns = np.array([table[name] for name in numbers], np.float64)
        lines = numbers_as_text(columns, np.array([digits[name] for name in numbers]), separators).splitlines()
    stretches = []
    for numeric, names in groups:
        if numeric:
            stretches.append(lines[joined.index(names) :: len(joined)])
        else:
            stretches += [_cells(table[name], delimiter) for name in names]
    return stretches


def _digits_if_numbers(name: str, column: np.ndarray) -> int:
    """0 for any other column, and for whole numbers that would lose digits."""
    if column.dtype.kind in "iu" and max(-int(column.min(initial=0)), int(column.max(initial=0))) < 10**MOST_DIGITS:
        return MOST_DIGITS
    return digits_of(name) if column.dtype.kind == "f" else 0


def _cells(column: np.ndarray, delimiter: str) -> list[str]:
    values = column.tolist()
    if column.dtype.kind == "b":
        return ["true" if value else "false" for value in values]
    texts = list(map(str, values))
    whole = "".join(texts)
    if column.dtype.kind in "iu" or not (any(mark in whole for mark in f'{delimiter}"\r\n') or any_protected(texts)):
        return texts
    distinct = {text: _text_cell(text, delimiter) for text in set(texts)}
    return [distinct[text] for text in texts]


def _text_cell(text: str, delimiter: str) -> str:
    text = protect(text.replace("\r\n", "\n").replace("\r", "\n"))
    return '"' + text.replace('"', '""') + '"' if delimiter in text or '"' in text or "\n" in text else text
