"""Which MS1 scans may share a trace, and which of those traces shows each spectrum's ions."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, inf, nan
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tppquant.spectra.boxes import join_cycles
from tppquant.spectra.records import Spectrum
from tppquant.spectra.scans import Scans, SpectrumIndex

if TYPE_CHECKING:  # they would bring numba into the protein step
    from tppquant.spectra.frame_peaks import Spread
    from tppquant.spectra.frames import Frames

_NUMBER_KEYS = ("scan=", "scanId=", "spectrum=")
_FUNCTION = re.compile(r"function=(\d{1,9})")
_RIVAL_SHARE = 0.1  # an analyser with fewer scans than this share of another's cannot trace a peak

Condition = tuple[int, float | None]  # polarity and FAIMS voltage

# The signs of an ion trap or a quadrupole.
_SAMPLED_SCANS = 40
_TALLEST = 20  # peaks of a scan whose next isotope is looked for
_CLOSE_MZ, _CLOSE_PPM = 0.15, 200.0
# From one isotope peak of a peptide to the next. It leaves out 1.0, which rounded m/z values would meet.
_ISOTOPE_STEP_DA = (1.0005, 1.0065)
_CHARGES = np.arange(1, 4)
_CLOSE_ABSENT, _CLOSE_PRESENT = 0.01, 0.03  # shares, between which a sign does not tell
_EXACT_ABSENT, _EXACT_PRESENT = 0.15, 0.35
_LEAST_SIGNS = 10
_NEIGHBOUR_MZ, _LEAST_NEIGHBOURS = 2.0, 1500  # sparser peaks may show neither sign at any resolution


class Survey(NamedTuple):
    """One MS1 scan whose centroids have been stored."""

    position: int  # in the file
    start: int
    stop: int
    frame: int = -1  # its row in the run's `Frames`, if it has ion mobility


class Mobilities(NamedTuple):
    """What `Scans` holds of a run with ion mobility."""

    frames: "Frames"
    spread: "Spread"
    mobility: np.ndarray


def arrange(
    spectra: Sequence[Spectrum], surveys: Sequence[Survey], mz: np.ndarray, intensity: np.ndarray,
    mobilities: Mobilities | None = None,
) -> tuple[list[Scans], SpectrumIndex, list[str]]:  # fmt: skip
    """Sort a run's MS1 scans into series. The text says what was left out."""
    native_ids = [spectrum.native_id for spectrum in spectra]
    numbers = np.array(list(map(scan_number, native_ids)), np.int64)
    seconds = np.array([spectrum.seconds for spectrum in spectra])
    spectra = _with_faims_from_fragments(spectra)
    coarse = _low_resolution_analysers(spectra, surveys, mz, intensity)
    chosen = _choose_analysers(spectra, surveys, coarse)
    series, notes = [], []
    for (polarity, volts), members in chosen.items():
        rows = np.array(members, np.int64)
        positions, starts, stops, frames = np.ascontiguousarray(rows[np.argsort(seconds[rows[:, 0]], kind="stable")].T)
        stated = [(spectra[position].low_mz, spectra[position].high_mz) for position in positions]
        low_mz, high_mz = np.array([(low, high) if low < high else (0.0, inf) for low, high in stated]).T.copy()
        named = np.where(numbers[positions] >= 0, numbers[positions], positions + 1)
        volts = nan if volts is None else volts
        scans = Scans(seconds[positions], named, low_mz, high_mz, starts, stops, mz, intensity, volts, polarity)
        if mobilities and frames[0] >= 0:
            scans, note = replace(scans, **mobilities._replace(frames=mobilities.frames.take(frames))._asdict()), ""
        else:
            scans, note = join_cycles(scans, [spectra[position].boxes for position in positions])
        series.append(scans)
        notes += [note] if note and note not in notes else []
    index = SpectrumIndex(
        native_ids=native_ids,
        numbers=numbers,
        seconds=seconds,
        levels=np.array([spectrum.acquisition.level for spectrum in spectra], np.int64),
        precursor_mz=np.array([spectrum.precursor_mz for spectrum in spectra]),
        series=_series_of_each(spectra, list(chosen)),
        mobility=np.array([spectrum.mobility for spectrum in spectra]),
        has_frames=any(spectrum.acquisition.mobility for spectrum in spectra),
        roughly_calibrated=any(spectra[survey.position].acquisition.roughly_calibrated for survey in surveys),
    )
    if unused := len(surveys) - sum(map(len, chosen.values())):
        notes.append(f"{unused} MS1 scans of another kind (ion trap, SIM or lock mass) were not used")
    if all(spectra[members[0].position].acquisition.analyser in coarse for members in chosen.values()):
        notes.append("the MS1 scans come from a low-resolution analyser, which may not resolve isotope peaks")
    return series, index, notes


def scan_number(native_id: str) -> int:
    """The number that a search engine would call the scan, or -1."""
    for key in _NUMBER_KEYS:
        _, found, text = native_id.rpartition(key)
        if found:
            text = text.partition(" ")[0]
            break
    return int(text) if text.isdecimal() and len(text) < 19 else -1


def _with_faims_from_fragments(spectra: Sequence[Spectrum]) -> Sequence[Spectrum]:
    """mzXML may state voltages for MS2 alone. An MS1 scan then has that of the precursors picked from it."""
    stated = {how for how in {spectrum.acquisition for spectrum in spectra} if how.faims_volts is not None}
    if not stated or any(how.level == 1 for how in stated):
        return spectra
    picked: dict[str, set[float | None]] = defaultdict(set)
    previous = ""
    for spectrum in spectra:
        if spectrum.acquisition.level == 1:
            previous = spectrum.native_id
        elif spectrum.acquisition in stated:
            picked[spectrum.precursor_id or previous].add(spectrum.acquisition.faims_volts)
    everywhere = {how.faims_volts for how in stated}

    def completed(survey: Spectrum) -> Spectrum:
        volts, *others = picked.get(survey.native_id, everywhere)
        return survey if others else survey._replace(acquisition=survey.acquisition._replace(faims_volts=volts))

    return [completed(spectrum) if spectrum.acquisition.level == 1 else spectrum for spectrum in spectra]


