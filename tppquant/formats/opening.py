"""Opening a file that may be gzipped, and telling how its text is encoded. The contents decide, not the name."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path

from tppquant.errors import TppquantError

HEAD_BYTES = 1 << 17
_SIGNATURES = {
    "utf-32-le": (codecs.BOM_UTF32_LE,),
    "utf-32-be": (codecs.BOM_UTF32_BE,),
    "utf-16-le": (codecs.BOM_UTF16_LE, b"<\0"),
    "utf-16-be": (codecs.BOM_UTF16_BE, b"\0<"),
}


@contextmanager
def read_errors_named(path: Path) -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise TppquantError(f"{path}: the gzip file is cut short") from error
    except (OSError, zlib.error) as error:
        if isinstance(error, OSError) and error.strerror:
            raise TppquantError(f"{path}: cannot be read: {error.strerror}") from error
        raise TppquantError(f"{path}: the gzip file is damaged: {error}") from error


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    """The file's bytes, unpacked. A failure to read them is a `TppquantError`."""
    with read_errors_named(path), path.open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file


def first_bytes(path: Path) -> bytes:
    """As many as can be read. The beginning of a damaged file still tells its format, whose reader names the damage."""
    head = b""
    with suppress(TppquantError), opened(path) as file:
        while len(head) < HEAD_BYTES and (part := file.read1(1 << 13)):
            head += part
    return head


def encoding_of(head: bytes) -> str:
    """UTF-8, unless the first bytes show a wider one. Decoding by it keeps a byte-order mark, as U+FEFF."""
    for encoding, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if even + odd > len(head[:400]) / 4:  # Latin letters in UTF-16 are half zeros
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
