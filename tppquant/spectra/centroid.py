"""From the points of one spectrum, in whatever mode and order, to its centroids.

A profile peak's intensity is the sum of its samples. An Orbitrap samples evenly in frequency, where all peaks are
equally wide, and a TOF's samples count ions, so the sum follows the number of ions at any m/z. An area over m/z would
favour the heavier partner, and a height would lose what fine structure spreads out.

Only points with signal are looked at, so it does not matter whether a file keeps its zeros.
"""

from typing import NamedTuple

import numpy as np

from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.robust import FWHM_PER_SIGMA
from tppquant.spectra.records import Peaks

_STRETCHES = 16  # the highest point of each votes on the spectrum's mode
# By declared mode: the share of the vote that makes it profile, and the widest m/z step that counts as sampling.
# Files do mislabel spectra, so a declaration only sets the burden of proof.
_PROFILE_TEST = {True: (0.9, 0.05), None: (0.5, 0.12), False: (0.1, 0.3)}
_LEAST_POINTS_TO_OVERRULE = 4 * _STRETCHES
_MOBILITY_STEP = 6e-6  # a frame is summed onto a grid about as fine as a TOF's own
_MOBILITY_FWHM_STEPS = 6.0

_USUAL_FWHM_STEPS = 4.0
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


class _Samples(NamedTuple):
    mz: np.ndarray
    intensity: np.ndarray
    steps: np.ndarray
    fwhm: np.ndarray
    to_right: np.ndarray  # the share that goes to the right one of the two peaks around it


class _Picked(NamedTuple):
    tops: np.ndarray  # points
    area: np.ndarray
    centre: np.ndarray  # in steps
    mz: np.ndarray


class _Stretch(NamedTuple):
    """Unbroken signal: its first and last point, and its first and last peak."""

    start: int
    end: int
    first: int
    last: int


def centroids(mz: np.ndarray, intensity: np.ndarray, centroided: bool | None, mobility: bool = False) -> Peaks:
    """Ascending float64 m/z and positive float32 intensities. A mobility frame is summed over its mobilities."""
    with np.errstate(all="ignore"):  # the kernels are compiled for one layout: contiguous, aligned and writable
        mz, intensity = np.require(mz, np.float64, ["C", "A", "W"]), np.require(intensity, np.float32, ["C", "A", "W"])
    kept_mz, kept_intensity, ascending = _signal(mz, intensity)
    if not ascending:
        order = np.argsort(mz, kind="stable")
        kept_mz, kept_intensity, _ = _signal(mz[order], intensity[order])
    mz, intensity = kept_mz, kept_intensity
    if len(mz) < 3:
        return mz, intensity
    if mobility:
        return _summed_frame(mz, intensity)
    needed, widest_step = _PROFILE_TEST[centroided]
    too_few_to_overrule = centroided and len(mz) < _LEAST_POINTS_TO_OVERRULE
    if too_few_to_overrule or _profile_vote(mz, intensity, widest_step) < needed:
        return mz, intensity
    steps = _grid_steps(mz)
    return _pick_peaks(mz, intensity, steps, _fwhm_steps(intensity, steps), 2)


def _summed_frame(mz: np.ndarray, intensity: np.ndarray) -> Peaks:
    steps, cell = np.unique(np.rint(np.log(mz) / _MOBILITY_STEP).astype(np.int64), return_inverse=True)
    total = np.bincount(cell, intensity)
    mean_mz = np.bincount(cell, mz * intensity) / total
    return _pick_peaks(mean_mz, total.astype(np.float32), steps, np.full(len(steps), _MOBILITY_FWHM_STEPS), 1)


