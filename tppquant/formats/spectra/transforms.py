"""Undoes what an mzML writer does to numbers so that they compress better: shuffling, a dictionary, prediction."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

DICTIONARY_HEADER = struct.Struct("<QQ")  # where the indices start, and how many values there are
WIDEST_INDEX = 4  # no array within our limit has values enough for a wider one


def unshuffled(data: bytes | bytearray | memoryview, dtype: str) -> np.ndarray:
    """`data` holds the first byte of every number, then the second of every number, and so on."""
    planes = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.stack(list(planes), axis=1).ravel().view(dtype)


def from_dictionary(data: bytes | bytearray, dtype: str, length: int) -> np.ndarray | None:
    """Exactly `length` numbers from shuffled values and shuffled indices, or None if the bytes hold anything else."""
    if not length:
        return np.empty(0, dtype) if data in (b"", DICTIONARY_HEADER.pack(DICTIONARY_HEADER.size, 0)) else None
    if len(data) < DICTIONARY_HEADER.size:
        return None
    start, count = DICTIONARY_HEADER.unpack_from(data)
    if start != DICTIONARY_HEADER.size + count * np.dtype(dtype).itemsize:
        return None
    # At exactly 256 or 65,536 values mzdata still writes the narrower index, and ProteoWizard the wider one.
    width, spare = divmod(len(data) - start, length)
    if spare or width not in (_index_bytes(count - 1), _index_bytes(count)):
        return None
    indices = unshuffled(memoryview(data)[start:], f"<u{width}")
    if indices.max() >= count:
        return None
    return unshuffled(memoryview(data)[DICTIONARY_HEADER.size : start], dtype)[indices]


def _index_bytes(highest: int) -> int:
    return 1 if highest < 1 << 8 else 2 if highest < 1 << 16 else WIDEST_INDEX


def from_prediction(stored: np.ndarray, linear: bool) -> np.ndarray:
    """The first two numbers are themselves. Each other is what its prediction missed by, plus one of those two."""
    if len(stored) < 3:
        return stored
    with np.errstate(all="ignore"):
        return np.fromiter(_predicted(stored, linear), stored.dtype, len(stored))


def _predicted(stored: np.ndarray, linear: bool) -> Iterator[Any]:
    # A writer corrects for the rounding of exactly these steps, in the array's own precision. Cumulative sums
    # round otherwise, and would put 32-bit m/z values whole units off.
    first, second = before, last = stored[:2]
    yield from (first, second)
    for miss in stored[2:]:
        before, last = last, (miss + (last + last) - before - second if linear else miss + last - first)
        yield last
