"""The tuned mzML reader. It works on bytes, and declines any file that it is not sure of."""

import codecs
import re
from collections.abc import Iterator
from io import BufferedIOBase
from typing import Any

from lxml import etree

from tppquant.formats.spectra.mzml_template import ANY_BYTES, SPECTRUM_END, DeclinedError, Templates
from tppquant.formats.spectra.mzml_terms import Header, read_header
from tppquant.spectra.records import Spectrum

_CHUNK_BYTES = 1 << 20
_MOST_HEADER_BYTES = 3 << 20
_MOST_SPECTRUM_BYTES = 60_000_000
_MOST_INDEX_BYTES_EACH = 500
_LIST_START = re.compile(rb'<spectrumList(?:\s+\w+="[^"<]*")*\s*>')
_LIST_END = re.compile(rb"\s*</spectrumList>")
_SPECTRUM_START = re.compile(rb"<spectrum[\s>]")


def read_mzml_tuned(file: BufferedIOBase) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `DeclinedError` may come at any point."""
    buffer = file.read(_CHUNK_BYTES)
    while not (opening := _LIST_START.search(buffer)):
        buffer += _more(buffer, file, _MOST_HEADER_BYTES)
    position = opening.end()
    prologue = buffer[:position].removeprefix(codecs.BOM_UTF8)
    templates, count = Templates(_header(prologue)), 0
    waiting: tuple[bytes, int] | None = None  # a chunk, and the end of its first spectrum
    while True:
        complete = buffer.rfind(SPECTRUM_END, position)
        while position < complete:
            spectrum, position = templates.read(buffer, position)
            count += 1
            yield spectrum
        if waiting:
            if position < len(buffer):  # a stray closing tag
                raise DeclinedError
            (buffer, position), waiting = waiting, None
        elif _LIST_END.match(buffer, position):
            break
        else:  # only the spectrum that straddles two chunks is copied
            begun = buffer[position:]
            chunk = _more(begun, file, _MOST_SPECTRUM_BYTES)
            if (end := chunk.find(SPECTRUM_END)) >= 0:
                waiting = chunk, end + len(SPECTRUM_END)
            buffer, position = begun + (chunk[: waiting[1]] if waiting else chunk), 0
    _check_without_spectra(prologue + buffer[position:], file, _MOST_SPECTRUM_BYTES + count * _MOST_INDEX_BYTES_EACH)


def _more(buffer: bytes, file: BufferedIOBase, most_bytes: int) -> bytes:
    more = file.read(min(max(_CHUNK_BYTES, 2 * len(buffer)), max(most_bytes - len(buffer), 0)))
    if not more:
        raise DeclinedError
    return more


def _header(prologue: bytes) -> Header:
    if b"<!" in prologue or _SPECTRUM_START.search(prologue):  # a DOCTYPE, or a comment that may hide the list's start
        raise DeclinedError
    try:
        return read_header(prologue, ANY_BYTES)
    except etree.XMLSyntaxError:
        raise DeclinedError from None


def _check_without_spectra(text: bytes, file: BufferedIOBase, most_bytes: int) -> None:
    """The header, the chromatograms and the index must be well-formed, and hold no spectrum."""
    parser = etree.XMLPullParser(
        events=("start",), tag=("{*}indexedmzML", "{*}mzML"), encoding=ANY_BYTES, resolve_entities=False
    )
    root: Any = None
    size = 0
    try:
        while text:
            size += len(text)
            if size > most_bytes or _SPECTRUM_START.search(text):
                raise DeclinedError
            parser.feed(text)
            root = next((element for _, element in parser.read_events()), None) if root is None else root
            element = root
            while element is not None and len(element):  # keep only what is still open
                del element[:-1]
                element = element[-1]
            text = file.read(_CHUNK_BYTES)
        parser.close()
    except etree.XMLSyntaxError:
        raise DeclinedError from None
