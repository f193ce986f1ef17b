"""What `tppquant targets` reads and writes.

It reads the ions in a table of pairs, singlets or peptides, also after a spreadsheet has saved it. It writes inclusion
lists as CSV: in the layouts of Thermo's and Bruker's method editors, or a plain one.
"""

import re
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath
from tppquant.formats.tables.cells import CellError, Kind, heading, plain_counter, unprotect, values_of
from tppquant.formats.tables.reader import read_columns
from tppquant.formats.tables.tsv import write_table
from tppquant.results.columns import MAIN_PAIR, RATIO_COLUMNS
from tppquant.settings import CHANNELS, FEW_CHANNELS
from tppquant.table import Table, rows_of, text_column
from tppquant.targets.selection import IonTable
from tppquant.wording import counted

_OF_SINGLETS = ("mz", "charge", "apex_seconds")
_OF_PAIRS = (*(f"{channel}_mz" for channel in reversed(MAIN_PAIR)), RATIO_COLUMNS[1], "charge", "apex_seconds")
_LACKING = "it has no column {}; expected a table from `tppquant pairs`, or a labelled search's peptides.tsv"
_SUMMARY_TITLE = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median|count|min|max)\W*", re.IGNORECASE)

PRM_PASEF = "prm-pasef"
_ISOLATION_MZ = 2.0
_MOBILITY_REACH = 0.025  # to each side: a peak, and what the next run's calibration may differ by

# Each layout's headers, and what goes under them. An empty name is a column that stays empty.
_MASS = {"Mass [m/z]": "mz", "Formula [M]": ""}
_ION = {"Species": "", "CS [z]": "charge", "Polarity": "polarity", "Start [min]": "start", "End [min]": "end"}
_LONG_ENERGY = {"(N)CE": "energy", "(N)CE type": "energy_type"}
_COMPOUND = {"Compound": "name", "Formula": "", "Adduct": "", "m/z": "mz", "z": "charge"}
_ENERGY = {"CID Collision Energy (%)": "energy"}
_WINDOW = {"t start (min)": "start", "t stop (min)": "end"}
_INSTRUMENTS = {
    "q-exactive": _MASS | _ION | {"NCE": "energy", "Comment": "name"},
    "q-exactive-long": _MASS | {"Formula type": ""} | _ION | _LONG_ENERGY | {"MSX ID": "", "Comment": "name"},
    "fusion": {"m/z": "mz", "z": "charge", "t start (min)": "start", "t end (min)": "end"} | _ENERGY,
    "fusion-tune3": _COMPOUND | {"Polarity": "polarity"} | _WINDOW | _ENERGY,
    "exploris": _COMPOUND | _WINDOW,
    PRM_PASEF: {
        "Mass [m/z]": "mz", "Charge": "charge", "Isolation Width [m/z]": "isolation", "RT [s]": "middle_seconds",
        "RT Range [s]": "span_seconds", "Start IM [1/K0]": "low_mobility", "End IM [1/K0]": "high_mobility",
        "CE [eV]": "", "External ID": "name", "Description": "",
    },
}  # fmt: skip
LAYOUTS = ("plain", *_INSTRUMENTS)


@dataclass(frozen=True)
class _Sheet:
    """Cells that are parsed only when they are asked for, since a row of totals may hold anything."""

    source: str
    cells: Table  # by `heading`
    rows: np.ndarray  # their numbers

    def has(self, name: str) -> bool:
        return heading(name) in self.cells

    def take(self, rows: np.ndarray) -> "_Sheet":
        return replace(self, cells=rows_of(self.cells, rows), rows=self.rows[rows])

    def column(self, name: str, kind: Kind = "text") -> np.ndarray:
        """Blank if the table lacks it."""
        cells = self.cells[heading(name)].tolist() if self.has(name) else [""] * len(self.rows)
        texts = ["" if cell is None or cell != cell else unprotect(str(cell)).strip() for cell in cells]
        if kind == "text":
            return text_column(texts)
        try:
            return values_of(texts, kind, map(str, chain.from_iterable(self.cells.values())))
        except CellError as error:
            raise TppquantError(f"{self.source}: row {self.rows[error.index]}: `{name}` {error.cause}") from None


