"""The points of ion mobility frames, each kept in three bytes.

A timsTOF reports single ions, and no centroid can be made of a weak peak without losing some of them. So the points
are kept, and summed only when an ion asks for them. Each is rounded well within the instrument's own scatter: its m/z
to 2 ppm, its mobility to 1/511 of the frame's range, and its intensity to one of 256 levels, which are 3% apart.
"""

from typing import NamedTuple, Self

import numpy as np

from tppquant.parallel.kernels import inner_kernel, kernel

STEP_PPM = 2.0
BUCKET_BITS, MOBILITY_BITS = 7, 9  # of a point's `place`
MOBILITY_MASK = (1 << MOBILITY_BITS) - 1
_LEVELS = 256
_LOWEST_MZ, _HIGHEST_MZ = 1.0, 1e6
_FLAT_SHARE, _FLAT_POINTS = 0.998, 5  # of a frame's tallest point: so many as tall show that the detector was full
_FILLING_POINTS = 1000
_LEAST_CEILING = 20.0  # times the median point

# A frame's points lie in buckets of m/z, of which it has `buckets` from `first_bucket` on. Their starts stand in
# `Frames.bucket_starts` from `first_start` on, and count from the frame's `first_point`.
FRAME = np.dtype([
    ("first_point", "i8"), ("first_start", "i8"), ("first_bucket", "i8"), ("buckets", "i8"), ("points", "i8"),
    ("lowest_mobility", "f8"), ("mobility_step", "f8"), ("median_intensity", "f8"), ("flat_top", "?"),
    ("intensity", "f4", _LEVELS),
], align=True)  # fmt: skip


