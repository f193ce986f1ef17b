"""The tuned mzML reader. It works on bytes, and declines any file that it is not sure of."""

import re
from collections.abc import Iterator
from io import BufferedIOBase

from lxml import etree

from tppquant.data.spectra import Spectrum
from tppquant.formats.mzml_template import DeclinedError, Template
from tppquant.formats.mzml_terms import Header, read_header

_CHUNK_BYTES = 1 << 20
_MOST_HEADER_BYTES = 3 << 20
_MOST_SPECTRUM_BYTES = 60_000_000
_MOST_TEMPLATES = 200
_LIST_START = re.compile(rb'<spectrumList(?:\s+\w+="[^"<]*")*\s*>')
_LIST_END = re.compile(rb"\s*</spectrumList>")
_SPECTRUM_START = re.compile(rb"<spectrum[\s>]")
_SPECTRUM_END = b"</spectrum>"


def read_mzml_tuned(file: BufferedIOBase) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `DeclinedError` may come at any point."""
    buffer = file.read(_CHUNK_BYTES)
    while not (opening := _LIST_START.search(buffer)):
        buffer = _extended(buffer, file, _MOST_HEADER_BYTES)
    position = opening.end()
    outside = _Outside()
    header = outside.read_header(buffer[:position])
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
        buffer, position = _extended(buffer[position:], file, _MOST_SPECTRUM_BYTES), 0
    outside.check_rest(buffer[position:], file)


def _extended(buffer: bytes, file: BufferedIOBase, most_bytes: int) -> bytes:
    more = file.read(min(max(_CHUNK_BYTES, 2 * len(buffer)), max(most_bytes - len(buffer), 0)))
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


class _Outside:
    """The document without its spectra: the header, the chromatograms and the index. It must be well-formed."""

    def __init__(self) -> None:
        self._parser = etree.XMLParser(target=self, resolve_entities=False)  # type: ignore[arg-type]

    def read_header(self, text: bytes) -> Header:
        if b"<!" in text or _SPECTRUM_START.search(text):  # a DOCTYPE, or a comment that may hide the list's start
            raise DeclinedError
        try:
            self._parser.feed(text)
            return read_header(text)
        except etree.XMLSyntaxError:
            raise DeclinedError from None

    def check_rest(self, text: bytes, file: BufferedIOBase) -> None:
        size = 0
        try:
            while text:
                size += len(text)
                if size > _MOST_SPECTRUM_BYTES or _SPECTRUM_START.search(text):
                    raise DeclinedError
                self._parser.feed(text)
                text = file.read(_CHUNK_BYTES)
            self._parser.close()
        except etree.XMLSyntaxError:
            raise DeclinedError from None

    def close(self) -> None:
        """Makes this a parser target. With no other method it gets no events, and no tree is built."""
