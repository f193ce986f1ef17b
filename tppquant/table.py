"""Data in columns: the named ones of results, and the typed ones that the steps hand to each other."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

# Columns of equal length, in display order; `pandas.DataFrame(table)` takes one as it is.
# A missing number is NaN, and text is an object array of str.
Table: TypeAlias = dict[str, np.ndarray]


class Rows:
    """For a dataclass whose arrays, and nested `Rows`, have one row for each item. Other fields hold for all rows."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _columns(self) -> dict[str, Any]:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: value for name, value in values if isinstance(value, np.ndarray | Rows)}

    def __len__(self) -> int:
        return len(next(iter(self._columns().values())))

    def take(self, rows: np.ndarray) -> Self:
        """By row numbers or by a mask."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.shape == (len(self),):
            rows = np.flatnonzero(rows)  # once for all columns
        return replace(self, **{name: _taken(column, rows) for name, column in self._columns().items()})

    def put(self, rows: np.ndarray, other: Self) -> None:
        for name, column in self._columns().items():
            if isinstance(column, Rows):
                column.put(rows, getattr(other, name))
            else:
                column[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One part after another; there must be at least one."""
        columns = {name: [getattr(part, name) for part in parts] for name in parts[0]._columns()}
        joined = {name: c[0].joined(c) if isinstance(c[0], Rows) else np.concatenate(c) for name, c in columns.items()}
        return replace(parts[0], **joined)


def _taken(column: Any, rows: np.ndarray) -> Any:
    if isinstance(column, Rows):
        return column.take(rows)
    # `take` is several times as fast as an index for rows of a few numbers, but copies all of an array that has gaps.
    by_number = isinstance(rows, np.ndarray) and rows.dtype.kind == "i"
    return column.take(rows, axis=0) if by_number and column.flags.c_contiguous else column[rows]


def along_last_axis(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """As `np.take_along_axis`, and faster. The other axes of both must be alike, and no index may be negative."""
    starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    return values.take(starts + index)


def rows_of(table: Table, rows: np.ndarray | slice) -> Table:
    return {name: column[rows] for name, column in table.items()}


def stacked_tables(parts: Sequence[Table]) -> Table:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def numbered(values: Iterable[Hashable]) -> np.ndarray:
    """Equal values get one number, from 0 in the order in which they first come."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int64)


def ranked(texts: Sequence[str]) -> np.ndarray:
    """Each text's place among the distinct ones, sorted. NumPy is several times as slow at this."""
    rank = {text: place for place, text in enumerate(sorted(set(texts)))}
    return np.array([rank[text] for text in texts], np.int64)


def as_columns(names: tuple[str, ...], rows: Iterable[tuple]) -> dict[str, tuple]:
    return dict(zip(names, list(zip(*rows, strict=True)) or [()] * len(names), strict=True))


def rows_by_group(group: np.ndarray, groups: int) -> list[np.ndarray]:
    """The ascending row numbers of each group, from 0 to `groups`."""
    rows = np.argsort(group, kind="stable")
    return np.split(rows, np.searchsorted(group[rows], np.arange(1, groups))) if groups else []


def in_ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every position of every range: the range's row, and the position."""
    row = np.repeat(np.arange(len(starts)), stops - starts)
    return row, np.arange(len(row)) + (stops - np.cumsum(stops - starts))[row]


def rank_in_group(group: np.ndarray) -> np.ndarray:
    """How many earlier rows have the same group."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def text_column(values: Iterable[str]) -> np.ndarray:
    return np.fromiter(values, object)


def first_of_each(*keys: np.ndarray) -> np.ndarray:
    """The first row with each combination of keys, in the order of the rows."""
    order = np.lexsort(keys)
    new = np.ones(len(order), bool)
    new[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    return np.sort(order[new])
