"""What all peaks of a scan share: the electrospray flickers, dips and fails, and the automatic gain control errs."""

from typing import NamedTuple

import numpy as np

from tppquant.extract.frame_sums import Windows, window_sums
from tppquant.extract.instrument import sampled_peaks
from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.parallel.threads import batches
from tppquant.robust import MAD_TO_SD, robust_sd, row_medians
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS
from tppquant.spectra.scans import Scans
from tppquant.table import along_last_axis

_SAMPLED, _TALLEST, _FEWEST = 384, 48, 10  # peaks of a scan
_PEAKS_AT_ONCE = 50_000
_CLEAR_HEIGHT, _DEEPER = 10, 8  # in floors: if the tallest are lower, so many times as many are sampled
_SAME_PPM = 15.0  # within which such a peak is found again in the next scan
_STEPS = 80  # of conjugate gradients, at most
_ELUTION_CV = 0.5  # of the bump that elution gives a scan's tall peaks, which are those of few peptides
_USUAL_CV = 0.1  # of a spray
_SUDDEN_SDS, _LEAST_SUDDEN = 4.5, 0.3  # a log step that is neither flicker nor elution
_DEEP_SDS = 1.5
_REGAINED = 0.65  # of its log depth, for a dip to be over
_LONGEST_SECONDS = 60.0  # further on, other ions are eluting
_FAILED = 0.1  # of the spray: what is left is too little to measure the factor by


class Spray(NamedTuple):
    factors: np.ndarray  # for each scan; 0 where the spray failed, and such a scan says nothing about any ion
    cv: float  # of its flicker


def estimate_spray(scans: Scans, floors: np.ndarray) -> Spray:
    """The factors are only what changes suddenly. A slower change cannot be told from elution."""
    count, seconds = scans.stops - scans.starts, scans.seconds
    middle = np.flatnonzero(count[1:-1] >= 2 * _TALLEST) + 1
    if len(middle) < 5:
        return Spray(np.ones(len(count)), 0.0)
    heights, around = _tall_peaks(scans, floors, middle), middle + np.array([[-1], [0], [1]])
    dips = _dips(_steps(heights, np.log(floors[around]), middle, len(count)), scans)
    sprayed = dips > np.log(_FAILED)
    flicker, cv = _flicker(heights - np.where(sprayed, dips, np.nan)[around][..., None], middle, seconds)
    return Spray(sprayed * np.exp(dips + flicker), cv)


