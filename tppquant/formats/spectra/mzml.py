"""The two mzML readers, and the templates that both read spectra by.

A converter writes thousands of spectra that differ only in their values. One of them is parsed as XML and made a
template; the others must then repeat its markup byte for byte, so nothing about them is assumed.

The tuned reader works on bytes, and declines any file that it is not sure of. The general one takes any spelling that
libxml2 accepts and that is within our limits. It puts each spectrum into plain words and offers it to the templates,
and pyteomics reads those that none of them takes.
"""

import codecs
import html
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from io import BufferedIOBase
from itertools import chain, pairwise
from math import inf, nan
from pathlib import Path
from typing import Any

from lxml import etree

from tppquant.errors import TppquantError
from tppquant.formats.spectra import mzml_terms as cv
from tppquant.formats.spectra.mzml_terms import Header, whole_number
from tppquant.formats.spectra.peak_arrays import EncodedArray, Encoding, decode_mobilities, decode_peaks
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import ASIDE, Block, number
from tppquant.spectra.records import Spectrum

_CHUNK_BYTES = 1 << 18
_MOST_HEADER_BYTES = 3 << 20
_MOST_SPECTRUM_BYTES = 60_000_000
_MOST_INDEX_BYTES_EACH = 500
_LIST_START = re.compile(rb'<spectrumList(?:\s+\w+="[^"<]*")*\s*>')
_LIST_END = re.compile(rb"\s*</spectrumList>")
_SPECTRUM_START = re.compile(rb"<spectrum[\s>]")

# Only ASCII is ever read, so a folder name in the wrong encoding, which converters do write, need not stop us.
_ANY_BYTES = "ISO-8859-1"
_SPECTRUM_END = b"</spectrum>"

_START_TAG = re.compile(rb'<\w+(?:\s+\w+="[^"<]*")*\s*/?>')
_ATTRIBUTE = re.compile(rb'(\w+)="([^"]*)"')
_BINARY_TEXT = re.compile(rb"<binary>[^<]*")
_WINDOWS = "scanList/scan/scanWindowList/scanWindow"
_OFFSETS = ("below", "above")
_ION = "precursorList/precursor/selectedIonList/selectedIon"
_MOST_TEMPLATES = 200
_MOST_MARKUP_BYTES = 50_000
_MOST_CONTAINERS = 150  # which also bounds the depth
_ANY_VALUE = rb'[^"<]*+'
_PLAIN_VALUE = rb"[ !#-%'-;=-~]*+"  # ASCII that XML takes as it stands: no quote, entity, tab or line break
_FIXED_ATTRIBUTES = {
    *("accession", "name", "cvRef", "unitAccession", "unitName", "unitCvRef", "type"),
    *("ref", "instrumentConfigurationRef", "xmlns"),
}
_FIXED_VALUES = {cv.LEVEL, *cv.COMPENSATION_VOLTS}

MAX_TAGS = 1_000_000  # in the header or in one spectrum, each of which is held as a tree

_MOST_REFUSALS = 50  # after so many spectra that no template could be made of, no more are tried


