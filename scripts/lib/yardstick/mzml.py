"""Writes a simulated run's spectra the way msconvert lays them out, one spectrum at a time."""

import base64
import hashlib
import zlib
from collections import defaultdict
from collections.abc import Iterator
from math import isnan, nan
from pathlib import Path

import numpy as np

from .chemistry import PROTON
from .detector import profile_spectrum
from .frames import Frame, nearest_scan, sample_mz, scan_mobilities
from .mobility import trend
from .runs import Query, Run
from .scenarios import Tims

Spectra = Iterator[tuple[str, str]]  # each one's id and element
_MINUTES = ' unitCvRef="UO" unitAccession="UO:0000031" unitName="minute"'
_PER_MOBILITY = ' unitCvRef="MS" unitAccession="MS:1002814" unitName="volt-second per square centimeter"'


def write_mzml(run: Run, path: Path) -> list[Query]:
    """MS2 spectra hold random peaks: they are there for the scan numbering and the file's size."""
    scenario, tims = run.scenario, run.scenario.tims
    rng = np.random.default_rng(scenario.seed)
    by_cycle = defaultdict(list)
    for match in run.matches:
        by_cycle[match.cycle].append(match)
    slots = [max(len(by_cycle[c]), scenario.ms2_per_cycle) for c in range(run.times.size)]
    per_survey = tims.scans if tims and tims.spectrum_per == "scan" else 1
    frames = iter(run.frames or ())
    queries, offsets, checksum = [], [], hashlib.sha1()
    with path.open("wb") as out:

        def emit(text: str) -> None:
            checksum.update(data := text.encode())
            out.write(data)

        def add(native_id: str, element: str) -> None:
            offsets.append((native_id, out.tell()))
            emit(element)

        emit(_mzml_head(per_survey * len(slots) + sum(slots), bool(tims)))
        frame = 0
        for cycle, start in enumerate(run.times):
            scan, frame = len(offsets) + 1, frame + 1
            for spectrum in _frame(tims, scan, frame, next(frames)) if tims else _survey(run, scan, cycle):
                add(*spectrum)
            for slot in range(slots[cycle]):
                scan, frame = len(offsets) + 1, frame + 1
                seconds = start + run.cycle_seconds[cycle] * (slot + 1) / (slots[cycle] + 1)
                precursor, match = (rng.uniform(400, 1200), 2), None
                if slot < len(by_cycle[cycle]):
                    match = by_cycle[cycle][slot]
                    precursor = (match.mass / match.charge + PROTON, match.charge)
                fragments = np.sort(rng.uniform(120, 1600, 200)), rng.lognormal(9, 1, 200)
                native_id, mobility = _native_id(scan), nan
                if tims:
                    mobility = match.mobility if match else nan
                    if isnan(mobility):  # a DIA window, or an ion that was not identified
                        mobility = float(trend(tims, np.array(precursor[0]), 2))
                    step = int(np.clip(nearest_scan(tims, np.array(mobility)), 0, tims.scans - 1)) + 1
                    native_id = _bruker_id(tims, scan, frame, step, step)
                if match:
                    queries.append(Query(path.stem, scan, seconds, match, native_id if tims else ""))
                add(native_id, _spectrum(scan, seconds, *fragments, precursor, native_id=native_id, mobility=mobility))
        emit("</spectrumList>\n</run>\n</mzML>\n")
        index_offset = out.tell()
        emit('<indexList count="1">\n<index name="spectrum">\n')
        emit("".join(f'<offset idRef="{native_id}">{offset}</offset>\n' for native_id, offset in offsets))
        emit(f"</index>\n</indexList>\n<indexListOffset>{index_offset}</indexListOffset>\n<fileChecksum>")
        out.write(f"{checksum.hexdigest()}</fileChecksum>\n</indexedmzML>\n".encode())
    return queries


def _survey(run: Run, scan: int, cycle: int) -> Spectra:
    peaks = slice(run.starts[cycle], run.starts[cycle + 1])
    mz, signal = run.mz[peaks], run.intensity[peaks]
    if run.scenario.profile:
        mz, signal = profile_spectrum(run.scenario, mz, signal)
    yield _native_id(scan), _spectrum(scan, run.times[cycle], mz, signal, None, run.scenario.profile)


def _frame(tims: Tims, scan: int, number: int, frame: Frame) -> Spectra:
    """One spectrum, which like msconvert's also states the middle of its mobilities; or one for each step."""
    mobilities, mz, counts = scan_mobilities(tims), sample_mz(tims, frame.sample), frame.counts.astype("<f4")
    kinds = _cv(1000514, "m/z array"), _cv(1000515, "intensity array")

    def spectrum(at: int, native_id: str, mobility: float, points: slice, *more: str) -> tuple[str, str]:
        arrays = [_array(each[points], kind, tims.compressed) for each, kind in zip((mz, counts), kinds, strict=True)]
        head = _spectrum_head(at, native_id, frame.seconds, counts[points], None, False, mobility)
        return native_id, head + _array_list([*arrays, *more])

    if tims.spectrum_per == "frame":
        kind = _cv(1003006, "mean inverse reduced ion mobility array", "", _PER_MOBILITY)
        array = _array(mobilities[frame.scan], kind, tims.compressed)
        yield spectrum(scan, _bruker_id(tims, scan, number, 1, tims.scans), mobilities.mean(), slice(None), array)
        return
    starts = np.searchsorted(frame.scan, np.arange(tims.scans + 1)).tolist()
    for step, mobility in enumerate(mobilities.tolist()):
        native_id = _bruker_id(tims, scan + step, number, step + 1, step + 1)
        yield spectrum(scan + step, native_id, mobility, slice(starts[step], starts[step + 1]))


