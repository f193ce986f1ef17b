"""The three MS-Numpress codecs (Teleman et al. 2014).

Decoded here with every read checked, because the reference library crashes the process on a damaged array.
"""

import numpy as np

from tppquant.parallel.kernels import kernel

_SCALE_BYTES = 8


def decode_numpress(data: bytes | bytearray, codec: str, length: int) -> np.ndarray | None:
    """Exactly `length` values, or None if the bytes hold anything else."""
    if codec == "pic":
        counts = _integers(data, length)
        return None if counts is None else counts.view(np.uint32).astype(np.float64)
    if not length:
        return np.empty(0) if len(data) in (0, _SCALE_BYTES) else None
    scale = np.frombuffer(data, ">f8", 1)[0] if len(data) > _SCALE_BYTES else np.nan
    if not 0 < scale < np.inf:
        return None
    with np.errstate(over="ignore"):
        if codec == "slof":
            whole = len(data) == _SCALE_BYTES + 2 * length
            return np.expm1(np.frombuffer(data, "<u2", offset=_SCALE_BYTES) / scale) if whole else None
        fixed_point = _linear(data[_SCALE_BYTES:], length)
        return None if fixed_point is None else fixed_point / scale


def _linear(data: bytes | bytearray, length: int) -> np.ndarray | None:
    """Two plain values, then what a straight line through the last two misses each by."""
    plain = min(length, 2)
    residuals = _integers(data[4 * plain :], length - plain)
    if residuals is None or len(data) < 4 * plain:
        return None
    first = np.frombuffer(data, "<u4", plain).astype(np.int64)
    steps = np.cumsum(np.concatenate([np.diff(first), residuals]))
    return np.cumsum(np.concatenate([first[:1], steps]))


def _integers(data: bytes | bytearray, length: int) -> np.ndarray | None:
    packed = np.frombuffer(data, np.uint8)
    half_bytes = np.stack([packed >> 4, packed & 15], axis=1).ravel().view(np.int8)
    values = np.empty(length, np.int32)
    used = _unpack(half_bytes, values)
    padded = used == len(half_bytes) - 1 and not half_bytes[used:].any()
    return values if used >= 0 and (used == len(half_bytes) or padded) else None


@kernel
def _unpack(half_bytes: np.ndarray, values: np.ndarray) -> int:
    """Fill `values`; return the half-bytes used, or -1 if they run out."""
    at = 0
    for index in range(len(values)):
        if at >= len(half_bytes):
            return -1
        head = half_bytes[at]  # up to 8: that many leading zeros; above: leading ones
        digits = 8 - head if head <= 8 else 16 - head
        if at + digits >= len(half_bytes):
            return -1
        value = 0 if head <= 8 else -1 << (4 * digits)
        for digit in range(digits):
            value |= half_bytes[at + 1 + digit] << (4 * digit)
        values[index] = value
        at += digits + 1
    return at
