"""What a table's cells say: names, numbers and truth values, however a program or a spreadsheet wrote them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from math import nan
from typing import Literal

import numpy as np

Kind = Literal["text", "number", "whole", "fraction", "score", "flag"]

# With a spreadsheet's #N/A in several languages. The last is .NET's NaN in German.
MISSING = frozenset(("", "-", "na", "n/a", "nan", "null", "none", "#n/a", "#nv", "#n/d", "#n/b", "n. def."))
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run a cell that starts with one of these
_BEFORE_A_FORMULA = "' \n"
_SUSPECT_START = re.compile(f"\0[{re.escape(_BEFORE_A_FORMULA + ''.join(_FORMULA_STARTS))}]")
GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}[.,]\d{3}\s*")  # may be thousands, as in 12,000

# True and false, as programs, people and the spreadsheets of many languages write them.
_TRUTH_WORDS = """
    TRUE/FALSE T/F YES/NO Y/N X/- +/- '+/'- DECOY/TARGET JA/NEIN OUI/NON WAHR/FALSCH VRAI/FAUX VERDADERO/FALSO
    VERDADEIRO/FALSO VERO/FALSO CERT/FALS WAAR/ONWAAR SANT/FALSKT SAND/FALSK SANN/USANN TOSI/EPÄTOSI PRAWDA/FAŁSZ
    PRAVDA/NEPRAVDA IGAZ/HAMIS DOĞRU/YANLIŞ ИСТИНА/ЛОЖЬ
"""
_TRUTHS = {word: place == 0 for pair in _TRUTH_WORDS.split() for place, word in enumerate(pair.split("/"))}
_DECIMAL_MARK = re.compile(r"\s*+-?[\d\s,.']{0,30}([.,])\d+(?:[eE][+-]?\d+)?\s*")
# Thousands beyond doubt: set off by spaces, or followed by decimals after another mark.
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(?=[ ']|.*\..*,|.*,.*\.)([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_LARGEST = 1e12
_WANTED = {"whole": "a whole number", "fraction": "a number from 0 to 1", "flag": "true or false"}


class CellError(ValueError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index, self.cause = index, cause


def tidy(cell: str) -> str:
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).replace("\xa0", " ").replace("\n", " ")).strip()


def heading(cell: str) -> str:
    """A column's name without its letter case, and with one space for any run of spaces, `_` and `-`."""
    return re.sub(r" ?([\[\]]) ?", r"\1", re.sub(r"[\s_-]+", " ", tidy(cell).casefold())).strip(" #:*")


def protect(text: str) -> str:
    """A leading apostrophe keeps it text."""
    return "'" + text if text.lstrip(_BEFORE_A_FORMULA).startswith(_FORMULA_STARTS) else text


def any_protected(texts: Iterable[str]) -> bool:
    """False only if `protect` changes none of them."""
    return _SUSPECT_START.search("\0" + "\0".join(texts)) is not None


def unprotect(cell: str) -> str:
    return cell[1:] if protect(cell[1:]) == cell else cell


def number_of(cell: str) -> float:
    """With a decimal point or comma. NaN if it is missing, and a ValueError if it is no number."""
    text = tidy(cell).casefold().replace("\N{MINUS SIGN}", "-").replace("\N{NARROW NO-BREAK SPACE}", " ")
    if grouped := _THOUSANDS.fullmatch(text[:100]):
        text = text.replace(grouped[1], "")
    return nan if text in MISSING else float(text.lstrip("'").replace(",", "."))


def plain_counter(text: str) -> str:
    """A spreadsheet may write 1 as 01, 1.0, 1,00 or 1E+00."""
    if re.fullmatch(r"'?\+?\d{1,9}([.,]\d*)?([eE]\+\d\d?)?", text):
        number = number_of(text)
        return str(int(number)) if number.is_integer() else text
    return text


def truth_of(cell: str) -> bool:
    """A word, 1 or 0. A missing value is false, and anything else a ValueError."""
    if (word := tidy(cell).upper()) in _TRUTHS:
        return _TRUTHS[word]
    number = number_of(cell)
    if number not in (0, 1) and not np.isnan(number):
        raise ValueError(cell)
    return number == 1


def values_of(cells: Sequence[str], kind: Kind, nearby: Iterable[str] = ()) -> np.ndarray:
    """Booleans for flags, or floats with NaN for what is missing. Only a score can be of any size.

    `nearby` are other cells of the table, which may show that it has decimal commas.
    """
    if kind == "flag":
        return _each_distinct(cells, kind) > 0
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = _each_distinct(cells, kind)
        if doubtful := _thousands(dict(zip(cells, values.tolist(), strict=True)), kind, nearby):
            cause = f"is {doubtful!r}; save the table without thousands separators"
            raise CellError(cells.index(doubtful), cause) from None
    return checked_numbers(values, kind, cells)


def checked_numbers(values: np.ndarray, kind: Kind, cells: Sequence[str] = ()) -> np.ndarray:
    """`cells` are the texts that they were read from, if any."""
    wrong = np.abs(values) > _LARGEST if kind != "score" else np.zeros(len(values), bool)
    if kind == "whole":
        wrong |= np.floor(values) < values
    elif kind == "fraction":
        wrong |= (values < 0) | (values > 1)
    if wrong.any():
        index = int(wrong.argmax())
        raise _refusal(cells[index] if cells else f"{values[index]:g}", index, kind)
    return values


def _each_distinct(cells: Sequence[str], kind: Kind) -> np.ndarray:
    known: dict[str, float] = dict.fromkeys(cells, nan)
    for cell in known:
        try:
            known[cell] = truth_of(cell) if kind == "flag" else number_of(cell)
        except ValueError:
            raise _refusal(cell, cells.index(cell), kind) from None
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))


def _thousands(values: dict[str, float], kind: Kind, nearby: Iterable[str]) -> str:
    """A cell whose comma or point more likely marks those than decimals, to judge by the other cells."""
    commas, points = ([cell for cell in values if mark in cell and GROUPED.fullmatch(cell)] for mark in ",.")
    marks = _decimal_marks(values)
    if marks == {","}:
        return points[0] if points else ""
    if not commas:
        return ""
    large = any(value >= 100 for cell, value in values.items() if "," not in cell)
    return commas[0] if kind == "whole" or marks or points or (large and "," not in _decimal_marks(nearby)) else ""


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that can be nothing else."""
    return {found[1] for cell in cells if (found := _DECIMAL_MARK.fullmatch(cell)) and not GROUPED.fullmatch(cell)}


def _refusal(cell: str, index: int, kind: Kind) -> CellError:
    return CellError(index, f"is {cell[:80]!r}, which is not {_WANTED.get(kind, 'a possible number')}")
