"""The names of the columns that hold channels and their ratios, and the way between such columns and arrays."""

from itertools import combinations, permutations

import numpy as np

from tppquant.ratio.areas import Estimates
from tppquant.settings import FEW_CHANNELS
from tppquant.status import Status
from tppquant.table import Table

Pair = tuple[str, str]  # a numerator's channel and a denominator's

# Whatever a label calls its channels, the columns of its last over its reference have these released names. Of a
# multiplex, they repeat those of the pair that the XML carries.
MAIN_PAIR = ("heavy", "light")
REFERENCE = MAIN_PAIR[1]
RATIO = "heavy_to_light"
NORMALISED_RATIO, RELATIVE_RATIO = f"normalised_{RATIO}", f"relative_{RATIO}"
RATIO_COLUMNS = ("status", RATIO, "ci_low", "ci_high")

STATUS_TEXTS = np.array([Status(code).text for code in range(len(Status))], object)
_CODES = {status.text: status.value for status in Status}


def channel_pairs(channels: tuple[str, ...], chosen: Pair = MAIN_PAIR) -> list[Pair]:
    """Every pair that tables carry, the main one first. Label-free work has that one too, with only a status.

    A multiplex has each channel over one reference, which is the second of the `chosen` pair.
    """
    if len(channels) > FEW_CHANNELS:
        reference = channels_of(MAIN_PAIR, channels, chosen)[1]
        return [MAIN_PAIR, *((channel, reference) for channel in channels if channel != reference)]
    ordered = _reference_first(channels)
    pairs = [(top, bottom) for bottom, top in combinations(ordered, 2)]
    return [MAIN_PAIR, *(pair for pair in pairs if pair != (ordered[-1], ordered[0]))]


def table_pairs(table: Table, channels: tuple[str, ...]) -> list[Pair]:
    """The `channel_pairs` that a table was made with."""
    if len(channels) <= FEW_CHANNELS:
        return channel_pairs(channels)
    return [MAIN_PAIR, *(pair for pair in permutations(channels, 2) if ratio_columns(pair)[1] in table)]


def channels_of(pair: Pair, channels: tuple[str, ...], chosen: Pair = MAIN_PAIR) -> Pair:
    """The pair by the label's own names. What was not `chosen` of a multiplex's is its heaviest and its lightest."""
    if pair != MAIN_PAIR:
        return pair
    ordered = _reference_first(channels)
    if len(channels) <= FEW_CHANNELS:
        return ordered[-1], ordered[0]
    top, bottom = (None if name == usual else name for name, usual in zip(chosen, MAIN_PAIR, strict=True))
    bottom = bottom or next(name for name in ordered if name != top)
    return top or next(name for name in reversed(ordered) if name != bottom), bottom


def _reference_first(channels: tuple[str, ...]) -> tuple[str, ...]:
    """They come in order of mass, and under a negative shift the reference is the heaviest."""
    return channels[::-1] if channels[-1] == REFERENCE else channels


def channel_column(channel: str, quantity: str = "area") -> str:
    return f"{channel}_{quantity}"


def ratio_columns(pair: Pair) -> tuple[str, str, str, str]:
    """The names of a pair's status, ratio and interval columns."""
    if pair == MAIN_PAIR:
        return RATIO_COLUMNS
    name = f"{pair[0]}_to_{pair[1]}"
    return f"{name}_status", name, f"{name}_ci_low", f"{name}_ci_high"


def shared_columns(pair: Pair) -> tuple[str, str]:
    """The names of the two factors on a ratio that span the error which it shares with the run's other peptides."""
    prefix = "" if pair == MAIN_PAIR else f"{pair[0]}_to_{pair[1]}_"
    return f"{prefix}shared_low", f"{prefix}shared_high"


def shared_table(log_error: np.ndarray, pair: Pair) -> Table:
    return dict(zip(shared_columns(pair), np.exp([-log_error[:, 0], log_error[:, 1]]), strict=True))


def table_shared(table: Table, pair: Pair, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(rows, 2): down and up, in logs. A table without these columns has no such error."""
    if shared_columns(pair)[0] not in table:
        return np.zeros((len(table["status"][rows]), 2))
    return np.abs(np.log(np.column_stack([table[name][rows] for name in shared_columns(pair)])))


def ratio_table(ratios: Estimates, pair: Pair) -> Table:
    return dict(zip(ratio_columns(pair), (STATUS_TEXTS[ratios.status], *ratios[1:]), strict=True))


def value_columns(ratios: Estimates, prefix: str = "") -> Table:
    """Those of the main pair, without the status."""
    return {prefix + name: column for name, column in zip(RATIO_COLUMNS[1:], ratios[1:], strict=True)}


def table_ratios(table: Table, pair: Pair, rows: np.ndarray | slice = slice(None)) -> Estimates:
    status, *numbers = (table[name][rows] for name in ratio_columns(pair))
    return Estimates(status_codes(status), *numbers)


def as_two_channels(table: Table, pair: Pair) -> Table:
    """The table with this pair's ratios and areas under the names of heavy over light."""
    if pair == MAIN_PAIR:
        return table
    names = dict(zip(RATIO_COLUMNS, ratio_columns(pair), strict=True))
    names |= {channel_column(side): channel_column(channel) for side, channel in zip(MAIN_PAIR, pair, strict=True)}
    return table | {name: table[source] for name, source in names.items()}


def status_codes(texts: np.ndarray) -> np.ndarray:
    return np.array([_CODES[text] for text in texts.tolist()], np.uint8)


def target_ratios(table: Table, column: str = RATIO) -> np.ndarray:
    """The ratios that were measured, without those of decoys and those that were rejected."""
    return table[column][(table[column] > 0) & ~table["decoy"].astype(bool) & ~marked(table, "rejected")]


def marked(table: Table, column: str) -> np.ndarray:
    """A column of booleans that not every table has."""
    return table[column] if column in table else np.zeros(len(table["status"]), bool)


def target_statuses(table: Table) -> np.ndarray:
    return table["status"][~table["decoy"].astype(bool)]
