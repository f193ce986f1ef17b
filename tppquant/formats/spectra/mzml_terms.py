"""The terms of the PSI-MS vocabulary that we read, by accession, and what they mean in mzML.

A test holds each list to the vocabulary's tree.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf, nan
from typing import NamedTuple, cast

from lxml import etree

from tppquant.formats.spectra.peak_arrays import NUMPRESS, PREDICTIONS, Encoding
from tppquant.formats.xml.tags import number
from tppquant.spectra.records import Acquisition, Ranges

LEVEL = "MS:1000511"
START_TIME = "MS:1000016"
FILTER = "MS:1000512"
WINDOW_LOW, WINDOW_HIGH = "MS:1000501", "MS:1000500"
SELECTED_MZ = "MS:1000744"
MZ_ARRAY, INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
POSITIVE, NEGATIVE = "MS:1000130", "MS:1000129"
CENTROID, PROFILE = "MS:1000127", "MS:1000128"
COMPENSATION_VOLTS = ("MS:1001581", "MS:1003371")  # of FAIMS and of SelexION, which filter ions alike

MS1_SPECTRA = {"MS:1000579", "MS:1000789"}
FRAGMENT_SPECTRA = {"MS:1000580", "MS:1000790", "MS:1000343", "MS:1000581", "MS:1000583"}
LIGHT_SPECTRA = {"MS:1000620", "MS:1000804", "MS:1000805", "MS:1000806"}
# These may claim MS level 1, but show only some of the sample's ions, or none.
PARTIAL_SPECTRA = {
    *("MS:1000582", "MS:1000497", "MS:1000791"),  # SIM, zoom, and zoom's former term
    *("MS:1000581", "MS:1000583"),  # reaction monitoring
    *("MS:1000341", "MS:1000325", "MS:1000326"),  # precursor ions, neutral gain and loss
    *("MS:1000322", "MS:1000328"),  # charge inversion and stripping
    "MS:1000928",  # calibration, such as a lock mass
}

MOBILITY_VALUES = ("MS:1002815", "MS:1002476")  # 1/K0, and the drift time
MOBILITY_ARRAYS = (
    *("MS:1002893", "MS:1002477", "MS:1002816", "MS:1003006", "MS:1003007", "MS:1003008"),
    *("MS:1003153", "MS:1003154", "MS:1003155", "MS:1003156"),
)
MOBILITY = {*MOBILITY_VALUES, *MOBILITY_ARRAYS, "MS:1003439", "MS:1003440", "MS:1003441"}  # the last say "a frame"
COMBINED = {"MS:1000571", "MS:1000573", "MS:1000575"}  # the sum, median or mean of several scans
ISOLATION_OFFSETS = ("MS:1000828", "MS:1000829")
WINDOW_GROUP = "windowGroup"  # msconvert's userParam on a diaPASEF scan
_WIDEST_PICK_MZ = 4.5  # ddaPASEF isolates 2 or 3 m/z
ION_TRAPS_AND_QUADRUPOLE = {"MS:1000264", "MS:1000291", "MS:1000078", "MS:1000083", "MS:1000082", "MS:1000081"}

SECONDS_IN = {
    **dict.fromkeys(("UO:0000010", "MS:1000039", "second", ""), 1.0),
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute"), 60.0),
    **dict.fromkeys(("UO:0000032", "hour"), 3600.0),
    **dict.fromkeys(("UO:0000028", "millisecond"), 1e-3),
    **dict.fromkeys(("UO:0000029", "microsecond"), 1e-6),
    **dict.fromkeys(("UO:0000150", "nanosecond"), 1e-9),
}

DTYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8", "MS:1000520": "<f2"}
COMPRESSIONS = {  # accession: the compressor and the transform of an `Encoding`
    "MS:1000576": ("", ""),
    "MS:1002312": ("", "linear"),
    "MS:1002313": ("", "pic"),
    "MS:1002314": ("", "slof"),
    "MS:1000574": ("zlib", ""),
    "MS:1002746": ("zlib", "linear"),
    "MS:1002747": ("zlib", "pic"),
    "MS:1002748": ("zlib", "slof"),
    "MS:1003088": ("zlib", ""),  # truncation only sets a number's last bits to zero
    "MS:1003089": ("zlib", "delta prediction"),
    "MS:1003090": ("zlib", "linear prediction"),
    "MS:1003780": ("zstd", ""),
    "MS:1003781": ("zstd", "shuffle"),
    "MS:1003782": ("zstd", "dictionary"),
    "MS:1003783": ("zstd", "linear"),
    "MS:1003784": ("zstd", "pic"),
    "MS:1003785": ("zstd", "slof"),
}
REFUSED_ENCODINGS = {
    "MS:1003826": "coordinate grid encoding",  # indices into a grid that is stored elsewhere
    "MS:1001479": "null-terminated ASCII string",
}

_ENCODING_NAME = re.compile("compress|encod", re.IGNORECASE)  # of a term that is newer than our lists
_FILTER_TAIL = re.compile(r"(?= ms[\d ])")
_FILTER_RANGE = re.compile(r"[\[,] ?(\d{1,6}(?:\.\d*)?)-(\d{1,6}(?:\.\d*)?)(?=[,\]])")
_FILTER_VOLTS = re.compile(r"\bcv=(-?\d+(?:\.\d*)?)")

# Only ASCII is ever read, so a folder name in the wrong encoding, which converters do write, need not stop us.
ANY_BYTES = "ISO-8859-1"


class DeclinedError(Exception):
    """The tuned path is not sure of this file."""


class Term(NamedTuple):
    name: str
    value: str
    unit: str  # an accession, else a name, else empty


Terms = dict[str, Term]


@dataclass(frozen=True)
class Header:
    """What spectra may refer to, from the part of the file before them."""

    groups: dict[str, Terms] = field(default_factory=dict)
    low_resolution: frozenset[str] = frozenset()  # ids of instrument configurations
    default_configuration: str = ""

    def terms(self, element: etree._Element) -> Terms:
        """The element's own terms, with those of its parameter groups."""
        terms: Terms = {}
        for child in element.iterchildren("{*}referenceableParamGroupRef"):
            terms |= self.groups.get(child.get("ref", ""), {})
        for child in element.iterchildren("{*}cvParam"):
            terms[child.get("accession", "")] = term_of(cast(Mapping[str, str], child.attrib))
        return terms


