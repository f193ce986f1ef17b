"""Between the columns of a table and the arrays that the science takes."""

from collections.abc import Iterable

import numpy as np

from tppquant.data.areas import Ratios
from tppquant.data.results import ratio_columns
from tppquant.data.status import Status
from tppquant.data.table import Table

_TEXTS = np.array([Status(code).text for code in range(len(Status))], object)
_CODES = {status.text: status.value for status in Status}


def text_column(values: Iterable[str]) -> np.ndarray:
    return np.fromiter(values, object)


def ratio_table(ratios: Ratios, pair: tuple[str, str]) -> Table:
    return dict(zip(ratio_columns(pair), (_TEXTS[ratios.status], *ratios[1:]), strict=True))


def table_ratios(table: Table, pair: tuple[str, str], rows: np.ndarray | slice = slice(None)) -> Ratios:
    status, *numbers = (table[name][rows] for name in ratio_columns(pair))
    return Ratios(np.array([_CODES[name] for name in status.tolist()], np.uint8), *numbers)
