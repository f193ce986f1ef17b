"""Nested data with arrays in it, as text that is small and inert in HTML. `scripts/unpack.js` reads it back.

The text is base64 of zlib of: the length of a JSON header (uint32), the header, then the arrays. An array's bytes are
transposed, all first bytes then all second bytes, which puts the repetitive exponents together.
"""

import json
from typing import Any

import deflate
import numpy as np
import pybase64

from tppquant.table import Table


def pack(content: dict[str, Any]) -> str:
    """Floats keep their width, whole numbers become int32 or uint8, and an array of text becomes a list."""
    blocks: list[bytes] = []

    def describe(array: np.ndarray) -> Any:
        if array.dtype.kind in "OU":
            return array.tolist()
        flat = np.ascontiguousarray(array, _stored_type(array.dtype)).ravel()
        blocks.append(flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes())
        return {"$array": flat.dtype.name, "length": len(flat)}

    header = json.dumps(content, default=describe, allow_nan=False, separators=(",", ":")).encode()
    packed = deflate.zlib_compress(b"".join([len(header).to_bytes(4, "little"), header, *blocks]), 2)
    return pybase64.b64encode_as_string(packed)


def narrowed(table: Table, *names: str) -> Table:
    """These columns, with their floats as float32."""
    return {name: table[name].astype(np.float32) if table[name].dtype.kind == "f" else table[name] for name in names}


def coarse(values: np.ndarray) -> np.ndarray:
    """Rounded to 0.4%: finer than a plot can show, and half the bytes once packed."""
    return rounded(values, 8)


def rounded(values: np.ndarray, significant_bits: int) -> np.ndarray:
    """Float32 whose other bits are 0, and so pack to nothing."""
    bits, last = np.ascontiguousarray(values, np.float32).view(np.uint32), np.uint32(1 << (24 - significant_bits))
    return ((bits + last // 2) & ~(last - 1)).view(np.float32)


def _stored_type(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "<f8" if dtype.itemsize == 8 else "<f4"
    return "u1" if dtype in (np.bool_, np.uint8) else "<i4"