def read_ions(table: Table | AnyPath, source: str) -> tuple[IonTable, list[str]]:
    """With notes for the user. Messages call the table `source`."""
    if isinstance(table, dict):
        columns, rows = list(table.items()), np.arange(len(next(iter(table.values()), ()))) + 1
    else:
        read = read_columns(Path(table), _is_header, {}, ".*", without_header=_LACKING.format(", ".join(_OF_PAIRS)))
        columns, rows = read.further, read.rows
    sheet = _Sheet(source, {heading(name): np.asarray(cells) for name, cells in columns}, rows)
    singlets = sheet.has("mz") and not sheet.has(_OF_PAIRS[0])
    needed = _OF_SINGLETS if singlets else _OF_PAIRS
    channels = [""] if singlets else [name for name in CHANNELS if sheet.has(f"{name}_mz")]
    named = [name.removesuffix("_mz") for name, _ in columns if name.endswith("_mz")]
    if not channels and len(named) > FEW_CHANNELS:
        channels, needed = named, (f"{named[0]}_mz", *_OF_PAIRS[2:])
    if missing := [name for name in needed if not sheet.has(name)]:
        raise TppquantError(f"{source}: {_LACKING.format(', '.join(missing))}")
    if singlets and sheet.has("pair") and sheet.has("partner") and not sheet.has("singlet"):
        advice = "give the table of pairs or of singlets"
        raise TppquantError(f"{source}: it lists every component, changed or not; {advice}")
    summary = _summary_rows(sheet, needed[0])
    notes = [f"Left out {counted(int(summary.sum()), 'row')} of totals or averages."] if summary.any() else []
    return _ions(sheet.take(~summary), channels), notes


def _is_header(header: list[str]) -> bool:
    """A title fills one cell at most."""
    return sum(map(bool, header)) > 1 and any(heading(name) in header for name in (*_OF_SINGLETS, *_OF_PAIRS))


def _summary_rows(sheet: _Sheet, mz_column: str) -> np.ndarray:
    """Those that a spreadsheet added: known by their title or, in any language, by their arithmetic."""
    titled = np.array([bool(_SUMMARY_TITLE.fullmatch(text)) for text in sheet.column(next(iter(sheet.cells)))], bool)
    titled &= sheet.column("status") == ""  # AVERAGE and MEDIAN are peptides too
    untitled = sheet.take(~titled)
    values = np.column_stack([untitled.column(name, "score") for name in (mz_column, "charge", "apex_seconds")])
    count, total = (np.cumsum(each, axis=0) - each for each in (1 * np.isfinite(values), np.nan_to_num(values)))
    summed, averaged = (np.isclose(values, each, 1e-4, 0) for each in (total, total / np.maximum(count, 1)))
    titled[~titled] = ((summed.all(axis=1) | averaged.all(axis=1)) & (count[:, 0] > 1)) | (values[:, 1] % 1 > 0)
    return titled


