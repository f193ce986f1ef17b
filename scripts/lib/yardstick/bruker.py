"""Writes a timsTOF's `.d` folder. Nothing here uses tppquant.

m/z is rounded to the digitizer's samples (7 ppm at m/z 500) and 1/K0 to the scans. MS2 frames have no peaks.
"""

import sqlite3
import struct
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MS1, _DDA, _DIA = 0, 8, 9  # as `MsMsType`
_MS2_STEP_SECONDS = 0.01  # far shorter than a real frame, so that any cycle has room for its MS2 frames
_PRECURSORS_PER_FRAME, _ISOLATED_SCANS = 12, 25
# The time of flight is _START_NS + sqrt(1e12 * m / _FLIGHT) + _CURVE_NS * m, where m is m/z + _OFFSET_MZ.
_SAMPLE_NS, _START_NS, _FLIGHT, _CURVE_NS, _OFFSET_MZ = 0.2, 320.0, 158_000.0, 0.002, -0.07
_CALIBRATED_CELSIUS, _RUN_CELSIUS, _PPM_PER_KELVIN = 25.0, 25.5, 27.0
_K0_OFFSET, _K0_VOLTS = 0.02, 130.0  # K0 is the first plus the second over the voltage
_TRANSIT_SCANS = 33

_SCHEMA = """
CREATE TABLE GlobalMetadata (Key TEXT PRIMARY KEY, Value TEXT);
CREATE TABLE Frames (
    Id INTEGER PRIMARY KEY, Time REAL, Polarity CHAR(1), ScanMode INTEGER, MsMsType INTEGER, TimsId INTEGER,
    MaxIntensity INTEGER, SummedIntensities INTEGER, NumScans INTEGER, NumPeaks INTEGER, MzCalibration INTEGER,
    T1 REAL, T2 REAL, TimsCalibration INTEGER, PropertyGroup INTEGER, AccumulationTime REAL, RampTime REAL);
CREATE TABLE MzCalibration (
    Id INTEGER PRIMARY KEY, ModelType INTEGER, DigitizerTimebase REAL, DigitizerDelay REAL, T1 REAL, T2 REAL,
    dC1 REAL, dC2 REAL, C0, C1, C2, C3, C4);
CREATE TABLE TimsCalibration (Id INTEGER PRIMARY KEY, ModelType INTEGER, C0, C1, C2, C3, C4, C5, C6, C7, C8, C9);
"""
_DDA_SCHEMA = """
CREATE TABLE Precursors (
    Id INTEGER PRIMARY KEY, LargestPeakMz REAL, AverageMz REAL, MonoisotopicMz REAL, Charge INTEGER, ScanNumber REAL,
    Intensity REAL, Parent INTEGER);
CREATE TABLE PasefFrameMsMsInfo (
    Frame INTEGER, ScanNumBegin INTEGER, ScanNumEnd INTEGER, IsolationMz REAL, IsolationWidth REAL,
    CollisionEnergy REAL, Precursor INTEGER);
"""
_DIA_SCHEMA = """
CREATE TABLE DiaFrameMsMsInfo (Frame INTEGER PRIMARY KEY, WindowGroup INTEGER);
CREATE TABLE DiaFrameMsMsWindows (
    WindowGroup INTEGER, ScanNumBegin INTEGER, ScanNumEnd INTEGER, IsolationMz REAL, IsolationWidth REAL,
    CollisionEnergy REAL);
"""


class Precursor(NamedTuple):
    """They are numbered from 1, in the order in which they are written."""

    mz: float
    mobility: float  # 1/K0, as everywhere here
    charge: int = 2  # 0 if the instrument could not make out its isotopes


class Window(NamedTuple):
    mz: float
    width_mz: float
    low_mobility: float
    high_mobility: float


class Frame(NamedTuple):
    """Of MS1. Its points may be in any order. Those that meet are added up, and those out of range left out."""

    seconds: float
    mz: np.ndarray
    counts: np.ndarray  # as they are to be read, which is for 100 ms of accumulation
    mobility: np.ndarray
    precursors: Sequence[Precursor] = ()  # picked from it for ddaPASEF


