"""The factor that all peaks of a scan share: the electrospray flickers, and the automatic gain control errs."""

import numpy as np

from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.robust import MAD_TO_SD, row_medians
from tppquant.spectra.scans import Scans

_SAMPLED, _TALLEST, _FEWEST = 384, 48, 10  # peaks of a scan
_SAME_PPM = 15.0
_STEPS = 80


def spray_factors(scans: Scans) -> np.ndarray:
    """Only what changes from scan to scan. A slower change cannot be told from elution, and does no harm."""
    count, seconds = scans.stops - scans.starts, scans.seconds
    middle = np.flatnonzero(count[1:-1] >= 2 * _TALLEST) + 1
    if len(middle) < 5:
        return np.ones(len(count))
    sample = scans.starts[middle, None] + (count[middle, None] * np.arange(_SAMPLED)) // _SAMPLED
    height = np.where(np.diff(sample, axis=1, prepend=-1) > 0, scans.intensity[sample], 0)
    tallest = np.sort(np.take_along_axis(sample, np.argpartition(-height, _TALLEST)[:, :_TALLEST], axis=1))
    ones, centre = np.ones(len(middle), np.int64), np.zeros(tallest.shape)
    wanted = Wanted(middle - 1, 3 * ones, _TALLEST * ones, scans.mz[tallest], centre, centre, *[_SAME_PPM * ones] * 2)
    intensity = nearest_peaks(scans, wanted)[0]
    before, own, after = np.log(np.where(intensity > 0, intensity, np.nan)).transpose(2, 0, 1)
    later = (seconds[middle] - seconds[middle - 1]) / np.maximum(seconds[middle + 1] - seconds[middle - 1], 1e-9)
    # How far each peak stands above the line through its two neighbours in time.
    bump = own - before - later[:, None] * (after - before)
    matched = np.isfinite(bump).sum(axis=1)
    if (told := matched >= _FEWEST).sum() < 5:
        return np.ones(len(count))
    common = row_medians(bump[told])
    noise = np.mean((1.25 * MAD_TO_SD * row_medians(np.abs(bump[told] - common[:, None]))) ** 2 / matched[told])
    power = max((MAD_TO_SD * np.median(np.abs(common - np.median(common)))) ** 2 - 2 * noise, 0) / 1.5
    return np.exp(_from_bumps(common, middle[told], later[told], len(count), power / (2 * noise + 1e-4)))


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
    for _ in range(_STEPS):  # conjugate gradients
        if (before := residual @ residual) < 1e-12:
            break
        moved = direction + spread(direction[scan] - (1 - later) * direction[scan - 1] - later * direction[scan + 1])
        step = before / (direction @ moved)
        factor, residual = factor + step * direction, residual - step * moved
        direction = residual + (residual @ residual) / before * direction
    return factor
