"""A study's design, from our own table or from an SDRF-Proteomics file."""

import difflib
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path, PureWindowsPath
from typing import Any

from tppquant.errors import TppquantError
from tppquant.formats.find import names_like, plain_path
from tppquant.formats.tables.cells import GROUPED, heading, number_of, plain_counter, unprotect
from tppquant.formats.tables.design_columns import with_further_columns
from tppquant.formats.tables.reader import Columns, IsHeader, read_columns
from tppquant.formats.tables.sdrf import (
    DATA_FILE,
    DESCRIBING,
    ISOBARIC,
    UNSTATED,
    Records,
    fraction_number,
    is_label_free,
    read_sdrf,
    read_series_sdrf,
    sdrf_covariates,
)
from tppquant.settings import CHANNELS
from tppquant.study.design import REAGENT_DA, Design, DesignRow, lookalike_notes
from tppquant.table import Table

_NAMES = {
    "file": ("file", "files", "file name", "filename", "pepxml", "search"),
    "condition": ("condition", "conditions"),
    "replicate": ("replicate", "replicates", "rep", "bioreplicate", "biological replicate"),
    "fraction": ("fraction", "fractions"),
    "channel": ("channel", "channels", "label"),
    "technical_replicate": ("technical replicate", "techreplicate"),
    "run": ("run",),
}
_SERIES_NAMES = _NAMES | {"time_hours": ("time hours", "time h", "time (h)", "time (hours)", "time[h]", "hours")}
COLUMN_OF = {name: column for column, names in _SERIES_NAMES.items() for name in names}
_CHANNELS = {name: name for name in CHANNELS} | {"intermediate": "medium"}
_INITIALS = {name[0]: name for name in CHANNELS}
_SEPARATED = "separated by tabs, commas or semicolons"
_MOST_HOURS = 1e8
_SUFFIXES = (".pep.xml", ".pepXML", ".pep.xml.gz", ".pepXML.gz", ".mzid", ".mzid.gz")
_TABLES = ("results.sage.tsv", "psm.tsv", "msms.txt", "combined/txt/msms.txt")


Locate = Callable[[dict[str, str]], tuple[Path, str]]  # a record's search, and its run in that


@dataclass(frozen=True)
class TypedDesign(Design):
    """With every column as the user wrote it: its name, and its cells by row."""

    columns: list[tuple[str, dict[int, str]]] = field(default_factory=list, repr=False)


class _RowError(ValueError):
    pass


def read_design(path: Path, folders: Sequence[Path] = (), blocks: Sequence[str] = ()) -> Design:
    """Read and check every row. An SDRF's searches are looked for beside it and in `folders`.

    `blocks` names columns that are to be fitted beside the conditions, as one called `block` always is.
    """
    advice = f"A design needs the columns `file` and `condition`, {_SEPARATED}; an SDRF needs `comment[data file]`"
    table = _filled_table(path, lambda header: DATA_FILE in header or _is_header(header, "condition"), advice)
    if _is_sdrf(table):
        records, notes = read_sdrf(table)
        design = _design(table, records, table.notes + notes, partial(_search_of_data_file, [path.parent, *folders]))
        return with_further_columns(replace(design, one_base=False), table, blocks, sdrf_covariates(table))
    further = {"block", "enriched", *map(heading, blocks)}
    design = _design(table, *_records(table, _NAMES, further), partial(_named_search, path.parent))
    unknown = {heading(name) for name, _ in table.further} - {name for names in _NAMES.values() for name in names}
    return with_further_columns(design, table, blocks, unknown - further)


def read_series_design(path: Path, folders: Sequence[Path] = ()) -> Design:
    """As `read_design`, for a table with a time in each row, which need not have conditions."""
    advice = f"A time series needs the columns `file` and `time_hours`, {_SEPARATED}"
    table = _filled_table(path, lambda header: DATA_FILE in header or _is_header(header, "time_hours"), advice)
    if _is_sdrf(table):
        return _design(table, *read_series_sdrf(table), partial(_search_of_data_file, [path.parent, *folders]))
    records, notes = _records(table, _SERIES_NAMES)
    if not any(record.get("condition") for record in records.values()):
        for record in records.values():
            record.pop("condition", None)
    return _design(table, records, notes, partial(_named_search, path.parent))


def _is_sdrf(table: Columns) -> bool:
    return any(heading(name) == DATA_FILE for name, _ in table.further)


