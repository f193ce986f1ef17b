"""What the controlled terms of mzML mean, for both mzML readers. Terms are matched by accession."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import NamedTuple, cast

from lxml import etree

from tppquant.formats.spectra.peak_arrays import DamagedArrayError, EncodedArray, Encoding, decode_array
from tppquant.spectra.records import Acquisition, Peaks

LEVEL = "MS:1000511"
START_TIME = "MS:1000016"
FILTER = "MS:1000512"
FAIMS_VOLTS = "MS:1001581"
WINDOW_LOW = "MS:1000501"
WINDOW_HIGH = "MS:1000500"
SELECTED_MZ = "MS:1000744"
MZ_ARRAY = "MS:1000514"
INTENSITY_ARRAY = "MS:1000515"

_MS1, _MSN = "MS:1000579", "MS:1000580"
_POSITIVE, _NEGATIVE = "MS:1000130", "MS:1000129"
_CENTROID, _PROFILE = "MS:1000127", "MS:1000128"
_SIM_AND_ZOOM = {"MS:1000582", "MS:1000497"}
# Drift time and inverse reduced mobility of a scan, and the arrays of them.
_MOBILITY = {"MS:1002476", "MS:1002815", "MS:1002477", "MS:1002816", "MS:1003006", "MS:1003007", "MS:1003008"}
_ION_TRAPS_AND_QUADRUPOLE = {"MS:1000264", "MS:1000291", "MS:1000078", "MS:1000083", "MS:1000082", "MS:1000081"}
_SECONDS_IN = {
    **dict.fromkeys(("UO:0000010", "MS:1000039", "second", ""), 1.0),
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute"), 60.0),
    **dict.fromkeys(("UO:0000032", "hour"), 3600.0),
    **dict.fromkeys(("UO:0000028", "millisecond"), 0.001),
}
_DTYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8", "MS:1000520": "<f2"}
_COMPRESSIONS = {  # accession: (zlib, numpress)
    "MS:1000576": (False, ""),
    "MS:1000574": (True, ""),
    "MS:1002312": (False, "linear"),
    "MS:1002313": (False, "pic"),
    "MS:1002314": (False, "slof"),
    "MS:1002746": (True, "linear"),
    "MS:1002747": (True, "pic"),
    "MS:1002748": (True, "slof"),
}
_FILTER_TAIL = re.compile(r"(?= ms[\d ])")
_FILTER_VOLTS = re.compile(r"\bcv=(-?\d+(?:\.\d*)?)")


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
        if analysers and all(terms and terms & _ION_TRAPS_AND_QUADRUPOLE for terms in analysers):
            low_resolution.add(configuration.get("id", ""))
    default = next((run.get("defaultInstrumentConfigurationRef", "") for run in root.iter("{*}run")), "")
    return Header(groups, frozenset(low_resolution), default)


def acquisition_of(terms: Terms, arrays: Iterable[Terms], configuration: str, header: Header) -> Acquisition:
    """Read the terms of a spectrum and of its first scan."""
    level = whole_number(terms[LEVEL].value) if LEVEL in terms else 1 if _MS1 in terms else 2 if _MSN in terms else 0
    configuration = configuration or header.default_configuration
    volts = number(terms[FAIMS_VOLTS].value) if FAIMS_VOLTS in terms else nan
    stated = Acquisition(
        level=max(level, 0),
        polarity=1 if _POSITIVE in terms else -1 if _NEGATIVE in terms else 0,
        faims_volts=volts if volts == volts else None,
        analyser=configuration,
        low_resolution=configuration in header.low_resolution,
        narrow=bool(_SIM_AND_ZOOM & terms.keys()),
        centroided=True if _CENTROID in terms else False if _PROFILE in terms else None,
        mobility=any(_MOBILITY & each.keys() for each in (terms, *arrays)),
    )
    return with_thermo_filter(stated, terms[FILTER].value) if FILTER in terms else stated


def with_thermo_filter(stated: Acquisition, text: str) -> Acquisition:
    """Fill in from a line such as `FTMS + p NSI cv=-55.00 Full ms [375-1575]`. Only its head is read."""
    head = filter_head(text)
    words = head.split()
    if words and words[0] in ("FTMS", "ITMS", "ASTMS", "TQMS", "SQMS"):
        stated = stated._replace(analyser=words[0], low_resolution=words[0] not in ("FTMS", "ASTMS"))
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


def seconds_in(unit: str) -> float:
    """NaN for a unit that is not one of time."""
    return _SECONDS_IN.get(unit, nan)


def encoding_of(terms: Terms) -> Encoding:
    zlib, numpress, unknown = False, "", ""
    for accession, term in terms.items():
        if accession in _COMPRESSIONS:
            zlib |= _COMPRESSIONS[accession][0]
            numpress = numpress or _COMPRESSIONS[accession][1]
        elif "compress" in term.name.lower():
            unknown = f"{term.name!r} ({accession})"
    dtype = next((_DTYPES[accession] for accession in terms if accession in _DTYPES), "")
    return Encoding(dtype, zlib, numpress, unknown or ("" if dtype or numpress else "an undeclared number type"))


def decode_peaks(mz: EncodedArray | None, intensity: EncodedArray | None, declared_length: int) -> Peaks:
    if mz is None or intensity is None:
        if declared_length:
            raise DamagedArrayError(f"it has no {'m/z' if mz is None else 'intensity'} array")
        mz = intensity = EncodedArray(b"", Encoding("<f8"), 0)
    if mz.length != intensity.length:
        raise DamagedArrayError(f"it declares {mz.length} m/z values and {intensity.length} intensities")
    return decode_array(*mz), decode_array(*intensity)


def number(text: str | bytes) -> float:
    """NaN for anything but a finite number."""
    try:
        value = float(text)
    except ValueError:
        return nan
    return value if isfinite(value) else nan


def whole_number(text: str | bytes) -> int:
    """-1 for anything but a count."""
    value = number(text)
    return int(value) if 0 <= value < 2**53 and value.is_integer() else -1
