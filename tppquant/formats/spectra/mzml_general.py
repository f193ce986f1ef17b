"""The general mzML reader, for a file of any spelling that libxml2 accepts and that is within our limits.

Each spectrum is put into plain words and offered to the templates. pyteomics reads those that none of them takes.
"""

import html
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from math import inf, nan
from pathlib import Path
from typing import Any

from lxml import etree
from pyteomics.auxiliary import PyteomicsError
from pyteomics.mzml import MzML

from tppquant.errors import TppquantError
from tppquant.formats.spectra import mzml_terms as cv
from tppquant.formats.spectra.mzml_template import DeclinedError, Templates
from tppquant.formats.spectra.mzml_terms import Header, Term, Terms, number, whole_number
from tppquant.formats.spectra.peak_arrays import EncodedArray
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block
from tppquant.spectra.records import Spectrum

MAX_TAGS = 1_000_000  # in the header or in one spectrum, each of which is held as a tree

_MOST_REFUSALS = 50  # after so many spectra that no template could be made of, no more are tried
_ASIDE = re.compile(r"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(.*?)]]>", re.DOTALL)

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


def read_mzml_general(path: Path, root: str, threads: int = 1, *, by_template: bool = True) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `root` is `mzML` or `indexedmzML`."""
    templates, groups, refusals = None, "", 0
    try:
        for block in XmlFile.at(path, Dialect("mzML", root, "spectrum")).checked_blocks(threads):
            spans = [(tag.start(), block.element_end(tag)) for tag in block.find("spectrum")]
            if any(start < end for (_, end), (start, _) in pairwise(spans)):
                raise block.error(0, "damaged mzML: a spectrum holds another")
            # After the last spectrum come the chromatograms and the index, which are never held.
            if block.tags.count("<", 0, spans[-1][1] if spans else None) > MAX_TAGS:
                raise block.error(0, f"one element is over the limit of {MAX_TAGS:,} tags")
            if templates is None:
                templates = Templates(cv.read_header(block.text[: spans[0][0] if spans else None].encode(), "utf-8"))
                for tag in block.find("referenceableParamGroup"):
                    groups += block.text[tag.start() : block.element_end(tag)]
            found: list[Spectrum | None] = [None] * len(spans)
            for at, span in enumerate(spans if by_template else ()):
                with suppress(DeclinedError):
                    found[at] = templates.read(_plainly(block, *span), 0, learning=refusals < _MOST_REFUSALS)[0]
                refusals += found[at] is None
            odd = [block.text[slice(*span)] for span, spectrum in zip(spans, found, strict=True) if spectrum is None]
            records = _records(groups + "".join(odd), block.prefixes)
            yield from (spectrum or _spectrum(next(records), templates.header) for spectrum in found)
    except etree.XMLSyntaxError as error:
        raise TppquantError(f"{path}: damaged XML: {error.msg.partition(', line ')[0]}") from None
    except KeyError as error:
        raise TppquantError(f"{path}: damaged mzML: {error} is missing") from None
    except (PyteomicsError, AttributeError, TypeError, ValueError) as error:
        raise TppquantError(f"{path}: damaged mzML: a spectrum holds elements that do not belong in it") from error


def _plainly(block: Block, start: int, stop: int) -> bytes:
    """An element in ASCII and double quotes, without prefixes, comments or CDATA."""
    text = block.text[start:stop]
    if block.tags is not block.text:
        text = _ASIDE.sub(lambda aside: html.escape(aside[1] or "", quote=False), text)
    for prefix in block.prefixes - {"xsi"}:
        text = text.replace(f"<{prefix}:", "<").replace(f"</{prefix}:", "</")
    return (text if '"' in text else text.replace("'", '"')).encode("ascii", "xmlcharrefreplace")


def _records(elements: str, prefixes: frozenset[str]) -> Iterator[Record]:
    declared = "".join(f' xmlns:{prefix}="urn:{number}"' for number, prefix in enumerate(prefixes - {"xml"}))
    document = io.BytesIO(f"<mzML{declared}>{elements}</mzML>".encode())
    yield from _Reader(document, cv={}, use_index=False, read_schema=False, huge_tree=True)


def _spectrum(record: Record, header: Header) -> Spectrum:
    scan = _first(record, "scanList", "scan")
    terms = _terms(record) | _terms(scan)
    arrays = [(_terms(array), array) for key, array in record.items() if isinstance(key, tuple)]
    how = cv.acquisition_of(terms, [each for each, _ in arrays], scan.get("instrumentConfigurationRef", ""), header)
    time = terms.get(cv.START_TIME)
    seconds = number(time.value) * cv.seconds_in(time.unit) if time else nan
    if how.level != 1:
        precursor = _first(record, "precursorList", "precursor")
        mz = _terms(_first(precursor, "selectedIonList", "selectedIon")).get(cv.SELECTED_MZ)
        return Spectrum(record["id"], seconds, how, number(mz.value) if mz else nan, precursor.get("spectrumRef", ""))
    windows = [_terms(window) for window in _all(scan, "scanWindowList", "scanWindow")]
    length = whole_number(record.get("defaultArrayLength", ""))
    mz_array, intensities = (_encoded(arrays, accession, length) for accession in (cv.MZ_ARRAY, cv.INTENSITY_ARRAY))
    return Spectrum(
        record["id"],
        seconds,
        how,
        low_mz=min((number(each[cv.WINDOW_LOW].value) for each in windows if cv.WINDOW_LOW in each), default=0.0),
        high_mz=max((number(each[cv.WINDOW_HIGH].value) for each in windows if cv.WINDOW_HIGH in each), default=inf),
        decode=partial(cv.decode_peaks, mz_array, intensities, length),
    )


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
