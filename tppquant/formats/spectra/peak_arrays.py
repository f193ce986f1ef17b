"""The encoded arrays of mzML and mzXML: base64 around zlib, around numpress or plain numbers."""

import zlib
from typing import NamedTuple

import deflate
import numpy as np
import pybase64

MAX_ARRAY_BYTES = 256 << 20  # decoded; a dense profile spectrum has a few megabytes
_NUMPRESS_BYTES_EACH = 5  # at worst
_NUMPRESS_HEADER_BYTES = 16

Text = str | bytes | memoryview


class DamagedArrayError(Exception):
    """An array that cannot be trusted. The caller adds the file and the spectrum."""


class Encoding(NamedTuple):
    dtype: str  # as numpy spells it, with the byte order
    zlib: bool = False
    numpress: str = ""  # "linear", "pic" or "slof"
    unknown: str = ""  # the name of a compression or number type that we cannot decode


class EncodedArray(NamedTuple):
    text: Text
    encoding: Encoding
    length: int  # as declared


def decode_array(text: Text, encoding: Encoding, length: int) -> np.ndarray:
    """Decode exactly `length` numbers. No more than that is ever decompressed."""
    if encoding.unknown:
        raise DamagedArrayError(f"its arrays use {encoding.unknown}, which is not supported; convert with zlib or none")
    width = 8 if encoding.numpress else np.dtype(encoding.dtype).itemsize
    if length < 0:
        raise DamagedArrayError("it declares no valid array length")
    if length * width > MAX_ARRAY_BYTES:
        raise DamagedArrayError(f"it declares {length} values, over the limit of {MAX_ARRAY_BYTES >> 20} MB an array")
    data: bytes | bytearray = _from_base64(text)
    if encoding.zlib and data:
        most = _NUMPRESS_HEADER_BYTES + _NUMPRESS_BYTES_EACH * length if encoding.numpress else length * width
        data = _inflate(data, most, length)
    if encoding.numpress:
        from tppquant.formats.spectra.numpress import decode_numpress

        values = decode_numpress(data, encoding.numpress, length)
        if values is None:
            raise DamagedArrayError(f"a numpress array does not hold the {length} values that are declared")
        return values
    if len(data) != length * width:
        raise DamagedArrayError(f"an array holds {len(data) / width:.10g} values, but {length} are declared")
    return np.frombuffer(data, encoding.dtype)


def _from_base64(text: Text) -> bytes:
    try:
        return pybase64.b64decode(text, validate=True)
    except ValueError:
        pass
    try:  # some writers wrap their lines
        raw = text.encode("ascii") if isinstance(text, str) else bytes(text)
        return pybase64.b64decode(raw.translate(None, b" \t\r\n"), validate=True)
    except ValueError:
        raise DamagedArrayError("an array is not valid base64") from None


def _inflate(data: bytes | bytearray, most_bytes: int, length: int) -> bytes | bytearray:
    if most_bytes:
        try:
            return deflate.zlib_decompress(data, most_bytes)
        except deflate.DeflateError:
            pass  # libdeflate does not say why; zlib does
    inflater = zlib.decompressobj()
    try:
        inflated = inflater.decompress(data, most_bytes + 1)
    except zlib.error:
        raise DamagedArrayError("a compressed array is damaged") from None
    if len(inflated) > most_bytes:
        raise DamagedArrayError(f"an array holds more than the {length} values that are declared")
    if not inflater.eof:
        raise DamagedArrayError("a compressed array is cut short")
    return inflated
