"""The encoded arrays of mzML and mzXML: base64 around zlib or zstd, around plain or transformed numbers."""

import struct
import sys
import zlib
from typing import NamedTuple

import deflate
import numpy as np
import pybase64

from tppquant.spectra.records import Peaks

MAX_ARRAY_BYTES = 256 << 20  # decoded; a dense profile spectrum has a few megabytes
NUMPRESS = ("linear", "pic", "slof")
PREDICTIONS = ("delta prediction", "linear prediction")
_MOST_FRAMES = 10_000  # of zstd in one array; writers use one
_NUMPRESS_BYTES_EACH = 5  # at worst
_NUMPRESS_HEADER_BYTES = 16

Text = str | bytes | memoryview

_DICTIONARY_HEADER = struct.Struct("<QQ")  # where the indices start, and how many values there are
_WIDEST_INDEX = 4  # no array within our limit has values enough for a wider one


class DamagedArrayError(Exception):
    """An array that cannot be trusted. The caller adds the file and the spectrum."""


class Encoding(NamedTuple):
    dtype: str  # as numpy spells it, with the byte order
    compressor: str = ""  # "zlib" or "zstd"
    transform: str = ""  # what came before it: "shuffle", "dictionary", or one of NUMPRESS or PREDICTIONS
    unknown: str = ""  # the name of a compression or number type that we cannot decode


class EncodedArray(NamedTuple):
    text: Text
    encoding: Encoding
    length: int  # as declared


def decode_peaks(mz: EncodedArray | None, intensity: EncodedArray | None, declared_length: int) -> Peaks:
    if mz is None or intensity is None:
        if declared_length:
            raise DamagedArrayError(f"it has no {'m/z' if mz is None else 'intensity'} array")
        mz = intensity = EncodedArray(b"", Encoding("<f8"), 0)
    if mz.length != intensity.length:
        raise DamagedArrayError(f"it declares {mz.length} m/z values and {intensity.length} intensities")
    return decode_array(*mz), decode_array(*intensity)


def decode_mobilities(array: EncodedArray) -> np.ndarray:
    """Its `length` must be that of the peaks, whatever it declares itself."""
    try:
        values = decode_array(*array)
    except DamagedArrayError as error:
        raise DamagedArrayError(f"in its ion mobilities, {error}") from None
    if not np.isfinite(values).all():
        raise DamagedArrayError("one of its ion mobilities is not a number")
    return values


def decode_array(text: Text, encoding: Encoding, length: int) -> np.ndarray:
    """Decode exactly `length` numbers. No more than they can take up is ever decompressed."""
    if encoding.unknown:
        raise DamagedArrayError(f"its arrays use {encoding.unknown}, which is not supported; convert with zlib or none")
    if length < 0:
        raise DamagedArrayError("it declares no valid array length")
    most_bytes = _most_bytes(encoding, length)
    if (8 * length if encoding.transform in NUMPRESS else most_bytes) > MAX_ARRAY_BYTES:
        raise DamagedArrayError(f"it declares {length} values, over the limit of {MAX_ARRAY_BYTES >> 20} MB an array")
    data: bytes | bytearray = _from_base64(text)
    if data and encoding.compressor == "zstd":
        data = _from_zstd(data, most_bytes, length)
    elif data and encoding.compressor == "zlib":
        try:
            data = _inflate(data, most_bytes, length)
        except DamagedArrayError:
            # psims leaves out the zlib that the terms for prediction promise.
            if encoding.transform not in PREDICTIONS or len(data) != most_bytes:
                raise
    return _numbers(data, encoding, length)


def _most_bytes(encoding: Encoding, length: int) -> int:
    if encoding.transform in NUMPRESS:
        return _NUMPRESS_HEADER_BYTES + _NUMPRESS_BYTES_EACH * length
    width = np.dtype(encoding.dtype).itemsize
    if encoding.transform == "dictionary":  # ProteoWizard may add one value that no index names
        return _DICTIONARY_HEADER.size + (length + 1) * width + length * _WIDEST_INDEX
    return length * width


