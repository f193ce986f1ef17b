"""A fast way through a text table of a gigabyte, if it is exactly as a program wrote it.

It gives what `read_columns` would, and leaves to that function whatever is unusual, and every message.
"""

from collections.abc import Mapping
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.formats.opening import opened
from tppquant.formats.tables.cells import CellError, checked_numbers, heading, tidy, values_of
from tppquant.formats.tables.reader import MAX_LINE_CHARACTERS, Column, Columns, IsHeader, read_columns
from tppquant.table import text_column

LARGE_BYTES = 20_000_000  # a smaller table is read in about the time that pyarrow takes to load
_BYTES_AT_ONCE = 1 << 23


def read_large_columns(path: Path, is_header: IsHeader, wanted: Mapping[str, Column]) -> Columns:
    with suppress(OSError, ValueError):  # pyarrow's complaints are ValueErrors, as are those about cells
        if path.stat().st_size >= LARGE_BYTES and (found := _regular_columns(path, is_header, wanted)):
            return found
    return read_columns(path, is_header, wanted, by_program=True)


def _regular_columns(path: Path, is_header: IsHeader, wanted: Mapping[str, Column]) -> Columns | None:
    with opened(path) as file:
        line = file.readline(MAX_LINE_CHARACTERS).decode("utf-8-sig")
        delimiter = "\t" if "\t" in line else ","
        header = [heading(cell.strip().strip('"')) for cell in line.split(delimiter)]
        offered = {name: list(map(heading, column.names.split("|"))) for name, column in wanted.items()}
        headings = {name: found[0] for name, own in offered.items() if (found := [e for e in own if e in header])}
        lacking = any((column.required or column.present) and name not in headings for name, column in wanted.items())
        if not is_header(header) or lacking or len(set(header)) < len(header) or "\r" in line.rstrip():
            return None
        numbers = {headings[name] for name in headings if wanted[name].kind not in ("text", "flag")}
        chunks = _chunks(file, header, delimiter, set(headings.values()), numbers)
    arrays = {name: chunks[each] for name, each in headings.items()}
    chunks.clear()
    # One at a time, so that the table is never held twice.
    values = {}
    for name in headings:
        values[name] = _values(arrays.pop(name), wanted[name])
        _release_memory()
    rows = len(next(iter(values.values())))
    for name, column in wanted.items():
        if name not in values:
            values[name] = (text_column([""]) if column.kind == "text" else values_of([""], column.kind)).repeat(rows)
    return Columns(path, values, headings, [], np.arange(rows) + 2, [])


def _chunks(
    file: BufferedIOBase, header: list[str], delimiter: str, chosen: set[str], numbers: set[str]
) -> dict[str, list[Any]]:
    """Each chosen column in pieces. The library is handed bytes, so that it starts no thread to read them."""
    import pyarrow as pa  # late: it is large
    from pyarrow import csv

    types = {name: pa.float64() if name in numbers else pa.string() for name in chosen}
    options = (
        csv.ReadOptions(use_threads=False, column_names=header, block_size=2 * _BYTES_AT_ONCE),
        csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=["", "NA"]),
    )
    chunks: dict[str, list[Any]] = {name: [] for name in chosen}
    while text := file.read(_BYTES_AT_ONCE) + file.readline(_BYTES_AT_ONCE // 2):
        # In the library's own pool: glibc before 2.38 does not use aligned blocks again, and would keep the whole text.
        table = csv.read_csv(pa.py_buffer(text), *options)
        # An empty row, or a quotation mark that swallows rows, would shift the numbers of those after it.
        if not text.endswith(b"\n") or len(table) != text.count(b"\n"):
            raise ValueError("irregular rows")
        for name in chosen:
            chunks[name] += table[name].chunks
    return chunks


def _release_memory() -> None:
    import pyarrow as pa

    pa.default_memory_pool().release_unused()


def _values(pieces: list[Any], column: Column) -> np.ndarray:
    import pyarrow as pa
    from pyarrow import compute

    if not pieces:
        raise ValueError("no rows")
    if column.kind in ("text", "flag"):
        coded = compute.dictionary_encode(pa.chunked_array(pieces)).chunks
        texts = list(map(tidy, coded[-1].dictionary.to_pylist()))
        cells = text_column(texts) if column.kind == "text" else values_of(texts, "flag")
        values = cells[np.concatenate([piece.indices.to_numpy() for piece in coded])]
        missing = "" in texts
    else:
        values = checked_numbers(
            np.concatenate([piece.to_numpy(zero_copy_only=False) for piece in pieces]), column.kind
        )
        missing = bool(np.isnan(values).any())
    if column.required and missing:
        raise CellError(0, "has no value")
    return values
