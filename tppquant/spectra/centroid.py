"""From the points of one spectrum, in whatever mode and order, to its centroids."""

import numpy as np

from tppquant.parallel.kernels import kernel
from tppquant.spectra.profile_peaks import pick_peaks, pick_profile
from tppquant.spectra.records import Peaks

_STRETCHES = 16  # the highest point of each votes on the spectrum's mode
# By declared mode: the share of the vote that makes it profile, and the widest m/z step that counts as sampling.
# Files do mislabel spectra, so a declaration only sets the burden of proof.
_PROFILE_TEST = {True: (0.9, 0.05), None: (0.5, 0.12), False: (0.1, 0.3)}
_LEAST_POINTS_TO_OVERRULE = 4 * _STRETCHES
_MOBILITY_STEP = 6e-6  # a frame is summed onto a grid about as fine as a TOF's own
_MOBILITY_FWHM_STEPS = 6.0


def centroids(mz: np.ndarray, intensity: np.ndarray, centroided: bool | None, mobility: bool = False) -> Peaks:
    """Ascending float64 m/z and positive float32 intensities. A mobility frame is summed over its mobilities."""
    mz, intensity = _plain(mz, np.float64), _plain(intensity, np.float32)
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
    if centroided and len(mz) < _LEAST_POINTS_TO_OVERRULE:
        return mz, intensity
    return pick_profile(mz, intensity) if _profile_vote(mz, intensity, widest_step) >= needed else (mz, intensity)


def _plain(values: np.ndarray, dtype: type) -> np.ndarray:
    """In the one layout that the kernels are compiled for."""
    if values.dtype == dtype and values.flags.carray:
        return values
    with np.errstate(all="ignore"):
        return np.array(values, dtype)


def _summed_frame(mz: np.ndarray, intensity: np.ndarray) -> Peaks:
    steps, cell = np.unique(np.rint(np.log(mz) / _MOBILITY_STEP).astype(np.int64), return_inverse=True)
    total = np.bincount(cell, intensity)
    mean_mz = np.bincount(cell, mz * intensity) / total
    return pick_peaks(mean_mz, total.astype(np.float32), steps, np.full(len(steps), _MOBILITY_FWHM_STEPS), 1)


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
