"""Between the columns of a table and the arrays that the science takes."""

import numpy as np

from tppquant.ratio.areas import Ratios
from tppquant.status import Status
from tppquant.table import Table

MAIN_PAIR = ("heavy", "light")
REFERENCE = MAIN_PAIR[1]
RATIO_COLUMNS = ("status", "heavy_to_light", "ci_low", "ci_high")

STATUS_TEXTS = np.array([Status(code).text for code in range(len(Status))], object)
_CODES = {status.text: status.value for status in Status}


def channel_pairs(channels: tuple[str, ...]) -> list[tuple[str, str]]:
    """The (numerator, denominator) pairs that tables carry. The first is always heavy over light."""
    return [MAIN_PAIR] + ([("medium", "light"), ("heavy", "medium")] if "medium" in channels else [])


def ratio_columns(pair: tuple[str, str]) -> tuple[str, str, str, str]:
    """The names of a pair's status, ratio and interval columns."""
    if pair == MAIN_PAIR:
        return RATIO_COLUMNS
    name = f"{pair[0]}_to_{pair[1]}"
    return f"{name}_status", name, f"{name}_ci_low", f"{name}_ci_high"


def ratio_table(ratios: Ratios, pair: tuple[str, str]) -> Table:
    return dict(zip(ratio_columns(pair), (STATUS_TEXTS[ratios.status], *ratios[1:]), strict=True))


def value_columns(ratios: Ratios, prefix: str = "") -> Table:
    """Those of the main pair, without the status."""
    return {prefix + name: column for name, column in zip(RATIO_COLUMNS[1:], ratios[1:], strict=True)}


def table_ratios(table: Table, pair: tuple[str, str], rows: np.ndarray | slice = slice(None)) -> Ratios:
    status, *numbers = (table[name][rows] for name in ratio_columns(pair))
    return Ratios(status_codes(status), *numbers)


def as_two_channels(table: Table, pair: tuple[str, str]) -> Table:
    """The table with this pair's ratios and areas under the names of heavy over light."""
    if pair == MAIN_PAIR:
        return table
    names = dict(zip(RATIO_COLUMNS, ratio_columns(pair), strict=True))
    names |= {f"{side}_area": f"{channel}_area" for side, channel in zip(MAIN_PAIR, pair, strict=True)}
    return table | {name: table[source] for name, source in names.items()}


def status_codes(texts: np.ndarray) -> np.ndarray:
    return np.array([_CODES[text] for text in texts.tolist()], np.uint8)


def target_ratios(table: Table, column: str = "heavy_to_light") -> np.ndarray:
    """The ratios that were measured, without those of decoys and those that were rejected."""
    return table[column][(table[column] > 0) & ~table["decoy"].astype(bool) & ~marked(table, "rejected")]


def marked(table: Table, column: str) -> np.ndarray:
    """A column of booleans that not every table has."""
    return table[column] if column in table else np.zeros(len(table["status"]), bool)


def target_statuses(table: Table) -> np.ndarray:
    return table["status"][~table["decoy"].astype(bool)]