def term_of(attributes: Mapping[str, str]) -> Term:
    unit = attributes.get("unitAccession") or attributes.get("unitName", "")
    return Term(attributes.get("name", ""), attributes.get("value", ""), unit)


def read_header(text: bytes, encoding: str) -> Header:
    """`text` is the start of a document, up to its first spectrum."""
    parser = etree.XMLPullParser(events=("start",), resolve_entities=False, encoding=encoding)
    parser.feed(text)
    root = cast(etree._Element, next((element for _, element in parser.read_events()), etree.Element("empty")))
    groups = {group.get("id", ""): Header().terms(group) for group in root.iter("{*}referenceableParamGroup")}
    low_resolution = set()
    for configuration in root.iter("{*}instrumentConfiguration"):
        analysers = [Header(groups).terms(analyser).keys() for analyser in configuration.iter("{*}analyzer")]
        if analysers and all(terms and terms & ION_TRAPS_AND_QUADRUPOLE for terms in analysers):
            low_resolution.add(configuration.get("id", ""))
    default = next((run.get("defaultInstrumentConfigurationRef", "") for run in root.iter("{*}run")), "")
    return Header(groups, frozenset(low_resolution), default)


def acquisition_of(terms: Terms, parts: Iterable[Terms], configuration: str, header: Header) -> Acquisition:
    """Read the terms of a spectrum and of its first scan. `parts` are those of its arrays and its selected ion."""
    configuration = configuration or header.default_configuration
    volts = next((number(terms[each].value) for each in COMPENSATION_VOLTS if each in terms), nan)
    stated = Acquisition(
        level=_level(terms),
        polarity=1 if POSITIVE in terms else -1 if NEGATIVE in terms else 0,
        faims_volts=volts if volts == volts else None,
        analyser=configuration,
        low_resolution=configuration in header.low_resolution,
        narrow=bool(PARTIAL_SPECTRA & terms.keys()),
        centroided=True if CENTROID in terms else False if PROFILE in terms else None,
        mobility=any(MOBILITY & each.keys() for each in (terms, *parts)),
    )
    return with_thermo_filter(stated, terms[FILTER].value) if FILTER in terms else stated


def mobility_term(terms: Terms) -> str:
    """The accession under which these terms state a mobility, if they do."""
    return next((each for each in MOBILITY_VALUES if each in terms), "")


def mobility_array(arrays: Iterable[Terms]) -> str:
    return next((each for terms in arrays for each in MOBILITY_ARRAYS if each in terms), "")


