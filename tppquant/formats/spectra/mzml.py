"""The two mzML readers.

The tuned reader works on bytes, and declines any file that it is not sure of. The general one takes any spelling that
libxml2 accepts and that is within our limits. It puts each spectrum into plain words and offers it to the templates,
and pyteomics reads those that none of them takes.
"""

import codecs
import html
import re
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedIOBase
from itertools import pairwise
from pathlib import Path
from typing import Any

from lxml import etree

from tppquant.errors import TppquantError
from tppquant.formats.spectra import mzml_terms as cv
from tppquant.formats.spectra.mzml_terms import ANY_BYTES, DeclinedError
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import ASIDE, Block
from tppquant.spectra.records import Spectrum

_CHUNK_BYTES = 1 << 18
_MOST_HEADER_BYTES = 3 << 20
_MOST_SPECTRUM_BYTES = 60_000_000
_MOST_INDEX_BYTES_EACH = 500
_LIST_START = re.compile(rb'<spectrumList(?:\s+\w+="[^"<]*")*\s*>')
_LIST_END = re.compile(rb"\s*</spectrumList>")
_SPECTRUM_START = re.compile(rb"<spectrum[\s>]")

MAX_TAGS = 1_000_000  # in the header or in one spectrum, each of which is held as a tree

_MOST_REFUSALS = 50  # after so many spectra that no template could be made of, no more are tried


def read_mzml_tuned(file: BufferedIOBase) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `DeclinedError` may come at any point."""
    from tppquant.formats.spectra.mzml_templates import SPECTRUM_END, Templates  # late: it needs numba

    buffer = file.read(_CHUNK_BYTES)
    while not (opening := _LIST_START.search(buffer)):
        buffer += _more(buffer, file, _MOST_HEADER_BYTES)
    position = opening.end()
    prologue = buffer[:position].removeprefix(codecs.BOM_UTF8)
    if b"<!" in prologue or _SPECTRUM_START.search(prologue):  # a DOCTYPE, or a comment that may hide the list's start
        raise DeclinedError
    try:
        templates, most_bytes = Templates(cv.read_header(prologue, ANY_BYTES)), _MOST_SPECTRUM_BYTES
        while True:
            complete = buffer.rfind(SPECTRUM_END, position)
            while position < complete:
                spectra, position = templates.read(buffer, position, complete)
                most_bytes += _MOST_INDEX_BYTES_EACH * len(spectra)
                yield from spectra
            if _LIST_END.match(buffer, position):
                break
            begun = buffer[position:]
            buffer, position = begun + _more(begun, file, _MOST_SPECTRUM_BYTES), 0
        _check_without_spectra(prologue + buffer[position:], file, most_bytes)
    except etree.XMLSyntaxError:
        raise DeclinedError from None


def _more(buffer: bytes, file: BufferedIOBase, most_bytes: int) -> bytes:
    more = file.read(min(max(_CHUNK_BYTES, 2 * len(buffer)), max(most_bytes - len(buffer), 0)))
    if not more:
        raise DeclinedError
    return more


def _check_without_spectra(text: bytes, file: BufferedIOBase, most_bytes: int) -> None:
    """The header, the chromatograms and the index must be well-formed, and hold no spectrum."""
    parser = etree.XMLPullParser(
        events=("start",), tag=("{*}indexedmzML", "{*}mzML"), encoding=ANY_BYTES, resolve_entities=False
    )
    root: Any = None
    size = 0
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


def read_mzml_general(path: Path, root: str, threads: int = 1, *, by_template: bool = True) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `root` is `mzML` or `indexedmzML`."""
    from tppquant.formats.spectra.mzml_templates import Templates

    templates, groups, refusals = None, "", 0
    try:
        for block in XmlFile(path, Dialect("mzML", root, "spectrum")).checked_blocks(threads):
            spans = [(tag.start(), block.element_end(tag)) for tag in block.find("spectrum")]
            for (outer, end), (start, _) in pairwise(spans):
                if start < end:
                    raise block.error(outer, "damaged mzML: a spectrum holds another")
            # After the last spectrum come the chromatograms and the index, which are never held.
            long_enough = len(block.tags) > MAX_TAGS * len("<a>")
            if long_enough and block.tags.count("<", 0, spans[-1][1] if spans else None) > MAX_TAGS:
                raise block.error(0, f"one element is over the limit of {MAX_TAGS:,} tags")
            if templates is None:
                templates = Templates(cv.read_header(block.text[: spans[0][0] if spans else None].encode(), "utf-8"))
                for tag in block.find("referenceableParamGroup"):
                    groups += block.text[tag.start() : block.element_end(tag)]
            found: list[Spectrum | None] = [None] * len(spans)
            for at, span in enumerate(spans if by_template else ()):
                with suppress(DeclinedError, etree.XMLSyntaxError):
                    found[at] = templates.read(_plainly(block, *span), 0, 1, refusals < _MOST_REFUSALS)[0][0]
                refusals += found[at] is None
            odd = [block.text[slice(*span)] for span, spectrum in zip(spans, found, strict=True) if spectrum is None]
            rest: Iterator[Spectrum] = iter(())
            if odd:
                from tppquant.formats.spectra.mzml_pyteomics import read_elements  # late: it takes over a second

                rest = iter(read_elements(groups + "".join(odd), block.prefixes, templates.header))
            yield from (spectrum or next(rest) for spectrum in found)
    except etree.XMLSyntaxError as error:
        raise TppquantError(f"{path}: damaged XML: {error.msg.partition(', line ')[0]}") from None
    except KeyError as error:
        raise TppquantError(f"{path}: damaged mzML: {error} is missing") from None
    except ValueError as error:
        raise TppquantError(f"{path}: damaged mzML: a spectrum holds elements that do not belong in it") from error


def _plainly(block: Block, start: int, stop: int) -> bytes:
    """An element in ASCII and double quotes, without prefixes, comments or CDATA."""
    text = block.text[start:stop]
    if block.tags is not block.text:
        text = ASIDE.sub(lambda aside: html.escape(aside[1] or "", quote=False), text)
    for prefix in block.prefixes - {"xsi"}:
        text = text.replace(f"<{prefix}:", "<").replace(f"</{prefix}:", "</")
    return (text if '"' in text else text.replace("'", '"')).encode("ascii", "xmlcharrefreplace")
