"""The ions in a table of pairs, singlets or peptides."""

import re
from dataclasses import dataclass

import numpy as np

from tppquant.errors import TppquantError
from tppquant.settings import CHANNELS
from tppquant.table import Table
from tppquant.wording import counted

_MISSING = ("", "na", "n/a", "#n/a", "null", "none")
_SUMMARY_TITLE = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median|count|min|max)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class IonTable:
    """A row for each row of the table. `mz` and `area` are the more intense partner's."""

    mz: np.ndarray
    all_mz: np.ndarray  # (rows, channels)
    area: np.ndarray
    partner: np.ndarray
    charge: np.ndarray
    minutes: np.ndarray
    ratio: np.ndarray
    low: np.ndarray
    high: np.ndarray
    partner_at_most: np.ndarray  # singlets only
    peptide: np.ndarray  # empty if unidentified
    name: np.ndarray
    group: np.ndarray  # equal for the charge states of one pair
    run: np.ndarray
    polarity: np.ndarray
    faims_volts: np.ndarray
    placed: np.ndarray  # it has an m/z, a charge and a time
    decoy: np.ndarray
    singlets: bool
    psm_q_value: np.ndarray  # of the identification


def read_ions(table: Table, notes: list[str]) -> IonTable:
    table = {"_".join(name.lower().split()): column for name, column in table.items()}
    singlets = "mz" in table and "light_mz" not in table
    needed = ("mz",) if singlets else ("light_mz", "heavy_mz", "heavy_to_light")
    if missing := [name for name in (*needed, "charge", "apex_seconds") if name not in table]:
        raise TppquantError(
            f"it has no column {', '.join(missing)}; expected a table from `tppquant pairs`, or a labelled "
            "search's peptides.tsv"
        )
    if singlets and {"pair", "partner"} <= table.keys() and "singlet" not in table:
        raise TppquantError("it lists every component, changed or not; give the table of pairs or of singlets")
    if (summary := _summary_rows(table, needed[0])).any():
        notes.append(f"Left out {counted(int(summary.sum()), 'row')} of totals or averages.")
        table = {name: np.asarray(column)[~summary] for name, column in table.items()}
    rows = np.arange(len(table["charge"]))
    ratio, low, high = (_numbers(table, name) for name in ("heavy_to_light", "ci_low", "ci_high"))
    channels = [""] if singlets else [f"{name}_" for name in CHANNELS if f"{name}_mz" in table]
    all_mz, areas, times = (
        np.stack([_numbers(table, channel + name) for channel in channels], axis=1)
        for name in ("mz", "area", "apex_seconds")
    )
    by_ratio = np.where(np.where(np.isnan(ratio), low > 0, ratio > 1), len(channels) - 1, 0)
    tallest = np.where(np.isnan(areas).all(axis=1), by_ratio, np.nan_to_num(areas).argmax(axis=1))
    mz, charge = all_mz[rows, tallest], _numbers(table, "charge")
    seconds = np.where(np.isnan(times[rows, tallest]), _numbers(table, "apex_seconds"), times[rows, tallest])
    peptide = _texts(table, "peptide")
    described = _texts(table, "modified_peptide") if "modified_peptide" in table else peptide
    kind = "singlet" if singlets else "pair"
    numbers = [text.removesuffix(".0") for text in _texts(table, kind)] if kind in table else (rows + 1).tolist()
    return IonTable(
        mz=mz,
        all_mz=all_mz,
        area=np.nan_to_num(areas[rows, tallest]),
        partner=np.array([channel.rstrip("_") for channel in channels], object)[tallest],
        charge=np.nan_to_num(charge, posinf=0, neginf=0).astype(np.int64),
        minutes=seconds / 60,
        ratio=ratio,
        low=low,
        high=high,
        partner_at_most=_numbers(table, "partner_at_most"),
        peptide=peptide,
        name=np.array([text or f"{kind} {number}" for text, number in zip(described, numbers, strict=True)], object),
        group=np.where((group := _numbers(table, "mass_group")) >= 0, group, -1 - rows),
        run=_texts(table, "run"),
        polarity=np.where(_texts(table, "polarity") == "negative", "negative", "positive").astype(object),
        faims_volts=_numbers(table, "faims_volts"),
        placed=np.isfinite(mz + seconds + charge) & (mz > 0) & (charge >= 1),
        decoy=np.array([text.lower() in ("true", "1", "1.0") for text in _texts(table, "decoy")], bool),
        singlets=singlets,
        psm_q_value=_numbers(table, "psm_q_value"),
    )


def _summary_rows(table: Table, mz_column: str) -> np.ndarray:
    """Those that a spreadsheet added: known by their title or, in any language, by their arithmetic."""
    titled = np.array([bool(_SUMMARY_TITLE.fullmatch(text)) for text in _texts(table, next(iter(table)))], bool)
    titled &= _texts(table, "status") == ""  # AVERAGE and MEDIAN are peptides too
    untitled = {name: np.asarray(table[name])[~titled] for name in (mz_column, "charge", "apex_seconds")}
    values = np.column_stack([_numbers(untitled, name) for name in untitled])
    count, total = (np.cumsum(each, axis=0) - each for each in (1 * np.isfinite(values), np.nan_to_num(values)))
    summed, averaged = (np.isclose(values, each, 1e-4, 0) for each in (total, total / np.maximum(count, 1)))
    titled[~titled] = ((summed.all(axis=1) | averaged.all(axis=1)) & (count[:, 0] > 1)) | (values[:, 1] % 1 > 0)
    return titled


def _numbers(table: Table, name: str) -> np.ndarray:
    """NaN throughout if the table lacks the column."""
    if name not in table:
        return np.full(len(table["charge"]), np.nan)
    column = np.asarray(table[name])
    if column.dtype.kind in "fiu":
        return column.astype(float)
    values = np.empty(len(column))
    for row, cell in enumerate(column.tolist()):
        try:
            values[row] = np.nan if str(cell).strip().lower() in _MISSING else float(cell)
        except (ValueError, TypeError):
            raise TppquantError(f"row {row + 1} has {cell!r} under {name}, which is not a number") from None
    return values


def _texts(table: Table, name: str) -> np.ndarray:
    cells = np.asarray(table[name]).tolist() if name in table else [""] * len(table["charge"])
    return np.array([str(cell).strip() if cell == cell and cell is not None else "" for cell in cells], object)
