"""From a spectrum file to the centroids of its MS1 scans."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from math import isfinite
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.spectra.files import read_spectrum_file
from tppquant.formats.spectra.peak_arrays import DamagedArrayError
from tppquant.parallel.threads import in_threads
from tppquant.spectra.centroid import centroids
from tppquant.spectra.frame_peaks import estimate_spread, tallest_peaks
from tppquant.spectra.frames import Frames, FrameStore, packed
from tppquant.spectra.records import Peaks, Spectrum
from tppquant.spectra.scans import Spectra
from tppquant.spectra.series import Mobilities, Survey, arrange

_MOST_THREADS = 8  # more would only hold more undecoded scans
_SCANS_AT_ONCE = 8


class Frame(NamedTuple):
    position: int  # in the file
    steps: list[Spectrum]  # one MS1 scan, or the steps of one mobility frame
    in_steps: bool  # the file has a spectrum for each step. Else one that states a mobility is a sum over its frame.


def load_spectra(path: Path, threads: int = 1) -> Spectra:
    """Read any format of `formats/spectra`. Profiles are centroided, and mobility frames packed, as they arrive."""
    path = Path(path)
    try:
        return read_spectrum_file(path, partial(_gather, path, min(threads, _MOST_THREADS)), threads)
    except MemoryError:
        raise TppquantError(f"{path}: there is not enough memory for its MS1 peaks") from None


class _Centroids:
    """Those of a run's MS1 scans. The arrays grow in place, so no peak is held twice."""

    def __init__(self) -> None:
        self.surveys: list[Survey] = []
        self.count = 0
        self._mz, self._intensity = bytearray(), bytearray()

    def add(self, position: int, mz: np.ndarray, intensity: np.ndarray, frame: int = -1) -> None:
        self._mz += mz.data
        self._intensity += intensity.data
        self.surveys.append(Survey(position, self.count, self.count + len(mz), frame))
        self.count += len(mz)

    def arrays(self) -> Peaks:
        return np.frombuffer(self._mz, np.float64, self.count), np.frombuffer(self._intensity, np.float32, self.count)


def _gather(path: Path, threads: int, stream: Iterable[Spectrum]) -> Spectra:
    spectra: list[Spectrum] = []
    found, store, framed = _Centroids(), FrameStore(), []
    frames = _frames(stream, spectra)
    batches = iter(lambda: list(islice(frames, _SCANS_AT_ONCE)), [])
    # This thread reads, and the others decode a bounded number of scans behind it.
    reduced = in_threads(lambda batch: [_reduced(path, frame) for frame in batch], batches, threads)
    for position, points in chain.from_iterable(reduced):
        if isinstance(points, Frames):
            store.add(points)
            framed.append(position)
        else:
            found.add(position, *points)
    mobilities = _with_tallest_peaks(store.whole(), framed, found, threads) if framed else None
    untimed = sum(each.acquisition.level == 1 and not isfinite(each.seconds) for each in spectra)
    if not found.count:
        raise TppquantError(f"{path}: {_why_no_peaks(len(spectra), len(found.surveys), untimed)}")
    series, index, notes = arrange(spectra, found.surveys, *found.arrays(), mobilities)
    if untimed:
        notes.append(f"{untimed} MS1 scans have no retention time and were skipped")
    return Spectra(path, series, index, [f"{path.name}: {note}." for note in notes])


def _with_tallest_peaks(frames: Frames, positions: list[int], found: _Centroids, threads: int) -> Mobilities:
    """Adds them to those `found`."""
    spread, mobility = estimate_spread(frames), [np.full(found.count, np.nan, np.float32)]
    picked = in_threads(partial(tallest_peaks, frames, spread=spread), range(len(positions)), threads)
    for row, (position, peaks) in enumerate(zip(positions, picked, strict=True)):
        found.add(position, peaks.mz, peaks.intensity, row)
        mobility.append(peaks.mobility)
    return Mobilities(frames, spread, np.concatenate(mobility))


def _why_no_peaks(spectra: int, surveys: int, untimed: int) -> str:
    if surveys:
        return f"all of its {surveys} MS1 scans are empty"
    if untimed:
        return f"none of its {untimed} MS1 scans has a retention time"
    advice = "ratios are measured in MS1, so convert without an MS level filter, and SIM scans with --simAsSpectra"
    return f"no MS1 scans among its {spectra} spectra; {advice}"


def _frames(stream: Iterable[Spectrum], seen: list[Spectrum]) -> Iterator[Frame]:
    """The MS1 scans that have a time. Every spectrum is added to `seen`, without its arrays."""
    position, steps, in_steps = 0, list[Spectrum](), False
    for spectrum in stream:
        if spectrum.decode is None:
            seen.append(spectrum)
            continue
        if isfinite(spectrum.seconds):
            if steps and not (spectrum.acquisition.mobility and spectrum[1:3] == steps[0][1:3]):
                yield Frame(position, steps, in_steps)
                steps = []
            if not steps:
                position = len(seen)
            steps.append(spectrum)
            in_steps |= len(steps) > 1
        seen.append(spectrum._replace(decode=None, decode_mobility=None))
    if steps:
        yield Frame(position, steps, in_steps)


def _reduced(path: Path, frame: Frame) -> tuple[int, Peaks | Frames]:
    """To its centroids or, where the file gives each point a mobility, to its packed points."""
    position, steps, in_steps = frame
    decoded, mobilities = [], []
    for step in steps:
        assert step.decode is not None
        try:
            decoded.append(step.decode())
            if step.decode_mobility:
                mobilities.append(step.decode_mobility())
            elif in_steps and isfinite(step.mobility):
                mobilities.append(np.full(len(decoded[-1][0]), step.mobility))
        except DamagedArrayError as error:
            raise TppquantError(f"{path}: spectrum {step.native_id!r} cannot be used: {error}") from None
    mz, intensity = decoded[0] if len(steps) == 1 else map(np.concatenate, zip(*decoded, strict=True))
    if len(mobilities) == len(steps):
        return position, packed(mz, intensity, np.concatenate(mobilities))
    how = steps[0].acquisition
    return position, centroids(mz, intensity, how.centroided, how.mobility)
