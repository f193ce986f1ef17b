"""A run's centroids sorted for reading along time, each with the part of it that has been explained."""

from typing import NamedTuple

import numpy as np

from tppquant.pairs.components.noise import Noise, above, chemical_floors, estimate_noise
from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.spectra.scans import Scans

BLOCK_SCANS = 16  # few enough for a block to stay in the processor's cache
# `place` is the logarithm of m/z in ppm above the lowest centroid. A centroid lies at the weighted mean of the ions in
# it, so `moment`, the explained ions' heights times their distances from it, tells where the unexplained rest lies.
PEAK = np.dtype([("scan", "i4"), ("place", "f4"), ("height", "f4"), ("explained", "f4"), ("moment", "f4")])


class PeakMap(NamedTuple):
    """Peaks by block of scans, and within a block by bins of `noise.merge_ppm`."""

    peaks: np.ndarray  # PEAK
    bin_starts: np.ndarray  # (blocks, bins + 1)
    floor: np.ndarray  # for each scan
    lowest_mz: float
    highest_mz: float
    noise: Noise


def map_peaks(scans: Scans, tolerance_ppm: float | None = None) -> PeakMap:
    """Needs three scans and at least one centroid."""
    filled = scans.stops > scans.starts
    # Cropped files still state their whole range, so the outermost centroids say what was recorded. The lowest one is
    # taken to have no lighter isotope.
    lowest_mz = max(float(scans.mz[scans.starts[filled]].min()) - 1.1, 1.0)
    highest_mz = max(float(scans.mz[scans.stops[filled] - 1].max()), 1.0) * (1 + 1e-4)
    floor, raised = chemical_floors(scans)
    if raised:
        scans = above(scans, floor)
    noise = estimate_noise(scans, floor, tolerance_ppm)
    peaks = np.zeros(int((scans.stops - scans.starts).sum()), PEAK)
    bins = int(1e6 * np.log(highest_mz / lowest_mz) / noise.merge_ppm) + 3
    bin_starts = np.zeros((-(-len(floor) // BLOCK_SCANS), bins + 1), np.int32)
    run = PeakMap(peaks, bin_starts, floor, lowest_mz, highest_mz, noise)
    _sort_into_bins(run, scans.starts, scans.stops, scans.mz, scans.intensity)
    return run


@kernel
def _sort_into_bins(run: PeakMap, starts: np.ndarray, stops: np.ndarray, mz: np.ndarray, height: np.ndarray) -> None:
    """A counting sort: the first sweep counts, and the second moves each bin's end up as it fills the bin."""
    done = 0
    for block in range(len(run.bin_starts)):
        edges = run.bin_starts[block]
        edges[0] = edges[1] = done
        for filling in range(2):
            for scan in range(block * BLOCK_SCANS, min((block + 1) * BLOCK_SCANS, len(starts))):
                for index in range(starts[scan], stops[scan]):
                    place = 1e6 * np.log(max(mz[index] / run.lowest_mz, 1.0))
                    slot = min(int(place / run.noise.merge_ppm), len(edges) - 3) + 1
                    if filling:
                        peak = run.peaks[edges[slot]]
                        peak.scan, peak.place, peak.height = scan, place, height[index]
                    edges[slot + 1 - filling] += 1
            for slot in range(2, 2 if filling else len(edges)):
                edges[slot] += edges[slot - 1]
        done = edges[-1]


@inner_kernel
def read_trace(run: PeakMap, mz: float, first_scan: int, count: int, found: np.ndarray) -> float:
    """Put the peak nearest to `mz` in each of `count` scans into `found`, or -1; return the place of `mz`."""
    peaks, reach, bins = run.peaks, run.noise.merge_ppm, run.bin_starts.shape[1] - 1
    place = 1e6 * np.log(max(mz, 1e-3) / run.lowest_mz)
    for step in range(count):
        found[step] = -1
    low, high = min(max(int(place / reach) - 1, 0), bins), min(max(int(place / reach) + 2, 0), bins)
    for block in range(first_scan // BLOCK_SCANS, (first_scan + count - 1) // BLOCK_SCANS + 1):
        for index in range(run.bin_starts[block, low], run.bin_starts[block, high]):
            step, distance = peaks[index].scan - first_scan, abs(peaks[index].place - place)
            if not (0 <= step < count and distance < reach):
                continue
            if found[step] < 0 or distance < abs(peaks[found[step]].place - place):
                found[step] = index
    return place
