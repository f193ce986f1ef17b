"""What the peak lists alone say of the instrument: its noise floor, its detector, and how close two peaks can be."""

import numpy as np

from tppquant.extract.run_model import MERGE_REFERENCE_MZ
from tppquant.spectra.frames import Frames
from tppquant.spectra.scans import Scans

_SAMPLED_PEAKS = 192
_CLOSE_PPM = 200.0
_MOST_THRESHOLD_IONS = 5  # above that, it hardly matters that counts are whole numbers
_CROWD = 50  # a scan with this many peaks holds noise peaks too
_BOX_PEAKS = 20  # the weakest of so many lies near the floor
_BOX_REACH = 10  # scans on each side


def noise_floors(scans: Scans) -> np.ndarray:
    """For each scan, the intensity under which it records next to nothing. It follows the ion injection time."""
    count = scans.stops - scans.starts
    filled = np.flatnonzero(count)
    if not len(filled):
        return np.ones(len(count))
    if scans.frames and scans.spread:
        return _frame_floors(scans.frames, scans.spread.counted)
    rank = _SAMPLED_PEAKS // 64  # not the minimum: centroiding leaves a few stray specks
    ordered = np.sort(scans.intensity[sampled_peaks(scans, filled, _SAMPLED_PEAKS)], axis=1)
    lowest = ordered[:, rank]
    # Where noise is not cut off sharply, as in a TOF, its bulk says more than its lower end, unless ions are counted.
    if not _quantum(ordered / lowest[:, None]):
        lowest = np.maximum(lowest, np.where(count[filled] >= _CROWD, 0.5 * ordered[:, _SAMPLED_PEAKS // 4], 0))
    # A scan with few peaks may hold no weak one, so it takes the level of the run's quieter scans.
    quiet = np.quantile(lowest, 0.2)
    floors = np.full(len(count), quiet, float)
    floors[filled] = np.where(count[filled] >= _CROWD, lowest, np.minimum(lowest, quiet))
    return floors


def _frame_floors(frames: Frames, counted: bool) -> np.ndarray:
    """Where ions are counted, the height of one: most points are single ions. Or else the lowest point."""
    rows = frames.frames
    floors = rows["median_intensity"] if counted else rows["intensity"][:, 0].astype(float)
    quiet = np.quantile(floors[rows["points"] > 0], 0.2)
    return np.where(rows["points"] >= _CROWD, floors, quiet)


def box_floors(scans: Scans, floors: np.ndarray) -> np.ndarray:
    """(scans, boxes). Each box is filled for a time of its own, so that their floors can differ tenfold."""
    lowest, count = np.full((len(floors), len(scans.boxes)), np.inf), np.zeros((len(floors), len(scans.boxes)), int)
    for scan, (start, stop) in enumerate(zip(scans.starts, scans.stops, strict=True)):
        box = scans.box_of(scans.mz[start:stop])
        np.minimum.at(lowest[scan], box[box >= 0], scans.intensity[start:stop][box >= 0].astype(float))
        count[scan] = np.bincount(box[box >= 0], minlength=len(scans.boxes))
    # A box with few peaks may hold no weak one, so the scans around it are asked too.
    found, seen = lowest, count
    for reach in range(1, _BOX_REACH + 1):
        around = np.clip(np.arange(len(floors)) + np.array([[-reach], [reach]]), 0, len(floors) - 1)
        found = np.where(seen < _BOX_PEAKS, np.minimum(found, lowest[around].min(axis=0)), found)
        seen = seen + count[around].sum(axis=0)
    return np.where(seen < _BOX_PEAKS, floors[:, None], found)


def sampled_peaks(scans: Scans, rows: np.ndarray, count: int) -> np.ndarray:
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


def ion_height(scans: Scans, floors: np.ndarray) -> float:
    """One ion's height in floors, if the detector writes counts and its threshold is a few of them; or else 0."""
    if scans.spread:
        return float(scans.spread.counted)
    filled = np.flatnonzero(scans.stops > scans.starts)
    return _quantum(scans.intensity[sampled_peaks(scans, filled, _SAMPLED_PEAKS)] / floors[filled, None])


def _quantum(heights: np.ndarray) -> float:
    """The share of the floor of which weak peaks are whole multiples. Those at the floor itself prove nothing."""
    weak = heights[(heights > 1.1) & (heights < 3.5)]
    if len(weak) > max(0.02 * heights.size, 100):
        for ions in range(1, _MOST_THRESHOLD_IONS + 1):
            if np.mean(np.abs(weak * ions - np.rint(weak * ions)) < 0.1) > 0.9:
                return 1 / ions
    return 0.0