def read_mzml_tuned(file: BufferedIOBase) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `DeclinedError` may come at any point."""
    buffer = file.read(_CHUNK_BYTES)
    while not (opening := _LIST_START.search(buffer)):
        buffer += _more(buffer, file, _MOST_HEADER_BYTES)
    position = opening.end()
    prologue = buffer[:position].removeprefix(codecs.BOM_UTF8)
    if b"<!" in prologue or _SPECTRUM_START.search(prologue):  # a DOCTYPE, or a comment that may hide the list's start
        raise DeclinedError
    try:
        templates, most_bytes = _Templates(cv.read_header(prologue, _ANY_BYTES)), _MOST_SPECTRUM_BYTES
        while True:
            complete = buffer.rfind(_SPECTRUM_END, position)
            while position < complete:
                spectrum, position = templates.read(buffer, position)
                most_bytes += _MOST_INDEX_BYTES_EACH
                yield spectrum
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
        events=("start",), tag=("{*}indexedmzML", "{*}mzML"), encoding=_ANY_BYTES, resolve_entities=False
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
    templates, groups, refusals = None, "", 0
    try:
        for block in XmlFile(path, Dialect("mzML", root, "spectrum")).checked_blocks(threads):
            spans = [(tag.start(), block.element_end(tag)) for tag in block.find("spectrum")]
            if any(start < end for (_, end), (start, _) in pairwise(spans)):
                raise block.error(0, "damaged mzML: a spectrum holds another")
            # After the last spectrum come the chromatograms and the index, which are never held.
            if block.tags.count("<", 0, spans[-1][1] if spans else None) > MAX_TAGS:
                raise block.error(0, f"one element is over the limit of {MAX_TAGS:,} tags")
            if templates is None:
                templates = _Templates(cv.read_header(block.text[: spans[0][0] if spans else None].encode(), "utf-8"))
                for tag in block.find("referenceableParamGroup"):
                    groups += block.text[tag.start() : block.element_end(tag)]
            found: list[Spectrum | None] = [None] * len(spans)
            for at, span in enumerate(spans if by_template else ()):
                with suppress(DeclinedError, etree.XMLSyntaxError):
                    found[at] = templates.read(_plainly(block, *span), 0, learning=refusals < _MOST_REFUSALS)[0]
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


class DeclinedError(Exception):
    """The tuned path is not sure of this file."""


class _Templates:
    """Those of one file."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self._known: list[_Template] = []
        self._last: _Template | None = None

    def read(self, buffer: bytes, start: int, learning: bool = True) -> tuple[Spectrum, int]:
        """The spectrum at `start`, which must be whole, and the position after it."""
        expected = [self._last.successor] if self._last else []
        for template in chain(expected, self._known):
            if found := template.read(buffer, start):
                break
        else:
            if not learning or len(self._known) == _MOST_TEMPLATES or (end := buffer.find(_SPECTRUM_END, start)) < 0:
                raise DeclinedError
            template = _Template(buffer[start : end + len(_SPECTRUM_END)], self.header)
            if not (found := template.read(buffer, start)):
                raise DeclinedError
            self._known.append(template)
        if self._last:
            self._last.successor = template
        self._last = template
        return found


