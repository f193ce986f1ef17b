"""The text of a table's cells as numbers and flags, however a program or a spreadsheet wrote them."""

import re
from collections.abc import Sequence
from math import nan
from typing import Literal

import numpy as np

Kind = Literal["text", "number", "whole", "fraction", "score", "flag"]

_MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "null", "none", "n. def."))  # the last is .NET's NaN in German
_TRUE = ("true", "yes", "y", "1", "+", "'+", "decoy", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "n", "0", "target", "falsch", "faux", "falso", "onwaar")
_FLAGS = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys((*_FALSE, *_MISSING), 0.0)
_LARGEST = 1e12
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2},\d{3}\s*")  # may be thousands, as in 12,000
_WANTED = {"whole": "a whole number", "fraction": "a number from 0 to 1", "flag": "true or false"}


class CellError(ValueError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index, self.cause = index, cause


def values_of(cells: Sequence[str], kind: Kind) -> np.ndarray:
    """Floats, with NaN for what is missing; a flag is 0 or 1. Only a score can be of any size."""
    try:
        values = _each_distinct(cells, kind) if kind == "flag" else np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = _each_distinct(cells, kind)
    wrong = np.abs(values) > _LARGEST if kind != "score" else np.zeros(len(values), bool)
    if kind == "whole":
        wrong |= np.floor(values) < values
    elif kind == "fraction":
        wrong |= (values < 0) | (values > 1)
    if wrong.any():
        raise _refusal(cells, int(wrong.argmax()), kind)
    return values


def _each_distinct(cells: Sequence[str], kind: Kind) -> np.ndarray:
    known: dict[str, float] = dict.fromkeys(cells, nan)
    for cell in known:
        text = cell.strip().casefold()
        try:
            if kind == "flag":
                known[cell] = _FLAGS[text]
            elif text not in _MISSING:
                known[cell] = float(text.lstrip("'").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except (KeyError, ValueError):
            raise _refusal(cells, cells.index(cell), kind) from None
    if doubtful := _thousands(known, kind):
        raise CellError(cells.index(doubtful), f"is {doubtful!r}; save the table without thousands separators")
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))


def _thousands(values: dict[str, float], kind: Kind) -> str:
    """A cell whose comma is more likely that than a decimal one, to judge by the cells without."""
    commas = [cell for cell in values if "," in cell]
    if not commas or not all(map(_GROUPED.fullmatch, commas)):
        return ""
    others = ("." in cell or value >= 100 for cell, value in values.items() if "," not in cell and value == value)
    return commas[0] if kind == "whole" or any(others) else ""


def _refusal(cells: Sequence[str], index: int, kind: Kind) -> CellError:
    return CellError(index, f"is {cells[index][:80]!r}, which is not {_WANTED.get(kind, 'a possible number')}")
