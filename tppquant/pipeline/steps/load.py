"""From a spectrum file to the centroids of its MS1 scans."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from math import isfinite
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.spectra.files import read_spectrum_file
from tppquant.formats.spectra.peak_arrays import DamagedArrayError
from tppquant.parallel.threads import in_threads
from tppquant.spectra.centroid import centroids
from tppquant.spectra.records import Peaks, Spectrum
from tppquant.spectra.scans import Spectra
from tppquant.spectra.series import Survey, arrange

_MOST_THREADS = 8  # more would only hold more undecoded scans
_SCANS_AT_ONCE = 8

Frame = tuple[int, list[Spectrum]]  # a position in the file, and one MS1 scan or the steps of one mobility frame


def load_spectra(path: Path, threads: int = 1) -> Spectra:
    """Read mzML, mzXML (either may be gzipped) or ANDI netCDF. Profile spectra are centroided as they arrive."""
    path = Path(path)
    try:
        return read_spectrum_file(path, partial(_gather, path, min(threads, _MOST_THREADS)), threads)
    except MemoryError:
        raise TppquantError(f"{path}: there is not enough memory for its MS1 peaks") from None


def _gather(path: Path, threads: int, stream: Iterable[Spectrum]) -> Spectra:
    spectra: list[Spectrum] = []
    surveys: list[Survey] = []
    all_mz, all_intensity, count = bytearray(), bytearray(), 0  # they grow in place, so no peak is held twice
    frames = _frames(stream, spectra)
    batches = iter(lambda: list(islice(frames, _SCANS_AT_ONCE)), [])
    # This thread reads, and the others decode a bounded number of scans behind it.
    centroided = in_threads(lambda batch: [_centroid_frame(path, frame) for frame in batch], batches, threads)
    for position, (mz, intensity) in chain.from_iterable(centroided):
        all_mz += mz.data
        all_intensity += intensity.data
        surveys.append(Survey(position, count, count + len(mz)))
        count += len(mz)
    untimed = sum(each.acquisition.level == 1 and not isfinite(each.seconds) for each in spectra)
    if not count:
        raise TppquantError(f"{path}: {_why_no_peaks(len(spectra), len(surveys), untimed)}")
    peaks = np.frombuffer(all_mz, np.float64, count), np.frombuffer(all_intensity, np.float32, count)
    series, index, notes = arrange(spectra, surveys, *peaks)
    if untimed:
        notes.append(f"{untimed} MS1 scans have no retention time and were skipped")
    return Spectra(path, series, index, [f"{path.name}: {note}." for note in notes])


def _why_no_peaks(spectra: int, surveys: int, untimed: int) -> str:
    if surveys:
        return f"all of its {surveys} MS1 scans are empty"
    if untimed:
        return f"none of its {untimed} MS1 scans has a retention time"
    advice = "ratios are measured in MS1, so convert without an MS level filter, and SIM scans with --simAsSpectra"
    return f"no MS1 scans among its {spectra} spectra; {advice}"


def _frames(stream: Iterable[Spectrum], seen: list[Spectrum]) -> Iterator[Frame]:
    """The MS1 scans that have a time. Every spectrum is added to `seen`, without its arrays."""
    position, steps = 0, list[Spectrum]()
    for spectrum in stream:
        if spectrum.decode is None:
            seen.append(spectrum)
            continue
        if isfinite(spectrum.seconds):
            if steps and not (spectrum.acquisition.mobility and spectrum[1:3] == steps[0][1:3]):
                yield position, steps
                steps = []
            if not steps:
                position = len(seen)
            steps.append(spectrum)
        seen.append(spectrum._replace(decode=None))
    if steps:
        yield position, steps


def _centroid_frame(path: Path, frame: Frame) -> tuple[int, Peaks]:
    position, steps = frame
    decoded = []
    for step in steps:
        assert step.decode is not None
        try:
            decoded.append(step.decode())
        except DamagedArrayError as error:
            raise TppquantError(f"{path}: spectrum {step.native_id!r} cannot be used: {error}") from None
    mz, intensity = decoded[0] if len(steps) == 1 else map(np.concatenate, zip(*decoded, strict=True))
    how = steps[0].acquisition
    return position, centroids(mz, intensity, how.centroided, how.mobility)
