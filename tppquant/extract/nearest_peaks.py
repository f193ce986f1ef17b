"""Finds the peak nearest to each wanted m/z in each scan."""

from typing import NamedTuple

import numpy as np

from tppquant.extract.frame_sums import Windows, window_sums
from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.spectra.scans import Scans

_RESOLVABLE_PPM = 3.0  # no survey scan tells closer peaks apart


class Wanted(NamedTuple):
    """A row for each ion."""

    first_scan: np.ndarray
    scan_count: np.ndarray
    column_count: np.ndarray
    mz: np.ndarray  # (ions, columns), ascending, as are the next two
    low_ppm: np.ndarray  # where the channels that share a column lie
    high_ppm: np.ndarray
    tolerance_ppm: np.ndarray
    reach_ppm: np.ndarray  # a peak further away is not taken
    # (ions, channels, columns), and only needed where `low_ppm` and `high_ppm` differ.
    channel_ppm: np.ndarray = np.zeros((0, 0, 0))  # NaN for a channel that has nothing in the column
    pulled_ppm: np.ndarray = np.zeros((0, 0, 0))  # how far another ion could have pulled a peak that matters
    mobility: np.ndarray = np.zeros((0, 2))  # (ions, 2): the lowest and highest; only needed in mobility frames

    def windows(self) -> Windows:
        mobility = self.mobility if len(self.mobility) else np.full((len(self.mz), 2), np.nan)
        return Windows(*self[:6], mobility)


class _Peaks(NamedTuple):
    """As in `Scans`."""

    mz: np.ndarray
    intensity: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


def nearest_peaks(scans: Scans, wanted: Wanted) -> tuple[np.ndarray, np.ndarray]:
    """Intensities and errors in ppm (ions, columns, scans). Where the channels of a column are resolved, all count.

    In mobility frames, the sum of the points around each m/z stands for its peak.
    """
    if scans.frames:
        return window_sums(scans, wanted.windows())[:2]
    intensity, error_ppm = np.zeros((2, *wanted.mz.shape, wanted.scan_count.max()), np.float32)
    wanted = wanted._replace(mobility=Wanted._field_defaults["mobility"])
    peaks = _Peaks(scans.mz, scans.intensity, scans.starts, scans.stops)
    _fill(peaks, wanted, np.empty(intensity.shape[2], np.uint64), intensity, error_ppm)
    return intensity, error_ppm


@kernel
def _fill(peaks: _Peaks, wanted: Wanted, places: np.ndarray, intensity: np.ndarray, error_ppm: np.ndarray) -> None:
    """An ion's scans are searched in step and without branches, so that the processor works on several at once.

    `places` has, for each of them, the last peak under the column's m/z, or else its first.
    """
    for ion in range(len(intensity)):
        _find_first_column(peaks, wanted, ion, places)
        for column in range(wanted.column_count[ion]):
            _fill_column(peaks, wanted, ion, column, places, intensity, error_ppm)


@inner_kernel
def _step(mz: np.ndarray, at: np.uint64, stride: int, last: np.uint64, target: float) -> np.uint64:
    """So many peaks further, if the m/z there is still under `target`."""
    probe = min(at + np.uint64(stride), last)
    return at + (probe - at) * np.uint64(mz[probe] < target)


