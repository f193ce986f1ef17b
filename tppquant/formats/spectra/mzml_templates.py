"""The templates that both mzML readers read spectra by.

A converter writes thousands of spectra that differ only in their values. One of them is parsed as XML and made a
template; the others must then repeat its markup byte for byte, so nothing about them is assumed.
"""

import re
from collections.abc import Iterator
from functools import partial
from math import inf, nan

from lxml import etree

from tppquant.formats.spectra import mzml_terms as cv
from tppquant.formats.spectra.mzml_terms import ANY_BYTES, DeclinedError, Header, whole_number
from tppquant.formats.spectra.peak_arrays import EncodedArray, Encoding, decode_mobilities, decode_peaks
from tppquant.formats.xml.markup import ANY_VALUE, NOTHING, PLAIN_VALUE, SPACE, TEXT, UNREAD, Markups, Step
from tppquant.formats.xml.tags import number
from tppquant.spectra.records import Spectrum

SPECTRUM_END = b"</spectrum>"

_START_TAG = re.compile(rb'<\w+(?:\s+\w+="[^"<]*")*\s*/?>')
_ATTRIBUTE = re.compile(rb'(\w+)="([^"]*)"')
_BINARY_TEXT = re.compile(rb"<binary>[^<]*")
_WINDOWS = "scanList/scan/scanWindowList/scanWindow"
_OFFSETS = ("below", "above")
_ION = "precursorList/precursor/selectedIonList/selectedIon"
_MOST_TEMPLATES = 200
_MOST_MARKUP_BYTES = 50_000
_MOST_CONTAINERS = 150  # which also bounds the depth
_FIXED_ATTRIBUTES = {
    *("accession", "name", "cvRef", "unitAccession", "unitName", "unitCvRef", "type"),
    *("ref", "instrumentConfigurationRef", "xmlns"),
}
_FIXED_VALUES = {cv.LEVEL, *cv.COMPENSATION_VOLTS}


