"""What the controlled terms of mzML mean, for both mzML readers. Terms are matched by accession."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple, cast

from lxml import etree

from tppquant.formats.spectra import vocabulary as ms
from tppquant.formats.spectra.peak_arrays import (
    NUMPRESS,
    PREDICTIONS,
    DamagedArrayError,
    EncodedArray,
    Encoding,
    decode_array,
)
from tppquant.formats.xml.tags import number
from tppquant.spectra.records import Acquisition, Peaks

_ENCODING_NAME = re.compile("compress|encod", re.IGNORECASE)  # of a term that is newer than our lists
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
        if analysers and all(terms and terms & ms.ION_TRAPS_AND_QUADRUPOLE for terms in analysers):
            low_resolution.add(configuration.get("id", ""))
    default = next((run.get("defaultInstrumentConfigurationRef", "") for run in root.iter("{*}run")), "")
    return Header(groups, frozenset(low_resolution), default)


def acquisition_of(terms: Terms, arrays: Iterable[Terms], configuration: str, header: Header) -> Acquisition:
    """Read the terms of a spectrum and of its first scan."""
    configuration = configuration or header.default_configuration
    volts = next((number(terms[each].value) for each in ms.COMPENSATION_VOLTS if each in terms), nan)
    stated = Acquisition(
        level=_level(terms),
        polarity=1 if ms.POSITIVE in terms else -1 if ms.NEGATIVE in terms else 0,
        faims_volts=volts if volts == volts else None,
        analyser=configuration,
        low_resolution=configuration in header.low_resolution,
        narrow=bool(ms.PARTIAL_SPECTRA & terms.keys()),
        centroided=True if ms.CENTROID in terms else False if ms.PROFILE in terms else None,
        mobility=any(ms.MOBILITY & each.keys() for each in (terms, *arrays)),
    )
    return with_thermo_filter(stated, terms[ms.FILTER].value) if ms.FILTER in terms else stated


def _level(terms: Terms) -> int:
    if ms.LIGHT_SPECTRA & terms.keys():
        return 0
    if ms.LEVEL in terms:
        return max(whole_number(terms[ms.LEVEL].value), 0)
    return 1 if ms.MS1_SPECTRA & terms.keys() else 2 if ms.FRAGMENT_SPECTRA & terms.keys() else 0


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


def seconds_in(unit: str) -> float:
    """NaN for a unit that is not one of time."""
    return ms.SECONDS_IN.get(unit, nan)


def encoding_of(terms: Terms) -> Encoding:
    """Of one array. Numpress and its compressor may each have a term of their own."""
    for accession, term in terms.items():
        new = accession not in ms.COMPRESSIONS and _ENCODING_NAME.search(term.name)
        if new or accession in ms.REFUSED_ENCODINGS:
            return Encoding("", unknown=f"{ms.REFUSED_ENCODINGS.get(accession, term.name)!r} ({accession})")
    stated = {accession: ms.COMPRESSIONS[accession] for accession in terms if accession in ms.COMPRESSIONS}
    compressors, transforms = ({steps[at] for steps in stated.values()} - {""} for at in (0, 1))
    compressor, transform = min(compressors, default=""), min(transforms, default="")
    # Beside another term, that for prediction may be left over from an mzMLb source, with the numbers already restored.
    if len(compressors) > 1 or len(transforms) > 1 or (transform in PREDICTIONS and len(stated) > 1):
        return Encoding("", unknown=" together with ".join(f"{terms[each].name!r} ({each})" for each in sorted(stated)))
    dtype = next((ms.DTYPES[accession] for accession in terms if accession in ms.DTYPES), "")
    return Encoding(dtype, compressor, transform, "" if dtype or transform in NUMPRESS else "an undeclared number type")


def decode_peaks(mz: EncodedArray | None, intensity: EncodedArray | None, declared_length: int) -> Peaks:
    if mz is None or intensity is None:
        if declared_length:
            raise DamagedArrayError(f"it has no {'m/z' if mz is None else 'intensity'} array")
        mz = intensity = EncodedArray(b"", Encoding("<f8"), 0)
    if mz.length != intensity.length:
        raise DamagedArrayError(f"it declares {mz.length} m/z values and {intensity.length} intensities")
    return decode_array(*mz), decode_array(*intensity)


def whole_number(text: str | bytes) -> int:
    """-1 for anything but a count."""
    value = number(text)
    return int(value) if 0 <= value < 2**53 and value.is_integer() else -1
