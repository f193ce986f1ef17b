"""The one reader of tables, as programs write, people type and spreadsheets save them, gzipped or not, or Parquet."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.opening import HEAD_BYTES, encoding_of, first_bytes, opened
from tppquant.formats.tables.cells import CellError, Kind, heading, tidy, values_of
from tppquant.formats.tables.parquet import SIGNATURE, parquet_table
from tppquant.table import Table

MAX_LINE_CHARACTERS = 10_000_000
MAX_EMPTY_LINES = 2_000_000  # more than a spreadsheet has
_DELIMITERS = "\t,;|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ROWS_AT_ONCE, _CHARACTERS_AT_ONCE = 2000, 1 << 24
_LINES_IN_A_CELL = 100

IsHeader = Callable[[list[str]], bool]  # given a line's cells, as `heading` gives them


class Column(NamedTuple):
    names: str  # separated by "|", the preferred one first
    kind: Kind = "text"
    required: bool = False  # the column, and a value in each row
    present: bool = False  # the column, whose cells may be empty
    may_repeat: bool = False  # nothing is calculated from it, so the first of its name will do


@dataclass(frozen=True)
class Columns:
    """Text is an object array, a flag is bool, and the rest is float. A column that is not there is blank."""

    path: Path
    values: Table
    headings: dict[str, str]  # of those that are there, as `heading` gives them
    further: list[tuple[str, np.ndarray]]  # each with its name as written, which may repeat
    rows: np.ndarray  # as a spreadsheet numbers them
    notes: list[str]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.values[name] for name in names}

    def error(self, index: int, cause: str) -> TppquantError:
        return TppquantError(f"{self.path}: row {self.rows[index]}: {cause}")

    def missing(self, name: str) -> TppquantError:
        return TppquantError(f"{self.path}: it has no column `{name}`")


def has_header(is_header: IsHeader, path: Path) -> bool:
    """Whether a file of any format is such a table."""
    head = first_bytes(path)
    if head.startswith(SIGNATURE):
        with parquet_table(path) as table:
            return is_header(list(map(heading, table.names)))
    is_xml = head.decode(encoding_of(head), "replace").lstrip("\ufeff \t\r\n").startswith("<")
    return not is_xml and _find_header(head, is_header, lines=20) is not None


def refuse_workbook(path: Path, head: bytes) -> None:
    if head.startswith(_WORKBOOKS):
        raise TppquantError(f"{path}: this is a workbook; save the sheet as CSV or as tab-separated text")


def read_columns(
    path: Path,
    is_header: IsHeader,
    wanted: Mapping[str, Column],
    further: str = "(?!)",
    *,
    typed: bool = False,
    by_program: bool = False,
    without_header: str = "no header row was found",
) -> Columns:
    """The table may be of any size. Columns whose whole name matches the pattern `further` are read too, as text.

    In a table that a person `typed`, `#` puts a whole row out of use, the last row may be as short as any other, and a
    quotation mark must be closed. A program may begin a name with `#`, and may not quote at all. A table that is
    known to be written `by_program` is cut off if its last row lacks both a cell and the line's end.
    """
    with opened(path) as source:
        file = source if source.seekable() else io.BytesIO(source.read())  # a pipe
        head = file.read(HEAD_BYTES)
        refuse_workbook(path, head)
        if head.startswith(SIGNATURE):
            return _parquet_columns(path, wanted, further)
        if (place := _find_header(head, is_header, lines=200)) is None:
            raise TppquantError(f"{path}: {without_header}")
        with io.TextIOWrapper(file, encoding_of(head)) as text:  # type: ignore[type-var]
            try:
                text.seek(0)
                return _columns(_Records(path, text, *place, is_header, typed, by_program), wanted, further)
            except UnicodeDecodeError as error:
                if text.encoding != "utf-8":
                    raise TppquantError(f"{path}: damaged {text.encoding.upper()} text: {error.reason}") from None
            text.seek(0)
            text.reconfigure(encoding="cp1252", errors="replace")
            return _columns(_Records(path, text, *place, is_header, typed, by_program), wanted, further)


def _find_header(head: bytes, is_header: IsHeader, lines: int) -> tuple[int, str] | None:
    """The index of the first of so many lines that is a header with some delimiter, and that delimiter."""
    text = head.decode(encoding_of(head), "replace").lstrip("\ufeff")
    for index, line in enumerate(islice(io.StringIO(text, newline=None), lines)):
        for delimiter in _DELIMITERS:
            if is_header([heading(cell.strip().strip('"')) for cell in line.split(delimiter)]):
                return index, delimiter
    return None


def _parquet_columns(path: Path, wanted: Mapping[str, Column], further: str) -> Columns:
    with parquet_table(path) as table:
        layout, read = _Layout(path, table.names, wanted, further), []
        for at, column in layout.chosen:
            try:
                read.append(_complete(table.column(at, column.kind), column))
            except CellError as error:
                raise TppquantError(f"{path}: row {error.index + 1}: `{table.names[at]}` {error.cause}") from None
        return layout.columns(iter(read), np.arange(table.rows) + 1, [])


def _columns(records: "_Records", wanted: Mapping[str, Column], further: str) -> Columns:
    path = records.path
    layout = _Layout(path, records.names, wanted, further)
    chosen = layout.chosen
    one_copy = cache(tidy)
    parts = [[_converted([], column, one_copy)] for _, column in chosen]
    rows: list[int] = []
    for batch in records.batches([at for at, _ in chosen]):
        rows += batch
        for part, (at, column), cells in zip(parts, chosen, zip(*batch.values(), strict=True), strict=False):
            try:
                part.append(_converted(cells, column, one_copy, chain.from_iterable(batch.values())))
            except CellError as error:
                said = f"`{records.names[at]}` {error.cause}"
                raise TppquantError(f"{path}: row {list(batch)[error.index]}: {said}") from None
    return layout.columns(map(np.concatenate, parts), np.array(rows, int), records.notes)


class _Layout:
    """Where a table has the columns that are wanted."""

    def __init__(self, path: Path, names: list[str], wanted: Mapping[str, Column], further: str) -> None:
        self.path, self.names, self.wanted = path, names, wanted
        self.header = header = [heading(name) for name in names]
        self.places: dict[str, int] = {}
        for name, column in wanted.items():
            if found := next((each for each in column.names.split("|") if heading(each) in header), None):
                if header.count(heading(found)) > 1 and not column.may_repeat:
                    raise TppquantError(f"{path}: it has the column `{found}` twice")
                self.places[name] = header.index(heading(found))
        needed = {name: column.names for name, column in wanted.items() if column.required or column.present}
        if missing := [names.partition("|")[0] for name, names in needed.items() if name not in self.places]:
            raise TppquantError(f"{path}: it has no column {', '.join(f'`{name}`' for name in missing)}")
        self.others = [at for at, name in enumerate(names) if re.fullmatch(further, name)]
        self.chosen = [(at, wanted[name]) for name, at in self.places.items()]
        self.chosen += [(at, Column("")) for at in self.others]

    def columns(self, read: Iterator[np.ndarray], rows: np.ndarray, notes: list[str]) -> Columns:
        """`read` gives the values of each that was `chosen`."""
        if not len(rows) and any(column.required for column in self.wanted.values()):
            raise TppquantError(f"{self.path}: has no rows under its header, so there is nothing to quantify")
        values = {
            name: next(read) if name in self.places else _converted([""], column, tidy).repeat(len(rows))
            for name, column in self.wanted.items()
        }
        headings = {name: self.header[at] for name, at in self.places.items()}
        return Columns(self.path, values, headings, [(self.names[at], next(read)) for at in self.others], rows, notes)


def _converted(
    cells: Sequence[str], column: Column, tidy: Callable[[str], str], nearby: Iterable[str] = ()
) -> np.ndarray:
    if column.kind == "text":
        return _complete(np.fromiter(map(tidy, cells), object, len(cells)), column)
    return _complete(values_of(cells, column.kind, nearby), column)


def _complete(values: np.ndarray, column: Column) -> np.ndarray:
    if column.required and (missing := values == "" if column.kind == "text" else np.isnan(values)).any():
        raise CellError(int(missing.argmax()), "has no value")
    return values


class _Records:
    """The rows of an open table."""

    def __init__(
        self, path: Path, file: TextIO, skipped: int, delimiter: str, is_header: IsHeader, typed: bool, by_program: bool
    ) -> None:
        self.path, self.delimiter, self.is_header, self.typed = path, delimiter, is_header, typed
        self.by_program, self.row = by_program, skipped + 1
        guessed = f"{path} is not UTF-8 and was read as Windows-1252; if a name looks wrong, save it as UTF-8"
        self.notes = [guessed] if file.encoding == "cp1252" else []
        lines = iter(partial(file.readline, MAX_LINE_CHARACTERS + 1), "")
        self.lines = pairwise(chain(islice(lines, skipped, None), [""]))  # each with the one that follows
        self.header: list[str] = []
        self.names = [tidy(cell) for cell in self._cells(*next(self.lines))]
        self.header = [heading(name) for name in self.names]

    def batches(self, places: list[int]) -> Iterator[dict[int, tuple[str, ...]]]:
        """Some rows of data by their numbers, each as its cells at these places."""
        width, first = len(self.header), self.names[0]
        pick = itemgetter(*places, 0)  # one more, or a single place would give no tuple
        batch: dict[int, tuple[str, ...]] = {}
        characters, shortest, empty = 0, width, 0
        named = max((at + 1 for at, name in enumerate(self.names) if name), default=0)
        for line, following in self.lines:
            self.row += 1
            cells = self._cells(line, following)
            if self.typed or len(cells) != width or cells[0][:1] in " #\ufeff" or cells[0] == first:
                if not self._is_data(cells):
                    if (empty := empty + 1) > MAX_EMPTY_LINES:
                        raise self._error(f"over the limit of {MAX_EMPTY_LINES:,} rows without data")
                    continue
                # Programs leave out empty cells at the end of a row, and so does a file that breaks off.
                short = len(cells) < named if self.by_program else bool(batch) and len(cells) < shortest - 2
                if short and not self.typed and not line.endswith("\n"):
                    raise self._error("the file is cut short")
                shortest = min(shortest, len(cells))
                cells += [""] * (width - len(cells))
            if len(batch) == _ROWS_AT_ONCE or characters > _CHARACTERS_AT_ONCE:
                yield batch
                batch, characters = {}, 0
            batch[self.row] = pick(cells)
            characters += len(line)
        yield batch

    def _is_data(self, cells: list[str]) -> bool:
        """Not an empty row, a remark, or the header of a table that was pasted below."""
        width, first = len(self.header), tidy(cells[0])
        used = len(cells)
        while used and not tidy(cells[used - 1]):
            used -= 1
        if first.startswith("#"):
            out_of_use = self.typed and not self.header[0].startswith("source")  # an SDRF's sample may be "#1"
            if out_of_use or len(cells) < width or not 1 < used <= width:
                return False
        if used > width:
            raise self._error(f"it has {used} cells, but the header has {width}")
        if used and heading(first) == self.header[0]:
            headings = [heading(cell) for cell in cells[:used]]
            if headings == self.header[:used] and not any(self.header[used:]):
                return False
            if not self.typed and self.is_header(headings):
                raise self._error("a second header has other columns than the first")
        return used > 0

    def _cells(self, line: str, following: str) -> list[str]:
        if len(line) > MAX_LINE_CHARACTERS:
            raise self._error(f"over the limit of {MAX_LINE_CHARACTERS:,} characters")
        plain = line.rstrip("\n").split(self.delimiter)
        if '"' not in line:
            return plain
        text = line.lstrip("\ufeff")
        for _ in range(_LINES_IN_A_CELL):
            if '" ' in text:  # spaces after a closing quote would trip the strict reader that catches an unclosed one
                text = re.sub(rf'" +(?=[{self.delimiter}]|$)', '"', text)
            try:
                return next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True, strict=True))
            except csv.Error as error:
                cause = str(error)
            unclosed = cause == "unexpected end of data"
            if self._is_whole_row(line) and (not unclosed or not following.strip() or self._is_whole_row(following)):
                return plain
            text += next(self.lines, [""])[0]
            if not unclosed or len(text) > MAX_LINE_CHARACTERS:
                break
        raise self._error(f"check the quotation marks ({cause})")

    def _is_whole_row(self, line: str) -> bool:
        """Of a program that quotes nothing."""
        return not self.typed and self.delimiter == "\t" and line.count("\t") + 1 >= len(self.header) - 2

    def _error(self, cause: str) -> TppquantError:
        return TppquantError(f"{self.path}: row {self.row}: {cause}")
