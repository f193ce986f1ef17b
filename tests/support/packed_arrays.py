"""Arrays in each of mzML's compressions, written byte by byte from their descriptions."""

import base64
import struct
import sys

import numpy as np

from tests.support.spectra_files import array, term

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD, SHUFFLED_ZSTD, DICTIONARY_ZSTD = "MS:1003780", "MS:1003781", "MS:1003782"
TRUNCATED, DELTA, LINEAR = "MS:1003088", "MS:1003089", "MS:1003090"


def shuffled(values, dtype):
    data, width = np.asarray(values, dtype).tobytes(), np.dtype(dtype).itemsize
    return b"".join(data[byte::width] for byte in range(width))


def dictionary(values, indices, dtype="<f8", index_bytes=1):
    table = shuffled(values, dtype)
    return struct.pack("<QQ", 16 + len(table), len(values)) + table + shuffled(indices, f"<u{index_bytes}")


def streamed(data):
    """A zstd frame that does not state its size."""
    packer = zstd.ZstdCompressor()
    frame = packer.compress(data) + packer.flush()
    assert not data or zstd.get_frame_info(frame).decompressed_size is None
    return frame


def packed(kind, data, *accessions, dtype="<f8"):
    """A `binaryDataArray` that holds these bytes, and claims these compressions."""
    return array(kind, [], dtype, text=base64.b64encode(data).decode(), compression="".join(map(term, accessions)))
