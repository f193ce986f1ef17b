"""The factor that all peaks of a scan share: the electrospray flickers, and the automatic gain control errs."""

import numpy as np

from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.robust import MAD_TO_SD, row_medians
from tppquant.spectra.scans import Scans

_SAMPLED, _TALLEST, _FEWEST = 384, 48, 10  # peaks of a scan
_SAME_PPM = 15.0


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
    bumps = np.zeros(len(count) + 32)
    bumps[middle[told]] = common = common - np.median(common)
    # A Wiener filter undoes the differencing, for factors that are independent from scan to scan.
    power = max((MAD_TO_SD * np.median(np.abs(common))) ** 2 - 2 * noise, 0) / 1.5
    response = 1 - np.cos(2 * np.pi * np.fft.rfftfreq(len(bumps)))
    spectrum = np.fft.rfft(bumps) * response * power / (response**2 * power + 2 * noise + 1e-6)
    return np.exp(np.fft.irfft(spectrum, len(bumps))[: len(count)])
