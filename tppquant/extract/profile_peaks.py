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
_AREA_PER_FWHM = 1.0645  # of a Gaussian of height 1
_SMOOTH_FROM_FWHM_STEPS = 5.5  # finer sampling than this shows noise as bumps within a peak
_BRIDGED_FWHMS = 0.4  # a weak TOF peak has empty samples within it
_CLOSEST_FWHMS = 0.75  # two tops nearer than this are one peak
_RESOLVED_FWHMS = 0.9
_REACH_FWHMS = 1.6  # a sample further than this from every top is background
_SHOULDER_CURVATURE = 0.1  # as a share of what a lone peak of that height would have
_SHARING_ROUNDS = 6  # at most
_SETTLED = 0.01
_WIDEST_FWHM_STEPS = 100
_WIDTH_PEAKS = 60  # the strongest, in three m/z bands if there are this many, give the peak width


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
    bands = strong.reshape(3 if len(strong) == _WIDTH_PEAKS else 1, -1)
    middle = bands.shape[1] // 2
    coarse = np.interp(np.arange(0, len(steps), 64), tops[bands[:, middle]], np.sort(widths[bands])[:, middle])
    return np.repeat(coarse, 64)[: len(steps)]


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


def pick_peaks(mz: np.ndarray, intensity: np.ndarray, steps: np.ndarray, fwhm: np.ndarray, least_points: int) -> Peaks:
    """Centroid each stretch of signal that has `least_points`. `steps` and `fwhm` are in steps of the grid."""
    widest = fwhm.max()
    gaps = np.flatnonzero(steps[1:] - steps[:-1] > max(int(_BRIDGED_FWHMS * widest), 1)) + 1
    edges = np.concatenate([[0], gaps, [len(steps)]])
    smooth = _smoothed(intensity, steps, fwhm) if widest > _SMOOTH_FROM_FWHM_STEPS else intensity
    tops, first_tops = _find_tops(smooth, steps, fwhm, edges, least_points)
    return _integrate(mz, intensity, steps, fwhm, edges, tops, first_tops)


@kernel
def _smoothed(intensity: np.ndarray, steps: np.ndarray, fwhm: np.ndarray) -> np.ndarray:
    smooth = np.empty(len(steps), np.float32)
    for point in range(len(steps)):
        radius, total = 0.6 * fwhm[point], 0.0
        for other in range(max(point - int(radius), 0), min(point + int(radius) + 1, len(steps))):
            total += intensity[other] * max(1 - ((steps[other] - steps[point]) / radius) ** 2, 0.0) ** 2
        smooth[point] = total / radius
    return smooth


@kernel
def _find_tops(
    level: np.ndarray, steps: np.ndarray, fwhm: np.ndarray, edges: np.ndarray, least_points: int
) -> tuple[np.ndarray, np.ndarray]:
    """One point for each concave part of a stretch, a maximum or a shoulder; and each stretch's first of them."""
    tops, first_tops, count = np.empty(len(steps), np.int64), np.zeros(len(edges), np.int64), 0
    for stretch in range(len(edges) - 1):
        start, last, first = edges[stretch], edges[stretch + 1] - 1, count
        width = fwhm[start]
        best, best_bend = -1, 0.0
        for point in range(start + 1, last + 1):
            if not point % 64:
                width = fwhm[point]
            span = max(int(0.25 * width), 1)
            before, after = level[max(point - span, start)], level[min(point + span, last)]
            bend = 2 * level[point] - before - after if point < last else 0.0
            if bend > best_bend:
                shoulder = bend * width**2 > _SHOULDER_CURVATURE * level[point] * (span * _FWHM_PER_SIGMA) ** 2
                if shoulder or level[point] >= max(before, after):
                    best, best_bend = point, bend
            elif bend <= 0 and best >= 0:
                if count == first or steps[best] - steps[tops[count - 1]] >= _CLOSEST_FWHMS * width:
                    tops[count] = best
                    count += 1
                elif level[best] > level[tops[count - 1]]:
                    tops[count - 1] = best
                best, best_bend = -1, 0.0
        if count == first and last - start + 1 >= least_points:
            tops[count] = start if level[start] > level[last] else last
            count += 1
        first_tops[stretch + 1] = count
    return tops[:count], first_tops