def _bruker_id(tims: Tims, scan: int, frame: int, first_step: int, last_step: int) -> str:
    if tims.spectrum_per == "scan":
        return f"frame={frame} scan={first_step}"
    return f"merged={scan - 1} frame={frame} scanStart={first_step} scanEnd={last_step}"


def _cv(accession: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"{unit}/>\n'


def _array(values: np.ndarray, kind: str, compressed: bool = True) -> str:
    text = base64.b64encode(zlib.compress(values.tobytes(), 1) if compressed else values.tobytes()).decode()
    packing = _cv(1000574, "zlib compression") if compressed else _cv(1000576, "no compression")
    width = _cv(1000523, "64-bit float") if values.itemsize == 8 else _cv(1000521, "32-bit float")
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{width}{packing}{kind}'
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )


def _spectrum(
    scan: int,
    seconds: float,
    mz: np.ndarray,
    signal: np.ndarray,
    precursor: tuple[float, int] | None,
    profile: bool = False,
    native_id: str = "",
    mobility: float = nan,
) -> str:
    head = _spectrum_head(scan, native_id or _native_id(scan), seconds, signal, precursor, profile, mobility)
    mz_array = _array(mz.astype("<f4").astype("<f8"), _cv(1000514, "m/z array"))
    return head + _array_list([mz_array, _array(signal.astype("<f4"), _cv(1000515, "intensity array"))])


def _spectrum_head(
    scan: int,
    native_id: str,
    seconds: float,
    signal: np.ndarray,
    precursor: tuple[float, int] | None,
    profile: bool,
    mobility: float,
) -> str:
    text = (
        f'<spectrum index="{scan - 1}" id="{native_id}" defaultArrayLength="{signal.size}">\n'
        + _cv(1000511, "ms level", 2 if precursor else 1)
        + (_cv(1000580, "MSn spectrum") if precursor else _cv(1000579, "MS1 spectrum"))
        + _cv(1000130, "positive scan")
        + (_cv(1000128, "profile spectrum") if profile else _cv(1000127, "centroid spectrum"))
        + _cv(1000285, "total ion current", f"{signal.sum():.6g}")
        + f'<scanList count="1">\n{_cv(1000795, "no combination")}<scan>\n'
        + _cv(1000016, "scan start time", f"{seconds / 60:.6f}", _MINUTES)
        + ("" if isnan(mobility) else _cv(1002815, "inverse reduced ion mobility", f"{mobility:.9f}", _PER_MOBILITY))
        + "</scan>\n</scanList>\n"
    )  # fmt: skip
    if precursor:
        text += (
            '<precursorList count="1">\n<precursor>\n<selectedIonList count="1">\n<selectedIon>\n'
            + _cv(1000744, "selected ion m/z", f"{precursor[0]:.5f}") + _cv(1000041, "charge state", precursor[1])
            + "</selectedIon>\n</selectedIonList>\n<activation>\n" + _cv(1000133, "collision-induced dissociation")
            + "</activation>\n</precursor>\n</precursorList>\n"
        )  # fmt: skip
    return text


def _array_list(arrays: list[str]) -> str:
    return f'<binaryDataArrayList count="{len(arrays)}">\n{"".join(arrays)}</binaryDataArrayList>\n</spectrum>\n'


def _native_id(scan: int) -> str:
    return f"controllerType=0 controllerNumber=1 scan={scan}"


def _mzml_head(spectra: int, timstof: bool = False) -> str:
    model = _cv(1003123, "Bruker Daltonics timsTOF series") if timstof else _cv(1000031, "instrument model")
    return f"""<?xml version="1.0" encoding="utf-8"?>
<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">
<mzML xmlns="http://psi.hupo.org/ms/mzml" id="run" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="Proteomics Standards Initiative Mass Spectrometry Ontology" version="4.1.0" URI="psi-ms.obo"/>
<cv id="UO" fullName="Unit Ontology" version="09:04:2014" URI="unit.obo"/>
</cvList>
<fileDescription>
<fileContent>
{_cv(1000579, "MS1 spectrum")}{_cv(1000580, "MSn spectrum")}</fileContent>
</fileDescription>
<softwareList count="1">
<software id="yardstick" version="1">
{_cv(1000799, "custom unreleased software tool", "simulated data")}</software>
</softwareList>
<instrumentConfigurationList count="1">
<instrumentConfiguration id="IC1">
{model}</instrumentConfiguration>
</instrumentConfigurationList>
<dataProcessingList count="1">
<dataProcessing id="simulation">
<processingMethod order="0" softwareRef="yardstick">
{_cv(1000544, "Conversion to mzML")}</processingMethod>
</dataProcessing>
</dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="IC1">
<spectrumList count="{spectra}" defaultDataProcessingRef="simulation">
"""