class Templates:
    """Those of one file."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self._known: list[_Template] = []
        self._markups = Markups()

    def read(self, buffer: bytes, start: int, stop: int, learning: bool = True) -> tuple[list[Spectrum], int]:
        """One or more spectra from `start`, and the position after them. All that begin before `stop` are whole."""
        found = self._markups.match(buffer, start, stop)
        if not found:
            if not learning or len(self._known) == _MOST_TEMPLATES or (end := buffer.find(SPECTRUM_END, start)) < 0:
                raise DeclinedError
            template = _Template(buffer[start : end + len(SPECTRUM_END)], self.header)
            trial = Markups()
            trial.add(template.steps)
            if not trial.match(buffer, start, start + 1):
                raise DeclinedError
            self._known.append(template)
            self._markups.add(template.steps)
            found = self._markups.match(buffer, start, stop)
        return [self._known[spans[0]].spectrum(buffer, spans) for spans in found], found[-1][1]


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
        self._seconds_in = cv.seconds_in(terms[cv.START_TIME].unit) if cv.START_TIME in terms else nan
        captures = _captures(root, self.acquisition.level, header)
        if cv.START_TIME in terms and "time" not in captures.values():
            raise DeclinedError
        decoded = (cv.MZ_ARRAY, cv.INTENSITY_ARRAY) if self._is_survey else ()
        self._peak_arrays = [_find_array(root, arrays, header, term) for term in decoded]
        mobilities = cv.mobility_array(parts) if self._is_survey else ""
        self._mobility_array = _find_array(root, arrays, header, mobilities) if mobilities else None

        limits = [f"{end}{at}" for at in range(len(root.findall(_WINDOWS))) for end in ("low", "high")]
        wanted = ("id", "time", "length", "filter", *limits) if self._is_survey else ("id", "time", "mz", "ref")
        mobility = ("mobility", *_OFFSETS) if "mobility" in captures.values() else ()
        binaries = [f"binary{array[0]}" for array in (*self._peak_arrays, self._mobility_array) if array]
        self._slots = {name: slot for slot, name in enumerate((*wanted, *mobility, *binaries), 1)}
        self._wanted, self._mobility = wanted, mobility
        self.steps = list(_steps(skeleton, root, captures, self._slots))

    def spectrum(self, buffer: bytes, spans: list[int]) -> Spectrum:
        """From what `Markups.match` found."""
        if self._is_survey:
            return self._survey_scan(buffer, spans)
        native_id, time = buffer[spans[2] : spans[3]], buffer[spans[4] : spans[5]]
        mz, reference = buffer[spans[6] : spans[7]], buffer[spans[8] : spans[9]]
        seconds = number(time) * self._seconds_in
        spectrum = Spectrum(native_id.decode(), seconds, self.acquisition, number(mz), reference.decode())
        if self._mobility:
            stated = (buffer[self._span(spans, name)] for name in self._mobility)
            spectrum = spectrum._replace(mobility=cv.precursor_mobility(*stated))
        return spectrum

    def _survey_scan(self, buffer: bytes, spans: list[int]) -> Spectrum:
        native_id, time, declared, line, *limits = (buffer[self._span(spans, name)] for name in self._wanted)
        length, view = whole_number(declared), memoryview(buffer)
        mz, intensity, mobilities = (
            array and EncodedArray(view[self._span(spans, f"binary{array[0]}")], array[1], length)
            for array in (*self._peak_arrays, self._mobility_array)
        )
        pairs = zip(limits[::2], limits[1::2], strict=True)
        windows = tuple((number(low) if low else 0.0, number(high) if high else inf) for low, high in pairs)
        ranges = cv.recorded_ranges(windows, line.decode(ANY_BYTES))
        seconds, decode = number(time) * self._seconds_in, partial(decode_peaks, mz, intensity, length)
        decode_mobility = partial(decode_mobilities, mobilities) if mobilities else None
        step = number(buffer[self._span(spans, "mobility")]) if self._mobility else nan
        return Spectrum(native_id.decode(), seconds, self.acquisition, nan, "", *ranges, decode, decode_mobility, step)

    def _span(self, spans: list[int], name: str) -> slice:
        return slice(spans[2 * self._slots[name]], spans[2 * self._slots[name] + 1])


def _parse(skeleton: bytes) -> etree._Element:
    """Only plain elements with double-quoted attributes are taken: no comment, prefix or CDATA."""
    if len(skeleton) > _MOST_MARKUP_BYTES or skeleton.count(b"</") > _MOST_CONTAINERS:
        raise DeclinedError
    if skeleton.count(b"<") != skeleton.count(b"</") + len(_START_TAG.findall(skeleton)):
        raise DeclinedError
    root = etree.fromstring(skeleton, etree.XMLParser(encoding=ANY_BYTES, resolve_entities=False))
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


def _steps(
    skeleton: bytes, root: etree._Element, captures: dict[tuple[etree._Element, str], str], slots: dict[str, int]
) -> Iterator[Step]:
    """A value that the element lacks is reported as empty."""
    yield Step(b"", SPACE)
    missing, position, binaries = dict(slots), 0, 0
    for element, tag in zip(root.iter(), _START_TAG.finditer(skeleton), strict=True):
        if element.tag == "binary" and tag[0] not in (b"<binary>", b"<binary/>", b"<binary />"):
            raise DeclinedError
        for attribute in _ATTRIBUTE.finditer(skeleton, *tag.span()):
            name = attribute[1].decode()
            capture = captures.get((element, name), "")
            if capture and binaries:
                raise DeclinedError
            fixed, kind = _fixed_part(element, name, attribute[2]) if capture in ("", "filter") else (0, PLAIN_VALUE)
            if capture or kind != NOTHING:
                stop = attribute.start(2) + fixed
                yield Step(skeleton[position:stop], kind, missing.pop(capture, UNREAD), fixed)
                position = attribute.end(2)
        if tag[0] == b"<binary>":
            yield Step(skeleton[position : tag.end()], TEXT, missing.pop(f"binary{binaries}", UNREAD))
            position, binaries = tag.end(), binaries + 1
    yield Step(skeleton[position:])
    yield from (Step(b"", NOTHING, slot) for slot in missing.values())


def _fixed_part(element: etree._Element, name: str, value: bytes) -> tuple[int, int]:
    """How many bytes of a value must repeat, and what may follow them. What the acquisition was read from must."""
    accession = element.get("accession") if name == "value" else None
    if accession == cv.FILTER:
        head = len(cv.filter_head(value.decode(ANY_BYTES)))
        return len(value[: head + len(" ms ")]), ANY_VALUE if head < len(value) else NOTHING
    return (len(value), NOTHING) if name in _FIXED_ATTRIBUTES or accession in _FIXED_VALUES else (0, ANY_VALUE)
