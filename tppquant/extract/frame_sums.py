"""Sums the points of mobility frames around each wanted m/z: within an ion's mobilities, or along them."""

from typing import NamedTuple

import numpy as np

from tppquant.parallel.kernels import kernel
from tppquant.spectra.frame_peaks import MZ_WINDOW_SDS
from tppquant.spectra.frames import (
    MOBILITY_BITS,
    MOBILITY_MASK,
    STEP_PPM,
    Frames,
    bucket_points,
    buckets_between,
    steps_of,
)
from tppquant.spectra.scans import Scans


class Windows(NamedTuple):
    """A row for each ion."""

    first_scan: np.ndarray
    scan_count: np.ndarray
    column_count: np.ndarray
    mz: np.ndarray  # (ions, columns), as are the next two
    low_ppm: np.ndarray  # where the channels that share a column lie
    high_ppm: np.ndarray
    mobility: np.ndarray  # (ions, 2): the lowest and the highest; NaN for all

    @classmethod
    def around(cls, first_scan: np.ndarray, scan_count: np.ndarray, mz: np.ndarray, mobility: np.ndarray) -> "Windows":
        """Every column is wanted, and holds one channel."""
        return cls(first_scan, scan_count, np.full(len(mz), mz.shape[1]), mz, 0 * mz, 0 * mz, mobility)


class Sums(NamedTuple):
    intensity: np.ndarray  # float32 (ions, columns, scans), as are the next two
    error_ppm: np.ndarray  # of the points' centre
    clipped: np.ndarray  # bool: a point was as tall as the detector can report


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
    span: tuple[int, int]  # of all ions' scans

    @classmethod
    def of(cls, windows: Windows, reach_ppm: float) -> "_Steps":
        centre = steps_of(np.maximum(windows.mz, 1.0))
        low, high = (windows.low_ppm - reach_ppm) / STEP_PPM, (windows.high_ppm + reach_ppm) / STEP_PPM
        mobility = np.where(np.isnan(windows.mobility), (-1e30, 1e30), windows.mobility)
        counts = [np.ascontiguousarray(each, np.int64) for each in windows[:3]]
        places = [np.ascontiguousarray(each, float) for each in (centre, low, high, mobility)]
        span = int(windows.first_scan.min()), int((windows.first_scan + windows.scan_count).max())
        return cls._make([*counts, *places, np.argsort(centre[:, 0]), span])


def reach_ppm(scans: Scans) -> float:
    assert scans.spread
    return MZ_WINDOW_SDS * scans.spread.ppm


def window_sums(scans: Scans, windows: Windows) -> Sums:
    """Every channel of an ion is summed over the same mobilities, so what the window cuts off cannot change a ratio."""
    assert scans.frames
    shape = *windows.mz.shape, int(windows.scan_count.max())
    sums = Sums(np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape, bool))
    _sum_windows(scans.frames, _Steps.of(windows, reach_ppm(scans)), scans.frames.ceiling(), sums)
    return sums


@kernel
def _sum_windows(frames: Frames, asked: _Steps, ceiling: float, sums: Sums) -> None:
    """Frame by frame and upward in m/z, as `nearest_peaks` goes."""
    for scan in range(*asked.span):
        frame = frames.frames[scan]
        places, levels = frames.place[frame.first_point :], frames.level[frame.first_point :]
        for ion in asked.order:
            own_scan = scan - asked.first_scan[ion]
            if not 0 <= own_scan < asked.scan_count[ion]:
                continue
            lowest = (asked.mobility[ion, 0] - frame.lowest_mobility) / frame.mobility_step
            highest = (asked.mobility[ion, 1] - frame.lowest_mobility) / frame.mobility_step
            for column in range(asked.column_count[ion]):
                centre, low, high = asked.centre[ion, column], asked.low[ion, column], asked.high[ion, column]
                total = moment = tallest = 0.0
                for bucket in range(*buckets_between(frames, scan, centre + low, centre + high)):
                    first, stop, origin = bucket_points(frames, scan, bucket)
                    for point in range(first, stop):
                        place = places[np.uint64(point)]
                        off = origin - centre + (place >> MOBILITY_BITS)
                        if lowest <= (place & MOBILITY_MASK) <= highest and low <= off <= high:
                            height = frame.intensity[levels[np.uint64(point)]]
                            total, moment, tallest = total + height, moment + height * off, max(tallest, height)
                cell = ion, column, own_scan
                sums.intensity[cell], sums.error_ppm[cell] = total, STEP_PPM * moment / (total + 1e-30)
                sums.clipped[cell] = tallest >= ceiling


def mobilograms(
    scans: Scans, windows: Windows, step: float, bins: int, weights: np.ndarray, within_ppm: float | None = None
) -> np.ndarray:
    """(ions, columns, bins): the intensity at each `step` up from an ion's lowest mobility.

    The scans are added up by their `weights` (ions, scans).
    """
    assert scans.frames
    found = np.zeros((*windows.mz.shape, bins), np.float32)
    asked = _Steps.of(windows, within_ppm or reach_ppm(scans))
    _sum_along(scans.frames, asked, float(step), np.ascontiguousarray(weights, np.float32), found)
    return found


@kernel
def _sum_along(frames: Frames, asked: _Steps, step: float, weights: np.ndarray, found: np.ndarray) -> None:
    """A point is shared between the two bins around it, or the frames' own steps would show as a ripple."""
    for scan in range(*asked.span):
        frame = frames.frames[scan]
        places, levels = frames.place[frame.first_point :], frames.level[frame.first_point :]
        for ion in asked.order:
            own_scan = scan - asked.first_scan[ion]
            if not 0 <= own_scan < asked.scan_count[ion]:
                continue
            first_bin, per_step = (frame.lowest_mobility - asked.mobility[ion, 0]) / step, frame.mobility_step / step
            for column in range(asked.column_count[ion]):
                centre, low, high = asked.centre[ion, column], asked.low[ion, column], asked.high[ion, column]
                for bucket in range(*buckets_between(frames, scan, centre + low, centre + high)):
                    first, stop, origin = bucket_points(frames, scan, bucket)
                    for point in range(first, stop):
                        place = places[np.uint64(point)]
                        at = first_bin + per_step * (place & MOBILITY_MASK)
                        if low <= origin - centre + (place >> MOBILITY_BITS) <= high and 0 <= at < found.shape[2] - 1:
                            height = weights[ion, own_scan] * frame.intensity[levels[np.uint64(point)]]
                            found[ion, column, int(at)] += height * (1 - at % 1)
                            found[ion, column, int(at) + 1] += height * (at % 1)