def _ions(sheet: _Sheet, channels: list[str]) -> IonTable:
    """Singlets have one channel, without a name."""

    def numbers(name: str) -> np.ndarray:
        return sheet.column(name, "score")

    rows = np.arange(len(sheet.rows))
    ratio, low, high = map(numbers, RATIO_COLUMNS[1:])
    all_mz, areas, times = (
        np.column_stack([numbers(f"{channel}_{name}".lstrip("_")) for channel in channels])
        for name in ("mz", "area", "apex_seconds")
    )
    by_ratio = np.where(np.where(np.isnan(ratio), low > 0, ratio > 1), len(channels) - 1, 0)
    tallest = np.where(np.isnan(areas).all(axis=1), by_ratio, np.nan_to_num(areas).argmax(axis=1))
    mz, charge, group = all_mz[rows, tallest], numbers("charge"), numbers("mass_group")
    seconds = np.where(np.isnan(times[rows, tallest]), numbers("apex_seconds"), times[rows, tallest])
    described = sheet.column("modified_peptide" if sheet.has("modified_peptide") else "peptide")
    kind = "singlet" if channels == [""] else "pair"
    serial = map(plain_counter, sheet.column(kind)) if sheet.has(kind) else rows + 1
    return IonTable(
        mz=mz,
        all_mz=all_mz,
        area=np.nan_to_num(areas[rows, tallest]),
        partner=text_column(channels)[tallest],
        charge=np.nan_to_num(charge, posinf=0, neginf=0).astype(np.int64),
        minutes=seconds / 60,
        ratio=ratio,
        low=low,
        high=high,
        partner_at_most=numbers("partner_at_most"),
        peptide=sheet.column("peptide"),
        name=text_column(text or f"{kind} {number}" for text, number in zip(described, serial, strict=True)),
        group=np.where(group >= 0, group, -1 - rows),
        run=sheet.column("run"),
        polarity=np.where(sheet.column("polarity") == "negative", "negative", "positive").astype(object),
        faims_volts=numbers("faims_volts"),
        mobility=numbers("ion_mobility"),
        placed=np.isfinite(mz + seconds + charge) & (mz > 0) & (charge >= 1),
        decoy=sheet.column("decoy", "flag"),
        singlets=channels == [""],
        psm_q_value=numbers("psm_q_value"),
    )


def write_inclusion_list(path: Path, targets: Table, layout: str, collision_energy: float) -> list[str]:
    """Write the targets in one of `LAYOUTS`, and return warnings about what the layout cannot hold."""
    if layout == "plain":
        write_table(path, targets, delimiter="\t" if path.suffix.lower() in (".tsv", ".txt") else ",")
        return []
    rows, columns = len(targets["mz"]), dict(_INSTRUMENTS[layout])
    mobility = targets.get("ion_mobility", np.full(rows, np.nan))
    values = {
        "": np.full(rows, "", object),
        "name": targets["name"],
        "mz": _fixed(targets["mz"], 5),
        "charge": targets["charge"],
        "polarity": np.array([text.capitalize() for text in targets["polarity"]], object),
        "start": _fixed(targets["start_minutes"], 2),
        "end": _fixed(targets["end_minutes"], 2),
        "energy": np.full(rows, float(collision_energy)),
        "energy_type": np.full(rows, "NCE", object),
        "faims": targets["faims_volts"],
        "isolation": np.full(rows, _ISOLATION_MZ),
        "middle_seconds": _fixed(30 * (targets["start_minutes"] + targets["end_minutes"]), 1),
        "span_seconds": _fixed(60 * (targets["end_minutes"] - targets["start_minutes"]), 1),
        "low_mobility": _fixed(mobility - _MOBILITY_REACH, 3),
        "high_mobility": _fixed(mobility + _MOBILITY_REACH, 3),
    }
    notes = []
    if layout != PRM_PASEF and np.isfinite(mobility).any():
        notes.append(f"The {layout} layout has no column for the targets' ion mobility; {PRM_PASEF} has.")
    if np.isfinite(targets["faims_volts"]).any():
        if layout == "fusion-tune3":
            columns["FAIMS CV (V)"] = "faims"
        else:
            notes.append(f"The {layout} layout has no column for the targets' FAIMS voltages; fusion-tune3 has.")
    if "Polarity" not in columns and (targets["polarity"] == "negative").any():
        notes.append(f"The {layout} layout has no column for polarity, and some targets are negative ions.")
    write_table(path, {header: values[name] for header, name in columns.items()}, delimiter=",")
    return notes


def _fixed(values: np.ndarray, decimals: int) -> np.ndarray:
    return np.array([f"{value:.{decimals}f}" for value in values.tolist()], object)
