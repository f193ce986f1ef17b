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


def nearest_peaks(scans: Scans, wanted: Wanted) -> tuple[np.ndarray, np.ndarray]:
    """Intensities and errors in ppm (ions, columns, scans). Where the channels of a column are resolved, all count.

    In mobility frames, the sum of the points around each m/z stands for its peak.
    """
    if scans.frames:
        return window_sums(scans, wanted.windows())[:2]
    intensity, error_ppm = np.zeros((2, *wanted.mz.shape, wanted.scan_count.max()), np.float32)
    order, wanted = np.argsort(wanted.mz[:, 0]), wanted._replace(mobility=Wanted._field_defaults["mobility"])
    span = wanted.first_scan.min(), (wanted.first_scan + wanted.scan_count).max()
    _fill(scans.mz, scans.intensity, scans.starts, scans.stops, wanted, order, span, intensity, error_ppm)
    return intensity, error_ppm


@kernel
def _fill(
    peak_mz: np.ndarray, peak_intensity: np.ndarray, starts: np.ndarray, stops: np.ndarray,
    wanted: Wanted, order: np.ndarray, span: tuple[int, int], intensity: np.ndarray, error_ppm: np.ndarray,
) -> None:  # fmt: skip
    """Scan by scan and upward in m/z, so that each scan is read once and stays in the processor's cache."""
    for scan in range(*span):
        mz, heights = peak_mz[starts[scan] : stops[scan]], peak_intensity[starts[scan] : stops[scan]]
        for ion in order:
            own_scan = scan - wanted.first_scan[ion]
            if not len(mz) or not 0 <= own_scan < wanted.scan_count[ion]:
                continue
            at = max(np.searchsorted(mz, wanted.mz[ion, 0] * (1 - 1e-4)) - 1, 0)
            for column in range(wanted.column_count[ion]):
                centre = wanted.mz[ion, column]
                ppm = 1e-6 * centre
                low, high = centre + ppm * wanted.low_ppm[ion, column], centre + ppm * wanted.high_ppm[ion, column]
                at = _nearest(mz, at, low)
                found_mz, height = mz[np.uint64(at)], np.float64(heights[np.uint64(at)])
                off = min(abs(found_mz - low), abs(found_mz - high))
                if high - low > ppm * _RESOLVABLE_PPM and (
                    _nearest(mz, at, high) != at or high - low > ppm * wanted.reach_ppm[ion]
                ):
                    found_mz, height, off = _channels_peaks(mz, heights, at, wanted, ion, column)
                within = off <= ppm * wanted.reach_ppm[ion]
                intensity[np.uint64(ion), column, own_scan] = within * height
                error_ppm[np.uint64(ion), column, own_scan] = within * (found_mz - centre) / ppm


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
    while at + 8 <= last:  # counted eight at a time, because a loop of unknown length costs a mispredicted branch
        passed = 0
        for step in range(8):
            passed += mz[np.uint64(at + step)] < target
        at += passed
        if passed < 8:
            break
    while at < last and mz[np.uint64(at)] < target:
        at += 1
    return at - (at > 0) * (target - mz[np.uint64(max(at - 1, 0))] < mz[np.uint64(at)] - target)
