"""What the peak lists alone say of the instrument: its noise floor, how close two peaks can be, and its spray."""

import numpy as np

from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.extract.run_model import MERGE_REFERENCE_MZ
from tppquant.robust import MAD_TO_SD, row_medians
from tppquant.spectra.scans import Scans

_SAMPLED_PEAKS = 192
_CLOSE_PPM = 200.0
_CROWD = 50  # a scan with this many peaks holds noise peaks too
_SAMPLED, _TALLEST, _FEWEST = 384, 48, 10  # peaks of a scan, for the spray
_SAME_PPM = 15.0  # within which such a peak is found again in the next scan
_STEPS = 80  # of conjugate gradients, at most


def noise_floors(scans: Scans) -> np.ndarray:
    """For each scan, the intensity under which it records next to nothing. It follows the ion injection time."""
    count = scans.stops - scans.starts
    filled = np.flatnonzero(count)
    if not len(filled):
        return np.ones(len(count))
    rank = _SAMPLED_PEAKS // 64  # not the minimum: centroiding leaves a few stray specks
    ordered = np.sort(scans.intensity[_sampled_peaks(scans, filled, _SAMPLED_PEAKS)], axis=1)
    lowest = ordered[:, rank]
    # Where noise is not cut off sharply, as in a TOF, its bulk says more than its lower end, unless that is one ion.
    if not _whole_numbers(ordered / lowest[:, None]):
        lowest = np.maximum(lowest, np.where(count[filled] >= _CROWD, 0.5 * ordered[:, _SAMPLED_PEAKS // 4], 0))
    # A scan with few peaks may hold no weak one, so it takes the level of the run's quieter scans.
    quiet = np.quantile(lowest, 0.2)
    floors = np.full(len(count), quiet, float)
    floors[filled] = np.where(count[filled] >= _CROWD, lowest, np.minimum(lowest, quiet))
    return floors


def _sampled_peaks(scans: Scans, rows: np.ndarray, count: int) -> np.ndarray:
    """The positions of this many peaks of each of these scans, evenly spread."""
    return scans.starts[rows, None] + (scans.stops - scans.starts)[rows, None] * np.arange(count) // count


def peak_gaps(scans: Scans) -> tuple[np.ndarray, np.ndarray]:
    """The m/z of the centroids of some scans, and each one's distance in ppm from the one before."""
    picked = np.unique(np.linspace(0, len(scans.seconds) - 1, 60).astype(int))
    spectra = [scans.mz[scans.starts[scan] : scans.stops[scan]] for scan in picked]
    mz = np.concatenate([spectrum[1:] for spectrum in spectra])
    return mz, np.concatenate([np.diff(spectrum) for spectrum in spectra]) / mz * 1e6


def lacks_close_peaks(gap_ppm: np.ndarray) -> bool:
    """True at unit resolution, and of a very sparse run."""
    return len(gap_ppm) > 1500 and bool(np.mean(gap_ppm < _CLOSE_PPM) < 0.03)


def estimate_merging(mz: np.ndarray, gap_ppm: np.ndarray) -> tuple[float, float] | None:
    """`merge_ppm` and `merge_exponent`, from the smallest gaps between centroids; None if the run is too sparse."""
    close = gap_ppm < _CLOSE_PPM
    if close.sum() < 300:
        return None
    mz, gap_ppm = mz[close], gap_ppm[close]
    upper = mz > np.median(mz)
    (low_mz, low_ppm), (high_mz, high_ppm) = (
        (np.median(mz[half]), max(np.quantile(gap_ppm[half], 0.05), 1.0)) for half in (~upper, upper)
    )
    exponent = float(np.clip(np.log(high_ppm / low_ppm) / np.log(high_mz / low_mz * 1.01), 0, 0.5))
    merge_ppm = np.sqrt(low_ppm * high_ppm) * (MERGE_REFERENCE_MZ / np.sqrt(low_mz * high_mz)) ** exponent
    return float(merge_ppm), exponent


def counts_ions(scans: Scans, floors: np.ndarray) -> bool:
    """Whether the detector records single ions: weak peaks are then whole multiples of the floor."""
    filled = np.flatnonzero(scans.stops > scans.starts)
    return _whole_numbers(scans.intensity[_sampled_peaks(scans, filled, _SAMPLED_PEAKS)] / floors[filled, None])


def _whole_numbers(floors: np.ndarray) -> bool:
    """Of peaks' heights. Those at the floor itself prove nothing."""
    weak = floors[(floors > 1.1) & (floors < 3.5)]
    return bool(len(weak) > 0.02 * floors.size and np.mean(np.abs(weak - np.rint(weak)) < 0.1) > 0.9)


def spray_factors(scans: Scans) -> np.ndarray:
    """What all peaks of a scan share: the electrospray flickers, and the automatic gain control errs.

    It is only what changes from scan to scan. A slower change cannot be told from elution, and does no harm.
    """
    count, seconds = scans.stops - scans.starts, scans.seconds
    middle = np.flatnonzero(count[1:-1] >= 2 * _TALLEST) + 1
    if len(middle) < 5:
        return np.ones(len(count))
    sample = _sampled_peaks(scans, middle, _SAMPLED)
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
    measured = matched >= _FEWEST
    if measured.sum() < 5:
        return np.ones(len(count))
    common = row_medians(bump[measured])
    scatter = row_medians(np.abs(bump[measured] - common[:, None]))
    noise = np.mean((1.25 * MAD_TO_SD * scatter) ** 2 / matched[measured])
    power = max((MAD_TO_SD * np.median(np.abs(common - np.median(common)))) ** 2 - 2 * noise, 0) / 1.5
    return np.exp(_from_bumps(common, middle[measured], later[measured], len(count), power / (2 * noise + 1e-4)))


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
