"""Peaks in m/z and mobility at once, and what they show of the instrument: how widely one kind of ion spreads."""

from typing import NamedTuple

import numpy as np

from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.spectra.frames import BUCKET_BITS, MOBILITY_BITS, MOBILITY_MASK, STEP_PPM, Frames, mz_at
from tppquant.table import in_ranges

MZ_WINDOW_SDS, MOBILITY_WINDOW_SDS = 2.5, 2.0  # to each side: the points that count as one peak's
_CLIMBING_SDS, _CLIMBS = 1.5, 3
_TALLEST_SEEDS, _LEAST_POINTS = 4000, 3.0

# Resolving powers of about 40,000 and 100. A narrower window would cut into the errors of calibration.
_LEAST_SD_PPM, _LEAST_MOBILITY_CV = 10.0, 0.0042
_CENTROID_MOBILITY_CV = 0.008  # a converter's centroids have no spread, but a neighbour that merged with one moves it
_USUAL_SD_PPM, _USUAL_MOBILITY_CV = 12.0, 0.01  # where the estimates start
_SAMPLED_FRAMES, _SAMPLED_SEEDS = 12, 4000
_CLEAR_POINTS = 20.0  # the height of a peak that shows its widths, in median points
_SINGLE_POINTS = 2.0  # a point up to this is one ion
_FEWEST_POINTS = 5  # of a clear peak whose ions were counted
_REACH_SDS, _BINS, _ROUNDS = 6.0, 24, 12


class Spread(NamedTuple):
    """The standard deviations of the ions of one kind."""

    ppm: float
    mobility: float
    counted: bool  # the points are single ions, and not centroids above a threshold


class FramePeaks(NamedTuple):
    """In order of m/z."""

    mz: np.ndarray
    intensity: np.ndarray  # float32, as is the next
    mobility: np.ndarray


def tallest_peaks(frames: Frames, row: int, spread: Spread) -> FramePeaks:
    """Enough to follow the spray by."""
    frame = frames.frames[row]
    least_intensity = min(_LEAST_POINTS * spread.counted * frame["median_intensity"], frame["intensity"][-1] / 2)
    return pick_peaks(frames, row, spread, least_intensity, _TALLEST_SEEDS)


def pick_peaks(frames: Frames, row: int, spread: Spread, least_intensity: float, most_seeds: int | None) -> FramePeaks:
    """Those of one frame that grow from its `most_seeds` tallest points, or from all."""
    frame = frames.frames[row]
    level = frames.level[frame["first_point"] : frame["first_point"] + frame["points"]]
    seeds = np.argsort(~level, kind="stable")[:most_seeds]
    sds = spread.ppm / STEP_PPM, spread.mobility / float(frame["mobility_step"])
    found = np.empty((len(seeds), 3))
    count = _pick(frames, row, seeds, sds, float(least_intensity), np.zeros(len(level), bool), found)
    step, mobility_step, intensity = found[np.argsort(found[:count, 0], kind="stable")].T
    mobility = frame["lowest_mobility"] + frame["mobility_step"] * mobility_step
    return FramePeaks(mz_at(step), intensity.astype(np.float32), mobility.astype(np.float32))


@kernel
def _pick(
    frames: Frames, row: int, seeds: np.ndarray, sds: tuple[float, float], least: float, taken: np.ndarray,
    found: np.ndarray,
) -> int:  # fmt: skip
    """Each seed climbs to a top. One that ends among the points of an earlier peak was only on its flank."""
    frame, count = frames.frames[row], 0
    starts = frames.bucket_starts[frame.first_start : frame.first_start + frame.buckets + 1]
    near, window = (
        (_CLIMBING_SDS * sds[0], _CLIMBING_SDS * sds[1]),
        (MZ_WINDOW_SDS * sds[0], MOBILITY_WINDOW_SDS * sds[1]),
    )
    for seed in seeds:
        if taken[seed]:
            continue
        bucket, place = np.searchsorted(starts, seed + 1) - 1, frames.place[frame.first_point + seed]
        at = (
            float(((frame.first_bucket + bucket) << BUCKET_BITS) + (place >> MOBILITY_BITS)),
            float(place & MOBILITY_MASK),
        )
        at, whole, free = _around(frames, row, at, window, taken, False)
        if free < least:
            continue
        for _ in range(_CLIMBS):
            at = _around(frames, row, at, near, taken, False)[0]
        _, whole, free = _around(frames, row, at, window, taken, False)
        if free >= max(least, whole / 2):
            centre = _around(frames, row, at, window, taken, True)[0]
            found[count, 0], found[count, 1], found[count, 2] = centre[0], at[1], free
            count += 1
    return count


