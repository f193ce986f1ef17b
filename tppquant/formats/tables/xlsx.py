"""Writing tables as the sheets of an Excel workbook."""

import errno
import re
import textwrap
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tppquant.formats.atomic import replace_file
from tppquant.formats.tables.tsv import digits_of
from tppquant.table import Table, rows_of

MAX_ROWS, MAX_COLUMNS = 1_048_576 - 1, 16_384  # Excel's, without the header
MAX_CHARACTERS = 32_767
CUT = " [cut short]"

_ROWS_AT_ONCE = 2000
_PROPERTIES, _AUTHOR = "docProps/core.xml", b"<dc:creator>tppquant</dc:creator>"
_NARROWEST, _WIDEST, _FILTER_BUTTON = 9, 40, 3  # in characters
_LINE_POINTS, _TALLEST_POINTS = 15.0, 409.0
_HEADER_FILL = "#E4E8EC"


class Sheet(NamedTuple):
    name: str
    table: Table  # within `MAX_ROWS` and `MAX_COLUMNS`
    frozen_columns: int = 1
    prose_widths: Sequence[float] = ()  # of each column, for a sheet that is read: its text wraps, and it has no filter
    heading_rows: Sequence[int] = ()  # of the table


def write_sheets(path: Path, sheets: Sequence[Sheet]) -> None:
    """Numbers have the digits of our text tables, NaN is an empty cell, and infinity is the text `inf` or `-inf`."""
    from rustpy_xlsxwriter import Format, write_worksheets

    def formats(sheet: Sheet) -> list[Format]:
        if sheet.prose_widths:
            return [Format().set_text_wrap().set_align("top") for _ in sheet.table]
        numbers = (Format().set_num_format(_number_format(*each)) for each in sheet.table.items())
        kinds = (column.dtype.kind for column in sheet.table.values())
        return [each.set_align("right") if kind == "f" else each for each, kind in zip(numbers, kinds, strict=True)]

    header, packed = Format().set_bold().set_background_color(_HEADER_FILL), BytesIO()
    widths: dict[str, Any] = {sheet.name: list(sheet.prose_widths) or _widths(sheet.table) for sheet in sheets}
    with replace_file(path) as file:
        try:
            # Not with `dedupe_strings`, which holds every cell in memory and takes a text in <r> and </r> for XML.
            write_worksheets(
                [(sheet.name, _records(sheet.table)) for sheet in sheets],
                packed,
                freeze_panes={sheet.name: {"row": 1, "col": sheet.frozen_columns} for sheet in sheets},
                autofilter={sheet.name: not sheet.prose_widths for sheet in sheets},
                column_widths=widths,
                column_formats={sheet.name: formats(sheet) for sheet in sheets},
                header_format={sheet.name: header for sheet in sheets},
                row_formats={sheet.name: {row + 1: header for row in sheet.heading_rows} for sheet in sheets},
                row_heights={sheet.name: _heights(sheet) for sheet in sheets if sheet.prose_widths},
                page_setup={
                    sheet.name: {"landscape": True, "fit_to_pages": (1, 0)} for sheet in sheets if sheet.prose_widths
                },
                inf_value="inf",
            )
        except BaseException as error:
            # The library keeps the rows in temporary files, and Rust panics if it cannot write them.
            if type(error).__name__ == "PanicException" and (cause := re.search(r'message: "(.*?)"', str(error))):
                raise OSError(errno.EIO, f"{cause[1]}, in the folder for temporary files") from None
            raise
        _sign(packed)
        file.write(packed.getbuffer())


def is_our_workbook(path: Path) -> bool:
    """A spreadsheet keeps the author when it saves the file again."""
    with suppress(Exception), zipfile.ZipFile(path) as archive, archive.open(_PROPERTIES) as part:  # of any damage
        return _AUTHOR in part.read(1 << 16)
    return False


