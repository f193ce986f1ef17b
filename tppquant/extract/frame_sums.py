"""Sums the points of mobility frames around each wanted m/z: within an ion's mobilities, or along them."""

from typing import NamedTuple

import numpy as np

from tppquant.parallel.kernels import kernel
from tppquant.spectra.frame_peaks import MZ_WINDOW_SDS
from tppquant.spectra.frames import BUCKET_BITS, MOBILITY_BITS, MOBILITY_MASK, STEP_PPM, Frames, steps_of
from tppquant.spectra.scans import Scans

_SIDE_WINDOWS = 0.5  # of a window's width: the gap before the strips on each side of it, and the width of each


class Windows(NamedTuple):
    """A row for each ion."""

    first_scan: np.ndarray
    scan_count: np.ndarray
    column_count: np.ndarray
    mz: np.ndarray  # (ions, columns), as are the next two
    low_ppm: np.ndarray  # where the channels that share a column lie
    high_ppm: np.ndarray
    mobility: np.ndarray  # (ions, 2): the lowest and the highest; NaN for all


class Sums(NamedTuple):
    intensity: np.ndarray  # float32 (ions, columns, scans), as are the next two
    error_ppm: np.ndarray  # of the points' centre
    clipped: np.ndarray  # bool: a point was as tall as the detector can report
    strays: np.ndarray  # (ions,): how many stray ions a cell holds, by how often the strips beside it are empty


class _Steps(NamedTuple):
    """`Windows`, in the frames' steps of m/z."""

    first_scan: np.ndarray
    scan_count: np.ndarray
    column_count: np.ndarray
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mobility: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, windows: Windows, reach_ppm: float) -> "_Steps":
        centre = steps_of(np.maximum(windows.mz, 1.0))
        low, high = (windows.low_ppm - reach_ppm) / STEP_PPM, (windows.high_ppm + reach_ppm) / STEP_PPM
        mobility = np.where(np.isnan(windows.mobility), (-1e30, 1e30), windows.mobility)
        counts = [np.ascontiguousarray(each, np.int64) for each in windows[:3]]
        places = [np.ascontiguousarray(each, float) for each in (centre, low, high, mobility)]
        return cls._make([*counts, *places, np.argsort(centre[:, 0])])


def reach_ppm(scans: Scans) -> float:
    assert scans.spread
    return MZ_WINDOW_SDS * scans.spread.ppm


def window_sums(scans: Scans, windows: Windows) -> Sums:
    """Every channel of an ion is summed over the same mobilities, so what the window cuts off cannot change a ratio."""
    assert scans.frames
    shape = *windows.mz.shape, int(windows.scan_count.max())
    sums = Sums(np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape, bool), np.zeros(shape[0]))
    span = int(windows.first_scan.min()), int((windows.first_scan + windows.scan_count).max())
    strip = 2 * _SIDE_WINDOWS * reach_ppm(scans) / STEP_PPM
    _sum_windows(scans.frames, _Steps.of(windows, reach_ppm(scans)), span, strip, scans.frames.ceiling(), sums)
    # A strip counts once however much it holds, so that another peptide in it does not pass for many strays.
    strips = 2 * windows.column_count * windows.scan_count
    return sums._replace(strays=-np.log1p(-sums.strays / (strips + 1)) / _SIDE_WINDOWS)


