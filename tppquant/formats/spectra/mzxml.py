"""mzXML 2 and 3. Scans may nest, and each owns the first `peaks` after its start tag."""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from math import inf, isnan, nan
from pathlib import Path

from tppquant.formats.spectra.mzml_terms import filter_head, recorded_ranges, whole_number, with_thermo_filter
from tppquant.formats.spectra.peak_arrays import DamagedArrayError, EncodedArray, Encoding, decode_array, decode_peaks
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block, number
from tppquant.spectra.records import Acquisition, Peaks, Spectrum

_DURATION = re.compile(r"(-?)P(?:([\d.]+)D)?T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([-+\d.eE]+)S)?")
_SECONDS_IN_PARTS = (86400, 3600, 60, 1)
_LOW_RESOLUTION = re.compile(r"ion ?trap|^(?:it|tq|sq)ms$|^quadrupole$", re.IGNORECASE)
_PARTIAL_SCANS = ("sim", "zoom", "z", "srm", "mrm", "crm")
_OF_SCAN = "num retentionTime peaksCount startMz endMz filterLine"
_OF_SCAN += " msLevel polarity centroided msInstrumentID compensationVoltage scanType"


def read_mzxml(path: Path, root: str, threads: int = 1) -> Iterator[Spectrum]:
    """Yield every scan, front to back. `root` is `mzXML`, or `msRun` in the oldest files."""
    low_resolution: dict[str, bool] = {}  # by instrument id
    for block in XmlFile(path, Dialect("mzXML", root, "scan")).checked_blocks(threads):
        tags = list(block.find("scan"))
        header_end, *stops = *(tag.start() for tag in tags), len(block.tags)
        instrument = ""
        for tag in block.find("msInstrument|msMassAnalyzer", 0, header_end):
            instrument_id, old_id, analyser = block.values(tag, "msInstrumentID id value")
            if tag[1] == "msInstrument":
                instrument = instrument_id or old_id
            else:
                low = bool(_LOW_RESOLUTION.search(analyser))
                low_resolution[instrument] = low and low_resolution.get(instrument, True)
        for tag, stop in zip(tags, stops, strict=True):
            yield _scan(block, tag, stop, low_resolution)


def duration_seconds(text: str) -> float:
    """Read `PT1H2M3.5S`, or a bare number of seconds. NaN for anything else."""
    parts = _DURATION.fullmatch(text.strip())
    if not parts:
        return number(text)
    stated = [number(part) * unit for part, unit in zip(parts.groups()[1:], _SECONDS_IN_PARTS, strict=True) if part]
    return (-sum(stated) if parts[1] else sum(stated)) if stated else nan


def _scan(block: Block, tag: re.Match[str], stop: int, low_resolution: dict[str, bool]) -> Spectrum:
    num, time, count, low, high, line, *stated = block.values(tag, _OF_SCAN)
    level, polarity, centroided, instrument, volts, kind = stated
    native_id, seconds, precursor_mz, parent = f"scan={num.strip()}", duration_seconds(time), nan, ""
    survey = whole_number(level) == 1
    if not survey and (precursor := block.opening("precursorMz").search(block.tags, tag.end(), stop)):
        parent, precursor_volts = block.values(precursor, "precursorScanNum compensationVoltage")
        precursor_mz, volts = number(block.content(precursor)), volts or precursor_volts
    if not instrument and len(low_resolution) == 1:
        (instrument,) = low_resolution
    trap = low_resolution.get(instrument, False)
    how = _acquisition(level, polarity, centroided, instrument, trap, volts, kind, filter_head(line))
    if not survey:
        return Spectrum(native_id, seconds, how, precursor_mz, parent and f"scan={parent}")
    arrays: dict[str, EncodedArray] = {}
    for peaks in block.find("peaks", tag.end(), stop):
        attributes = block.attributes(peaks)
        content = attributes.get("contentType") or attributes.get("pairOrder", "m/z-int")
        arrays.setdefault(content, EncodedArray(block.content(peaks), _encoding(attributes), whole_number(count)))
    decode = partial(_decode, arrays, whole_number(count))
    window = number(low or "0"), number(high) if high else inf
    return Spectrum(native_id, seconds, how, nan, "", *recorded_ranges((window,), line), decode)


@lru_cache(maxsize=256)
def _acquisition(
    level: str, polarity: str, centroided: str, instrument: str, trap: bool, volts: str, kind: str, filter_line: str
) -> Acquisition:
    stated = Acquisition(
        level=max(whole_number(level), 0),
        polarity={"+": 1, "-": -1}.get(polarity, 0),
        faims_volts=None if isnan(number(volts)) else number(volts),
        analyser=instrument,
        low_resolution=trap,
        narrow=kind.lower() in _PARTIAL_SCANS,
        centroided={"1": True, "true": True, "0": False, "false": False}.get(centroided),
    )
    return with_thermo_filter(stated, filter_line)


def _encoding(attributes: dict[str, str]) -> Encoding:
    precision, compression = attributes.get("precision", "32"), attributes.get("compressionType", "none")
    if precision not in ("32", "64"):
        return Encoding("", unknown=f"a precision of {precision!r}")
    if compression not in ("none", "zlib", ""):
        return Encoding("", unknown=f"the compression {compression!r}")
    if (order := attributes.get("byteOrder", "network")) not in ("network", "big"):
        return Encoding("", unknown=f"the byte order {order!r}")
    return Encoding(">f4" if precision == "32" else ">f8", "zlib" if compression == "zlib" else "")


def _decode(arrays: dict[str, EncodedArray], count: int) -> Peaks:
    if "m/z-int" in arrays:
        text, encoding, _ = arrays["m/z-int"]
        if not count and not str(text).strip("A=\r\n\t "):  # some writers put one pair of zeros in an empty scan
            text = ""
        pairs = decode_array(text, encoding, 2 * count)
        return pairs[0::2], pairs[1::2]
    if "m/z ruler" in arrays:
        raise DamagedArrayError("its peaks are stored as an m/z ruler, which is not supported; convert to mzML")
    return decode_peaks(arrays.get("m/z"), arrays.get("intensity"), count)
