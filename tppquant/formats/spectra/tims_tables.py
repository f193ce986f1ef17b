"""The tables of a timsTOF's `.d` folder, which are in the SQLite file analysis.tdf. Nothing is written there."""

import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from math import inf, nan
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from tppquant.errors import TppquantError
from tppquant.formats.find import TIMS_FILES, msconvert_command
from tppquant.formats.spectra.tims_calibration import Recorded, Row

TABLES, PEAKS = TIMS_FILES
_SQLITE = b"SQLite format 3\0"
_WAL_MODE_AT, _WAL_MODE = 18, b"\x02"
_ZSTD = "2"  # as `TimsCompressionType`
_MOST_SCANS, _MOST_POINTS = 100_000, 1 << 25  # in a frame; a real one has a thousand, and under a million
_MOST_WINDOWS = 50  # a frame with more has a quadrupole that slides from scan to scan
_AGAIN = "Copy the folder again."


class Frame(NamedTuple):
    number: int
    seconds: float
    is_survey: bool
    polarity: int
    scans: int
    points: int
    mz_model: int
    mobility_model: int
    temperatures: tuple[float, float]


class Precursor(NamedTuple):
    number: int
    mz: float
    scan: float  # the mean of those that it was seen in


class Tables(NamedTuple):
    recorded: Recorded
    frames: list[Frame]
    mz_models: dict[int, Row]
    mobility_models: dict[int, Row]
    precursors: dict[int, list[Precursor]]  # of ddaPASEF, by the frame that they were picked from
    windows_mz: dict[int, list[float]]  # of diaPASEF, by frame


def check_folder(folder: Path) -> None:
    """Refuse one that is incomplete, unfinished or of a kind that cannot be read."""
    with _opened(folder):
        pass


def read_tables(folder: Path) -> Tables:
    with _opened(folder) as (database, stated):
        present = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        return Tables(
            _recorded(stated),
            _frames(database),
            _models(database, "MzCalibration") if "MzCalibration" in present else {},
            _models(database, "TimsCalibration") if "TimsCalibration" in present else {},
            _precursors(database) if "Precursors" in present else {},
            _windows_mz(database) if "DiaFrameMsMsWindows" in present else {},
        )


@contextmanager
def _opened(folder: Path) -> Iterator[tuple[sqlite3.Connection, dict[str, str]]]:
    """The checked database, and its `GlobalMetadata`."""
    _check_files(folder)
    path = quote(os.fsencode((folder / TABLES).absolute().as_posix()))
    try:
        uri = f"file:///{path.removeprefix('/')}?mode=ro&immutable=1"  # which takes no lock, and makes no journal
        with closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")  # a sample's name is in any encoding
            stated = {key: str(value) for key, value in database.execute("SELECT Key, Value FROM GlobalMetadata")}
            _check_contents(folder, database, stated)
            yield database, stated
    except KeyError as error:
        raise TppquantError(f"{folder}: {TABLES} is damaged: {error} is missing. {_AGAIN}") from None
    except (sqlite3.Error, ValueError, TypeError, OverflowError) as error:
        cause = " ".join(str(error).split())[:200]
        raise TppquantError(f"{folder}: {TABLES} is damaged or cut short ({cause}). {_AGAIN}") from None


def _check_files(folder: Path) -> None:
    for name in TIMS_FILES:
        if not (folder / name).is_file():
            raise TppquantError(f"{folder}: {name} is missing. Copy the whole folder again.")
    for name in (f"{TABLES}-journal", f"{TABLES}-wal"):
        if (folder / name).is_file() and any(_bytes_at(folder / name, 0, 8)):  # one that is done with is blank
            raise TppquantError(f"{folder}: it is still being written, or was copied meanwhile: {name} is in use.")
    if _bytes_at(folder / TABLES, 0, len(_SQLITE)) != _SQLITE:
        raise TppquantError(f"{folder}: {TABLES} is damaged: it is not an SQLite database. {_AGAIN}")
    if _bytes_at(folder / TABLES, _WAL_MODE_AT, 1) == _WAL_MODE:  # opentimspy would leave files in the folder
        raise TppquantError(
            f"{folder}: {TABLES} is in WAL mode, so it may still be being written. If the run is over, give a copy of "
            f'the folder the command: sqlite3 {TABLES} "PRAGMA journal_mode=DELETE"'
        )