def step_term(terms: Terms, scan_list: Terms, arrays: Iterable[Terms]) -> str:
    """Of an MS1 spectrum that is one step. For a whole frame msconvert states the middle, and tdf2mzml the mean."""
    term = mobility_term(terms)
    whole = not term or mobility_array(arrays) or COMBINED & scan_list.keys() or terms[term].name.startswith("mean")
    return "" if whole else term


def precursor_mobility(value: str | bytes, *isolation_offsets: str | bytes) -> float:
    """That of a wide window is only its middle. Writers put 0 for "unknown"."""
    mobility, width_mz = number(value), sum(number(each) for each in isolation_offsets if each)
    return mobility if 0 < mobility < inf and not width_mz > _WIDEST_PICK_MZ else nan


def _level(terms: Terms) -> int:
    if LIGHT_SPECTRA & terms.keys():
        return 0
    if LEVEL in terms:
        return max(whole_number(terms[LEVEL].value), 0)
    return 1 if MS1_SPECTRA & terms.keys() else 2 if FRAGMENT_SPECTRA & terms.keys() else 0


def with_thermo_filter(stated: Acquisition, text: str) -> Acquisition:
    """Fill in from a line such as `FTMS + p NSI cv=-55.00 Full ms [375-1575]`. Only its head is read."""
    head = filter_head(text)
    words = head.split()
    if words and words[0] in ("FTMS", "ITMS", "ASTMS", "TQMS", "SQMS"):
        low_resolution = words[0] not in ("FTMS", "ASTMS")
        stated = stated._replace(analyser=words[0], low_resolution=low_resolution, analyser_certain=True)
    if {"SIM", "Z", "msx"} & set(words):
        stated = stated._replace(narrow=True)
    if not stated.polarity:
        stated = stated._replace(polarity=1 if "+" in words else -1 if "-" in words else 0)
    if stated.faims_volts is None and (volts := _FILTER_VOLTS.search(head)):
        stated = stated._replace(faims_volts=float(volts[1]))
    return stated


def filter_head(text: str) -> str:
    """A filter line without its precursors and ranges, which differ from scan to scan."""
    return _FILTER_TAIL.split(text, 1)[0]


@lru_cache(maxsize=256)
def recorded_ranges(windows: Ranges, filter_line: str) -> tuple[float, float, Ranges]:
    """The lowest and highest m/z of a spectrum, and its boxes.

    msconvert gives each box of a multiplexed SIM scan a window. For a multiplexed full scan it writes one window over
    everything, as ThermoRawFileParser always does, and only the filter line has the boxes.
    """
    windows = tuple(each for each in windows if each != (0.0, inf))  # tdf2mzml adds one for the range of mobility
    listed = tuple((float(low), float(high)) for low, high in _FILTER_RANGE.findall(filter_line))
    lows, highs = zip(*windows or [(0.0, inf)], strict=True)
    return min(lows), max(highs), windows if len(windows) > max(len(listed), 1) else listed


def seconds_in(unit: str) -> float:
    """NaN for a unit that is not one of time."""
    return SECONDS_IN.get(unit, nan)


def encoding_of(terms: Terms) -> Encoding:
    """Of one array. Numpress and its compressor may each have a term of their own."""
    for accession, term in terms.items():
        new = accession not in COMPRESSIONS and _ENCODING_NAME.search(term.name)
        if new or accession in REFUSED_ENCODINGS:
            return Encoding("", unknown=f"{REFUSED_ENCODINGS.get(accession, term.name)!r} ({accession})")
    stated = {accession: COMPRESSIONS[accession] for accession in terms if accession in COMPRESSIONS}
    compressors, transforms = ({steps[at] for steps in stated.values()} - {""} for at in (0, 1))
    compressor, transform = min(compressors, default=""), min(transforms, default="")
    # Beside another term, that for prediction may be left over from an mzMLb source, with the numbers already restored.
    if len(compressors) > 1 or len(transforms) > 1 or (transform in PREDICTIONS and len(stated) > 1):
        return Encoding("", unknown=" together with ".join(f"{terms[each].name!r} ({each})" for each in sorted(stated)))
    dtype = next((DTYPES[accession] for accession in terms if accession in DTYPES), "")
    return Encoding(dtype, compressor, transform, "" if dtype or transform in NUMPRESS else "an undeclared number type")


def whole_number(text: str | bytes) -> int:
    """-1 for anything but a count."""
    value = number(text)
    return int(value) if 0 <= value < 2**53 and value.is_integer() else -1
