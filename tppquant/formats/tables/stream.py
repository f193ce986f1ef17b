"""Chosen columns of a table of any size, as a program wrote it or a spreadsheet saved it, gzipped or not."""

import csv
import io
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.tables.cells import CellError, Kind, values_of
from tppquant.formats.tables.sheet import encoding_of, find_header, guessed_encoding_note, heading, tidy
from tppquant.formats.xml.stream import open_plain_or_gzip, unreadable
from tppquant.table import Table

MAX_LINE_CHARACTERS = 10_000_000
MAX_EMPTY_LINES = 2_000_000  # more than a spreadsheet has
_HEAD_BYTES, _HEAD_LINES = 1 << 17, 20
_ROWS_AT_ONCE, _CHARACTERS_AT_ONCE = 2000, 1 << 24
_LINES_IN_A_CELL = 100

IsHeader = Callable[[list[str]], bool]


class Column(NamedTuple):
    names: str  # separated by "|", the preferred one first
    kind: Kind = "text"
    required: bool = False  # the column, and a value in each row
    present: bool = False  # the column, whose cells may be empty


@dataclass(frozen=True)
class Columns:
    """Text is an object array, a flag is bool, and the rest is float. A column that is not there is blank."""

    path: Path
    values: Table
    headings: dict[str, str]  # of those that are there, as `heading` gives them
    rows: np.ndarray  # as a spreadsheet numbers them
    notes: list[str]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def error(self, index: int, cause: str) -> TppquantError:
        return TppquantError(f"{self.path}: row {self.rows[index]}: {cause}")

    def missing(self, name: str) -> TppquantError:
        return TppquantError(f"{self.path}: it has no column `{name}`")


def first_bytes(path: Path) -> bytes:
    """As many as can be read. The beginning of a damaged file still tells its format, whose reader names the damage."""
    head = b""
    with suppress(OSError, EOFError, zlib.error), open_plain_or_gzip(path) as file:
        while len(head) < _HEAD_BYTES and (part := file.read1(1 << 13)):
            head += part
    return head


def has_header(is_header: IsHeader, path: Path) -> bool:
    return _header_place(first_bytes(path), is_header) is not None


def _header_place(head: bytes, is_header: IsHeader) -> tuple[int, str] | None:
    text = head.decode(encoding_of(head), "replace")
    if text.lstrip("\ufeff \t\r\n").startswith("<"):
        return None
    return find_header(list(islice(io.StringIO(text, newline=None), _HEAD_LINES)), is_header)


def read_columns(path: Path, is_header: IsHeader, wanted: Mapping[str, Column], further: str = "(?!)") -> Columns:
    """Columns whose whole name matches the pattern `further` are read too, as text under that name."""
    head = first_bytes(path)
    if (place := _header_place(head, is_header)) is None:
        raise TppquantError(f"{path}: no header row was found")
    read, encoding = partial(_read, path, *place, wanted, further), encoding_of(head)
    try:
        try:
            return read(encoding, "strict", [])
        except UnicodeError as error:
            if encoding != "utf-8-sig":
                raise TppquantError(
                    f"{path}: damaged {encoding.upper()} text: {getattr(error, 'reason', '')}"
                ) from None
            return read("cp1252", "replace", [guessed_encoding_note(path)])
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from error


def _read(
    path: Path, skipped: int, delimiter: str, wanted: Mapping[str, Column], further: str, encoding: str, errors: str,
    notes: list[str],
) -> Columns:  # fmt: skip
    with io.TextIOWrapper(open_plain_or_gzip(path), encoding, errors) as file:  # type: ignore[type-var]
        records = _Records(path, file, skipped, delimiter)
        others = (name for name in map(tidy, records.header) if re.fullmatch(further, name) and "|" not in name)
        wanted = {**{name: Column(name) for name in others}, **wanted}
        places = _places(path, [heading(cell) for cell in records.header], wanted)
        parts: dict[str, list[np.ndarray]] = {name: [] for name in places}
        texts, rows = _Texts(), list[int]()
        for numbers, cells in records.batches(list(places.values())):
            rows += numbers
            for (name, at), column in zip(places.items(), zip(*cells, strict=True), strict=True):
                try:
                    parts[name].append(_converted(column, wanted[name], texts))
                except CellError as error:
                    said = f"`{tidy(records.header[at])}` {error.cause}"
                    raise TppquantError(f"{path}: row {numbers[error.index]}: {said}") from None
    if not rows:
        raise TppquantError(f"{path}: has no rows under its header, so there is nothing to quantify")
    values = {
        name: np.concatenate(parts[name]) if name in parts else _converted(("",), column, texts).repeat(len(rows))
        for name, column in wanted.items()
    }
    return Columns(
        path, values, {name: heading(records.header[at]) for name, at in places.items()}, np.array(rows), notes
    )


