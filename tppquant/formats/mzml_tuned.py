"""The tuned mzML reader. It works on bytes, and declines any file that it is not sure of."""

import re
from collections.abc import Iterator
from typing import IO

from lxml import etree

from tppquant.data.spectra import Spectrum
from tppquant.formats.mzml_template import DeclinedError, Template
from tppquant.formats.mzml_terms import Header, read_header

_CHUNK_BYTES = 1 << 20
_MOST_BYTES = 64 << 20  # of the header or of one spectrum
_MOST_TEMPLATES = 200
_LIST_START = re.compile(rb'<spectrumList(?:\s+\w+="[^"<]*")*\s*>')
_LIST_END = re.compile(rb"\s*</spectrumList>")
_SPECTRUM_END = b"</spectrum>"


def read_mzml_tuned(file: IO[bytes]) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `DeclinedError` may come at any point."""
    buffer = file.read(_CHUNK_BYTES)
    while not (opening := _LIST_START.search(buffer)):
        buffer = _extended(buffer, file)
    position = opening.end()
    parser = etree.XMLPullParser(events=("start",), resolve_entities=False)
    parser.feed(buffer[:position])
    header = read_header(next(parser.read_events())[1])
    templates: list[Template] = []
    last: Template | None = None
    while True:
        complete = buffer.rfind(_SPECTRUM_END, position)
        while position < complete:
            template = last and last.successor
            found = template and template.read(buffer, position)
            if not found:
                template, found = _search(templates, buffer, position, header)
                if last:
                    last.successor = template
            last = template
            spectrum, position = found
            yield spectrum
        if _LIST_END.match(buffer, position):
            break
        buffer, position = _extended(buffer[position:], file), 0


def _extended(buffer: bytes, file: IO[bytes]) -> bytes:
    more = file.read(max(_CHUNK_BYTES, 2 * len(buffer))) if len(buffer) < _MOST_BYTES else b""
    if not more:
        raise DeclinedError
    return buffer + more


def _search(
    templates: list[Template], buffer: bytes, position: int, header: Header
) -> tuple[Template, tuple[Spectrum, int]]:
    for template in templates:
        if found := template.read(buffer, position):
            return template, found
    template = Template(buffer[position : buffer.index(_SPECTRUM_END, position) + len(_SPECTRUM_END)], header)
    found = template.read(buffer, position)
    if not found or len(templates) == _MOST_TEMPLATES:
        raise DeclinedError
    templates.append(template)
    return template, found