def _check_contents(folder: Path, database: sqlite3.Connection, stated: dict[str, str]) -> None:
    convert = f"Convert it to mzML first, with ProteoWizard: {msconvert_command(folder)}"
    if stated.get("ClosedProperly") == "0":
        raise TppquantError(f"{folder}: it is still being written, or its acquisition broke off (ClosedProperly is 0).")
    if (compression := stated["TimsCompressionType"]) != _ZSTD:
        raise TppquantError(f"{folder}: its compression, type {compression[:20]!r}, is not supported. {convert}")
    (scans,) = database.execute("SELECT MAX(NumScans) FROM Frames WHERE MsMsType = 0 AND NumPeaks > 0").fetchone()
    if scans is None:
        raise TppquantError(f"{folder}: it has no MS1 frames with peaks, and ratios are measured in MS1.")
    if scans == 1:
        raise TppquantError(f"{folder}: it was recorded without ion mobility. {convert}")
    (start,) = database.execute("SELECT MAX(TimsId) FROM Frames WHERE NumPeaks > 0").fetchone()
    size = (folder / PEAKS).stat().st_size
    # A frame begins with its own length.
    if not 0 <= start <= size - 4 or start + int.from_bytes(_bytes_at(folder / PEAKS, start, 4), "little") > size:
        raise TppquantError(f"{folder}: {PEAKS} is cut short: it ends before its last frame does. {_AGAIN}")


def _bytes_at(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(count)


def _recorded(stated: dict[str, str]) -> Recorded:
    low_mz, high_mz = float(stated["MzAcqRangeLower"]), float(stated["MzAcqRangeUpper"])
    low, high = float(stated["OneOverK0AcqRangeLower"]), float(stated["OneOverK0AcqRangeUpper"])
    samples = float(stated["DigitizerNumSamples"])
    if not (0 < low_mz < high_mz < inf and 0 < low < high < inf and 0 < samples < inf):
        raise ValueError("its range of m/z or of mobility is impossible")
    return Recorded(low_mz, high_mz, samples, low, high, stated.get("AcquisitionSoftware") == "Bruker otofControl")


def _frames(database: sqlite3.Connection) -> list[Frame]:
    rows = database.execute(
        "SELECT Id, Time, MsMsType, Polarity, NumScans, NumPeaks, AccumulationTime, MzCalibration, TimsCalibration, "
        "T1, T2 FROM Frames ORDER BY Id"
    )
    frames = []
    for number, seconds, kind, sign, scans, points, filled_ms, mz_model, mobility_model, t1, t2 in rows:
        possible = 0 < points <= _MOST_POINTS and 0 < scans <= _MOST_SCANS and filled_ms > 0
        if not 0 <= number < 2**32 or (points and not possible):
            raise ValueError(f"frame {number} has an impossible size or accumulation time")
        how = kind == 0, -1 if sign == "-" else 1, int(scans), int(points), mz_model, mobility_model
        frames.append(Frame(int(number), float(seconds), *how, (float(t1), float(t2))))
    return frames


def _models(database: sqlite3.Connection, table: str) -> dict[int, Row]:
    rows = database.execute(f"SELECT * FROM {table}")
    names = [column[0] for column in rows.description]
    return {model["Id"]: model for model in (dict(zip(names, row, strict=True)) for row in rows)}


def _precursors(database: sqlite3.Connection) -> dict[int, list[Precursor]]:
    """One whose isotopes the instrument could not make out has no monoisotopic m/z."""
    rows = database.execute(
        "SELECT Parent, Id, COALESCE(MonoisotopicMz, LargestPeakMz), ScanNumber FROM Precursors ORDER BY Id"
    )
    found = defaultdict(list)
    for parent, number, mz, scan in rows:
        found[parent].append(Precursor(number, float(mz or nan), nan if scan is None else float(scan)))
    return found


def _windows_mz(database: sqlite3.Connection) -> dict[int, list[float]]:
    listed = defaultdict(list)
    for group, mz in database.execute("SELECT WindowGroup, IsolationMz FROM DiaFrameMsMsWindows ORDER BY ScanNumBegin"):
        listed[group].append(float(mz))
    groups = {group: own if len(own) <= _MOST_WINDOWS else [nan] for group, own in listed.items()}
    rows = database.execute("SELECT Frame, WindowGroup FROM DiaFrameMsMsInfo")
    return {frame: groups.get(group, []) for frame, group in rows}