def _tall_peaks(scans: Scans, floors: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """(3, scans, peaks): their log heights in the scan before, their own and the next; NaN where one is missing."""
    tallest = _tallest(scans, middle, _SAMPLED)
    if np.median(scans.intensity[tallest].min(axis=1) / floors[middle]) < _CLEAR_HEIGHT:  # dense noise fills the sample
        tallest = _tallest(scans, middle, min(_DEEPER * _SAMPLED, (scans.stops - scans.starts).max()))
    ones, centre = np.ones(len(middle), np.int64), np.zeros(tallest.shape)
    wanted = Wanted(middle - 1, 3 * ones, _TALLEST * ones, scans.mz[tallest], centre, centre, *[_SAME_PPM * ones] * 2)
    intensity = _in_frames(scans, tallest, middle) if scans.frames else nearest_peaks(scans, wanted)[0]
    return np.log(np.where(intensity > 0, intensity, np.nan)).transpose(2, 0, 1)


def _in_frames(scans: Scans, peaks: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """(scans, peaks, 3): the points around each, at its own mobility, from the frame before to the next."""
    assert scans.spread
    mz = scans.mz[peaks].reshape(-1, 1)
    mobility = scans.mobility[peaks].reshape(-1, 1) + MOBILITY_WINDOW_SDS * scans.spread.mobility * np.array([-1, 1])
    windows = Windows.around(np.repeat(middle - 1, peaks.shape[1]), np.full(peaks.size, 3), mz, mobility)
    parts = [
        window_sums(scans, Windows(*(each[rows] for each in windows))).intensity
        for rows in batches(np.arange(peaks.size))
    ]
    return np.concatenate(parts).reshape(*peaks.shape, 3)


def _tallest(scans: Scans, rows: np.ndarray, sampled: int) -> np.ndarray:
    """The positions of each scan's tallest among so many peaks, ascending."""
    found = []
    for part in batches(rows, max(_PEAKS_AT_ONCE // sampled, 1)):
        sample = sampled_peaks(scans, part, sampled)
        height = np.where(np.diff(sample, axis=1, prepend=-1) > 0, scans.intensity[sample], 0)
        found.append(np.sort(along_last_axis(sample, np.argpartition(-height, _TALLEST)[:, :_TALLEST])))
    return np.concatenate(found)


def _steps(heights: np.ndarray, log_floors: np.ndarray, middle: np.ndarray, scans: int) -> np.ndarray:
    """The log change from each scan to the next, as the peaks of the stronger of the two show it."""
    falls = np.zeros((2, scans))  # toward the scan before, and toward the next
    for fall, toward, away in zip(falls, (0, 2), (2, 0), strict=True):
        # A peak that is in two scans is no spike of noise. In the third it has fallen at least to the floor.
        change = np.fmax(heights[toward], log_floors[toward, :, None]) - heights[1] + 0 * heights[away]
        measured = np.isfinite(change).sum(axis=1) >= _FEWEST
        if measured.any():
            common = row_medians(change[measured])
            fall[middle[measured]] = common - np.median(common)  # tall peaks mostly have lower ones beside them
    back, onward = falls[0, 1:], falls[1, :-1]
    return np.where(onward < back, onward, -back)


def _dips(step: np.ndarray, scans: Scans) -> np.ndarray:
    """Each scan's log factor in the stretches that begin or end with a sudden step, and 0 elsewhere."""
    total = np.array([scans.intensity[start:stop].sum() for start, stop in zip(scans.starts, scans.stops, strict=True)])
    log_total = np.log(total + 1e-9 * total.max())
    backward = _after_falls(-step[::-1], log_total[::-1], -scans.seconds[::-1])[::-1]
    return np.minimum(_after_falls(step, log_total, scans.seconds), backward)


def _after_falls(step: np.ndarray, log_total: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The same for those that begin so. The scan's total must fall too, or a few peptides could pass for the spray."""
    step_sd, level = robust_sd(step), np.zeros(len(seconds))
    sudden, fall = max(_SUDDEN_SDS * step_sd, _LEAST_SUDDEN), np.maximum(step, np.diff(log_total))
    for first in np.flatnonzero(fall < -sudden):
        if level[first] < 0:
            continue
        stop = np.searchsorted(seconds, seconds[first] + _LONGEST_SECONDS)
        depth = np.cumsum(step[first:stop])
        regained = depth > (1 - _REGAINED) * np.minimum.accumulate(depth)
        last = first + regained.argmax() + 1
        # The steps' errors add up, so a long dip must be a deep one.
        if regained.any() and depth[: last - first].min() < -_DEEP_SDS * step_sd * np.sqrt(last - first):
            while first > 0 and step[first - 1] < -step_sd:
                first -= 1
            while last < len(step) and step[last] > step_sd:
                last += 1
            depth = np.r_[0, np.cumsum(step[first:last])]
            level[first : last + 1] = np.minimum(depth - np.linspace(0, depth[-1], len(depth)), 0)
        elif fall[first] < np.log(_FAILED):  # it does not come back, or too slowly to be seen
            down = np.maximum.accumulate(log_total[first + 1 : stop]) < log_total[first] + np.log(_FAILED) / 2
            level[first + 1 : stop][down] = fall[first]
    return level


def _flicker(heights: np.ndarray, middle: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, float]:
    """The log factors that change from scan to scan, and the spread of the true ones."""
    before, own, after = heights
    later = (seconds[middle] - seconds[middle - 1]) / np.maximum(seconds[middle + 1] - seconds[middle - 1], 1e-9)
    # How far each peak stands above the line through its two neighbours in time.
    bump = own - before - later[:, None] * (after - before)
    matched = np.isfinite(bump).sum(axis=1)
    measured = matched >= _FEWEST
    if measured.sum() < 5:
        return np.zeros(len(seconds)), 0.0
    common = row_medians(bump[measured])
    scatter = row_medians(np.abs(bump[measured] - common[:, None]))
    noise = 2 * np.mean((1.25 * MAD_TO_SD * scatter) ** 2 / matched[measured])
    noise = max(noise, (_ELUTION_CV * np.median(common)) ** 2)
    power = max(robust_sd(common) ** 2 - noise, 0) / 1.5
    factors = _from_bumps(common, middle[measured], later[measured], len(seconds), power / (noise + 1e-4))
    return factors, float(np.sqrt(power + min(noise, _USUAL_CV**2)))  # some flicker may hide in the noise


def _from_bumps(
    bump: np.ndarray, scan: np.ndarray, later: np.ndarray, scans: int, signal_to_noise: float
) -> np.ndarray:
    """The likeliest log factors, if they are independent from scan to scan. What all bumps share is elution."""

    def spread(bumps: np.ndarray) -> np.ndarray:
        bumps = bumps - bumps.mean()
        parts = ((scan, 1), (scan - 1, later - 1), (scan + 1, -later))
        return signal_to_noise * np.sum([np.bincount(at, weight * bumps, scans) for at, weight in parts], axis=0)

    factor, residual = np.zeros(scans), spread(bump)
    direction = residual
    for _ in range(_STEPS):
        before = residual @ residual
        if before < 1e-12:
            break
        moved = direction + spread(direction[scan] - (1 - later) * direction[scan - 1] - later * direction[scan + 1])
        step = before / (direction @ moved)
        factor, residual = factor + step * direction, residual - step * moved
        direction = residual + (residual @ residual) / before * direction
    return factor