def _filled_table(path: Path, is_header: IsHeader, advice: str) -> Columns:
    table = read_columns(path, is_header, {}, ".*", typed=True, without_header=f"no header row was found. {advice}")
    if not len(table.rows):
        raise TppquantError(f"{path}: the design has no rows under its header")
    return table


def _design(table: Columns, records: Records, notes: list[str], locate: Locate) -> Design:
    rows, mistakes = [], []
    for number, record in records.items():
        try:
            rows.append(_row(number, record, locate))
        except _RowError as error:
            mistakes.append(f"row {number}: {error}")
    label_free = all(is_label_free(record.get("channel", "")) for record in records.values())
    rows = _one_spelling(rows)
    typed = [
        (name, dict(zip(table.rows.tolist(), map(unprotect, cells), strict=True))) for name, cells in table.further
    ]
    design = TypedDesign(table.path, rows, label_free, [*notes, *lookalike_notes(rows)], columns=typed)
    design.refuse(mistakes or [*_repeats(design.rows), *_gaps(design.rows)])
    return design


def _repeats(rows: list[DesignRow]) -> Iterator[str]:
    earlier: dict[tuple[Path, str], list[DesignRow]] = {}
    for row in rows:
        others = earlier.setdefault((row.file, row.run.casefold()), [])
        if same := [other for other in others if other.channel == row.channel or not (other.channel and row.channel)]:
            column = "channel" if row.time_hours is None else "run"
            named = f"the run {row.run}" if row.run else row.file.name
            yield f"row {row.row}: {named} is also in row {same[0].row}, and no `{column}` tells the two apart"
        others.append(row)


def _gaps(rows: list[DesignRow]) -> Iterator[str]:
    """As merged cells leave them. Guessing would turn a sample's fractions or repeats into further replicates."""
    stated = {(row.condition, row.time_hours): row.row for row in reversed(rows) if row.replicate}
    for row in rows:
        if not row.replicate and (other := stated.get((row.condition, row.time_hours))):
            yield f"row {row.row}: the replicate is missing, but row {other} of its condition has one"


def _is_header(header: list[str], column: str) -> bool:
    return {"file", column} <= {COLUMN_OF.get(name) for name in header}


def _records(table: Columns, columns: Collection[str], further: Collection[str] = ()) -> tuple[Records, list[str]]:
    """`further` are the headings of columns that are read elsewhere."""
    known: Table = {}
    unknown = []
    for written, cells in table.further:
        if COLUMN_OF.get(name := heading(written)) in columns:
            if known.setdefault(COLUMN_OF[name], cells) is not cells:
                raise TppquantError(f"{table.path}: the header has two columns for `{COLUMN_OF[name]}`")
        elif name and name not in further and name not in DESCRIBING:
            unknown.append(name)
    for name in unknown:  # a misspelt optional column would silently change the statistics
        if meant := difflib.get_close_matches(name, set(columns) - set(known), 1, 0.8):
            advice = f"spell it `{meant[0]}`, or give it another name"
            raise TppquantError(f"{table.path}: the header has `{name}`; {advice}")
    notes = [f"{table.path}: these columns are not used: {', '.join(unknown)}"] if unknown else []
    return _by_row(table, known), table.notes + notes


def _by_row(table: Columns, columns: Mapping[str, Any]) -> Records:
    return {row: {name: cells[at] for name, cells in columns.items()} for at, row in enumerate(table.rows.tolist())}


def _row(number: int, record: dict[str, str], locate: Locate) -> DesignRow:
    for name in ("file", "condition", "time_hours"):
        if record.get(name) == "":
            raise _RowError(f"the {name} is missing")
    plain = {name: text if name == "run" else unicodedata.normalize("NFKC", text) for name, text in record.items()}
    stated = {name: text for name, text in plain.items() if text.casefold() not in UNSTATED}
    file, run = locate(record)
    return DesignRow(
        row=number,
        file=file,
        condition=record.get("condition", ""),
        replicate=plain_counter(stated.get("replicate", "")),
        fraction=_fraction(stated.get("fraction", "1")),
        channel=_channel(stated.get("channel", "")),
        technical_replicate=plain_counter(stated.get("technical_replicate", "")),
        run=stated.get("run", run),
        time_hours=_hours(plain["time_hours"]) if "time_hours" in plain else None,
    )


