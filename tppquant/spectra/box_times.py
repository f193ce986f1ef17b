"""Brings the peaks of a cycle's scans to one time, so that partners in different boxes elute together."""

import numpy as np

from tppquant.spectra.scans import Scans

_SAME_PPM = 10.0
_MOST_CHANGE = np.log(2)  # within part of a cycle; more is a failed spray or another ion


def heights_at_one_time(scans: Scans, box_starts_mz: np.ndarray, early_seconds: np.ndarray) -> np.ndarray:
    """`early_seconds` (scans, boxes) is how long before its scan's time each box was recorded.

    The log height follows a parabola through the same peak in the scans on either side, which is exact for a
    Gaussian. With one neighbour it follows a line, and with none the peak stays as it is.
    """
    heights, seconds = scans.intensity.copy(), scans.seconds[:, None] - early_seconds
    for scan, (start, stop) in enumerate(zip(scans.starts, scans.stops, strict=True)):
        box = np.searchsorted(box_starts_mz, scans.mz[start:stop], "right") - 1
        others = max(scan - 1, 0), min(scan + 1, len(seconds) - 1)
        back, onward = ((seconds[other] - seconds[scan])[box] for other in others)
        with np.errstate(all="ignore"):  # a neighbour at no distance, as at the run's ends, gives NaN
            before, after = _log_change(scans, scan, others[0]) / back, _log_change(scans, scan, others[1]) / onward
            early = early_seconds[scan, box]
            slope = before + (after - before) * (early - back) / (onward - back)
            change = early * np.where(np.isnan(slope), np.fmin(before, after), slope)
        heights[start:stop] *= np.exp(np.where(np.isfinite(change), change, 0).clip(-_MOST_CHANGE, _MOST_CHANGE))
    return heights


def _log_change(scans: Scans, scan: int, other: int) -> np.ndarray:
    """For each peak of a scan; NaN if the other scan lacks it."""
    own, theirs = (slice(scans.starts[each], scans.stops[each]) for each in (scan, other))
    mz, their_mz = scans.mz[own], scans.mz[theirs]
    if not len(their_mz):
        return np.full(len(mz), np.nan)
    nearest = np.searchsorted((their_mz[1:] + their_mz[:-1]) / 2, mz)
    same = np.abs(their_mz[nearest] - mz) <= mz * _SAME_PPM * 1e-6
    return np.where(same, np.log(scans.intensity[theirs][nearest] / scans.intensity[own]), np.nan)