@kernel
def _integrate(
    mz: np.ndarray,
    intensity: np.ndarray,
    steps: np.ndarray,
    fwhm: np.ndarray,
    edges: np.ndarray,
    tops: np.ndarray,
    first_tops: np.ndarray,
) -> Peaks:
    """Sum each peak's samples. Between two tops a sample is divided as two Gaussians would, refined in rounds.

    A centre is the mean weighted by squared intensity: exact for a symmetric peak, and little moved by tails.
    """
    area, centre, peak_mz = np.empty(len(tops)), np.empty(len(tops)), np.empty(len(tops))
    for peak in range(len(tops)):
        area[peak], centre[peak] = intensity[tops[peak]] * fwhm[tops[peak]] * _AREA_PER_FWHM, steps[tops[peak]]
    to_right = np.empty(len(mz))  # the share of a sample that goes to the top after it
    for stretch in range(len(edges) - 1):
        start, stop, first, after = edges[stretch], edges[stretch + 1], first_tops[stretch], first_tops[stretch + 1]
        for _ in range(_SHARING_ROUNDS):
            settled = True
            for left in range(first, after - 1):
                slope = (centre[left + 1] - centre[left]) * (_FWHM_PER_SIGMA / fwhm[tops[left]]) ** 2
                middle, log_odds = 0.5 * (centre[left] + centre[left + 1]), np.log(area[left] / area[left + 1])
                # The outer flanks of a stretch are shared too: a strong peak reaches past its shoulder.
                for point in range(tops[left] if left > first else start, tops[left + 1] if left < after - 2 else stop):
                    exponent = log_odds + slope * (middle - steps[point])
                    to_right[point] = 1 / (1 + np.exp(exponent)) if abs(exponent) < 9 else exponent < 0
            for peak in range(first, after):
                top = tops[peak]
                own_from = start if peak == first else stop if peak == after - 1 else top
                reach = _REACH_FWHMS * fwhm[top] + 1
                low, high = tops[peak - 1] if peak > first + 1 else start, tops[peak + 1] if peak < after - 2 else stop
                total, weight, step_moment, mz_moment = 1e-30, 1e-200, 0.0, 0.0
                for point in range(low, high):
                    offset = steps[point] - steps[top]
                    if abs(offset) <= reach:
                        part = np.float64(intensity[point])
                        if after - first > 1:
                            part *= to_right[point] if point < own_from else 1 - to_right[point]
                        total += part
                        weight += part * part
                        step_moment += part * part * offset
                        mz_moment += part * part * (mz[point] - mz[top])
                settled &= abs(total - area[peak]) < _SETTLED * total
                area[peak], centre[peak] = total, steps[top] + step_moment / weight
                peak_mz[peak] = mz[top] + mz_moment / weight
            if settled or after - first < 2:
                break
        if after > first:
            area[first] += _lost_tail(intensity[start], centre[first] - steps[start], fwhm[start])
            area[after - 1] += _lost_tail(intensity[stop - 1], steps[stop - 1] - centre[after - 1], fwhm[stop - 1])
    count = min(len(tops), 1)
    for peak in range(1, len(tops)):
        last = count - 1
        # Noise can put two tops on one peak. Their centres then end up closer than the instrument resolves.
        if centre[peak] - centre[last] < _RESOLVED_FWHMS * fwhm[tops[peak]] or peak_mz[peak] <= peak_mz[last]:
            area[last] += area[peak]
            centre[last] += (centre[peak] - centre[last]) * area[peak] / area[last]
            peak_mz[last] += max(peak_mz[peak] - peak_mz[last], 0.0) * area[peak] / area[last]
        else:
            area[count], centre[count], peak_mz[count] = area[peak], centre[peak], peak_mz[peak]
            count += 1
    return peak_mz[:count], area[:count].astype(np.float32)


@kernel
def _lost_tail(edge: float, steps_out: float, fwhm: float) -> float:
    """Instruments blank what falls under a threshold, which would cost a weak peak more than a strong one."""
    if steps_out < 0.35 * fwhm or steps_out > 1.2 * fwhm:
        return 0.0  # not the flank of a peak, or nothing left of it
    rate = (_FWHM_PER_SIGMA / fwhm) ** 2
    ratio = np.exp(-rate * (steps_out + 0.5))
    return edge * ratio / (1 - ratio / (1 + rate + rate**2))
