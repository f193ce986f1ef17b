"""The `PeakMap` of a run with ion mobility: its frames' peaks, down to the height at which stray ions take over."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from tppquant.extract.frame_sums import reach_ppm
from tppquant.extract.instrument import noise_floors
from tppquant.pairs.components.clipping import NO_FLAT_TOPS, restored_frame
from tppquant.pairs.components.noise import ISOTOPE_STEP_DA, nearest, noise_of_sample
from tppquant.pairs.components.peak_map import BLOCK_SCANS, PEAK, PeakMap
from tppquant.parallel.threads import in_threads
from tppquant.spectra.frame_peaks import MOBILITY_WINDOW_SDS, FramePeaks, pick_peaks
from tppquant.spectra.frames import BUCKET_BITS, mz_at
from tppquant.spectra.scans import Scans

_SAMPLED_FRAMES = 12
_LEAST_IONS = 2.0  # where ions are counted, the lowest floor
_BANDS = 2  # to each side of a peak's own, within the reach in mobility
_BAND_STRIDE = 1e7  # more than any m/z
_LEVEL_STEP, _FEWEST_AT_LEVEL, _RETURNING = 1.2, 100, 0.6
_REPEAT_PPM_SDS = 1.5  # of single ions: how far a peak may move from frame to frame
_SURE_FLOORS = 2.0  # from this height on, most peaks are not strays
_BESIDE_PPM_SDS = 8.0  # where a peak's own ions have ended, and strays are still as dense


def map_frames(
    scans: Scans, tolerance_ppm: float | None, threads: int, flat_tops: np.ndarray = NO_FLAT_TOPS
) -> PeakMap:
    """Needs three frames. Only a few frames' peaks are ever held beside the map."""
    assert scans.frames and scans.spread
    reach = MOBILITY_WINDOW_SDS * scans.spread.mobility
    floor = noise_floors(scans) * (_LEAST_IONS if scans.spread.counted else 1.0)
    middles = np.unique(np.linspace(1, len(floor) - 2, _SAMPLED_FRAMES).astype(int)).tolist()
    floor = floor * _noise_level(partial(_Frame, scans, flat_tops, floor), middles, threads)
    frame_at = partial(_Frame, scans, flat_tops, floor)
    sample = np.concatenate(list(in_threads(partial(_neighbours, frame_at), middles, threads)), axis=1)
    noise = noise_of_sample(sample, reach_ppm(scans), tolerance_ppm)

    filled = scans.frames.frames[scans.frames.frames["points"] > 0]
    lowest_mz = max(float(mz_at(filled["first_bucket"].min() << BUCKET_BITS)) - 1.1, 1.0)
    highest_mz = float(mz_at((filled["first_bucket"] + filled["buckets"]).max() << BUCKET_BITS))
    bins = int(1e6 * np.log(highest_mz / lowest_mz) / noise.merge_ppm) + 3
    bin_starts = np.zeros((-(-len(floor) // BLOCK_SCANS), bins + 1), np.int32)
    peaks, mobility = bytearray(), bytearray()  # these grow in place
    picked = _lasting_peaks(frame_at, len(floor), threads)
    for block, edges in enumerate(bin_starts):
        frames = list(islice(picked, BLOCK_SCANS))
        mz, height, own_mobility = (np.concatenate(each) for each in zip(*frames, strict=True))
        own = np.zeros(len(mz), PEAK)
        own["scan"] = block * BLOCK_SCANS + np.repeat(np.arange(len(frames)), [len(each.mz) for each in frames])
        own["place"], own["height"] = 1e6 * np.log(mz / lowest_mz), height
        order = np.argsort(own["place"], kind="stable")
        edges[:] = len(peaks) // PEAK.itemsize + own["place"][order].searchsorted(noise.merge_ppm * np.arange(bins + 1))
        peaks += own[order].tobytes()
        mobility += own_mobility[order].tobytes()
    return PeakMap(
        np.frombuffer(peaks, PEAK), bin_starts, floor, lowest_mz, highest_mz, noise,
        np.frombuffer(mobility, np.float32), reach,
    )  # fmt: skip


class _Frame:
    """One frame's peaks above its floor. Each is also listed in the bands of mobility beside its own."""

    def __init__(self, scans: Scans, flat_tops: np.ndarray, floor: np.ndarray, row: int) -> None:
        assert scans.spread
        self.peaks = pick_peaks(restored_frame(scans, row, flat_tops), 0, scans.spread, floor[row], None)
        self.sd_ppm, self.level = scans.spread.ppm, self.peaks.intensity / floor[row]
        band = np.rint(self.peaks.mobility * ((_BANDS + 0.5) / (MOBILITY_WINDOW_SDS * scans.spread.mobility)))
        self.key = _BAND_STRIDE * band.astype(float) + self.peaks.mz
        keys = (self.key + _BAND_STRIDE * np.arange(-_BANDS, _BANDS + 1)[:, None]).ravel()
        order = np.argsort(keys, kind="stable")
        # The two ends stand for no peak, so that every search finds something.
        self._keys = np.r_[-1e15, keys[order], 1e15]
        self._heights = np.r_[floor[row], self.peaks.intensity[order % max(len(band), 1)], floor[row]]

    def nearest_to(self, other: "_Frame", off_mz: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The distance in ppm and the height of the nearest peak at the mobility of each of the `other`'s."""
        wanted = other.key + off_mz
        found = nearest(self._keys, wanted)
        return 1e6 * (self._keys[found] - wanted) / (other.peaks.mz + off_mz), self._heights[found]

    def repeats(self, other: "_Frame", off_ppm: float = 0.0) -> np.ndarray:
        """Which of the `other`'s peaks."""
        return np.abs(self.nearest_to(other, 1e-6 * off_ppm * other.peaks.mz)[0]) < _REPEAT_PPM_SDS * self.sd_ppm

    def gaps_ppm(self) -> np.ndarray:
        """From each peak up to the next at its mobility."""
        return np.minimum((self._keys[self._keys.searchsorted(self.key, "right")] - self.key) / self.peaks.mz, 1) * 1e6


def _noise_level(frame_at: Callable[[int], _Frame], middles: list[int], threads: int) -> float:
    """In floors. An ion comes back in the next frame at its very m/z, and a clump of strays as often beside it."""

    def returns(row: int) -> np.ndarray:
        own, after = frame_at(row), frame_at(row + 1)
        return np.array([own.level, after.repeats(own), after.repeats(own, _BESIDE_PPM_SDS * own.sd_ppm)])

    level, back, beside = np.concatenate(list(in_threads(returns, middles, threads)), axis=1)
    step = (np.log(np.maximum(level, 1)) / np.log(_LEVEL_STEP)).astype(int)
    count, back, beside = (np.bincount(step, weights) for weights in (None, back, beside))
    of_strays = (count >= _FEWEST_AT_LEVEL) & (back - beside < _RETURNING * (count - beside))
    return max(_LEVEL_STEP ** float(np.argmin(np.r_[of_strays, False])) / _SURE_FLOORS, 1.0)


def _neighbours(frame_at: Callable[[int], _Frame], row: int) -> np.ndarray:
    """What `noise_of_sample` takes, with each peak's neighbours sought at its own mobility."""
    before, own, after = (frame_at(each) for each in (row - 1, row, row + 1))
    step_ppm, later = after.nearest_to(own)
    bend = np.log(own.peaks.intensity) - (np.log(before.nearest_to(own)[1]) + np.log(later)) / 2
    isotope_ppm = np.abs([own.nearest_to(own, ISOTOPE_STEP_DA / charge)[0] for charge in range(1, 5)]).min(axis=0)
    return np.array([own.level, step_ppm, bend, own.gaps_ppm(), isotope_ppm])


def _lasting_peaks(frame_at: Callable[[int], _Frame], count: int, threads: int) -> Iterator[FramePeaks]:
    """Each frame's, but for the weak ones that neither frame beside it repeats. Those are most, and are strays."""
    frames = in_threads(frame_at, range(count), threads)
    before, own = None, next(frames, None)
    while own:
        after, kept = next(frames, None), own.level >= _SURE_FLOORS
        for other in filter(None, (before, after)):
            kept |= other.repeats(own)
        yield FramePeaks(*(column[kept] for column in own.peaks))
        before, own = own, after
