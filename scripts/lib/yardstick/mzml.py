"""Writes a simulated run's spectra the way msconvert lays them out, one spectrum at a time."""

import base64
import hashlib
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np

from .chemistry import PROTON
from .detector import profile_spectrum
from .runs import Query, Run


def write_mzml(run: Run, path: Path) -> list[Query]:
    """MS2 spectra hold random peaks: they are there for the scan numbering and the file's size."""
    scenario = run.scenario
    rng = np.random.default_rng(scenario.seed)
    by_cycle = defaultdict(list)
    for match in run.matches:
        by_cycle[match.cycle].append(match)
    slots = [max(len(by_cycle[c]), scenario.ms2_per_cycle) for c in range(run.times.size)]
    queries, offsets, checksum = [], [], hashlib.sha1()
    with path.open("wb") as out:

        def emit(text: str) -> None:
            checksum.update(data := text.encode())
            out.write(data)

        emit(_mzml_head(len(slots) + sum(slots)))
        for cycle, start in enumerate(run.times):
            peaks = slice(run.starts[cycle], run.starts[cycle + 1])
            offsets.append(out.tell())
            mz, signal = run.mz[peaks], run.intensity[peaks]
            if scenario.profile:
                mz, signal = profile_spectrum(scenario, mz, signal)
            emit(_spectrum(len(offsets), start, mz, signal, None, scenario.profile))
            for slot in range(slots[cycle]):
                offsets.append(out.tell())
                seconds = start + run.cycle_seconds[cycle] * (slot + 1) / (slots[cycle] + 1)
                precursor = (rng.uniform(400, 1200), 2)
                if slot < len(by_cycle[cycle]):
                    match = by_cycle[cycle][slot]
                    precursor = (match.mass / match.charge + PROTON, match.charge)
                    queries.append(Query(path.stem, len(offsets), seconds, match))
                fragments = np.sort(rng.uniform(120, 1600, 200)), rng.lognormal(9, 1, 200)
                emit(_spectrum(len(offsets), seconds, *fragments, precursor))
        emit("</spectrumList>\n</run>\n</mzML>\n")
        index_offset = out.tell()
        emit('<indexList count="1">\n<index name="spectrum">\n')
        emit("".join(f'<offset idRef="{_native_id(i + 1)}">{o}</offset>\n' for i, o in enumerate(offsets)))
        emit(f"</index>\n</indexList>\n<indexListOffset>{index_offset}</indexListOffset>\n<fileChecksum>")
        out.write(f"{checksum.hexdigest()}</fileChecksum>\n</indexedmzML>\n".encode())
    return queries


def _cv(accession: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"{unit}/>\n'


def _array(values: np.ndarray, kind: str) -> str:
    text = base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()
    width = _cv(1000523, "64-bit float") if values.itemsize == 8 else _cv(1000521, "32-bit float")
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{width}{_cv(1000574, "zlib compression")}{kind}'
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )


def _spectrum(
    scan: int,
    seconds: float,
    mz: np.ndarray,
    signal: np.ndarray,
    precursor: tuple[float, int] | None,
    profile: bool = False,
) -> str:
    minutes = ' unitCvRef="UO" unitAccession="UO:0000031" unitName="minute"'
    text = (
        f'<spectrum index="{scan - 1}" id="{_native_id(scan)}" defaultArrayLength="{mz.size}">\n'
        + _cv(1000511, "ms level", 2 if precursor else 1)
        + (_cv(1000580, "MSn spectrum") if precursor else _cv(1000579, "MS1 spectrum"))
        + _cv(1000130, "positive scan")
        + (_cv(1000128, "profile spectrum") if profile else _cv(1000127, "centroid spectrum"))
        + _cv(1000285, "total ion current", f"{signal.sum():.6g}")
        + f'<scanList count="1">\n{_cv(1000795, "no combination")}<scan>\n'
        + _cv(1000016, "scan start time", f"{seconds / 60:.6f}", minutes) + "</scan>\n</scanList>\n"
    )  # fmt: skip
    if precursor:
        text += (
            '<precursorList count="1">\n<precursor>\n<selectedIonList count="1">\n<selectedIon>\n'
            + _cv(1000744, "selected ion m/z", f"{precursor[0]:.5f}") + _cv(1000041, "charge state", precursor[1])
            + "</selectedIon>\n</selectedIonList>\n<activation>\n" + _cv(1000133, "collision-induced dissociation")
            + "</activation>\n</precursor>\n</precursorList>\n"
        )  # fmt: skip
    arrays = _array(mz.astype("<f4").astype("<f8"), _cv(1000514, "m/z array"))
    arrays += _array(signal.astype("<f4"), _cv(1000515, "intensity array"))
    return f'{text}<binaryDataArrayList count="2">\n{arrays}</binaryDataArrayList>\n</spectrum>\n'


def _native_id(scan: int) -> str:
    return f"controllerType=0 controllerNumber=1 scan={scan}"


def _mzml_head(spectra: int) -> str:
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
{_cv(1000031, "instrument model")}</instrumentConfiguration>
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