def _records(table: Table) -> Iterator[dict[str, object]]:
    names, count = list(map(_text, table)), len(next(iter(table.values())))
    if not count:
        yield dict.fromkeys(names)  # the header is made from the first record
    for start in range(0, count, _ROWS_AT_ONCE):
        part = rows_of(table, slice(start, start + _ROWS_AT_ONCE))
        for row in zip(*(_cells(name, column) for name, column in part.items()), strict=True):
            yield dict(zip(names, row, strict=True))


def _cells(name: str, column: np.ndarray) -> list[object]:
    if column.dtype.kind == "f":
        return np.where(np.isnan(column), np.array(None), _rounded(column.astype(float), digits_of(name))).tolist()
    if column.dtype.kind in "biu":
        return column.tolist()
    values = column.tolist()
    distinct = {value: _text(str(value)) for value in set(values)}
    return [distinct[value] for value in values]


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        scale = 10.0 ** np.abs(places)  # a power of ten is exact, and its inverse is not
        rounded = np.where(places < 0, np.rint(values / scale) * scale, np.rint(values * scale) / scale)
    return np.where(np.isfinite(rounded), rounded, values)


def _text(text: str) -> str:
    """Excel counts a text's length in UTF-16."""
    if text.isascii() and len(text) <= MAX_CHARACTERS:
        return text
    units = text.encode("utf-16-le", "replace")
    if len(units) <= 2 * MAX_CHARACTERS:
        return units.decode("utf-16-le")
    return units[: 2 * (MAX_CHARACTERS - len(CUT))].decode("utf-16-le", "ignore") + CUT


def _number_format(name: str, column: np.ndarray) -> str:
    if column.dtype.kind != "f":
        return "General" if column.dtype.kind in "biu" else "@"  # text stays text when its cell is edited
    if re.search(r"(^|_)log2_", name) or (column < 0).any():
        return "0.00"
    if re.search(r"(^|_)[pq]_value|^expect$", name):
        return "[=0]0;[<0.001]0.0E+00;0.000"
    if re.search(r"_(area|height)(_low|_high)?$", name):
        return "0.00E+00"
    if name.endswith(("mz", "_da")):
        return "0.0000"
    return "0.0" if name.endswith("_seconds") else "[=0]0;[<0.01]0.00E+00;0.000"


def _widths(table: Table) -> list[float]:
    """Wide enough for the header and for nearly all of a column's texts."""
    widths = []
    for name, column in table.items():
        some = column[:: 1 + len(column) // _ROWS_AT_ONCE].tolist() if column.dtype.kind in "OU" else []
        text = np.quantile([0, *(len(str(each)) for each in some)], 0.98, method="higher") * 1.15  # for capitals
        widths.append(round(max(_NARROWEST, 1.1 * min(len(name), 2 * _WIDEST) + _FILTER_BUTTON, min(text, _WIDEST))))
    return list(map(float, widths))


def _heights(sheet: Sheet) -> dict[int, float]:
    """Of the rows whose text wraps, because not every spreadsheet fits them by itself."""
    lines = [
        [len(textwrap.wrap(text, round(width))) if len(text) > width else 1 for text in column]
        for column, width in zip(sheet.table.values(), sheet.prose_widths, strict=True)
    ]
    most = enumerate(map(max, zip(*lines, strict=True)), 1)
    return {row: min(count * _LINE_POINTS, _TALLEST_POINTS) for row, count in most if count > 1}


def _sign(packed: BytesIO) -> None:
    """Put our name in the place of the time of writing, so that the same tables give the same bytes.

    The properties come after the sheets, so only the end of the archive is packed again.
    """
    with zipfile.ZipFile(packed, "a") as archive:
        start = archive.getinfo(_PROPERTIES).header_offset
        last = {entry: archive.read(entry) for entry in archive.infolist() if entry.header_offset >= start}
        for entry in last:
            archive.filelist.remove(entry)
            del archive.NameToInfo[entry.filename]
        archive.start_dir = start
        for entry, data in last.items():
            if entry.filename == _PROPERTIES:
                data = re.sub(rb"<dcterms:(created|modified) .*?</dcterms:\1>", b"", data)
                data = data.replace(b"<dc:creator></dc:creator>", _AUTHOR)
            archive.writestr(entry, data)