class _Template:
    """Made from the bytes of one `spectrum` element."""

    def __init__(self, example: bytes, header: Header) -> None:
        skeleton = _BINARY_TEXT.sub(b"<binary>", example).lstrip()
        root = _parse(skeleton.replace(b"<binary>", b"<binary> "))  # the space tells it from <binary/>
        if any(group.get("ref") not in header.groups for group in root.iter("referenceableParamGroupRef")):
            raise DeclinedError
        scan = root.find("scanList/scan")
        terms = header.terms(root) | (header.terms(scan) if scan is not None else {})
        arrays = root.findall("binaryDataArrayList/binaryDataArray")
        configuration = scan.get("instrumentConfigurationRef", "") if scan is not None else ""
        parts = [header.terms(part) for part in (*arrays, *root.findall(_ION)[:1])]
        self.acquisition = cv.acquisition_of(terms, parts, configuration, header)
        self._is_survey = self.acquisition.level == 1
        self.successor = self  # the template that matched after this one last time
        self._seconds_in = cv.seconds_in(terms[cv.START_TIME].unit) if cv.START_TIME in terms else nan
        captures = _captures(root, self.acquisition.level, header)
        if cv.START_TIME in terms and "time" not in captures.values():
            raise DeclinedError
        decoded = (cv.MZ_ARRAY, cv.INTENSITY_ARRAY) if self._is_survey else ()
        self._peak_arrays = [_find_array(root, arrays, header, term) for term in decoded]
        mobilities = cv.mobility_array(parts) if self._is_survey else ""
        self._mobility_array = _find_array(root, arrays, header, mobilities) if mobilities else None

        first, *rest = _pattern(skeleton, root, captures).split(b"<binary>")
        # An empty group at the very end stands in for each value that this shape lacks.
        self._head = re.compile(rb"\s*+" + first + (b"<binary>()" if rest else b"()"))
        self._tails = [re.compile(piece + b"<binary>") for piece in rest[:-1]]
        self._tails += [re.compile(piece) for piece in rest[-1:]]
        limits = [f"{end}{at}" for at in range(len(root.findall(_WINDOWS))) for end in ("low", "high")]
        wanted = ("id", "time", "length", "filter", *limits) if self._is_survey else ("id", "time", "mz", "ref")
        self._groups = [self._head.groupindex.get(name, self._head.groups) for name in wanted]
        stated = ("mobility", *_OFFSETS) if "mobility" in captures.values() else ()
        self._mobility_groups = [self._head.groupindex.get(each, self._head.groups) for each in stated]
        if any(tail.groups for tail in self._tails):
            raise DeclinedError

    def read(self, buffer: bytes, start: int) -> tuple[Spectrum, int] | None:
        """The spectrum at `start` and the position after it, or None if it has another shape."""
        head = self._head.match(buffer, start)
        if head is None:
            return None
        position = head.end()
        spans = []
        for tail in self._tails:
            stop = buffer.find(b"<", position)
            markup = tail.match(buffer, stop) if stop >= 0 else None
            if markup is None:
                return None
            spans.append((position, stop))
            position = markup.end()
        if self._is_survey:
            return self._survey_scan(head, buffer, spans), position
        native_id, time, mz, reference = head.group(*self._groups)
        seconds = number(time) * self._seconds_in
        spectrum = Spectrum(native_id.decode(), seconds, self.acquisition, number(mz), reference.decode())
        if self._mobility_groups:
            spectrum = spectrum._replace(mobility=cv.precursor_mobility(*head.group(*self._mobility_groups)))
        return spectrum, position

    def _survey_scan(self, head: re.Match[bytes], buffer: bytes, spans: list[tuple[int, int]]) -> Spectrum:
        native_id, time, declared, line, *limits = head.group(*self._groups)
        length = whole_number(declared)
        view = memoryview(buffer)
        mz, intensity, mobilities = (
            array and EncodedArray(view[slice(*spans[array[0]])] if array[0] >= 0 else b"", array[1], length)
            for array in (*self._peak_arrays, self._mobility_array)
        )
        pairs = zip(limits[::2], limits[1::2], strict=True)
        windows = tuple((number(low) if low else 0.0, number(high) if high else inf) for low, high in pairs)
        ranges = cv.recorded_ranges(windows, line.decode(_ANY_BYTES))
        seconds, decode = number(time) * self._seconds_in, partial(decode_peaks, mz, intensity, length)
        decode_mobility = partial(decode_mobilities, mobilities) if mobilities else None
        step = number(head[self._mobility_groups[0]]) if self._mobility_groups else nan
        return Spectrum(native_id.decode(), seconds, self.acquisition, nan, "", *ranges, decode, decode_mobility, step)


def _parse(skeleton: bytes) -> etree._Element:
    """Only plain elements with double-quoted attributes are taken: no comment, prefix or CDATA."""
    if len(skeleton) > _MOST_MARKUP_BYTES or skeleton.count(b"</") > _MOST_CONTAINERS:
        raise DeclinedError
    if skeleton.count(b"<") != skeleton.count(b"</") + len(_START_TAG.findall(skeleton)):
        raise DeclinedError
    root = etree.fromstring(skeleton, etree.XMLParser(encoding=_ANY_BYTES, resolve_entities=False))
    if root.tag != "spectrum" or root.get("id") is None or root.find(".//spectrum") is not None:
        raise DeclinedError
    return root


