"""A study's design, from our own table or from an SDRF-Proteomics file."""

import difflib
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path, PureWindowsPath

from tppquant.errors import TppquantError
from tppquant.formats.tables import sdrf
from tppquant.formats.tables.sheet import Sheet, read_sheet
from tppquant.study.design import REAGENT_DA, Design, DesignRow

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
_COLUMN_OF = {name: column for column, names in _SERIES_NAMES.items() for name in names}
_CHANNELS = {"light": "light", "medium": "medium", "intermediate": "medium", "heavy": "heavy"}
_INITIALS = {"l": "light", "m": "medium", "h": "heavy"}
_UNSTATED = ("", "na", "n/a", "#n/a", "nan", "null", "-", "not available", "not applicable")
_SUFFIXES = (".pep.xml", ".pepXML", ".pep.xml.gz", ".pepXML.gz", ".mzid", ".mzid.gz")
_TABLES = ("results.sage.tsv", "psm.tsv", "msms.txt", "combined/txt/msms.txt")

Listing = Callable[[Path], dict[str, list[Path]]]


class _RowError(ValueError):
    pass


def read_design(path: Path, folders: Sequence[Path] = ()) -> Design:
    """Read and check every row. An SDRF's searches are looked for beside it and in `folders`."""
    sheet = _filled_sheet(
        path,
        lambda header: sdrf.is_header(header) or _is_header(header, "condition"),
        "A design needs the columns `file` and `condition`, separated by tabs, commas or semicolons; "
        "an SDRF needs `comment[data file]`",
    )
    listing = cache(_listing)
    if sdrf.is_header(sheet.header):
        locate = partial(_search_of_data_file, [path.parent, *folders], listing)
        return _design(path, sdrf.records(path, sheet), sheet.notes, locate)
    return _design(path, *_records(path, sheet, _NAMES), partial(_named_search, path.parent, listing))


def read_series_design(path: Path) -> Design:
    """As `read_design`, for a table with a time in each row, which need not have conditions."""
    sheet = _filled_sheet(
        path,
        lambda header: _is_header(header, "time_hours"),
        "A time series needs the columns `file` and `time_hours`, separated by tabs, commas or semicolons",
    )
    records, notes = _records(path, sheet, _SERIES_NAMES)
    if not any(record.get("condition") for record in records.values()):
        for record in records.values():
            record.pop("condition", None)
    return _design(path, records, notes, partial(_named_search, path.parent, cache(_listing)))


def _filled_sheet(path: Path, is_header: Callable[[list[str]], bool], header_advice: str) -> Sheet:
    sheet = read_sheet(path, is_header)
    if sheet is None:
        raise TppquantError(f"{path}: no header row was found. {header_advice}")
    if not sheet.rows:
        raise TppquantError(f"{path}: the design has no rows under its header")
    return sheet


def _design(
    path: Path, records: dict[int, dict[str, str]], notes: list[str], locate: Callable[[str], tuple[Path, str]]
) -> Design:
    rows, mistakes = [], []
    for number, record in records.items():
        try:
            rows.append(_row(number, record, locate))
        except _RowError as error:
            mistakes.append(f"row {number}: {error}")
    label_free = all(_is_label_free(record.get("channel", "")) for record in records.values())
    design = Design(path, _one_spelling(rows), label_free, notes)
    design.refuse(mistakes or [*_repeats(design.rows), *_gaps(design.rows)])
    return design


def _repeats(rows: list[DesignRow]) -> Iterator[str]:
    earlier: dict[tuple[Path, str], list[DesignRow]] = {}
    for row in rows:
        others = earlier.setdefault((row.file, row.run.casefold()), [])
        if same := [other for other in others if other.channel == row.channel or not (other.channel and row.channel)]:
            column = "channel" if row.time_hours is None else "run"
            yield f"row {row.row}: {row.file.name} is also in row {same[0].row}, and no `{column}` tells the two apart"
        others.append(row)


def _gaps(rows: list[DesignRow]) -> Iterator[str]:
    """As merged cells leave them. Guessing would turn a sample's fractions or repeats into further replicates."""
    stated = {(row.condition, row.time_hours): row.row for row in reversed(rows) if row.replicate}
    for row in rows:
        if not row.replicate and (other := stated.get((row.condition, row.time_hours))):
            yield f"row {row.row}: the replicate is missing, but row {other} of its condition has one"


def _is_header(header: list[str], column: str) -> bool:
    return {"file", column} <= {_COLUMN_OF.get(name) for name in header}


def _records(path: Path, sheet: Sheet, columns: Collection[str]) -> tuple[dict[int, dict[str, str]], list[str]]:
    positions: dict[str, int] = {}
    unknown = []
    for position, name in enumerate(sheet.header):
        if _COLUMN_OF.get(name) in columns:
            if positions.setdefault(_COLUMN_OF[name], position) != position:
                raise TppquantError(f"{path}: the header has two columns for `{_COLUMN_OF[name]}`")
        elif name:
            unknown.append(name)
    for name in unknown:  # a misspelt optional column would silently change the statistics
        if meant := difflib.get_close_matches(name, set(columns) - set(positions), 1, 0.8):
            raise TppquantError(f"{path}: the header has `{name}`; spell it `{meant[0]}`, or give it another name")
    notes = [f"{path}: these columns are not used: {', '.join(unknown)}"] if unknown else []
    records = {number: {name: cells[at] for name, at in positions.items()} for number, cells in sheet.rows.items()}
    return records, sheet.notes + notes