@kernel
def _sum_windows(
    frames: Frames, asked: _Steps, span: tuple[int, int], strip: float, ceiling: float, sums: Sums
) -> None:
    """Frame by frame and upward in m/z, as `nearest_peaks` goes. `sums.strays` counts the strips that hold a point."""
    for scan in range(*span):
        frame = frames.frames[scan]
        starts = frames.bucket_starts[frame.first_start : frame.first_start + frame.buckets + 1]
        places, levels = frames.place[frame.first_point :], frames.level[frame.first_point :]
        for ion in asked.order:
            own_scan = scan - asked.first_scan[ion]
            if not 0 <= own_scan < asked.scan_count[ion]:
                continue
            lowest = (asked.mobility[ion, 0] - frame.lowest_mobility) / frame.mobility_step
            highest = (asked.mobility[ion, 1] - frame.lowest_mobility) / frame.mobility_step
            for column in range(asked.column_count[ion]):
                centre, low, high = asked.centre[ion, column], asked.low[ion, column], asked.high[ion, column]
                first = max((int(centre + low - 2 * strip) >> BUCKET_BITS) - frame.first_bucket, 0)
                last = min((int(centre + high + 2 * strip) >> BUCKET_BITS) - frame.first_bucket + 1, frame.buckets)
                total = moment = tallest = 0.0
                below = above = False
                for bucket in range(first, last):
                    origin = ((frame.first_bucket + bucket) << BUCKET_BITS) - centre
                    for point in range(starts[bucket], starts[bucket + 1]):
                        place = places[np.uint64(point)]
                        if lowest <= (place & MOBILITY_MASK) <= highest:
                            off = origin + (place >> MOBILITY_BITS)
                            height = frame.intensity[levels[np.uint64(point)]] * (low <= off <= high)
                            total, moment, tallest = total + height, moment + height * off, max(tallest, height)
                            below |= strip < low - off < 2 * strip
                            above |= strip < off - high < 2 * strip
                cell = ion, column, own_scan
                sums.intensity[cell], sums.error_ppm[cell] = total, STEP_PPM * moment / (total + 1e-30)
                sums.clipped[cell] = tallest >= ceiling
                sums.strays[ion] += int(below) + int(above)


def mobilograms(
    scans: Scans, windows: Windows, step: float, bins: int, weights: np.ndarray, within_ppm: float | None = None
) -> np.ndarray:
    """(ions, columns, bins): the intensity at each `step` up from an ion's lowest mobility.

    The scans are added up by their `weights` (ions, scans).
    """
    assert scans.frames
    found = np.zeros((*windows.mz.shape, bins), np.float32)
    span = int(windows.first_scan.min()), int((windows.first_scan + windows.scan_count).max())
    asked = _Steps.of(windows, within_ppm or reach_ppm(scans))
    _sum_along(scans.frames, asked, span, step, np.ascontiguousarray(weights, np.float32), found)
    return found


@kernel
def _sum_along(
    frames: Frames, asked: _Steps, span: tuple[int, int], step: float, weights: np.ndarray, found: np.ndarray
) -> None:
    """A point is shared between the two bins around it, or the frames' own steps would show as a ripple."""
    for scan in range(*span):
        frame = frames.frames[scan]
        starts = frames.bucket_starts[frame.first_start : frame.first_start + frame.buckets + 1]
        places, levels = frames.place[frame.first_point :], frames.level[frame.first_point :]
        for ion in asked.order:
            own_scan = scan - asked.first_scan[ion]
            if not 0 <= own_scan < asked.scan_count[ion]:
                continue
            first_bin, per_step = (frame.lowest_mobility - asked.mobility[ion, 0]) / step, frame.mobility_step / step
            for column in range(asked.column_count[ion]):
                centre, low, high = asked.centre[ion, column], asked.low[ion, column], asked.high[ion, column]
                first = max((int(centre + low) >> BUCKET_BITS) - frame.first_bucket, 0)
                last = min((int(centre + high) >> BUCKET_BITS) - frame.first_bucket + 1, frame.buckets)
                for bucket in range(first, last):
                    origin = ((frame.first_bucket + bucket) << BUCKET_BITS) - centre
                    for point in range(starts[bucket], starts[bucket + 1]):
                        place = places[np.uint64(point)]
                        at = first_bin + per_step * (place & MOBILITY_MASK)
                        if low <= origin + (place >> MOBILITY_BITS) <= high and 0 <= at < found.shape[2] - 1:
                            height = weights[ion, own_scan] * frame.intensity[levels[np.uint64(point)]]
                            found[ion, column, int(at)] += height * (1 - at % 1)
                            found[ion, column, int(at) + 1] += height * (at % 1)
