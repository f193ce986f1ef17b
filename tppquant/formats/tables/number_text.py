"""Many numbers as text at once, exactly as `%g` writes them, and several times as fast.

Each number has the same places for characters: "-0.000", each digit with a point after it, "e+00" and a separator.
The places that it does not need stay 0, and are taken out at the end.
"""

import numpy as np

MOST_DIGITS = 9
_LEAST_PLAIN, _LARGEST_EXPONENT = -4, 99  # smaller numbers get an exponent; ours has two digits
_POWERS = np.array([float(f"1e{power}") for power in range(-2 * _LARGEST_EXPONENT, 2 * _LARGEST_EXPONENT)])
_NEAR_A_TIE = 0.5 - 1e-5  # scaling to nine digits errs by under 1e-6


def numbers_as_text(columns: np.ndarray, digits: np.ndarray, separators: str) -> str:
    """Row after row of float64 (columns, rows), with each column's significant digits and separator. NaN is empty."""
    digits = digits.astype(np.int8)[:, None]
    figures, exponent, sure = _rounded(np.abs(columns), digits)
    places = np.stack([*_characters(np.signbit(columns), figures, exponent, digits), np.empty_like(sure, np.uint8)], 1)
    places *= sure[:, None]
    column, row = np.nonzero(~sure & ~np.isnan(columns))
    others = map(b"%.*g".__mod__, zip(digits[column, 0].tolist(), columns[column, row].tolist(), strict=True))
    places[column, :, row] = np.array(list(others), f"S{places.shape[1]}")[:, None].view(np.uint8)
    places[:, -1] = np.frombuffer(separators.encode(), np.uint8)[:, None]
    return places[places.any(axis=2)].T.tobytes().translate(None, b"\0").decode()


def _rounded(sizes: np.ndarray, digits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first `MOST_DIGITS` figures as a whole number, the first one's power of ten, and whether these are sure."""
    ordinary = (sizes > _power(-_LARGEST_EXPONENT)) & (sizes < _power(_LARGEST_EXPONENT))
    scaled = np.where(ordinary, sizes, 1.0)
    exponent = np.floor(np.log10(scaled)).astype(np.int8)
    scaled *= _power(digits - 1 - exponent)
    whole = np.rint(scaled)
    sure = ordinary & (np.abs(scaled - whole) < _NEAR_A_TIE) & (scaled >= _power(digits - 1)) & (whole < _power(digits))
    return (whole * _power(MOST_DIGITS - digits)).astype(np.uint32) * sure, exponent, sure | (sizes == 0)


def _power(exponent: np.ndarray | int) -> np.ndarray:
    return _POWERS.take(np.add(exponent, 2 * _LARGEST_EXPONENT, dtype=np.intp))


def _characters(
    negative: np.ndarray, figures: np.ndarray, exponent: np.ndarray, digits: np.ndarray
) -> list[np.ndarray]:
    """For each place."""
    scientific = (exponent < _LEAST_PLAIN) | (exponent >= digits)
    units = exponent * ~scientific  # which digit the point comes after
    places = [_if(negative, "-"), _if(units < 0, "0"), _if(units < 0, ".")]
    places += [_if(units < -zeros, "0") for zeros in range(1, -_LEAST_PLAIN)]
    more = figures > 0
    for at in range(MOST_DIGITS):
        worth = 10 ** (MOST_DIGITS - 1 - at)
        digit = figures // worth
        places.append(_digit_if(more | (units >= at), digit))
        figures = figures - digit * worth
        more = figures > 0
        places.append(_if(more & (units == at), "."))
    size = np.abs(exponent)
    sign = _if(scientific & (exponent < 0), "-") + _if(scientific & (exponent > 0), "+")
    return [*places, _if(scientific, "e"), sign, _digit_if(scientific, size // 10), _digit_if(scientific, size % 10)]


def _if(needed: np.ndarray, character: str) -> np.ndarray:
    return needed.view(np.uint8) * np.uint8(ord(character))


def _digit_if(needed: np.ndarray, digit: np.ndarray) -> np.ndarray:
    return needed.view(np.uint8) * (digit.astype(np.uint8) + np.uint8(ord("0")))