def _hours(text: str) -> float:
    """A comma is a decimal one, except in a form such as 1,000, which could be either."""
    number = re.sub(r"(?i) ?(h|hrs?|hours?)$", "", text)
    if "," in number and GROUPED.fullmatch(number):
        raise _RowError(f"the time must be a plain number, but the comma in {text!r} may mark thousands or decimals")
    with suppress(ValueError):
        if 0 <= number_of(number) < _MOST_HOURS:
            return number_of(number)
    raise _RowError(f"the time must be a number of hours from 0 up, such as 0.5 or 24, not {text!r}")


def _fraction(text: str) -> int:
    if (number := fraction_number(text)) is not None:
        return number
    raise _RowError(f"the fraction must be a whole number, in the order of the separation, not {text!r}")


def _channel(text: str) -> str:
    if not text or is_label_free(text):
        return ""
    if match := re.fullmatch(rf"({'|'.join(REAGENT_DA)})[ _+-]*(\d\d?)( REAGENT)?", text.upper()):
        return match[1] + str(int(match[2]))
    named = {_CHANNELS[word] for word in re.findall("[a-z]+", text.casefold()) if word in _CHANNELS}
    if len(named) == 1:
        return named.pop()
    if text.casefold() in _INITIALS:
        return _INITIALS[text.casefold()]
    if not ISOBARIC.search(text):  # it may be the search's name for it, which is not known yet
        return text
    known = f"{', '.join(CHANNELS[:-1])} or {CHANNELS[-1]}"
    raise _RowError(f"the channel must be {known}, or a reagent such as DIMETHYL4, not {text!r}")


def _one_spelling(rows: list[DesignRow]) -> list[DesignRow]:
    """Names that differ only in letter case or spacing are one name, spelt as at first."""
    for column in ("condition", "replicate", "technical_replicate"):
        first: dict[str, str] = {}
        for at, row in enumerate(rows):
            name = getattr(row, column)
            rows[at] = replace(row, **{column: first.setdefault(" ".join(name.casefold().split()), name)})  # type: ignore[arg-type]
    return rows


def _named_search(folder: Path, record: dict[str, str]) -> tuple[Path, str]:
    name = record["file"]
    # A table made on Windows has backslashes, and perhaps a drive that does not exist here.
    windows = PureWindowsPath(name)
    for relative in (name, windows.as_posix(), windows.name if windows.drive else name):
        if found := _find(folder, Path(relative)):
            if found.name.lower().removesuffix(".gz").endswith((".mzml", ".mzxml", ".raw", ".wiff", ".tdf")):
                raise _RowError(f"{name} holds spectra; name the pepXML or the table of its search")
            return Path(os.path.abspath(found)), ""  # noqa: PTH100 (links stay: the spectra may lie beside the link)
    if plain_path(name).lower().endswith(".d"):
        raise _RowError(f"{name} holds spectra; name the pepXML or the table of its search")
    raise _RowError(f"there is no file {folder / name}")


def _search_of_data_file(folders: list[Path], record: dict[str, str]) -> tuple[Path, str]:
    """The search that holds a raw file's identifications, and the run's name in it."""
    name, search = record["file"], PureWindowsPath(record["search"])
    stem = PureWindowsPath(re.sub(r"(?i)\.(gz|zip|tar)$", "", plain_path(name))).stem
    if named := f"{record['search']}, " * (record["search"].casefold() not in UNSTATED):
        for relative, folder in product((search.as_posix(), search.name), folders):
            if found := _find(folder, Path(relative)):
                return found, stem
    for base, run in ((f"interact-{stem}", ""), (stem, ""), ("interact", stem)):
        for folder in folders:
            for suffix in _SUFFIXES:
                if found := _find(folder, Path(base + suffix)):
                    return found, run
    for folder in folders:
        for table in _TABLES:
            if found := _find(folder, Path(table)):
                return found, stem
    raise _RowError(
        f"no search of {name} was found: tried {named}interact-{stem}.pep.xml, {stem}.pep.xml and interact.pep.xml, "
        f"the same as .mzid, and {', '.join(_TABLES)} in " + ", ".join(map(str, folders))
    )


def _find(folder: Path, relative: Path) -> Path | None:
    """The file, or the only one that differs from it in letter case alone."""
    try:
        if (folder / relative).is_file():
            return folder / relative
        for part in relative.parts:
            alike = [part] if (folder / part).exists() else names_like(folder, part)
            if len(alike) != 1:
                return None
            folder /= alike[0]
        return folder if folder.is_file() else None
    except (OSError, ValueError):  # not a possible name, or a folder that cannot be read
        return None
