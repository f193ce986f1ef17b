"""A command's tables as one workbook, behind a sheet that explains them."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from tppquant import __version__
from tppquant.formats.tables.explanations import TABLES, column_meanings, main_pair_meanings, ratio_meaning
from tppquant.formats.tables.xlsx import CUT, MAX_CHARACTERS, MAX_COLUMNS, MAX_ROWS, Sheet, write_sheets
from tppquant.kinetics.turnover import Turnover
from tppquant.results.proteins import Quantification
from tppquant.settings import FEW_CHANNELS
from tppquant.status import Status
from tppquant.study.comparison import Comparison
from tppquant.study.mixture_ratios import ratio_samples
from tppquant.table import Table, text_column
from tppquant.wording import counted

GUIDE = "about"
UNEXPLAINED = "See the manual."

# A million cells take 1.5 s to write and 6 MB. Single measurements are many, and seldom read in a spreadsheet.
_MOST_CELLS = dict.fromkeys(("psms", "measurements", "points"), 1_000_000)
_MOST_CELLS_OF_OTHERS = 10_000_000
_NAMES = ("protein", "modified_peptide", "sample", "run")  # what a row is about, if it is among the first columns
_FIRST_COLUMNS = 5
_CONVENTIONS = {
    "Empty cells": "There is no value. The row's status says why.",
    "inf and -inf": "An interval that is open on that side, so that its other end is a bound. A spreadsheet has no "
    "infinite number, so these cells are text. Number filters skip them, but a formula takes any text as larger "
    "than any number.",
    "Digits": "A cell holds more digits than it shows: six, or nine for an m/z.",
    "Long texts": f"One that ends in{CUT} had over {MAX_CHARACTERS:,} characters, and is whole in the .tsv file.",
}

Result = Quantification | Comparison | Turnover
Line = tuple[str, str, str]  # a section or a sheet, a subject or a column, and the text


def write_workbook(path: Path, command: str, result: Result, tables: Mapping[str, Table]) -> None:
    """`tables` are by the names of their .tsv files, without the ending."""
    order = [name for name in TABLES[command] if name in tables]
    sheets = [_sheet(name, tables[name]) for name in order if _fits(name, tables[name])]
    sections = [
        list(_introduction(command, result)),
        [("Sheets", "", ""), *(("", name, _about_table(command, name, tables[name])) for name in order)],
        [("Reading the cells", "", ""), *(("", *each) for each in _CONVENTIONS.items())],
        *(list(_columns(command, result, sheet)) for sheet in sheets),
        list(_statuses(command, result, sheets)),
    ]
    lines = [line for section in sections for line in section]
    guide = {name: text_column(line[at] for line in lines) for at, name in enumerate(("Part", "Name", "Meaning"))}
    headings = [row for row, line in enumerate(lines) if line[0]]
    write_sheets(path, [Sheet(GUIDE, guide, 0, (32, 36, 110), headings), *sheets])


def meanings(command: str, result: Result, table: str) -> dict[str, str]:
    """Of the columns that this table of this result can have."""
    fillings = dict.fromkeys(("channel", "top", "bottom"), result.channels)
    if isinstance(result, Turnover):
        fillings["residue"] = tuple(result.residues)
    if not isinstance(result, Comparison):
        found = column_meanings(command, table, fillings)
        return found | main_pair_meanings(found, result.settings.pair) if len(result.channels) > FEW_CHANNELS else found
    fillings["sample"], fillings["block"] = tuple(result.samples["sample"]), result.blocks
    fillings["contrast"] = tuple(contrast.name for contrast in result.contrasts)
    matrix = {"protein_ratios": result.protein_matrix, "site_ratios": result.site_matrix}.get(table)
    ratios = ratio_samples(result, matrix) if matrix else {}
    return column_meanings(command, table, fillings) | {name: ratio_meaning(*pair) for name, pair in ratios.items()}


def _rows(table: Table) -> int:
    return len(next(iter(table.values())))


def _fits(name: str, table: Table) -> bool:
    rows, columns = _rows(table), len(table)
    return (
        rows <= MAX_ROWS and columns <= MAX_COLUMNS and rows * columns <= _MOST_CELLS.get(name, _MOST_CELLS_OF_OTHERS)
    )


def _sheet(name: str, table: Table) -> Sheet:
    """With the columns that name a row first, and in sight while the others scroll."""
    first = [column for column in _NAMES if column in list(table)[:_FIRST_COLUMNS]][:1]
    frozen = first + [column for column in ("gene", "position") if column in table and first == ["protein"]]
    described = [column for column in ("residue", "description") if column in table]
    return Sheet(name, {column: table[column] for column in (*frozen, *described, *table)}, max(len(frozen), 1))


def _introduction(command: str, result: Result) -> Iterator[Line]:
    yield "These results", "", ""
    yield "", "Made by", f"tppquant {__version__}, with the command {command}. settings.json has the options."
    yield "", "Input", (result.pepxml if isinstance(result, Quantification) else result.design).name
    yield "", "Label", result.label_description
    if isinstance(result, Comparison):
        yield "", "Contrasts", ", ".join(contrast.name for contrast in result.contrasts)
    if result.cautions:
        yield "Warnings", "", ""
        yield from (("", caution.title, caution.text) for caution in result.cautions)


def _about_table(command: str, name: str, table: Table) -> str:
    about, size = TABLES[command][name], counted(_rows(table), "row")
    if _fits(name, table):
        return f"{about} It has {size}, and is also in {name}.tsv."
    size += f" and {counted(len(table), 'column')}"
    return f"Not in this workbook, as it is too large with {size}: open {name}.tsv. {about}"


def _columns(command: str, result: Result, sheet: Sheet) -> Iterator[Line]:
    known = meanings(command, result, sheet.name)
    yield f"Columns of {sheet.name}", "", ""
    yield from (("", column, known.get(column, UNEXPLAINED)) for column in sheet.table)


def _statuses(command: str, result: Result, sheets: list[Sheet]) -> Iterator[Line]:
    """Those that occur, and that the sentence of their column leaves open."""
    used = set()
    for sheet in sheets:
        if "status" in sheet.table:
            explained = re.findall(r"\w+", meanings(command, result, sheet.name).get("status", ""))
            columns = (column for name, column in sheet.table.items() if name.endswith("status"))
            used |= {text for column in columns for text in set(column)}.difference(explained)
    if lines := [("", status.text, status.reason) for status in Status if status.text in used]:
        yield from [("Other statuses", "", ""), *lines]
