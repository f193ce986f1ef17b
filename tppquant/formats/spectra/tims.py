"""A timsTOF's `.d` folder. opentimspy unpacks the MS1 frames, and the tables say what was fragmented.

Every program numbers these spectra in its own way, so no id here holds a scan number.
"""

import os
from collections.abc import Iterator
from functools import cache
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.spectra import tims_calibration as calibration
from tppquant.formats.spectra.peak_arrays import DamagedArrayError
from tppquant.formats.spectra.tims_calibration import Convert
from tppquant.formats.spectra.tims_tables import PEAKS, Frame, read_tables
from tppquant.spectra.records import Acquisition, Peaks, Spectrum

_POINTS_PER_HANDLE = 50_000_000  # what a handle has read counts as our memory until it is let go


def read_tims(folder: Path) -> Iterator[Spectrum]:
    """Each MS1 frame that has peaks, and without peaks each ddaPASEF precursor or diaPASEF window."""
    tables = read_tables(folder)
    recorded, handle, points = tables.recorded, _handle(folder), 0

    @cache
    def mobility_model(number: int, scans: int) -> tuple[Convert, bool]:
        exact = calibration.exact_mobility(tables.mobility_models.get(number, {}), scans, recorded)
        return exact or calibration.approximate_mobility(scans, recorded), bool(exact)

    for frame in tables.frames:
        name, fragments = f"frame={frame.number}", Acquisition(2, frame.polarity, centroided=True, mobility=True)
        for at, mz in enumerate(tables.windows_mz.get(frame.number, ()), 1):
            yield Spectrum(f"{name} window={at}", frame.seconds, fragments, mz)
        if not frame.is_survey or not frame.points:
            continue
        if points > _POINTS_PER_HANDLE:
            handle, points = _handle(folder), 0
        points += frame.points
        to_mobility, exact = mobility_model(frame.mobility_model, frame.scans)
        to_mz = calibration.exact_mz(tables.mz_models.get(frame.mz_model, {}), frame.temperatures, recorded)
        how = fragments._replace(level=1, roughly_calibrated=not (exact and to_mz))
        stored = _StoredFrame(
            handle, frame, recorded.samples, to_mz or calibration.approximate_mz(recorded), to_mobility
        )
        low_mz, high_mz = recorded.low_mz, recorded.high_mz
        yield Spectrum(name, frame.seconds, how, nan, "", low_mz, high_mz, (), stored.peaks, stored.mobilities)

        # A precursor is fragmented in several frames, so it has the time of the one that it was picked from.
        picked = tables.precursors.get(frame.number, [])
        for each, mobility in zip(picked, to_mobility(np.array([each.scan for each in picked])).tolist(), strict=True):
            yield Spectrum(
                f"{name} precursor={each.number}", frame.seconds, fragments, each.mz, name, mobility=mobility
            )


def _handle(folder: Path) -> Any:
    """Without a conversion, opentimspy never turns to Bruker's library."""
    try:
        from opentimspy import conversion_method, opentimspy_cpp
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise TppquantError(f"{folder}: reading it needs opentimspy ({cause}). Type: pip install opentimspy") from None
    try:
        path = os.fsencode(folder.absolute())
        return opentimspy_cpp.TimsDataHandle(path, conversion_method=conversion_method.NoConversion)
    except (RuntimeError, ValueError, IndexError) as error:
        raise TppquantError(f"{folder}: it is damaged or cannot be read: {' '.join(str(error).split())}") from None


class _StoredFrame:
    """Unpacked on demand. opentimspy keeps Python's lock meanwhile, so threads can share its handle."""

    def __init__(self, handle: Any, frame: Frame, samples: float, to_mz: Convert, to_mobility: Convert) -> None:
        self._handle, self._frame, self._samples = handle, frame, samples
        self._to_mz, self._to_mobility = to_mz, to_mobility
        self._points_by_scan: np.ndarray | None = None

    def peaks(self) -> Peaks:
        """By scan, and within each by m/z. opentimspy scales the counts to 100 ms of accumulation, as Bruker does."""
        scan, sample, counts = np.empty((3, self._frame.points), np.uint32)
        unwanted = dict.fromkeys(("mz", "inv_ion_mobility", "retention_time"), np.empty(0))
        try:
            self._handle.extract_frames(
                [self._frame.number], frame=np.empty(0, np.uint32), scan=scan, tof=sample, intensity=counts, **unwanted
            )
        except (RuntimeError, IndexError):
            raise DamagedArrayError(f"its peaks in {PEAKS} are damaged; copy the folder again") from None
        if sample.max() > self._samples:
            raise DamagedArrayError(f"its peaks in {PEAKS} are damaged, and lie beyond the range of m/z")
        self._points_by_scan = np.diff(np.searchsorted(scan, np.arange(self._frame.scans + 1, dtype=np.uint32)))
        return self._to_mz(sample), counts.astype(np.float32)

    def mobilities(self) -> np.ndarray:
        if self._points_by_scan is None:
            self.peaks()
        assert self._points_by_scan is not None
        return self._to_mobility(np.arange(self._frame.scans)).repeat(self._points_by_scan)
