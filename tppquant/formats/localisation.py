"""Localisation probabilities as PTMProphet, FragPipe and MaxQuant all write them: n(0.1)GS(0.101)DRT(0.899)K."""

import re
from math import nan

from tppquant.identifications.table import Localisation

_PIECE = re.compile(r"([A-Za-z]*)\(([01](?:[.,]\d*)?(?:[eE]-\d+)?)\)")
_SHIFT = re.compile(r"[+-]?\d+\.\d+")


def read_localisation(text: str, shift_da: float) -> Localisation:
    found, position = [], 0
    for letters, probability in _PIECE.findall(text[:50_000]):
        position += len(letters.removeprefix("n"))  # which leaves the N-terminus at 0, and puts "c" after the last
        found.append((shift_da, position, min(float(probability.replace(",", ".")), 1.0)))
    return tuple(found)


def shift_in(name: str) -> float:
    """Of a name such as PTMProphet_STY79.9663 or STY:79.9663; NaN if it has none."""
    return float(found[0]) if (found := _SHIFT.search(name[:200])) else nan
