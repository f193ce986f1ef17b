"""A table of text that a person typed, however the spreadsheet saved it."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tppquant.errors import TppquantError

MAX_BYTES = 256 * 2**20
_DELIMITERS = "\t,;|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


@dataclass(frozen=True)
class Sheet:
    header: list[str]  # as `heading` gives them; they may repeat
    rows: dict[int, list[str]]  # by the spreadsheet's row number, each as long as the header; none is empty
    notes: list[str]


def heading(cell: str) -> str:
    """A column's name without its letter case, and with one space for any run of spaces, `_` and `-`."""
    return re.sub(r" ?([\[\]]) ?", r"\1", re.sub(r"[\s_-]+", " ", tidy(cell).casefold())).strip(" #:*")


def read_sheet(path: Path, is_header: Callable[[list[str]], bool]) -> Sheet | None:
    """The rows under the first line that `is_header` accepts with some delimiter, or None if no line is."""
    text, notes = read_text(path)
    lines = io.StringIO(text, newline=None).readlines()
    if found := find_header(lines[:200], is_header):
        start, delimiter = found
        return _sheet(path, lines[start:], start + 1, delimiter, notes)
    return None


def find_header(lines: list[str], is_header: Callable[[list[str]], bool]) -> tuple[int, str] | None:
    """The index of the header's line, and its delimiter."""
    for start, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            if is_header([heading(cell.strip().strip('"')) for cell in line[:100_000].split(delimiter)]):
                return start, delimiter
    return None


def _sheet(path: Path, lines: list[str], header_row: int, delimiter: str, notes: list[str]) -> Sheet:
    records: list[list[str]] = []
    # Spaces after a closing quote are harmless, but would trip the strict reader that catches an unclosed one.
    padding = re.compile(rf'" +(?=[{delimiter}]|$)')
    reader = csv.reader((padding.sub('"', s) for s in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for record in reader:
            records.append([tidy(cell) for cell in record])
    except csv.Error as error:
        raise TppquantError(f"{path}: row {header_row + len(records)}: check the quotation marks ({error})") from None
    header = [heading(cell) for cell in records[0]]
    rows = {}
    for number, cells in enumerate(records[1:], header_row + 1):
        filled = [cell for cell in cells if cell]
        if not filled or (cells[0].startswith("#") and not header[0].startswith("source")):
            continue
        if any(cells[len(header) :]):
            raise TppquantError(f"{path}: row {number} has {len(cells)} cells, but the header has {len(header)}")
        cells = (cells + [""] * len(header))[: len(header)]
        if [heading(cell) for cell in cells] != header:  # tables that were pasted together repeat it
            rows[number] = cells
    return Sheet(header, rows, notes)


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).replace("\xa0", " ").replace("\n", " ")).strip()


def read_text(path: Path) -> tuple[str, list[str]]:
    """A table's text, and a note if its encoding had to be guessed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise TppquantError(f"{path}: cannot be read: {error.strerror}") from None
    refuse_workbook(path, data)
    if len(data) > MAX_BYTES:
        raise TppquantError(f"{path}: too large for a table, at over {MAX_BYTES // 2**20} MB")
    encoding = encoding_of(data)
    try:
        return data.decode(encoding), []
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise TppquantError(f"{path}: damaged {encoding.upper()} text: {error.reason}") from None
    return data.decode("cp1252", "replace"), [guessed_encoding_note(path)]


def refuse_workbook(path: Path, head: bytes) -> None:
    if head.startswith(_WORKBOOKS):
        raise TppquantError(f"{path}: this is a workbook; save the sheet as CSV or as tab-separated text")


def guessed_encoding_note(path: Path) -> str:
    return f"{path} is not UTF-8 and was read as Windows-1252; if a name looks wrong, save it as UTF-8"


def encoding_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if even + odd > len(data[:400]) / 4:  # Latin letters in UTF-16 are half zeros
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"