class Frames(NamedTuple):
    """Several series may share all arrays but the first."""

    frames: np.ndarray  # FRAME
    bucket_starts: np.ndarray  # int32
    place: np.ndarray  # uint16: the m/z step within its bucket, and below that the mobility step
    level: np.ndarray  # uint8

    def take(self, rows: np.ndarray) -> Self:
        return self._replace(frames=self.frames[rows])

    def points(self, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The m/z, intensity and mobility of one frame's points."""
        frame = self.frames[row]
        counts = np.diff(self.bucket_starts[frame["first_start"] :][: frame["buckets"] + 1])
        bucket = np.repeat(frame["first_bucket"] + np.arange(frame["buckets"]), counts)
        own = slice(frame["first_point"], frame["first_point"] + frame["points"])
        mz = mz_at((bucket << BUCKET_BITS) + (self.place[own] >> MOBILITY_BITS))
        mobility = frame["lowest_mobility"] + frame["mobility_step"] * (self.place[own] & MOBILITY_MASK)
        return mz, frame["intensity"][self.level[own]], mobility

    def mz_range(self) -> tuple[float, float]:
        """Only where stray ions fill the range do the outermost points mark its ends."""
        filled = self.frames[self.frames["points"] >= _FILLING_POINTS]
        if len(filled) < max(3, len(self.frames) / 2):
            return 0.0, np.inf
        low, high = filled["first_bucket"].min(), (filled["first_bucket"] + filled["buckets"]).max()
        return float(mz_at(low << BUCKET_BITS)), float(mz_at(high << BUCKET_BITS))

    def mobility_range(self) -> tuple[float, float]:
        filled = self.frames[self.frames["points"] > 0]
        highest = filled["lowest_mobility"] + MOBILITY_MASK * filled["mobility_step"]
        return (float(np.median(filled["lowest_mobility"])), float(np.median(highest))) if len(filled) else (0.0, 1.0)

    def mobility_limits(self) -> tuple[float, float]:
        """Of all frames, where `mobility_range` is that of a typical one."""
        filled = self.frames[self.frames["points"] > 0]
        highest = filled["lowest_mobility"] + MOBILITY_MASK * filled["mobility_step"]
        return float(filled["lowest_mobility"].min(initial=np.inf)), float(highest.max(initial=-np.inf))

    def ceiling(self) -> float:
        """From this intensity on a point says only that the detector was full; infinite if it never was."""
        top = self.frames["intensity"][:, -1]
        full = self.frames["flat_top"] & (top >= _FLAT_SHARE * top.max(initial=0))
        return float(_FLAT_SHARE * top[full].min()) if full.any() else np.inf


def steps_of(mz: np.ndarray) -> np.ndarray:
    return np.log(mz) * (1e6 / STEP_PPM)


def mz_at(steps: np.ndarray) -> np.ndarray:
    return np.exp(steps * (STEP_PPM / 1e6))


@inner_kernel
def buckets_between(frames: Frames, row: int, low_step: float, high_step: float) -> tuple[int, int]:
    """The range of a frame's buckets that hold these steps of m/z."""
    frame = frames.frames[row]
    first = max((int(low_step) >> BUCKET_BITS) - frame.first_bucket, 0)
    return first, min((int(high_step) >> BUCKET_BITS) - frame.first_bucket + 1, frame.buckets)


@inner_kernel
def bucket_points(frames: Frames, row: int, bucket: int) -> tuple[int, int, int]:
    """The range of its points among the frame's, and the step of m/z that their places count from."""
    frame = frames.frames[row]
    start = frame.first_start + bucket
    return frames.bucket_starts[start], frames.bucket_starts[start + 1], (frame.first_bucket + bucket) << BUCKET_BITS


def packed(mz: np.ndarray, intensity: np.ndarray, mobility: np.ndarray) -> Frames:
    """One frame, from its points in any order. Those without signal, or with a damaged value, are left out."""
    with np.errstate(all="ignore"):
        intensity, mobility = intensity.astype(np.float32), mobility.astype(np.float32)
        sound = (intensity > 0) & (intensity < 1e30) & (mz > _LOWEST_MZ) & (mz < _HIGHEST_MZ) & (abs(mobility) < 1e30)
    if not sound.all():
        mz, intensity, mobility = mz[sound], intensity[sound], mobility[sound]
    frame = np.zeros(1, FRAME)
    frame["mobility_step"] = 1.0
    if not len(mz):
        return Frames(frame, np.zeros(1, np.int32), np.zeros(0, np.uint16), np.zeros(0, np.uint8))

    step, log_intensity = np.rint(steps_of(mz.astype(float))).astype(np.int64), np.log(intensity)
    mobility_step, frame["lowest_mobility"], frame["mobility_step"] = _rounded(mobility, MOBILITY_MASK)
    level, lowest, stride = _rounded(log_intensity, _LEVELS - 1)
    frame["intensity"] = np.exp(lowest + stride * np.arange(_LEVELS))
    middle = np.searchsorted(np.cumsum(np.bincount(level)), len(level) / 2)
    frame["median_intensity"], top = frame["intensity"][0, middle], intensity.max()
    flat = np.count_nonzero(intensity >= _FLAT_SHARE * top) >= _FLAT_POINTS
    frame["flat_top"] = flat and top > _LEAST_CEILING * frame["median_intensity"][0]

    first_bucket, last_bucket = int(step.min()) >> BUCKET_BITS, int(step.max()) >> BUCKET_BITS
    frame["first_bucket"], frame["buckets"], frame["points"] = first_bucket, last_bucket - first_bucket + 1, len(step)
    starts = np.zeros(last_bucket - first_bucket + 2, np.int32)
    result = Frames(frame, starts, np.empty(len(step), np.uint16), np.empty(len(step), np.uint8))
    _sort_into_buckets(step, mobility_step, level, result)
    return result


def _rounded(values: np.ndarray, highest_step: int) -> tuple[np.ndarray, float, float]:
    """Each value's step, the lowest value, and the size of a step."""
    lowest = float(values.min())
    stride = max(float(values.max()) - lowest, 1e-6) / highest_step
    return np.rint((values - lowest) / stride).clip(0, highest_step).astype(np.uint16), lowest, stride


@kernel
def _sort_into_buckets(step: np.ndarray, mobility_step: np.ndarray, level: np.ndarray, into: Frames) -> None:
    """A counting sort, which fills each bucket from its end down."""
    starts, first_bucket = into.bucket_starts, into.frames[0].first_bucket
    for point in range(len(step)):
        starts[(step[point] >> BUCKET_BITS) - first_bucket] += 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    for point in range(len(step)):
        bucket = (step[point] >> BUCKET_BITS) - first_bucket
        starts[bucket] -= 1
        within = step[point] & ((1 << BUCKET_BITS) - 1)
        into.place[starts[bucket]] = (within << MOBILITY_BITS) + mobility_step[point]
        into.level[starts[bucket]] = level[point]


class FrameStore:
    """Gathers a run's frames. Its arrays grow in place, so that no point is held twice."""

    def __init__(self) -> None:
        self._frames: list[np.ndarray] = []
        self._starts, self._place, self._level = bytearray(), bytearray(), bytearray()

    def add(self, one: Frames) -> None:
        one.frames["first_point"], one.frames["first_start"] = len(self._level), len(self._starts) // 4
        self._frames.append(one.frames)
        self._starts += one.bucket_starts.data
        self._place += one.place.data
        self._level += one.level.data

    def whole(self) -> Frames:
        """Nothing can be added afterwards."""
        arrays = (self._starts, np.int32), (self._place, np.uint16), (self._level, np.uint8)
        return Frames(np.concatenate(self._frames, dtype=FRAME), *(np.frombuffer(*each) for each in arrays))