def _row(number: int, record: dict[str, str], locate: Callable[[str], tuple[Path, str]]) -> DesignRow:
    for name in ("file", "condition", "time_hours"):
        if record.get(name) == "":
            raise _RowError(f"the {name} is missing")
    plain = {name: text if name == "run" else unicodedata.normalize("NFKC", text) for name, text in record.items()}
    stated = {name: text for name, text in plain.items() if text.casefold() not in _UNSTATED}
    file, run = locate(record["file"])
    return DesignRow(
        row=number,
        file=file,
        condition=record.get("condition", ""),
        replicate=_counter(stated.get("replicate", "")),
        fraction=_fraction(stated.get("fraction", "1")),
        channel=_channel(stated.get("channel", "")),
        technical_replicate=_counter(stated.get("technical_replicate", "")),
        run=stated.get("run", run),
        time_hours=_hours(plain["time_hours"]) if "time_hours" in plain else None,
    )


def _hours(text: str) -> float:
    """A comma is a decimal one, except in a form such as 1,000, which could be either."""
    match = re.fullmatch(r"'?\+?(\d{1,5}(?:[.,]\d*)?|[.,]\d+)(e[+-]0[0-3])? ?(?:h|hrs?|hours?)?", text.casefold())
    if not match or re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        raise _RowError(f"the time must be a number of hours from 0 up, such as 0.5 or 24, not {text!r}")
    return float(match[1].replace(",", ".") + (match[2] or ""))


def _counter(text: str) -> str:
    """A spreadsheet may write 1 as 01, 1.0, 1,00 or 1E+00."""
    if re.fullmatch(r"'?\+?\d{1,9}([.,]\d*)?([eE]\+\d\d?)?", text):
        number = float(text.lstrip("'").replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return text


def _fraction(text: str) -> int:
    if match := re.fullmatch(r"(?:f[a-z]*[ _.-]*)?([0-9]{1,6})", _counter(text).casefold()):
        return int(match[1])
    raise _RowError(f"the fraction must be a whole number, in the order of the separation, not {text!r}")


def _is_label_free(text: str) -> bool:
    return bool(re.search(r"label.?free|^unlabell?ed|^none$", text.casefold()))


def _channel(text: str) -> str:
    if not text or _is_label_free(text):
        return ""
    if match := re.fullmatch(rf"({'|'.join(REAGENT_DA)})[ _+-]*(\d\d?)( REAGENT)?", text.upper()):
        return match[1] + str(int(match[2]))
    named = {_CHANNELS[word] for word in re.findall("[a-z]+", text.casefold()) if word in _CHANNELS}
    if channel := named.pop() if len(named) == 1 else _INITIALS.get(text.casefold()):
        return channel
    raise _RowError(f"the channel must be light, medium or heavy, or a reagent such as DIMETHYL4, not {text!r}")


def _one_spelling(rows: list[DesignRow]) -> list[DesignRow]:
    """Names that differ only in letter case or spacing are one name, spelt as at first."""
    for column in ("condition", "replicate", "technical_replicate"):
        first: dict[str, str] = {}
        names = [
            first.setdefault(" ".join(text.casefold().split()), text) for text in (getattr(r, column) for r in rows)
        ]
        rows = [replace(row, **{column: name}) for row, name in zip(rows, names, strict=True)]  # type: ignore[arg-type]
    return rows


def _named_search(folder: Path, listing: Listing, name: str) -> tuple[Path, str]:
    # A table made on Windows has backslashes, and perhaps a drive that does not exist here.
    windows = PureWindowsPath(name)
    for relative in (name, windows.as_posix(), *[windows.name] * bool(windows.drive)):
        if found := _find(folder, Path(relative), listing):
            if found.name.lower().removesuffix(".gz").endswith((".mzml", ".mzxml", ".raw", ".wiff")):
                raise _RowError(f"{name} holds spectra; name the pepXML or the table of its search")
            return Path(os.path.abspath(found)), ""  # noqa: PTH100 (links stay: the spectra may lie beside the link)
    raise _RowError(f"there is no file {folder / name}")


def _search_of_data_file(folders: list[Path], listing: Listing, name: str) -> tuple[Path, str]:
    """The search that holds a raw file's identifications, and the run's name in it."""
    stem = PureWindowsPath(re.sub(r"(?i)\.(gz|zip|tar)$", "", name)).stem
    for base, run in ((f"interact-{stem}", ""), (stem, ""), ("interact", stem)):
        for folder in folders:
            for suffix in _SUFFIXES:
                if found := _find(folder, Path(base + suffix), listing):
                    return found, run
    for folder in folders:
        for table in _TABLES:
            if found := _find(folder, Path(table), listing):
                return found, stem
    raise _RowError(
        f"no search of {name} was found: tried interact-{stem}.pep.xml, {stem}.pep.xml and interact.pep.xml, "
        f"the same as .mzid, and {', '.join(_TABLES)} in " + ", ".join(map(str, folders))
    )


def _find(folder: Path, relative: Path, listing: Listing) -> Path | None:
    """The file, or the only one that differs from it in letter case alone."""
    try:
        if (folder / relative).is_file():
            return folder / relative
        for part in relative.parts:
            alike = [folder / part] if (folder / part).exists() else listing(folder).get(part.casefold(), [])
            if len(alike) != 1:
                return None
            folder = alike[0]
        return folder if folder.is_file() else None
    except (OSError, ValueError):  # not a possible name, or a folder that cannot be read
        return None


def _listing(folder: Path) -> dict[str, list[Path]]:
    entries: dict[str, list[Path]] = {}
    for entry in folder.iterdir():
        entries.setdefault(entry.name.casefold(), []).append(entry)
    return entries