def _captures(root: etree._Element, level: int, header: Header) -> dict[tuple[etree._Element, str], str]:
    """The attributes whose values are read, and a name for each."""
    names = {(root, "id"): "id"}
    scan = root.find("scanList/scan")
    wanted = [(scan, cv.START_TIME, "time")]
    if level == 1:
        names[root, "defaultArrayLength"] = "length"
        for at, window in enumerate(root.findall(_WINDOWS)):
            wanted += [(window, cv.WINDOW_LOW, f"low{at}"), (window, cv.WINDOW_HIGH, f"high{at}")]
        wanted.append((scan if scan is not None and cv.FILTER in header.terms(scan) else root, cv.FILTER, "filter"))
    elif (precursor := root.find("precursorList/precursor")) is not None:
        names[precursor, "spectrumRef"] = "ref"
        wanted.append((precursor.find("selectedIonList/selectedIon"), cv.SELECTED_MZ, "mz"))
    for parent, accession, name in (*wanted, *_mobility_captures(root, level, header)):
        if parent is not None and accession in header.terms(parent):
            found = parent.findall(f"cvParam[@accession='{accession}']")
            if len(found) != 1:
                raise DeclinedError
            names[found[0], "value"] = name
    return names


def _mobility_captures(
    root: etree._Element, level: int, header: Header
) -> list[tuple[etree._Element | None, str, str]]:
    """Where the mobility of a step or of a precursor is stated, and the offsets of the latter's isolation window."""

    def terms(element: etree._Element | None) -> cv.Terms:
        return {} if element is None else header.terms(element)

    scan, ion = root.find("scanList/scan"), root.find(_ION)
    stated = terms(root) | terms(scan)
    if level == 1:
        arrays = map(terms, root.findall("binaryDataArrayList/binaryDataArray"))
        term = cv.step_term(stated, terms(root.find("scanList")), arrays)
        return [(scan if term in terms(scan) else root, term, "mobility")] if term else []
    term = cv.mobility_term(terms(ion)) or cv.mobility_term(stated)
    if not term or root.find(f"scanList/scan[1]/userParam[@name='{cv.WINDOW_GROUP}']") is not None:
        return []
    parent = next(each for each in (ion, scan, root) if term in terms(each))
    window = root.find("precursorList/precursor/isolationWindow")
    return [
        (parent, term, "mobility"),
        *((window, each, name) for each, name in zip(cv.ISOLATION_OFFSETS, _OFFSETS, strict=True)),
    ]


def _find_array(
    root: etree._Element, arrays: list[etree._Element], header: Header, accession: str
) -> tuple[int, Encoding] | None:
    """Which `<binary>` of the spectrum holds the array (-1 for `<binary/>`), and how it is encoded."""
    for array in arrays:
        terms = header.terms(array)
        if accession in terms:
            own_length = "arrayLength" in array.attrib and accession not in cv.MOBILITY_ARRAYS  # those have the peaks'
            if own_length or len(array.findall("binary")) != 1:
                raise DeclinedError
            filled = [binary for binary in root.iter("binary") if binary.text == " "]
            binary = array.find("binary")
            return filled.index(binary) if binary in filled else -1, cv.encoding_of(terms)
    return None


def _pattern(skeleton: bytes, root: etree._Element, captures: dict[tuple[etree._Element, str], str]) -> bytes:
    pieces, position = [], 0
    for element, tag in zip(root.iter(), _START_TAG.finditer(skeleton), strict=True):
        if element.tag == "binary" and tag[0] not in (b"<binary>", b"<binary/>", b"<binary />"):
            raise DeclinedError
        for attribute in _ATTRIBUTE.finditer(skeleton, *tag.span()):
            pieces.append(re.escape(skeleton[position : attribute.start(2)]))
            name = attribute[1].decode()
            capture = captures.get((element, name), "")
            value = _value_pattern(element, name, attribute[2]) if capture in ("", "filter") else _PLAIN_VALUE
            pieces.append(b"(?P<%s>%s)" % (capture.encode(), value) if capture else value)
            position = attribute.end(2)
    return b"".join(pieces) + re.escape(skeleton[position:])


def _value_pattern(element: etree._Element, name: str, value: bytes) -> bytes:
    """A value that the acquisition was read from must repeat; any other may differ."""
    accession = element.get("accession") if name == "value" else None
    if accession == cv.FILTER:
        head = len(cv.filter_head(value.decode(_ANY_BYTES)))
        return re.escape(value[: head + len(" ms ")]) + (_ANY_VALUE if head < len(value) else b"")
    return re.escape(value) if name in _FIXED_ATTRIBUTES or accession in _FIXED_VALUES else _ANY_VALUE
