"""A run's centroids sorted for reading along time, each with the part of it that has been explained."""

from typing import NamedTuple

import numpy as np

from tppquant.compiled import kernel
from tppquant.data.scans import Scans
from tppquant.discovery.noise import Noise, estimate_noise
from tppquant.extract.instrument import noise_floors

# `place` is the logarithm of m/z in ppm above the lowest centroid. A centroid lies at the weighted mean of the ions in
# it, so `moment`, the explained ions' heights times their distances from it, tells where the unexplained rest lies.
PEAK = np.dtype([("scan", "i4"), ("place", "f4"), ("height", "f4"), ("explained", "f4"), ("moment", "f4")])


class PeakMap(NamedTuple):
    """Peaks in narrow bins of m/z, and by scan within a bin."""

    peaks: np.ndarray  # PEAK
    bin_starts: np.ndarray
    floor: np.ndarray  # for each scan
    lowest_mz: float
    highest_mz: float
    noise: Noise


def map_peaks(scans: Scans, tolerance_ppm: float | None = None) -> PeakMap:
    """Needs three scans and at least one centroid."""
    floor = noise_floors(scans)
    noise = estimate_noise(scans, floor, tolerance_ppm)
    filled = scans.stops > scans.starts
    lowest_mz, highest_mz = scans.mz[scans.starts[filled]].min(), scans.mz[scans.stops[filled] - 1].max()
    lowest_mz, highest_mz = max(float(lowest_mz), 1.0) * (1 - 1e-5), max(float(highest_mz), 1.0) * (1 + 1e-5)
    peaks = np.zeros(int((scans.stops - scans.starts).sum()), PEAK)
    bin_starts = np.zeros(int(1e6 * np.log(highest_mz / lowest_mz) / (2 * noise.merge_ppm)) + 4, np.int64)
    peak_map = PeakMap(peaks, bin_starts, floor, lowest_mz, highest_mz, noise)
    _sort_into_bins(peak_map, scans.starts, scans.stops, scans.mz, scans.intensity)
    return peak_map


@kernel
def _sort_into_bins(run: PeakMap, starts: np.ndarray, stops: np.ndarray, mz: np.ndarray, height: np.ndarray) -> None:
    """A counting sort: the first sweep counts, and the second moves each bin's start up as it fills the bin before."""
    bin_starts, width = run.bin_starts, 2 * run.noise.merge_ppm
    for filling in range(2):
        for scan in range(len(starts)):
            for index in range(starts[scan], stops[scan]):
                place = np.float32(1e6 * np.log(max(mz[index] / run.lowest_mz, 1.0)))
                slot = int(place / width) + 1
                if filling:
                    peak = run.peaks[bin_starts[slot]]
                    peak.scan, peak.place, peak.height = scan, place, height[index]
                    bin_starts[slot] += 1
                else:
                    bin_starts[slot + 1] += 1
        if not filling:
            for slot in range(1, len(bin_starts)):
                bin_starts[slot] += bin_starts[slot - 1]


@kernel
def read_trace(run: PeakMap, mz: float, first_scan: int, count: int, found: np.ndarray) -> float:
    """Put the peak nearest to `mz` in each of `count` scans into `found`, or -1; return the place of `mz`."""
    peaks, reach = run.peaks, run.noise.merge_ppm
    place = 1e6 * np.log(max(mz, 1e-3) / run.lowest_mz)
    for step in range(count):
        found[step] = -1
    first_bin = int((place - reach) / (2 * reach))
    for slot in range(max(first_bin, 0), min(first_bin + 2, len(run.bin_starts) - 1)):
        low, stop = run.bin_starts[slot], run.bin_starts[slot + 1]
        high = stop
        while low < high:
            middle = (low + high) >> 1
            if peaks[middle].scan < first_scan:
                low = middle + 1
            else:
                high = middle
        while low < stop and peaks[low].scan < first_scan + count:
            step, distance = peaks[low].scan - first_scan, abs(peaks[low].place - place)
            if distance < reach and (found[step] < 0 or distance < abs(peaks[found[step]].place - place)):
                found[step] = low
            low += 1
    return place
