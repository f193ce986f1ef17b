"""A run's centroids sorted for reading along time: where a peak begins and ends, and which traces elute together."""

import math
from typing import NamedTuple

import numpy as np

from tppquant.pairs.components.noise import Noise, estimate_noise, without_noise
from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.spectra.scans import Scans

BLOCK_SCANS = 16  # few enough for a block to stay in the processor's cache
# `place` is the logarithm of m/z in ppm above the lowest centroid. A centroid lies at the weighted mean of the ions in
# it, so `moment`, the explained ions' heights times their distances from it, tells where the unexplained rest lies.
PEAK = np.dtype([("scan", "i4"), ("place", "f4"), ("height", "f4"), ("explained", "f4"), ("moment", "f4")])
_SAMPLED_PEAKS = 600
_WIDEST_SCANS = 150
MODEL_ERROR = 0.12  # how far an averagine isotope that has been subtracted may be from the true one
CORE = 0.15  # an elution is compared where it is above this share of its apex


class PeakMap(NamedTuple):
    """Peaks, each with its explained part, by block of scans and within a block by bins of `noise.merge_ppm`."""

    peaks: np.ndarray  # PEAK
    bin_starts: np.ndarray  # (blocks, bins + 1)
    floor: np.ndarray  # for each scan
    lowest_mz: float
    highest_mz: float
    noise: Noise
    mobility: np.ndarray  # float32, for each peak; empty in a run without
    mobility_reach: float  # how far from an ion's mobility its peaks may lie


def map_peaks(scans: Scans, tolerance_ppm: float | None = None) -> PeakMap:
    """Needs three scans and at least one centroid."""
    filled = scans.stops > scans.starts
    # Cropped files still state their whole range, so the outermost centroids say what was recorded. The lowest one is
    # taken to have no lighter isotope.
    lowest_mz = max(float(scans.mz[scans.starts[filled]].min()) - 1.1, 1.0)
    highest_mz = max(float(scans.mz[scans.stops[filled] - 1].max()), 1.0) * (1 + 1e-4)
    scans, floor = without_noise(scans)
    noise = estimate_noise(scans, floor, tolerance_ppm)
    peaks = np.zeros(int((scans.stops - scans.starts).sum()), PEAK)
    bins = int(1e6 * np.log(highest_mz / lowest_mz) / noise.merge_ppm) + 3
    bin_starts = np.zeros((math.ceil(len(floor) / BLOCK_SCANS), bins + 1), np.int32)
    run = PeakMap(peaks, bin_starts, floor, lowest_mz, highest_mz, noise, np.zeros(0, np.float32), 0.0)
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
def mobility_of(run: PeakMap, peak: int) -> float:
    return float(run.mobility[peak]) if len(run.mobility) else 0.0


@inner_kernel
def read_trace(run: PeakMap, mz: float, mobility: float, first_scan: int, count: int, found: np.ndarray) -> float:
    """Put the nearest peak in each of `count` scans into `found`, or -1; return the place of `mz`."""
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
            if len(run.mobility):
                rival = _apart(run, found[step], place, mobility) if found[step] >= 0 else 2.0
                if (
                    abs(run.mobility[index] - mobility) < run.mobility_reach
                    and _apart(run, index, place, mobility) < rival
                ):
                    found[step] = index
            elif found[step] < 0 or distance < abs(peaks[found[step]].place - place):
                found[step] = index
    return place


@inner_kernel
def _apart(run: PeakMap, peak: int, place: float, mobility: float) -> float:
    """The squared distance, with each reach as 1."""
    in_mz = (run.peaks[peak].place - place) / run.noise.merge_ppm
    return in_mz**2 + ((run.mobility[peak] - mobility) / run.mobility_reach) ** 2


