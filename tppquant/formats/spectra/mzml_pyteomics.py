"""The mzML spectra that no template takes, read by pyteomics."""

import io
from collections.abc import Mapping
from functools import partial
from math import inf, nan
from typing import Any

from pyteomics.auxiliary import PyteomicsError
from pyteomics.mzml import MzML

from tppquant.formats.spectra import mzml_terms as cv
from tppquant.formats.spectra.mzml_terms import Header, Term, Terms, whole_number
from tppquant.formats.spectra.peak_arrays import EncodedArray, decode_mobilities, decode_peaks
from tppquant.formats.xml.tags import number
from tppquant.spectra.records import Spectrum

Record = dict[str, Any]


class _Reader(MzML):
    """Keeps each term under its accession and each array encoded, so that it needs no vocabulary.

    Left to itself pyteomics downloads one, fails on terms newer than its copy, and takes an unknown compression
    for none.
    """

    def _param_name(self, attribs: Mapping[str, str]) -> str:
        return attribs.get("accession", "userParam")

    def _param_value(self, attribs: Mapping[str, str]) -> Term:
        return cv.term_of(attribs)

    def _handle_binary(self, info: Record, **kwargs: object) -> Record:
        return {("array", id(info)): info}  # type: ignore[dict-item]

    def _convert_types(self, name: str, info: Record) -> None:
        """Attributes stay text."""


def read_elements(elements: str, prefixes: frozenset[str], header: Header) -> list[Spectrum]:
    """`elements` are the file's parameter groups and some of its spectra. Raises ValueError if one is damaged."""
    declared = "".join(f' xmlns:{prefix}="urn:{number}"' for number, prefix in enumerate(prefixes - {"xml"}))
    document = io.BytesIO(f"<mzML{declared}>{elements}</mzML>".encode())
    try:
        reader = _Reader(document, cv={}, use_index=False, read_schema=False, huge_tree=True)
        return [_spectrum(record, header) for record in reader]
    except (PyteomicsError, AttributeError, TypeError) as error:
        raise ValueError(error) from error


def _spectrum(record: Record, header: Header) -> Spectrum:
    scan = _first(record, "scanList", "scan")
    terms = _terms(record) | _terms(scan)
    arrays = [(_terms(array), array) for key, array in record.items() if isinstance(key, tuple)]
    precursor = _first(record, "precursorList", "precursor")
    ion, of_arrays = _terms(_first(precursor, "selectedIonList", "selectedIon")), [each for each, _ in arrays]
    how = cv.acquisition_of(terms, [*of_arrays, ion], scan.get("instrumentConfigurationRef", ""), header)
    time = terms.get(cv.START_TIME)
    seconds = number(time.value) * cv.seconds_in(time.unit) if time else nan
    if how.level != 1:
        mz = number(ion[cv.SELECTED_MZ].value) if cv.SELECTED_MZ in ion else nan
        mobility = _precursor_mobility(ion if cv.mobility_term(ion) else terms, scan, precursor)
        return Spectrum(record["id"], seconds, how, mz, precursor.get("spectrumRef", ""), mobility=mobility)
    scans = _all(record, "scanList", "scan")
    windows = tuple(_limits(_terms(window)) for each in scans for window in _all(each, "scanWindowList", "scanWindow"))
    length = whole_number(record.get("defaultArrayLength", ""))
    mz_array, intensities = (_encoded(arrays, accession, length) for accession in (cv.MZ_ARRAY, cv.INTENSITY_ARRAY))
    ranges = cv.recorded_ranges(windows, terms[cv.FILTER].value if cv.FILTER in terms else "")
    decode = partial(decode_peaks, mz_array, intensities, length)
    mobilities = _encoded(arrays, kind, length) if (kind := cv.mobility_array(of_arrays)) else None
    points = mz_array.length if mz_array else length
    decode_mobility = partial(decode_mobilities, mobilities._replace(length=points)) if mobilities else None
    step = cv.step_term(terms, _terms(record.get("scanList", {})), of_arrays)
    mobility = number(terms[step].value) if step else nan
    return Spectrum(record["id"], seconds, how, nan, "", *ranges, decode, decode_mobility, mobility)


def _precursor_mobility(stated: Terms, scan: Record, precursor: Record) -> float:
    own = scan.get("userParam", [])
    names = [each.name for each in (own if isinstance(own, list) else [own])]
    if not (term := cv.mobility_term(stated)) or cv.WINDOW_GROUP in names:
        return nan
    window = _terms(precursor.get("isolationWindow") or {})
    offsets = (window[each].value for each in cv.ISOLATION_OFFSETS if each in window)
    return cv.precursor_mobility(stated[term].value, *offsets)


def _limits(window: Terms) -> tuple[float, float]:
    low, high = (window[each].value if each in window else "" for each in (cv.WINDOW_LOW, cv.WINDOW_HIGH))
    return number(low) if low else 0.0, number(high) if high else inf


def _encoded(arrays: list[tuple[Terms, Record]], accession: str, length: int) -> EncodedArray | None:
    for terms, array in arrays:
        if accession in terms:
            own_length = whole_number(array["arrayLength"]) if "arrayLength" in array else length
            text = array["binary"] if isinstance(array["binary"], str) else ""
            return EncodedArray(text, cv.encoding_of(terms), own_length)
    return None


def _terms(record: Record) -> Terms:
    latest = {key: value[-1] if isinstance(value, list) else value for key, value in record.items()}
    return {key: value for key, value in latest.items() if isinstance(value, Term) and key != "userParam"}


def _all(record: Record, container: str, name: str) -> list[Record]:
    found = record.get(container, {}).get(name, [])
    return found if isinstance(found, list) else [found]


def _first(record: Record, container: str, name: str) -> Record:
    return next(iter(_all(record, container, name)), {})