@inner_kernel
def _find_first_column(peaks: _Peaks, wanted: Wanted, ion: int, places: np.ndarray) -> None:
    first, count, left = wanted.first_scan[ion], wanted.scan_count[ion], 0
    starts, stops, target = peaks.starts[first:], peaks.stops[first:], wanted.mz[ion, 0] * (1 - 1e-4)
    for scan in range(count):
        places[scan], left = starts[scan], max(left, stops[scan] - starts[scan])
    while left > 1:
        for scan in range(count):
            if stops[scan] > starts[scan]:
                places[scan] = _step(peaks.mz, places[scan], left // 2, np.uint64(stops[scan] - 1), target)
        left -= left // 2


@inner_kernel
def _fill_column(
    peaks: _Peaks, wanted: Wanted, ion: int, column: int, places: np.ndarray, intensity: np.ndarray,
    error_ppm: np.ndarray,
) -> None:  # fmt: skip
    mz, first, centre = peaks.mz, wanted.first_scan[ion], wanted.mz[ion, column]
    starts, stops, ppm = peaks.starts[first:], peaks.stops[first:], 1e-6 * centre
    low, high = centre + ppm * wanted.low_ppm[ion, column], centre + ppm * wanted.high_ppm[ion, column]
    reach, resolvable = ppm * wanted.reach_ppm[ion], high - low > ppm * _RESOLVABLE_PPM
    heights, errors_ppm = intensity[ion, column], error_ppm[ion, column]
    for scan in range(wanted.scan_count[ion]):
        start, stop = starts[scan], stops[scan]
        if start == stop:
            continue
        at, last = places[scan], np.uint64(stop - 1)
        while at + np.uint64(8) < last and mz[at + np.uint64(8)] < low:
            at += np.uint64(8)
        places[scan] = at = _step(mz, _step(mz, _step(mz, at, 4, last, low), 2, last, low), 1, last, low)
        at = _step(mz, at, 1, last, 2 * low - mz[at])
        found_mz, height = mz[at], np.float64(peaks.intensity[at])
        off = min(abs(found_mz - low), abs(found_mz - high))
        if resolvable and (high - low > reach or _step(mz, at, 1, last, 2 * high - found_mz) != at):
            own_mz, own_intensity = mz[start:stop], peaks.intensity[start:stop]
            found_mz, height, off = _channels_peaks(own_mz, own_intensity, np.int64(at) - start, wanted, ion, column)
        heights[scan], errors_ppm[scan] = (off <= reach) * height, (off <= reach) * (found_mz - centre) / ppm


@inner_kernel
def _channels_peaks(
    mz: np.ndarray, heights: np.ndarray, lowest: int, wanted: Wanted, ion: int, column: int
) -> tuple[float, np.float64, float]:
    """The centroid and the sum of each channel's own peak, and how far off the best of them lies."""
    centre, channels = wanted.mz[ion, column], wanted.channel_ppm.shape[1]
    best, best_off = lowest, np.inf
    for channel in range(channels):
        target = centre * (1 + 1e-6 * wanted.channel_ppm[ion, channel, column])
        if not np.isnan(target):
            at = _nearest(mz, lowest, target)
            if abs(mz[at] - target) < best_off:
                best, best_off = at, abs(mz[at] - target)
    found_mz, height, taken = mz[best], np.float64(heights[best]), 1 << min(best - lowest, 62)
    for channel in range(channels):
        target = centre * (1 + 1e-6 * wanted.channel_ppm[ion, channel, column])
        if not np.isnan(target):
            at, pulled = _nearest(mz, lowest, target), 1e-6 * centre * wanted.pulled_ppm[ion, channel, column]
            off, bit = abs(mz[at] - target), 1 << min(at - lowest, 62)
            # A channel that cannot have merged into the best peak is in its own, even if that is off its mass.
            own = off < 1e-6 * centre * wanted.tolerance_ppm[ion] or off < pulled < abs(mz[best] - target)
            if own and not taken & bit:
                height, taken = height + heights[at], taken | bit
                found_mz += (mz[at] - found_mz) * heights[at] / height
    return found_mz, height, best_off


@inner_kernel
def _nearest(mz: np.ndarray, at: int, target: float) -> int:
    """The peak nearest to `target`, which must be above `mz[at - 1]`."""
    last = len(mz) - 1
    while at < last and mz[np.uint64(at)] < target:
        at += 1
    return at - (at > 0) * (target - mz[np.uint64(max(at - 1, 0))] < mz[np.uint64(at)] - target)
