"""Peak picking in a profile spectrum.

A peak's intensity is the sum of its samples. An Orbitrap samples evenly in frequency, where all peaks are equally
wide, and a TOF's samples count ions, so the sum follows the number of ions at any m/z. An area over m/z would favour
the heavier partner, and a height would lose what fine structure spreads out.

Only points with signal are looked at, so it does not matter whether a file keeps its zeros.
"""

import numpy as np

from tppquant.compiled import kernel
from tppquant.data.spectra import Peaks

_USUAL_FWHM_STEPS = 4.0
_FWHM_PER_SIGMA = 2.3548
_SMOOTH_FROM_FWHM_STEPS = 5.5  # finer sampling than this shows noise as bumps within a peak
_CLOSEST_FWHMS = 0.75  # two tops nearer than this are one peak
_REACH_FWHMS = 1.6  # a sample further than this from every top is background
_SHOULDER_CURVATURE = 0.1  # as a share of what a lone peak of that height would have
_SHARING_ROUNDS = 6
_WIDEST_FWHM_STEPS = 100
_WIDTH_PEAKS = 60  # the strongest, in up to three m/z bands, give the peak width
_SUM, _WEIGHT, _STEP, _MZ, _AREA, _CENTRE = range(1, 7)  # rows of the scratch array


def pick_profile(mz: np.ndarray, intensity: np.ndarray) -> Peaks:
    """`mz` ascends strictly and every intensity is positive."""
    steps = _grid_steps(mz)
    return pick_peaks(mz, intensity, steps, _fwhm_steps(intensity, steps), 2)