@dataclass(frozen=True)
class Instrument:
    mz_range: tuple[float, float] = (100.0, 1700.0)
    mobility_range: tuple[float, float] = (0.6, 1.6)
    scans: int = 927
    accumulation_ms: float = 100.0
    error_ppm: Callable[[np.ndarray], np.ndarray] | None = None  # by which a reader finds each m/z too high
    known_calibration: bool = True  # else the models have a type that no reader knows, and must be approximated

    def flight_ns(self, mz: np.ndarray) -> np.ndarray:
        warmth = 1 + 1e-6 * _PPM_PER_KELVIN * (_CALIBRATED_CELSIUS - _RUN_CELSIUS)
        mass = (mz + _OFFSET_MZ) / warmth
        return _START_NS + np.sqrt(1e12 / _FLIGHT * mass) + _CURVE_NS * mass

    @property
    def digitizer(self) -> tuple[float, int]:
        """Its delay in ns, and its number of samples."""
        first_ns, last_ns = self.flight_ns(np.array(self.mz_range)).tolist()
        return first_ns, round((last_ns - first_ns) / _SAMPLE_NS)

    @property
    def ramp_volts(self) -> tuple[float, float]:
        """The first ions arrive with the highest 1/K0, and those of the last scan have the lowest."""
        last, first = map(_volts, self.mobility_range)
        return first, first + (last - first) * (self.scans - 1) / (self.scans - 2 - _TRANSIT_SCANS)

    def scan_of(self, mobility: np.ndarray | float) -> np.ndarray | float:
        first, last = self.ramp_volts
        return 1 + _TRANSIT_SCANS + (self.scans - 1) * (_volts(mobility) - first) / (last - first)


def _volts(mobility: np.ndarray | float) -> np.ndarray | float:
    return _K0_VOLTS / (1 / mobility - _K0_OFFSET)


def write_timstof(
    folder: Path,
    frames: Iterable[Frame],
    windows: Sequence[Sequence[Window]] = (),
    instrument: Instrument | None = None,
) -> Path:
    """`windows` are those of each diaPASEF frame of a cycle. Only one of `frames` is held at a time."""
    instrument, tables = instrument or Instrument(), folder / "analysis.tdf"
    folder.mkdir(parents=True, exist_ok=True)
    tables.unlink(missing_ok=True)
    with (
        closing(sqlite3.connect(tables)) as database,
        (folder / "analysis.tdf_bin").open("wb") as file,
    ):
        database.executescript("PRAGMA synchronous=OFF;" + _SCHEMA + (_DIA_SCHEMA if windows else _DDA_SCHEMA))
        writer = _Writer(database, file, instrument, windows)
        writer.describe()
        for frame in frames:
            writer.add_cycle(frame)
        database.commit()
    return folder