def _places(path: Path, header: list[str], wanted: Mapping[str, Column]) -> dict[str, int]:
    places = {}
    for name, column in wanted.items():
        if found := next((each for each in column.names.split("|") if heading(each) in header), None):
            if header.count(heading(found)) > 1:
                raise TppquantError(f"{path}: it has the column `{found}` twice")
            places[name] = header.index(heading(found))
    needed = {name: column.names for name, column in wanted.items() if column.required or column.present}
    if missing := [names.partition("|")[0] for name, names in needed.items() if name not in places]:
        raise TppquantError(f"{path}: it has no column {', '.join(f'`{name}`' for name in missing)}")
    return places


class _Texts(dict[str, str]):
    """One tidied copy of each text."""

    def __missing__(self, text: str) -> str:
        self[text] = text.strip() if text.isascii() and text.isprintable() else tidy(text)
        return self[text]


def _converted(cells: tuple[str, ...], column: Column, texts: _Texts) -> np.ndarray:
    if column.kind == "text":
        values = np.fromiter(map(texts.__getitem__, cells), object, len(cells))
        missing = values == ""
    else:
        values = values_of(cells, column.kind)
        missing = np.isnan(values)
    if column.required and missing.any():
        raise CellError(int(missing.argmax()), "has no value")
    return values > 0 if column.kind == "flag" else values


class _Records:
    """The rows of an open table."""

    def __init__(self, path: Path, file: io.TextIOBase, skipped: int, delimiter: str) -> None:
        self.path, self.delimiter, self.row = path, delimiter, skipped + 1
        self.lines = iter(partial(file.readline, MAX_LINE_CHARACTERS + 1), "")
        self.header: list[str] = []
        self.header = self._cells(next(islice(self.lines, skipped, None)))

    def batches(self, places: list[int]) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
        """The numbers of some rows, and their cells at these places."""
        width, first, pick = len(self.header), tidy(self.header[0]), itemgetter(*places)
        numbers: list[int] = []
        picked: list[tuple[str, ...]] = []
        characters, shortest, empty = 0, width, 0
        for line in self.lines:
            self.row += 1
            cells = self._cells(line)
            if len(cells) != width or cells[0][:1] in " #\ufeff" or cells[0] == first:
                if not self._is_data(cells):
                    if (empty := empty + 1) > MAX_EMPTY_LINES:
                        raise self._error(f"over the limit of {MAX_EMPTY_LINES:,} rows without data")
                    continue
                # Programs leave out empty cells at the end of a row, and so does a file that breaks off.
                if picked and not line.endswith("\n") and len(cells) < shortest - 2:
                    raise self._error("the file is cut short")
                shortest = min(shortest, len(cells))
                cells += [""] * (width - len(cells))
            if len(picked) == _ROWS_AT_ONCE or characters > _CHARACTERS_AT_ONCE:
                yield numbers, picked
                numbers, picked, characters = [], [], 0
            numbers.append(self.row)
            picked.append(pick(cells))
            characters += len(line)
        if picked:
            yield numbers, picked

    def _is_data(self, cells: list[str]) -> bool:
        """Not an empty row, a remark, or the header of a table that was pasted below."""
        filled = [at for at, cell in enumerate(cells) if cell.strip(" \t\x1a\xa0\ufeff")]
        if not filled or (filled == [0] and cells[0].startswith("#")):
            return False
        if filled[-1] >= len(self.header):
            raise self._error(f"it has {filled[-1] + 1} cells, but the header has {len(self.header)}")
        if tidy(cells[0]) != tidy(self.header[0]) or not cells[0].strip():
            return not cells[0].startswith("#") or len(cells) == len(self.header)
        if list(map(heading, cells)) != list(map(heading, self.header)):
            raise self._error("a second header has other columns than the first")
        return False

    def _cells(self, line: str) -> list[str]:
        if len(line) > MAX_LINE_CHARACTERS:
            raise self._error(f"over the limit of {MAX_LINE_CHARACTERS:,} characters")
        plain = line.rstrip("\n").split(self.delimiter)
        if '"' not in line:
            return plain
        text = line.lstrip("\ufeff")
        for _ in range(_LINES_IN_A_CELL):
            try:
                return next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True, strict=True))
            except csv.Error as error:
                cause = str(error)
            if self.delimiter == "\t" and len(plain) >= len(self.header) - 2:  # programs do not quote at all
                return plain
            text += next(self.lines, "")
            if cause != "unexpected end of data" or len(text) > MAX_LINE_CHARACTERS:
                break
        raise self._error(f"check the quotation marks ({cause})")

    def _error(self, cause: str) -> TppquantError:
        return TppquantError(f"{self.path}: row {self.row}: {cause}")