@kernel
def _signal(mz: np.ndarray, intensity: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The points that hold signal, those at one m/z added up, and whether they are in order."""
    kept_mz, kept_intensity = np.empty(len(mz)), np.empty(len(mz), np.float32)
    count, previous, ascending = 0, 0.0, True
    for point in range(len(mz)):
        if 0 < intensity[point] < 1e30 and 0 < mz[point] < 1e9:
            if mz[point] == previous:
                kept_intensity[count - 1] += intensity[point]
            else:
                ascending &= mz[point] > previous
                kept_mz[count] = previous = mz[point]
                kept_intensity[count] = intensity[point]
                count += 1
    return kept_mz[:count], kept_intensity[:count], ascending


@kernel
def _profile_vote(mz: np.ndarray, intensity: np.ndarray, widest_step: float) -> float:
    """How far the tall points are tops of sampled peaks: with close, evenly spaced neighbours, one of them high."""
    size = max(len(mz) // _STRETCHES, 8)
    ayes = total = 0.0
    for start in range(1, len(mz) - 1, size):
        top = start
        for point in range(start, min(start + size, len(mz) - 1)):
            if intensity[point] > intensity[top]:
                top = point
        before, after = mz[top] - mz[top - 1], mz[top + 1] - mz[top]
        even = max(before, after) < min(1.3 * min(before, after), widest_step)
        total += intensity[top]
        if even and max(intensity[top - 1], intensity[top + 1]) > 0.3 * intensity[top]:
            ayes += intensity[top]
    return ayes / total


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


def _pick_peaks(mz: np.ndarray, intensity: np.ndarray, steps: np.ndarray, fwhm: np.ndarray, least_points: int) -> Peaks:
    """Centroid each stretch of signal that has `least_points`. `steps` and `fwhm` are in steps of the grid."""
    widest = fwhm.max()
    gaps = np.flatnonzero(steps[1:] - steps[:-1] > max(int(_BRIDGED_FWHMS * widest), 1)) + 1
    edges = np.concatenate([[0], gaps, [len(steps)]])
    smooth = _smoothed(intensity, steps, fwhm) if widest > _SMOOTH_FROM_FWHM_STEPS else intensity
    tops, first_tops = _find_tops(smooth, steps, fwhm, edges, least_points)
    return _integrate(_Samples(mz, intensity, steps, fwhm, np.ones(len(mz))), edges, tops, first_tops)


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
                shoulder = bend * width**2 > _SHOULDER_CURVATURE * level[point] * (span * FWHM_PER_SIGMA) ** 2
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
def _integrate(samples: _Samples, edges: np.ndarray, tops: np.ndarray, first_tops: np.ndarray) -> Peaks:
    """Sum each peak's samples. Where a stretch has several tops, shares and sums are refined in turn."""
    intensity, steps, fwhm = samples.intensity, samples.steps, samples.fwhm
    peaks = _Picked(tops, np.empty(len(tops)), np.empty(len(tops)), np.empty(len(tops)))
    for peak in range(len(tops)):
        top = tops[peak]
        peaks.area[peak], peaks.centre[peak] = intensity[top] * fwhm[top] * _AREA_PER_FWHM, steps[top]
    for at in range(len(edges) - 1):
        if first_tops[at] < first_tops[at + 1]:
            _refine(samples, peaks, _Stretch(edges[at], edges[at + 1] - 1, first_tops[at], first_tops[at + 1] - 1))
    count = _merge_unresolved(peaks, fwhm)
    return peaks.mz[:count], peaks.area[:count].astype(np.float32)


@inner_kernel
def _refine(samples: _Samples, peaks: _Picked, stretch: _Stretch) -> None:
    start, end, first, last = stretch
    for _ in range(_SHARING_ROUNDS):
        for left in range(first, last):
            _share(samples, peaks, stretch, left)
        change = 0.0
        for peak in range(first, last + 1):
            before = peaks.area[peak]
            _sum(samples, peaks, stretch, peak)
            change = max(change, abs(before / peaks.area[peak] - 1))
        if first == last or change < _SETTLED:
            break
    intensity, steps, fwhm = samples.intensity, samples.steps, samples.fwhm
    peaks.area[first] += _lost_tail(intensity[start], peaks.centre[first] - steps[start], fwhm[start])
    peaks.area[last] += _lost_tail(intensity[end], steps[end] - peaks.centre[last], fwhm[end])


@inner_kernel
def _share(samples: _Samples, peaks: _Picked, stretch: _Stretch, left: int) -> None:
    """Divide the samples between two neighbours as two Gaussians would."""
    right = left + 1
    slope = (peaks.centre[right] - peaks.centre[left]) * (FWHM_PER_SIGMA / samples.fwhm[peaks.tops[left]]) ** 2
    middle, log_odds = 0.5 * (peaks.centre[left] + peaks.centre[right]), np.log(peaks.area[left] / peaks.area[right])
    for point in range(_border(peaks, stretch, left), _border(peaks, stretch, right)):
        exponent = log_odds + slope * (middle - samples.steps[point])
        samples.to_right[point] = 1 / (1 + np.exp(exponent)) if abs(exponent) < 9 else exponent < 0


@inner_kernel
def _border(peaks: _Picked, stretch: _Stretch, peak: int) -> int:
    """Where one pair of neighbours ends and the next begins. The outer pairs take in the stretch's flanks."""
    return stretch.start if peak <= stretch.first else stretch.end + 1 if peak >= stretch.last else peaks.tops[peak]


@inner_kernel
def _sum(samples: _Samples, peaks: _Picked, stretch: _Stretch, peak: int) -> None:
    """The centre is the mean weighted by squared intensity: exact for a symmetric peak, and little moved by tails."""
    top = peaks.tops[peak]
    reach = _REACH_FWHMS * samples.fwhm[top] + 1
    left_of_pair_from = _border(peaks, stretch, peak) if stretch.first < stretch.last else stretch.end + 1
    total, weight, step_moment, mz_moment = 1e-30, 1e-200, 0.0, 0.0
    for point in range(_border(peaks, stretch, peak - 1), _border(peaks, stretch, peak + 1)):
        offset = samples.steps[point] - samples.steps[top]
        if abs(offset) <= reach:
            share = samples.to_right[point] if point < left_of_pair_from else 1 - samples.to_right[point]
            part = share * samples.intensity[point]
            total += part
            weight += part * part
            step_moment += part * part * offset
            mz_moment += part * part * (samples.mz[point] - samples.mz[top])
    peaks.area[peak] = total
    peaks.centre[peak] = samples.steps[top] + step_moment / weight
    peaks.mz[peak] = samples.mz[top] + mz_moment / weight


@inner_kernel
def _merge_unresolved(peaks: _Picked, fwhm: np.ndarray) -> int:
    """Noise can put two tops on one peak; their centres then end up too close. Returns how many peaks are left."""
    tops, area, centre, mz = peaks
    count = min(len(tops), 1)
    for peak in range(1, len(tops)):
        last = count - 1
        if centre[peak] - centre[last] < _RESOLVED_FWHMS * fwhm[tops[peak]] or mz[peak] <= mz[last]:
            area[last] += area[peak]
            centre[last] += (centre[peak] - centre[last]) * area[peak] / area[last]
            mz[last] += max(mz[peak] - mz[last], 0.0) * area[peak] / area[last]
        else:
            area[count], centre[count], mz[count] = area[peak], centre[peak], mz[peak]
            count += 1
    return count


@inner_kernel
def _lost_tail(edge: float, steps_out: float, fwhm: float) -> float:
    """Instruments blank what falls under a threshold, which would cost a weak peak more than a strong one."""
    if steps_out < 0.35 * fwhm or steps_out > 1.2 * fwhm:
        return 0.0  # not the flank of a peak, or nothing left of it
    rate = (FWHM_PER_SIGMA / fwhm) ** 2
    ratio = np.exp(-rate * (steps_out + 0.5))
    return edge * ratio / (1 - ratio / (1 + rate + rate**2))