@dataclass
class _Writer:
    database: sqlite3.Connection
    file: BinaryIO
    instrument: Instrument
    windows: Sequence[Sequence[Window]]

    def describe(self) -> None:
        own = self.instrument
        delay_ns, samples = own.digitizer
        stated = {
            "SchemaType": "TDF", "SchemaVersionMajor": 3, "SchemaVersionMinor": 1, "TimsCompressionType": 2,
            "ClosedProperly": 1, "AcquisitionSoftware": "timsTOF", "DigitizerNumSamples": samples,
            "MzAcqRangeLower": own.mz_range[0], "MzAcqRangeUpper": own.mz_range[1],
            "OneOverK0AcqRangeLower": own.mobility_range[0], "OneOverK0AcqRangeUpper": own.mobility_range[1],
        }  # fmt: skip
        for key, value in stated.items():
            self._insert("GlobalMetadata", key, str(value))
        mz_type, mobility_type = (1, 2) if own.known_calibration else (99, 99)
        warmth = _CALIBRATED_CELSIUS, _CALIBRATED_CELSIUS, _PPM_PER_KELVIN, 0.0
        flight = _START_NS, _FLIGHT, _CURVE_NS, 0.0, _OFFSET_MZ
        self._insert("MzCalibration", 1, mz_type, _SAMPLE_NS, delay_ns, *warmth, *flight)
        ramp = 1, own.scans - 1, *own.ramp_volts, _TRANSIT_SCANS, 1
        self._insert("TimsCalibration", 1, mobility_type, *ramp, _K0_OFFSET, _K0_VOLTS, 10.0, 2500.0)
        for group, windows in enumerate(self.windows, 1):
            for each in windows:
                scans = (round(own.scan_of(end)) for end in (each.high_mobility, each.low_mobility))
                self._insert("DiaFrameMsMsWindows", group, *scans, each.mz, each.width_mz, 30.0)

    def add_cycle(self, frame: Frame) -> None:
        parent = self._add_frame(frame.seconds, _MS1, *_points(frame, self.instrument))
        nothing = np.zeros((3, 0), np.int64)
        for group in range(1, len(self.windows) + 1):
            number = self._add_frame(frame.seconds + group * _MS2_STEP_SECONDS, _DIA, *nothing)
            self._insert("DiaFrameMsMsInfo", number, group)
        for step, first in enumerate(range(0, len(frame.precursors), _PRECURSORS_PER_FRAME), 1):
            number = self._add_frame(frame.seconds + step * _MS2_STEP_SECONDS, _DDA, *nothing)
            for each in frame.precursors[first : first + _PRECURSORS_PER_FRAME]:
                mz, scan = float(each.mz), float(self.instrument.scan_of(each.mobility))
                isotopes = (mz, int(each.charge)) if each.charge else (None, None)
                precursor = self._insert("Precursors", None, mz, mz, *isotopes, scan, 1e4, parent)
                begin = max(round(scan - _ISOLATED_SCANS / 2), 0)
                self._insert("PasefFrameMsMsInfo", number, begin, begin + _ISOLATED_SCANS, mz, 2.0, 30.0, precursor)

    def _add_frame(self, seconds: float, kind: int, scan: np.ndarray, sample: np.ndarray, counts: np.ndarray) -> int:
        own, start = self.instrument, self.file.tell()
        packed = _packed(scan, sample, counts, own.scans) if len(scan) else b""
        self.file.write(struct.pack("<II", 8 + len(packed), own.scans) + packed)
        heights = (round(int(each) * 100 / own.accumulation_ms) for each in (counts.max(initial=0), counts.sum()))
        how = float(seconds), "+", _DIA if self.windows else _DDA, kind, start, *heights, own.scans, len(scan)
        return self._insert("Frames", None, *how, 1, _RUN_CELSIUS, _RUN_CELSIUS, 1, None, own.accumulation_ms, 100.0)

    def _insert(self, table: str, *values: object) -> int:
        return self.database.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(values))})", values).lastrowid


def _points(frame: Frame, instrument: Instrument) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scan, the digitizer's sample and the stored counts of each, in that order."""
    mz, mobility, counts = (np.asarray(each, float) for each in (frame.mz, frame.mobility, frame.counts))
    if instrument.error_ppm:
        mz = mz * (1 + 1e-6 * instrument.error_ppm(mz))
    delay_ns, samples = instrument.digitizer
    sample, scan = np.rint((instrument.flight_ns(mz) - delay_ns) / _SAMPLE_NS), np.rint(instrument.scan_of(mobility))
    counts = np.rint(counts * instrument.accumulation_ms / 100).clip(max=2**32 - 1)
    kept = (counts > 0) & (sample >= 0) & (sample < samples) & (scan >= 0) & (scan < instrument.scans)
    # With the counts in the lower half of each key, one plain sort orders everything.
    keys = np.sort((scan * samples + sample)[kept].astype(np.int64) << 32 | counts[kept].astype(np.int64))
    cells = keys >> 32
    first = np.flatnonzero(np.diff(cells, prepend=-1))
    return *np.divmod(cells[first], samples), np.add.reduceat(keys & 0xFFFFFFFF, first).clip(max=2**32 - 1)


def _packed(scan: np.ndarray, sample: np.ndarray, counts: np.ndarray, scans: int) -> bytes:
    """The number of scans, the words in each but the last, and then each point's step and counts; bytes shuffled."""
    words = np.empty(scans + 2 * len(scan), "<u4")
    words[0], words[1:scans] = scans, 2 * np.bincount(scan, minlength=scans)[:-1]
    words[scans::2] = np.where(np.diff(scan, prepend=-1), sample + 1, np.diff(sample, prepend=0))
    words[scans + 1 :: 2] = counts
    return zstd.compress(words.view(np.uint8).reshape(-1, 4).T.tobytes(), 1)