def _low_resolution_analysers(
    spectra: Sequence[Spectrum], surveys: Sequence[Survey], mz: np.ndarray, intensity: np.ndarray
) -> set[str]:
    """By their peaks where those tell, because a file may name only the quadrupole of a Q Exactive or a Q-TOF."""
    recorded: dict[str, list[Survey]] = defaultdict(list)
    for survey in surveys:
        recorded[spectra[survey.position].acquisition.analyser].append(survey)
    coarse = set()
    for analyser, scans in recorded.items():
        # An ion trap's zoom scans resolve more than the full ones that would be measured in.
        scans = [scan for scan in scans if not spectra[scan.position].acquisition.narrow] or scans
        how = spectra[scans[0].position].acquisition
        seen = None if how.analyser_certain else is_low_resolution(mz, intensity, [scan[1:3] for scan in scans])
        if how.low_resolution if seen is None else seen:
            coarse.add(analyser)
    return coarse


def _choose_analysers(
    spectra: Sequence[Spectrum], surveys: Sequence[Survey], coarse: set[str]
) -> dict[Condition, list[Survey]]:
    """For each condition the scans of its best source; positive ions and long series first."""
    groups: dict[Condition, dict[tuple, list[Survey]]] = defaultdict(lambda: defaultdict(list))
    for survey in surveys:
        native_id, _, how = spectra[survey.position][:3]
        function = _FUNCTION.match(native_id)
        number = int(function[1]) if function else 0  # Waters records its lock mass in a later function
        # What made the scan. The lower it sorts, but for the analyser's name, the better it is to measure in.
        source = how.analyser in coarse, how.narrow, number, survey.frame < 0, how.low_resolution, how.analyser
        groups[how.polarity or 1, how.faims_volts][source].append(survey)
    chosen = {}
    for condition, rivals in groups.items():
        enough = _RIVAL_SHARE * max(map(len, rivals.values()))
        ranks = {source: (len(scans) < enough, source[:-1], -len(scans)) for source, scans in rivals.items()}
        chosen[condition] = rivals[min(ranks, key=ranks.__getitem__)]
    return dict(sorted(chosen.items(), key=lambda item: (-item[0][0], -len(item[1]))))


def _series_of_each(spectra: Sequence[Spectrum], conditions: list[Condition]) -> np.ndarray:
    """By the spectrum's own polarity and voltage; where those leave a choice, by its precursor's spectrum."""
    fitting = {
        how: [
            series
            for series, (polarity, volts) in enumerate(conditions)
            if how.level and how.polarity in (0, polarity) and how.faims_volts in (None, volts)
        ]
        for how in {spectrum.acquisition for spectrum in spectra}
    }
    for how, options in fitting.items():
        if how.level == 1:
            fitting[how] = [series for series in options if conditions[series] == (how.polarity or 1, how.faims_volts)]
    by_id: dict[str, int] = {}
    result, previous = [], -1
    for spectrum in spectra:
        options = fitting[spectrum.acquisition]
        if len(options) > 1:
            parent = by_id.get(spectrum.precursor_id, previous)
            series = parent if parent in options else -1
        else:
            series = options[0] if options else -1
        if spectrum.acquisition.level == 1:
            previous = by_id[spectrum.native_id] = series
        result.append(series)
    return np.array(result, np.int64)


def is_low_resolution(mz: np.ndarray, intensity: np.ndarray, spans: Sequence[tuple[int, int]]) -> bool | None:
    """From centroids alone; None if they do not tell. `spans` are the start and stop of each scan.

    High resolution has two signs, and either is enough: peaks too close for a trap to part, and, which a sparse
    spectrum has too, isotope steps more exact than a trap can measure.
    """
    filled = [slice(start, stop) for start, stop in spans if stop - start > 1]
    if not filled:
        return None
    sample = filled[:: ceil(len(filled) / _SAMPLED_SCANS)]
    close = np.concatenate([_close_gaps(mz[scan]) for scan in sample])
    exact = np.concatenate([_exact_steps(mz[scan], intensity[scan]) for scan in sample])
    signs = ((close, _CLOSE_PRESENT), (exact, _EXACT_PRESENT))
    if any(found.sum() >= _LEAST_SIGNS and found.mean() >= present for found, present in signs):
        return False
    neighbours = np.concatenate([np.diff(mz[scan]) < _NEIGHBOUR_MZ for scan in sample])
    if neighbours.sum() < _LEAST_NEIGHBOURS:
        return None
    return True if close[neighbours].mean() < _CLOSE_ABSENT and exact.mean() < _EXACT_ABSENT else None


def _close_gaps(mz: np.ndarray) -> np.ndarray:
    gaps = np.diff(mz)
    close = gaps < np.minimum(_CLOSE_MZ, 1e-6 * _CLOSE_PPM * mz[1:])
    # Equal gaps in a row are the samples of a profile that passed for centroids.
    uneven = np.abs(np.diff(gaps)) > 0.05 * gaps[1:]
    close[1:] &= uneven
    close[:-1] &= uneven
    return close


def _exact_steps(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """For each of the tallest peaks, whether another lies one isotope step above it."""
    tall = mz[np.argsort(intensity)[-_TALLEST:], None]
    low, high = (np.searchsorted(mz, tall + step / _CHARGES) for step in _ISOTOPE_STEP_DA)
    return (high > low).any(axis=1)