@inner_kernel
def _around(
    frames: Frames, row: int, at: tuple[float, float], reach: tuple[float, float], taken: np.ndarray, take: bool
) -> tuple[tuple[float, float], float, float]:
    """The centre of the points within reach, in steps of m/z and mobility; their sum; and that of those not taken."""
    frame = frames.frames[row]
    whole = free = mz_moment = mobility_moment = 0.0
    low = max((int(at[0] - reach[0]) >> BUCKET_BITS) - frame.first_bucket, 0)
    high = min((int(at[0] + reach[0]) >> BUCKET_BITS) - frame.first_bucket + 1, frame.buckets)
    for bucket in range(low, high):
        origin, start = ((frame.first_bucket + bucket) << BUCKET_BITS) - at[0], frame.first_start + bucket
        for point in range(frames.bucket_starts[start], frames.bucket_starts[start + 1]):
            place = frames.place[frame.first_point + point]
            mz_off, mobility_off = origin + (place >> MOBILITY_BITS), (place & MOBILITY_MASK) - at[1]
            if abs(mobility_off) <= reach[1] and abs(mz_off) <= reach[0]:
                height = frame.intensity[frames.level[frame.first_point + point]]
                whole, free = whole + height, free + height * (not taken[point])
                mz_moment, mobility_moment = mz_moment + height * mz_off, mobility_moment + height * mobility_off
                taken[point] |= take
    return (at[0] + mz_moment / (whole + 1e-30), at[1] + mobility_moment / (whole + 1e-30)), whole, free


def estimate_spread(frames: Frames) -> Spread:
    """From the points around the clear peaks of some frames. It needs no identification."""
    rows = np.flatnonzero(frames.frames["points"])
    rows = np.unique(rows[np.linspace(0, len(rows) - 1, min(_SAMPLED_FRAMES, len(rows))).astype(int)])
    typical = max(float(np.mean(np.abs(frames.mobility_range()))), 1e-6)
    spread = Spread(_USUAL_SD_PPM, _USUAL_MOBILITY_CV * typical, True)
    for _ in range(2 * bool(len(rows))):
        parts = [_about_peaks(frames, row, spread) for row in rows.tolist()]
        sizes, ppm, mobility, height = (np.concatenate(each) for each in zip(*parts, strict=True))
        if not len(sizes):
            break
        peak, on_mass = np.repeat(np.arange(len(sizes)), sizes), np.abs(ppm) < MZ_WINDOW_SDS * spread.ppm
        on_mobility = np.abs(mobility) < MOBILITY_WINDOW_SDS * spread.mobility
        counted = bool(np.median(np.bincount(peak, on_mass & on_mobility, len(sizes))) >= _FEWEST_POINTS)
        single = on_mobility & (height < _SINGLE_POINTS)
        sd_ppm = _sd_over_strays(ppm[single], spread.ppm) if counted else 0.0
        sd_mobility = np.median(_gaussian_sds(mobility, height * on_mass, peak, spread.mobility))
        least_mobility = (_LEAST_MOBILITY_CV if counted else _CENTROID_MOBILITY_CV) * typical
        spread = Spread(max(float(sd_ppm), _LEAST_SD_PPM), max(float(sd_mobility), least_mobility), counted)
    return spread


def _about_peaks(frames: Frames, row: int, spread: Spread) -> tuple[np.ndarray, ...]:
    """How many points lie around each clear peak; and for each of those its two distances, and its relative height."""
    unit = float(frames.frames["median_intensity"][row])
    peaks, (mz, intensity, mobility) = (
        pick_peaks(frames, row, spread, _CLEAR_POINTS * unit, _SAMPLED_SEEDS),
        frames.points(row),
    )
    order = np.argsort(mz, kind="stable")
    low, high = (np.searchsorted(mz[order], peaks.mz * (1 + side * 1e-6 * _REACH_SDS * spread.ppm)) for side in (-1, 1))
    peak, at = in_ranges(low, high)
    point = order[at]
    return (
        high - low,
        1e6 * (mz[point] / peaks.mz[peak] - 1),
        mobility[point] - peaks.mobility[peak],
        intensity[point] / unit,
    )


def _sd_over_strays(ppm: np.ndarray, start: float) -> float:
    """Stray ions lie evenly around the peaks. The lowest stretch shows how many, since tall peaks also ring."""
    counts, edges = np.histogram(ppm, start * np.linspace(-_REACH_SDS, _REACH_SDS, _BINS + 1))
    middles = (edges[1:] + edges[:-1]) / 2
    own = counts - np.quantile(counts, 0.1)
    return float(_gaussian_sds(middles, own, np.zeros(_BINS, np.int64), start)[0])


def _gaussian_sds(distance: np.ndarray, weight: np.ndarray, group: np.ndarray, start: float) -> np.ndarray:
    """Of each group's core. Seen through a Gaussian of its own width, a Gaussian has half its variance."""
    variance = np.full(group.max(initial=0) + 1, start**2)
    for _ in range(_ROUNDS):
        seen = weight * np.exp(-(distance**2) / (2 * variance[group]))
        variance = 2 * np.bincount(group, seen * distance**2) / (np.bincount(group, seen) + 1e-30)
        variance = np.clip(variance, (start / 100) ** 2, (3 * start) ** 2)
    return np.sqrt(variance)