def estimate_width_scans(run: PeakMap) -> float:
    """The median width at half height of the traces on whose top a strong centroid sits."""
    peaks = run.peaks
    sample = np.arange(0, len(peaks), max(1, len(peaks) // (10 * _SAMPLED_PEAKS)))
    sample = sample[np.argsort(-peaks["height"][sample], kind="stable")[: max(20, len(sample) // 10)]]
    traces = np.full((len(sample), 2 * _WIDEST_SCANS + 1), np.nan)
    _read_traces(run, sample, traces, np.empty(traces.shape[1], np.int64))
    # The median of three bridges a dropout and cuts a spike; a peak that the run's end cuts off ends there.
    level = np.sort([traces[:, :-2], traces[:, 1:-1], traces[:, 2:]], axis=0)[1]
    middle = _WIDEST_SCANS - 1
    high = level >= 0.5 * level[:, [middle]]
    before, after = (np.logical_and.accumulate(side, axis=1) for side in (high[:, middle::-1], high[:, middle:]))
    inside = np.concatenate([before[:, :0:-1], after], axis=1)
    on_top = np.where(inside, level, 0).max(axis=1) < 1.4 * level[:, middle]
    widths = inside.sum(axis=1)[on_top & ~before[:, -1] & ~after[:, -1]]
    return max(float(np.median(widths)), 2.0) if len(widths) else float(min(len(run.floor), _WIDEST_SCANS / 3))


@kernel
def _read_traces(run: PeakMap, sample: np.ndarray, traces: np.ndarray, found: np.ndarray) -> None:
    for row in range(len(sample)):
        peak = run.peaks[sample[row]]
        first = max(peak.scan - _WIDEST_SCANS, 0)
        count = min(peak.scan + _WIDEST_SCANS + 1, len(run.floor)) - first
        read_trace(run, run.lowest_mz * np.exp(1e-6 * peak.place), mobility_of(run, sample[row]), first, count, found)
        for step in range(count):
            height = run.peaks[found[step]].height if found[step] >= 0 else 0.0
            traces[row, first + step - peak.scan + _WIDEST_SCANS] = height


class Cell(NamedTuple):
    """What is left of one centroid for an ion at a given place."""

    height: float  # 0 unless the rest of the centroid is real and lies at that place
    variance: float
    error_ppm: float
    variance_ppm: float
    room: float  # the most that the ion could have here, hidden in other ions or under the floor


class Match(NamedTuple):
    """A trace beside an elution whose apex is 1."""

    height: float
    variance: float  # relative
    error_ppm: float
    variance_ppm: float
    shape_odds: float  # how much likelier its shape is for an ion with this elution than for another
    coverage: float  # the share of the elution in which the trace is at the right mass
    room: float


NO_MATCH = Match(0.0, 1.0, 0.0, 1.0, 0.0, 0.0, np.inf)


@inner_kernel
def read_cell(peaks: np.ndarray, index: int, place: float, floor: float, noise: tuple) -> Cell:
    scatter_ppm, weak_scatter_ppm, cv, shot, merge_ppm, _ = noise
    if index < 0:
        return Cell(0.0, floor * floor, 0.0, 1.0, 1.3 * floor)
    peak = peaks[index]
    whole, rest = float(peak.height), float(peak.height - peak.explained)
    variance = cv * cv * whole * whole + shot * floor * whole + (MODEL_ERROR * peak.explained) ** 2
    variance_ppm = scatter_ppm**2 + weak_scatter_ppm**2 * floor / whole
    distance = peak.place - place
    # An ion far from a centroid can be only a small part of it, or it would have pulled the centroid nearer.
    pull = max(0.0, distance * distance - 9 * variance_ppm) / merge_ppm**2
    room = max(min(rest + np.sqrt(variance), 1.1 * whole * (1 - 0.8 * np.sqrt(pull))), 1.3 * floor)
    if rest < 2 * MODEL_ERROR * peak.explained:
        return Cell(0.0, variance, 0.0, 1.0, room)
    error_ppm = distance - peak.moment / rest
    variance_ppm = variance_ppm * (whole / rest) ** 2 + (scatter_ppm * peak.explained / rest) ** 2
    at_place = error_ppm * error_ppm < 10 * (variance_ppm + 2 * scatter_ppm**2)
    return Cell(rest if at_place else 0.0, variance, error_ppm, variance_ppm, room)


@inner_kernel
def match_trace(
    run: PeakMap, mz: float, mobility: float, first_scan: int, shape: np.ndarray, found: np.ndarray
) -> Match:
    """Compare the unexplained signal at `mz` with the elution `shape`, which starts at `first_scan`."""
    if not run.lowest_mz < mz < run.highest_mz:
        return NO_MATCH
    place = read_trace(run, mz, mobility, first_scan, len(shape), found)
    peaks, floor = run.peaks, run.floor
    cross = own = squares = noise = weights = errors = cells = 0.0
    least = second_least = np.inf
    for step in range(len(shape)):
        share = shape[step]
        if share < CORE:
            found[step] = 0
            continue
        cell = read_cell(peaks, found[step], place, floor[first_scan + step], run.noise)
        room = cell.room / share
        least, second_least = min(least, room), min(second_least, max(least, room))
        found[step] = 0 if cell.height > 0 else -1
        if cell.height > 0:
            cross += cell.height * share
            own += share * share
            squares += cell.height**2
            noise += cell.variance
            weights += share / cell.variance_ppm
            errors += share * cell.error_ppm / cell.variance_ppm
            cells += 1
    room = second_least if len(shape) >= 6 and second_least < np.inf else least  # one scan may have dropped out
    if cells < 2:
        return Match(0.0, 1.0, 0.0, 1.0, 0.0, 0.0, room)
    height, missed = cross / own, 0.0
    for step in range(len(shape)):
        if found[step] < 0 and height * shape[step] > 1.5 * floor[first_scan + step]:
            missed += shape[step] ** 2
    # Unrelated peaks differ in time and width, so their misfit fills a disc, of which true isotopes take a spot.
    misfit = max(1 - height * cross / squares, 0.0) * cells / (cells - 1)
    spot = 0.003 + noise / squares + 0.15 / cells**2
    outside = 1 + (misfit / (2 * spot)) ** 2
    shape_odds = 0.25 / (spot * outside * np.sqrt(outside))
    variance_ppm = 1 / weights + run.noise.scatter_ppm**2
    coverage = own / (own + missed)
    return Match(height, noise / squares / cells, errors / weights, variance_ppm, shape_odds, coverage, room)


@inner_kernel
def cut_peak(
    trace: np.ndarray, start: int, floor: float, cv: float, rounds: int, smooth: np.ndarray
) -> tuple[int, int, int]:
    """The first, top and last step of the peak that `start` lies on. It ends at the noise or in a valley."""
    count = len(trace)
    for step in range(count):
        smooth[step] = trace[step]
        if 0 < step < count - 1 and trace[step] == 0:  # a dropout is no valley
            smooth[step] = min(trace[step - 1], trace[step + 1])
    for _ in range(rounds):
        before = smooth[0]
        for step in range(count):
            here = smooth[step]
            smooth[step] = (before + 2 * here + smooth[min(step + 1, count - 1)]) / 4
            before = here
    top, first, last = start, start, start
    for sweep in range(3):  # left, right and left again, since a higher top on the right can move the left end
        direction = 1 if sweep == 1 else -1
        step = lowest = top
        while 0 <= step + direction < count:
            step += direction
            in_valley = smooth[lowest] < smooth[top] / (1 + 3.3 * cv)
            if in_valley and smooth[step] > (1 + 2.5 * cv) * smooth[lowest] + 0.5 * floor:
                break
            if smooth[step] > smooth[top]:
                top = lowest = step
            elif smooth[step] < smooth[lowest]:
                lowest = step
                if smooth[step] < 0.3 * floor:
                    break
        first, last = (lowest, last) if direction < 0 else (first, lowest)
    return first, top, max(last, top)