def _fwhm_steps(intensity: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The width expected at each point. It is constant on an Orbitrap and grows with m/z on a TOF."""
    tops, widths = _half_height_widths(intensity, steps)
    if not len(tops):
        return np.full(len(steps), _USUAL_FWHM_STEPS)
    areas = intensity[tops] * widths
    strong = np.flatnonzero(areas >= 0.02 * areas.max())
    strong = np.sort(strong[np.argsort(areas[strong], kind="stable")[-_WIDTH_PEAKS:]])
    bands = np.array_split(strong, max(3 * len(strong) // _WIDTH_PEAKS, 1))
    middles = [tops[band[len(band) // 2]] for band in bands]
    return np.interp(np.arange(len(steps)), middles, [np.sort(widths[band])[len(band) // 2] for band in bands])


@kernel
def _grid_steps(mz: np.ndarray) -> np.ndarray:
    """Each point's place on the analyser's sampling grid, which shows where samples were left out."""
    step = np.empty(len(mz))
    bound, bound_mz = np.inf, mz[0]
    for point in range(len(mz) - 1):
        gap = mz[point + 1] - mz[point]
        # Two equal gaps in a row are the grid's step, unless that would have grown faster than on any analyser.
        if point and abs(mz[point] - mz[point - 1] - gap) < 0.15 * gap:
            if gap < 1.5 * bound * (mz[point] / bound_mz) ** 2:
                bound, bound_mz = gap, mz[point]
            else:
                bound *= 1.02  # so that one chance pair of tiny gaps is forgotten
        step[point] = bound
    places = np.zeros(len(mz), np.int64)
    later = np.inf
    for point in range(len(mz) - 2, -1, -1):
        later = min(step[point], 1.5 * later)
        gap = mz[point + 1] - mz[point]
        skipped = gap / later if later < np.inf else 1.0
        places[point] = places[point + 1] - int(min(max(skipped + 0.4, 1.0), 1000.0))
    return places


@kernel
def _half_height_widths(intensity: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tops that fall to half on both sides before anything higher comes, and how wide they are there."""
    tops, widths, count = np.empty(len(steps), np.int64), np.empty(len(steps)), 0
    for top in range(1, len(steps) - 1):
        if intensity[top] <= intensity[top - 1] or intensity[top] < intensity[top + 1]:
            continue
        half, width = 0.5 * intensity[top], 0.0
        for side in range(-1, 2, 2):
            point = top
            while width < _WIDEST_FWHM_STEPS:
                beyond = point + side
                adjacent = 0 <= beyond < len(steps) and steps[beyond] - steps[point] == side
                level = intensity[beyond] if adjacent else 0.0
                if level < half:
                    width += (intensity[point] - half) / (intensity[point] - level)
                    break
                width += 1 if level <= intensity[top] else _WIDEST_FWHM_STEPS
                point = beyond
        if 1.5 < width < _WIDEST_FWHM_STEPS:
            tops[count], widths[count] = top, width
            count += 1
    return tops[:count], widths[:count]


@kernel
def pick_peaks(mz: np.ndarray, intensity: np.ndarray, steps: np.ndarray, fwhm: np.ndarray, least_points: int) -> Peaks:
    """Centroid each stretch of signal that has `least_points`. `steps` and `fwhm` are in steps of the grid."""
    tops = np.empty(len(mz), np.int64)
    peak_mz, peak_intensity = np.empty(len(mz)), np.empty(len(mz), np.float32)
    scratch = np.empty((7, len(mz)))
    count = start = 0
    while start < len(mz):
        stop = start + 1
        while stop < len(mz) and steps[stop] - steps[stop - 1] <= max(1.0, 0.4 * fwhm[stop]):
            stop += 1
        if stop - start >= least_points:
            found = _find_tops(intensity, steps, fwhm, start, stop, scratch[0], tops)
            _share(mz, intensity, steps, fwhm, start, stop, tops[:found], scratch)
            for peak in range(found):
                centre = mz[tops[peak]] + scratch[_MZ, peak] / scratch[_WEIGHT, peak]
                if scratch[_SUM, peak] > 1e-30 and centre > (peak_mz[count - 1] if count else 0.0):
                    peak_mz[count], peak_intensity[count] = centre, scratch[_SUM, peak]
                    count += 1
        start = stop
    return peak_mz[:count].copy(), peak_intensity[:count].copy()


@kernel
def _find_tops(
    intensity: np.ndarray,
    steps: np.ndarray,
    fwhm: np.ndarray,
    start: int,
    stop: int,
    smooth: np.ndarray,
    tops: np.ndarray,
) -> int:
    """Fill `tops` with one point for each concave part of the stretch: a maximum, or a shoulder. Returns how many."""
    for point in range(start, stop):
        smooth[point] = intensity[point]
        if fwhm[point] > _SMOOTH_FROM_FWHM_STEPS:
            radius = 0.6 * fwhm[point]
            total = 0.0
            for other in range(max(start, point - int(radius)), min(stop, point + int(radius) + 1)):
                total += intensity[other] * max(1 - ((steps[other] - steps[point]) / radius) ** 2, 0.0) ** 2
            smooth[point] = total / radius
    count, best, best_bend, highest = 0, -1, 0.0, start
    for point in range(start, stop + 1):
        bend = -1.0
        if point < stop:
            highest = point if smooth[point] > smooth[highest] else highest
            span = max(int(0.25 * fwhm[point]), 1)
            before, after = smooth[max(point - span, start)], smooth[min(point + span, stop - 1)]
            if start < point < stop - 1:
                bend = 2 * smooth[point] - before - after
                needed = _SHOULDER_CURVATURE * smooth[point] * (span * _FWHM_PER_SIGMA / fwhm[point]) ** 2
                if bend > best_bend and (bend > needed or smooth[point] >= max(before, after)):
                    best, best_bend = point, bend
        if bend <= 0 and best >= 0:
            if not count or steps[best] - steps[tops[count - 1]] >= _CLOSEST_FWHMS * fwhm[best]:
                tops[count] = best
                count += 1
            elif smooth[best] > smooth[tops[count - 1]]:
                tops[count - 1] = best
            best, best_bend = -1, 0.0
    if not count:
        tops[0] = highest
    return max(count, 1)


@kernel
def _share(
    mz: np.ndarray,
    intensity: np.ndarray,
    steps: np.ndarray,
    fwhm: np.ndarray,
    start: int,
    stop: int,
    tops: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Divide each sample between the tops on either side as two Gaussians would, refining them in rounds.

    A centre is the mean weighted by squared intensity: exact for a symmetric peak, and little moved by tails.
    """
    for peak in range(len(tops)):
        sums[_AREA, peak], sums[_CENTRE, peak] = intensity[tops[peak]], steps[tops[peak]]
    for _ in range(_SHARING_ROUNDS if len(tops) > 1 else 1):
        for peak in range(len(tops)):
            sums[_SUM, peak] = sums[_STEP, peak] = sums[_MZ, peak] = 0.0
            sums[_WEIGHT, peak] = 1e-200
        right = 0
        for point in range(start, stop):
            while right < len(tops) - 1 and (right == 0 or tops[right] < point):
                right += 1
            left, to_right = max(right - 1, 0), 0.0
            if right:
                from_left, from_right = steps[point] - sums[_CENTRE, left], steps[point] - sums[_CENTRE, right]
                log_odds = 0.5 * (from_right**2 - from_left**2) * (_FWHM_PER_SIGMA / fwhm[point]) ** 2
                to_right = sums[_AREA, right] / (sums[_AREA, right] + sums[_AREA, left] * np.exp(min(log_odds, 50.0)))
            for peak in range(left, right + 1):
                offset = steps[point] - steps[tops[peak]]
                if abs(offset) <= _REACH_FWHMS * fwhm[point] + 1:
                    part = intensity[point] * (1 - to_right if peak == left else to_right)
                    sums[_SUM, peak] += part
                    sums[_WEIGHT, peak] += part * part
                    sums[_STEP, peak] += part * part * offset
                    sums[_MZ, peak] += part * part * (mz[point] - mz[tops[peak]])
        for peak in range(len(tops)):
            sums[_AREA, peak] = sums[_SUM, peak] + 1e-200
            sums[_CENTRE, peak] = steps[tops[peak]] + sums[_STEP, peak] / sums[_WEIGHT, peak]
