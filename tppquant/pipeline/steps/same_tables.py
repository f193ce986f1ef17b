"""Whether a result is the one whose tables a folder holds."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.results_folder import ResultsFolder
from tppquant.formats.tables.cells import number_of, protect, tidy
from tppquant.formats.tables.reader import read_columns
from tppquant.table import Table

# The tables of single measurements are large, and whatever changes them changes these.
_CHECKED = ("proteins", "sites", "amounts", "peptides", "samples")
_RELATIVE, _ABSOLUTE = 1e-4, 1e-9  # the files have six digits


def check_tables(folder: Path, result: object, cause: Callable[[], str]) -> list[str]:
    """Refuse a result that differs. A table that a person has edited proves nothing, and gets a note."""
    tables = {f"{name}.tsv": table for name in _CHECKED if (table := getattr(result, name, None))}
    present = {name: table for name, table in tables.items() if (folder / name).is_file()}
    if not present:
        return [f"{folder} has lost its tables, so this result could not be checked against them."]
    differences = {name: found for name, table in present.items() if (found := _difference(folder / name, table))}
    edited = _edited(folder) if differences else set()
    for name, difference in differences.items():
        if name not in edited:
            raise TppquantError(
                f"{folder}: its inputs no longer give its results: {name} differs in {difference}. {cause()} "
                f"Put the inputs back, or make new results with --settings {folder / 'settings.json'}."
            )
    return [
        f"{folder / name} was changed after tppquant wrote it, and differs from this result in {difference}."
        for name, difference in differences.items()
    ]


def _edited(folder: Path) -> set[str]:
    """The results that a new answer would spare, which it also does if they are only read-only."""
    return {name for name in ResultsFolder(folder, (), ()).clearing(()).left if os.access(folder / name, os.W_OK)}


def _difference(path: Path, table: Table) -> str:
    """Empty if there is none. A column that only one of them has may come from another version."""
    try:
        written = dict(read_columns(path, bool, {}, ".*").further)
    except TppquantError:
        return "its format"
    shared = [name for name in table if name in written]
    if not shared:
        return "its columns"
    if (rows := len(written[shared[0]])) != (now := len(table[shared[0]])):
        return f"its number of rows, {rows:,} against {now:,} now"
    return next((f"`{name}`" for name in shared if not _is_same(written[name], table[name])), "")


def _is_same(cells: np.ndarray, column: np.ndarray) -> bool:
    if column.dtype.kind == "b":
        return bool(((cells == "true") == column).all())
    if column.dtype.kind != "f":
        return all(cell.split() == tidy(protect(str(own))).split() for cell, own in zip(cells, column, strict=True))
    try:
        return bool(np.allclose(list(map(number_of, cells)), column, _RELATIVE, _ABSOLUTE, equal_nan=True))
    except ValueError:
        return False
