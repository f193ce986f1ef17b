"""`template % row` for many rows at once, to the same characters in a third of the time.

A kernel prints the numbers whose rounding is beyond doubt, and Python formats each row that has any other.
"""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from tppquant.parallel.kernels import inner_kernel, kernel

_FIELD = re.compile(r"%(?:\.(\d+|\*)(?=[efg]))?([dsefg])")
_WHOLE, _TEXT, _EXPONENT, _FIXED, _GENERAL = b"dsefg"
_ZERO, _POINT, _PLUS, _MINUS = b"0.+-"
_POWERS = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly
_MOST_NUMBER_BYTES = 32


def format_rows(template: str, columns: Sequence[np.ndarray]) -> list[str]:
    """Takes %d, %s, and %e, %f and %g with a precision, which may be `*`. No text may hold a NUL."""
    parts = _FIELD.split(template + "\0")
    literals, kinds, rows = [part.encode() for part in parts[::3]], parts[2::3], len(columns[0])
    values, precisions = np.zeros((rows, len(kinds))), np.zeros((rows, len(kinds)), np.int64)
    texts, waiting = [], iter(columns)
    for field, (precision, kind) in enumerate(zip(parts[1::3], kinds, strict=True)):
        if kind == "s":
            texts.append(next(waiting).tolist())
        else:
            precisions[:, field] = next(waiting) if precision == "*" else int(precision or 6)
            values[:, field] = next(waiting)
    joined = ("\0".join(chain.from_iterable(zip(*texts, strict=True))) + "\0").encode()
    doubtful = np.count_nonzero(np.signbit(values), axis=1) > 0
    printed = _print_rows(
        np.frombuffer(b"".join(literals), np.uint8),
        np.cumsum([0, *map(len, literals)]),
        np.frombuffer("".join(kinds).encode(), np.uint8),
        values,
        precisions,
        np.frombuffer(joined, np.uint8),
        doubtful,
        np.empty(rows * (sum(map(len, literals)) + len(kinds) * _MOST_NUMBER_BYTES) + len(joined), np.uint8),
    )
    lines = str(printed.data, "utf-8").split("\0")[:-1]
    for row in np.flatnonzero(doubtful).tolist():
        lines[row] = template % tuple(column.item(row) for column in columns)
    return lines


@kernel
def _print_rows(
    literals: np.ndarray,
    edges: np.ndarray,
    kinds: np.ndarray,
    values: np.ndarray,
    precisions: np.ndarray,
    texts: np.ndarray,
    doubtful: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Fills `out`, and marks the rows that are `doubtful`. `texts` are in the order of their use, each ended by NUL."""
    at = letter = 0
    for row in range(len(values)):
        for field in range(len(kinds) + 1):
            literal, place = literals[edges[field] : edges[field + 1]], out[at:]
            for index in range(len(literal)):
                place[index] = literal[index]
            at += len(literal)
            if field == len(kinds):
                break
            if kinds[field] == _TEXT:
                while texts[letter]:
                    out[at] = texts[letter]
                    at, letter = at + 1, letter + 1
                letter += 1
            else:
                end = _print_number(out, at, values[row, field], kinds[field], precisions[row, field])
                doubtful[row] |= end == at
                at = end
    return out[:at]


@inner_kernel
def _print_number(out: np.ndarray, at: int, value: float, kind: int, precision: int) -> int:
    """Returns where it ends. In doubt, nothing is printed."""
    if not 0 <= value < 1e30 or not 0 <= precision < 12:
        return at
    plain = kind in (_WHOLE, _FIXED)
    if not plain and not (value > 1e-30 and precision > 0):
        return at
    exponent = 0 if plain else int(np.floor(np.log10(value)))
    decimals = 0 if kind == _WHOLE else precision - 1 if kind == _GENERAL else precision
    shift = decimals - exponent
    if abs(shift) >= len(_POWERS):
        return at
    scaled = np.floor(value) if kind == _WHOLE else value * _POWERS[shift] if shift >= 0 else value / _POWERS[-shift]
    if scaled > 1e13 or abs(scaled - np.floor(scaled) - 0.5) <= 1e-15 * scaled:  # the product is not exact
        return at
    digits = int(np.rint(scaled))
    if not plain and not _POWERS[decimals] <= digits < _POWERS[decimals + 1]:  # rounded up to another exponent
        return at
    if kind == _GENERAL:
        plain = -4 <= exponent < precision
        decimals = shift if plain else decimals
        while decimals and not digits % 10:
            digits, decimals = digits // 10, decimals - 1
    at = _print_digits(out, at, digits, decimals)
    if plain:
        return at
    out[at], out[at + 1] = _EXPONENT, _MINUS if exponent < 0 else _PLUS
    out[at + 2], out[at + 3] = _ZERO + abs(exponent) // 10, _ZERO + abs(exponent) % 10
    return at + 4


@inner_kernel
def _print_digits(out: np.ndarray, at: int, digits: int, decimals: int) -> int:
    """The last `decimals` of them go after a point."""
    count = decimals + 1
    while digits >= _POWERS[count]:
        count += 1
    end = at + count + (decimals > 0)
    for place in range(end - 1, at - 1, -1):
        if decimals and place == end - 1 - decimals:
            out[place] = _POINT
        else:
            out[place] = _ZERO + digits % 10
            digits //= 10
    return end