def _numbers(data: bytes | bytearray, encoding: Encoding, length: int) -> np.ndarray:
    if encoding.transform in NUMPRESS:
        from tppquant.formats.spectra.numpress import decode_numpress

        return _whole(decode_numpress(data, encoding.transform, length), "numpress", length)
    if encoding.transform == "dictionary":
        return _whole(_from_dictionary(data, encoding.dtype, length), "dictionary-encoded", length)
    width = np.dtype(encoding.dtype).itemsize
    if len(data) != length * width:
        raise DamagedArrayError(f"an array holds {len(data) / width:.10g} values, but {length} are declared")
    if encoding.transform == "shuffle":
        return _unshuffled(data, encoding.dtype)
    values = np.frombuffer(data, encoding.dtype)
    if encoding.transform in PREDICTIONS:
        return _from_prediction(values, linear=encoding.transform == "linear prediction")
    return values


def _whole(values: np.ndarray | None, kind: str, length: int) -> np.ndarray:
    if values is None:
        raise DamagedArrayError(f"a {kind} array does not hold the {length} values that are declared")
    return values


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
    _check_end(len(inflated) > most_bytes, inflater.eof, length)
    return inflated


def _from_zstd(data: bytes | bytearray, most_bytes: int, length: int) -> bytes:
    """All frames, joined. The size that a frame states is not relied on, and it may state none."""
    try:
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd
    except ImportError:
        raise DamagedArrayError("its arrays use zstd, which this Python lacks; convert with zlib or none") from None
    rest, parts = memoryview(data), list[bytes]()
    while rest:
        if len(parts) == _MOST_FRAMES:
            raise DamagedArrayError(f"a compressed array is over the limit of {_MOST_FRAMES:,} frames")
        try:
            size = zstd.get_frame_size(rest)
        except zstd.ZstdError:
            size = len(rest)  # decompressing tells a cut frame from a damaged one
        frame = zstd.ZstdDecompressor()
        try:
            parts.append(frame.decompress(rest[:size], most_bytes + 1))
        except zstd.ZstdError:
            raise DamagedArrayError("a compressed array is damaged") from None
        rest, most_bytes = rest[size:], most_bytes - len(parts[-1])
        _check_end(most_bytes < 0, frame.eof, length)
    return b"".join(parts)


def _check_end(overran: bool, ended: bool, length: int) -> None:
    if overran:
        raise DamagedArrayError(f"an array holds more than the {length} values that are declared")
    if not ended:
        raise DamagedArrayError("a compressed array is cut short")


def _unshuffled(data: bytes | bytearray | memoryview, dtype: str) -> np.ndarray:
    """`data` holds the first byte of every number, then the second of every number, and so on."""
    planes = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.stack(list(planes), axis=1).ravel().view(dtype)


def _from_dictionary(data: bytes | bytearray, dtype: str, length: int) -> np.ndarray | None:
    """Exactly `length` numbers from shuffled values and shuffled indices, or None if the bytes hold anything else."""
    if not length:
        return np.empty(0, dtype) if data in (b"", _DICTIONARY_HEADER.pack(_DICTIONARY_HEADER.size, 0)) else None
    if len(data) < _DICTIONARY_HEADER.size:
        return None
    start, count = _DICTIONARY_HEADER.unpack_from(data)
    if start != _DICTIONARY_HEADER.size + count * np.dtype(dtype).itemsize:
        return None
    # At exactly 256 or 65,536 values mzdata still writes the narrower index, and ProteoWizard the wider one.
    width, spare = divmod(len(data) - start, length)
    if spare or width not in (_index_bytes(count - 1), _index_bytes(count)):
        return None
    indices = _unshuffled(memoryview(data)[start:], f"<u{width}")
    if indices.max() >= count:
        return None
    return _unshuffled(memoryview(data)[_DICTIONARY_HEADER.size : start], dtype)[indices]


def _index_bytes(highest: int) -> int:
    return 1 if highest < 1 << 8 else 2 if highest < 1 << 16 else _WIDEST_INDEX


def _from_prediction(stored: np.ndarray, linear: bool) -> np.ndarray:
    """The first two numbers are themselves. Each other is what its prediction missed by, plus one of those two."""
    if len(stored) < 3:
        return stored
    # A writer corrects for the rounding of exactly these steps, in the array's own precision. Cumulative sums
    # round otherwise, and would put 32-bit m/z values whole units off.
    values = stored.copy()
    first, second = before, last = stored[:2]
    with np.errstate(all="ignore"):
        for at, miss in enumerate(stored[2:], 2):
            before, last = last, (miss + (last + last) - before - second if linear else miss + last - first)
            values[at] = last
    return values
