"""Places each PSM in its run, by the reading of its id, scan number and time that the spectra bear out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tppquant.identifications.table import Identifications
from tppquant.spectra.claims import (
    HARMLESS_SECONDS,
    Claims,
    Match,
    at_time,
    by_id,
    by_number,
    by_position,
    follows_precursors,
    other_readings,
    precursor_mobility,
    recorded_seconds,
    seconds_between_scans,
    spectra_near,
)
from tppquant.spectra.scans import Spectra, SpectrumIndex
from tppquant.table import Rows

_ROUNDING_SECONDS = (6.0, 1.0, 0.6)  # tenths of a minute, seconds, hundredths of a minute
_SAME_SECONDS = 0.11  # covers every finer rounding
_MARGIN_SECONDS = 30.0  # a peak picked this far outside the run can still reach into it
_SAME_VOLTS = 0.05
_TIME_UNITS = {1.0: "seconds", 60.0: "minutes", 1 / 60: "sixtieths of a second", 0.001: "milliseconds"}
# Second peptides of a spectrum, and precursors that a search has corrected far, stay under this share.
_SIZEABLE_SHARE, _FEWEST_TO_JUDGE = 0.15, 10
_MOST_SHARE = 0.75
_UNKNOWN: Any = None
_ROUGH_CALIBRATION = (
    "its calibration could not be used, so m/z may be 100 ppm off and 1/K0 0.04. For exact values, convert it with "
    "msconvert --combineIonMobilitySpectra"
)


@dataclass(frozen=True)
class Located(Rows):
    """Where each PSM lies in a run."""

    series: np.ndarray  # int64; -1 if it could not be placed
    seconds: np.ndarray  # NaN if it could not be placed
    stated_seconds: np.ndarray  # the search's own time, in the unit that the run showed it to have
    error_mz: np.ndarray  # of its precursor, if the run proves to have recorded it; else infinite
    notes: list[str]  # each names the file
    findings: list[str]  # that a sizeable part of a search is not of this run
    mobility: np.ndarray = _UNKNOWN  # of its precursor, if the run shows which that is; else NaN

    def __post_init__(self) -> None:
        if self.mobility is None:
            object.__setattr__(self, "mobility", np.full(len(self.series), np.nan))


class _Scans(NamedTuple):
    """The spectrum that each PSM names, by the first reading that holds for it."""

    rows: np.ndarray  # or -1
    error_mz: np.ndarray  # infinite unless the precursors confirm that reading, and this PSM's does
    plausible: np.ndarray  # bool: its precursor fits, or its time does and the isolation window may have held it
    far: np.ndarray  # bool: no isolation window can have held it
    numbered: bool  # most scan numbers are this file's


def locate_psms(psms: Identifications, spectra: Spectra) -> Located:
    """Find each PSM's time and MS1 series. One that cannot be placed with confidence is not placed.

    Give it the PSMs that will not be measured too: they also show how their search names its scans.
    """
    unknown = np.full(len(psms), np.nan)
    located = Located(np.full(len(psms), -1), unknown, unknown.copy(), np.full(len(psms), np.inf), [], [])
    for search, rows in psms.by_search():  # each may number scans and state times in its own way
        part = _locate(psms.take(rows), spectra, search.unknown_time_unit)
        located.put(rows, part)
        located.notes.extend(part.notes)
        located.findings.extend(part.findings)
    if spectra.index.roughly_calibrated:
        located.notes.append(f"{spectra.path.name}: {_ROUGH_CALIBRATION}.")
    return located


def _locate(psms: Identifications, spectra: Spectra, unknown_time_unit: bool) -> Located:
    index, claims = spectra.index, Claims(psms, spectra.series[0].polarity)
    span = min(each.seconds[0] for each in spectra.series), max(each.seconds[-1] for each in spectra.series)
    named, doubtful = by_id(np.where(psms.native_id == "", psms.spectrum, psms.native_id).tolist(), claims, index)
    readings = [named, by_number(claims.scans, claims, index), by_position(claims, index)]
    if not (readings[0].confirmed | readings[1].confirmed).all():
        readings += other_readings(psms, claims, index)
    between = seconds_between_scans(claims.scans, index)

    scale, unit_proven = _time_scale(claims, readings, between, span, index, unknown_time_unit)
    stated = claims.seconds * scale
    tolerance = _tolerance_seconds(stated)
    scans = _choose_scans(readings, doubtful, stated, tolerance, span, bool(psms.title_id.any()), index)
    matched = scans.rows >= 0

    # The rest have only a time: their own or, in a file without MS2, that of the scans on either side.
    seconds = np.where(matched, index.seconds[scans.rows], np.where(np.isnan(stated), between, stated))
    by_time = ~matched & _within(seconds, span)
    if scans.numbered:  # so a scan past the file's end contradicts a time within it
        by_time &= (claims.scans <= index.numbers.max()) | (seconds > span[1])
    harmless = max(tolerance, HARMLESS_SECONDS)
    in_gap = by_time & (np.abs(seconds - between) <= harmless)
    beside = by_time & ((seconds < span[0]) | (seconds > span[1]))
    verdict = _judge(claims, scans, _Times(seconds, harmless, by_time, in_gap, beside), index)
    series = np.where(matched, index.series[scans.rows], -1)
    series[by_time] = _series_at(np.flatnonzero(by_time), seconds, claims, tolerance, spectra)
    series[verdict.foreign] = -1
    seconds = recorded_seconds(np.flatnonzero(by_time & claims.names_spectrum), seconds, tolerance, claims, index)

    placed = series >= 0
    off_time = placed & (np.abs(seconds - stated) > harmless)
    off_scan = placed & by_time & ~in_gap & (claims.scans > 0) & (not index.has_frames)  # there it is the rule
    notes = []
    if scale != 1 and not unknown_time_unit:
        fault = f"in {_TIME_UNITS[scale]}, not seconds"
        fault = "sixty times too large, as when seconds are taken for minutes" if scale == 1 / 60 else fault
        notes.append(f"the run shows that the search's retention times are {fault}")
    troubles = {
        "state a retention time that is not their scan's; the scan was trusted": off_time,
        "name no scan that the file has at their retention time, and were placed by the time": off_scan,
        "could not be placed in the run": ~placed,
    }
    notes += [f"{which.sum()} of {len(psms)} PSMs {what}" for what, which in troubles.items() if which.any()]
    if unknown_time_unit and not unit_proven and (by_time & np.isfinite(stated)).any():
        advice = "in a table of your own, name it in the header"
        notes.append(f"the search's times have no unit, and were taken as {_TIME_UNITS[scale]}; {advice}")
    notes = [f"{spectra.path.name}: {note}." for note in (*notes, *verdict.notes)]
    seconds = np.where(placed, seconds, np.nan)
    mobility = precursor_mobility(np.where(placed, scans.rows, -1), seconds, tolerance, claims, index)
    return Located(series, seconds, stated, verdict.error_mz, notes, verdict.findings, mobility)


def _choose_scans(
    readings: list[Match], doubtful: np.ndarray, stated: np.ndarray, tolerance: float, span: tuple[float, float],
    titled: bool, index: SpectrumIndex,
) -> _Scans:  # fmt: skip
    """A reading that the format promises may hold by the time, or for want of contradiction.

    A guess needs proof, and does not stand against a time that lies outside the run.
    """
    named, numbered, counted, *others = readings
    possible = np.isnan(stated) | _within(stated, span)
    holds = [
        named.proven(stated, tolerance) | (named.unopposed & ~named.clashes & ~doubtful),
        numbered.proven(stated, tolerance) | (numbered.unopposed & ~numbered.far & np.isnan(stated)),
        counted.proven(stated, tolerance),
        *(possible & each.proven(stated, tolerance) for each in others[:titled]),
        *(possible & each.confirmed for each in others[titled:]),
    ]
    if index.has_frames:
        picked = follows_precursors(index)
        credible = [each.credible_in_frames(stated, tolerance, picked) for each in readings]
        credible[0] |= ~doubtful  # a whole id is no count
        holds = [own & also for own, also in zip(holds, credible, strict=True)]
    # Another reading goes first only if far more precursors fit it.
    fitting = np.array([each.confirmed.sum() for each in readings])
    order = np.argsort(2 * fitting < fitting.max(), kind="stable")
    chosen = [holds[at] for at in order]

    def of_chosen(values: list[np.ndarray], default: float) -> np.ndarray:
        return np.select(chosen, [values[at] for at in order], default)

    rows = of_chosen([each.rows for each in readings], -1)
    error_mz = of_chosen([np.where(each.confirmed, each.agreement.errors_mz, np.inf) for each in readings], np.inf)
    plausible = [~each.clashes | (each.on_time(stated, tolerance) & ~each.far) for each in readings]
    own_numbers = holds[1] & (rows == numbered.rows)
    far = of_chosen([each.far for each in readings], False)
    return _Scans(rows, error_mz, of_chosen(plausible, False), far, 2 * own_numbers.sum() > len(rows))


class _Times(NamedTuple):
    """What is known of the PSMs that no reading gave a spectrum."""

    seconds: np.ndarray
    tolerance: float
    by_time: np.ndarray  # bool, as are the rest: the PSM is placed by its time
    in_gap: np.ndarray  # the file lacks its scan, but has the neighbours at that time
    beside: np.ndarray  # it lies just outside the run, where nothing can test it


class _Verdict(NamedTuple):
    """On whether a search is of this run."""

    error_mz: np.ndarray
    foreign: np.ndarray  # bool: the PSM is of another run, and is not to be measured in this one
    notes: list[str]
    findings: list[str]


def _judge(claims: Claims, scans: _Scans, times: _Times, index: SpectrumIndex) -> _Verdict:
    """Where a part of the PSMs is proven to be of this run, those that it contradicts are of another."""
    error_mz, notes = scans.error_mz.copy(), []
    if follows_precursors(index):
        tested = claims.names_spectrum & np.isfinite(claims.precursor_mz) & ~times.beside
        by_scan = np.isfinite(error_mz).sum() >= _FEWEST_TO_JUDGE
        fragmented = at_time(np.flatnonzero(times.by_time), times.seconds, times.tolerance, claims, index)
        timed = times.by_time & ~times.in_gap & ~times.beside & np.isfinite(claims.precursor_mz)
        # A replicate's PSMs often meet their precursors here too, so beside scans that fit, only most of them will do.
        by_own_time = not by_scan or fragmented.closely.sum() > _MOST_SHARE * timed.sum()
        fits = fragmented.closely & (by_own_time | (claims.scans <= 0))
        error_mz[fits & fragmented.beyond_chance] = fragmented.errors_mz[fits & fragmented.beyond_chance]
        agrees, proven = scans.plausible | fits | times.in_gap, by_scan or fragmented.beyond_chance
        if 2 * timed.sum() > len(timed) and 2 * fragmented.roughly.sum() < timed.sum():
            doubt = "this may not be the file that was searched"
            notes.append(f"most PSMs have no MS2 scan of their precursor here, so {doubt}")
        sure = np.isfinite(error_mz)
        clue = "have no MS2 scan of their precursor where the search puts them"
    else:  # only the scan and the time can test each other
        tested = (claims.scans > 0) & np.isfinite(claims.seconds) & ~times.beside
        agrees = (scans.rows >= 0) | times.in_gap
        proven = (agrees & tested).sum() >= max(_FEWEST_TO_JUDGE, _SIZEABLE_SHARE * tested.sum())
        tested &= proven  # else the search numbers its spectra in a way of its own
        sure, by_scan = agrees, False
        if (times.by_time & np.isnan(claims.seconds)).sum() > len(agrees) / 2:
            notes.append("it has no MS2 scans and the search no times, so nothing shows that it is the searched file")
        clue = "name a scan that this run did not record at their time"

    contradicted = tested & ~agrees
    if contradicted.sum() < max(_FEWEST_TO_JUDGE, _SIZEABLE_SHARE * tested.sum()):
        return _Verdict(error_mz, contradicted & by_scan & (scans.far | (scans.rows < 0)), notes, [])
    seen = f"{contradicted.sum():,} of {tested.sum():,} PSMs {clue}, however their scans and times are read."
    if proven:
        advice = (
            "They were not measured. The search probably holds several runs under one name, or the file is only a part "
            "of the run. Export the search run by run, or in a format that names each PSM's file."
        )
    else:
        advice = "Do not trust their ratios. Check that this is the file that was searched, and was not swapped."
    return _Verdict(error_mz, proven & tested & ~sure, [], [f"{seen} {advice}"])


def _time_scale(
    claims: Claims, readings: list[Match], between: np.ndarray, span: tuple[float, float], index: SpectrumIndex,
    unknown_unit: bool,
) -> tuple[float, bool]:  # fmt: skip
    """The factor that turns the search's times into seconds, and whether the scans or the precursors prove it."""
    times = claims.seconds
    timed = np.flatnonzero(np.isfinite(times))
    candidates = [
        between,
        *(each.seconds for each in readings[:3]),
        *(e.seconds for e in readings if e.confirmed.any()),
    ]
    for scale in _TIME_UNITS:
        tolerance = max(_tolerance_seconds(times * scale), HARMLESS_SECONDS)
        if any(2 * (np.abs(seconds - times * scale) <= tolerance).sum() > len(timed) for seconds in candidates):
            return scale, True
    if len(timed) and follows_precursors(index):
        found = {s: at_time(timed, times * s, _tolerance_seconds(times * s), claims, index) for s in _TIME_UNITS}
        if proven := [scale for scale, agreement in found.items() if agreement.beyond_chance]:
            return max(proven, key=lambda scale: found[scale].excess), True
    # As seconds they would lie outside the run, or all in its first sixtieth.
    minutes = 2 * _within(times * 60, span).sum() > _within(times, span).sum()
    many = claims.sequenced[timed].sum() >= 2 * _FEWEST_TO_JUDGE
    return 60.0 if minutes and (unknown_unit or many) else 1.0, False


def _within(seconds: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return (seconds >= span[0] - _MARGIN_SECONDS) & (seconds <= span[1] + _MARGIN_SECONDS)


def _tolerance_seconds(stated: np.ndarray) -> float:
    """As wide as the rounding that all the times show."""
    known = stated[np.isfinite(stated)]
    fitting = (step for step in _ROUNDING_SECONDS if (np.abs(known - step * np.round(known / step)) < 1e-3).all())
    return next(fitting, _SAME_SECONDS)


def _series_at(psms: np.ndarray, seconds: np.ndarray, claims: Claims, tolerance: float, spectra: Spectra) -> np.ndarray:
    """The series for PSMs without a spectrum: by their stated voltage, else by an MS2 that fits."""
    options = [at for at, scans in enumerate(spectra.series) if scans.polarity == spectra.series[0].polarity]
    series = np.full(len(seconds), options[0] if len(options) == 1 else -1)
    for at in options:
        if np.isfinite(volts := spectra.series[at].faims_volts):
            series[(series == at) & (np.abs(claims.faims_volts - volts) > _SAME_VOLTS)] = -1
            series[np.abs(claims.faims_volts - volts) <= _SAME_VOLTS] = at
    index, unsettled = spectra.index, psms[(series[psms] < 0) & np.isnan(claims.faims_volts[psms])]
    lowest, highest = np.full(len(seconds), len(spectra.series)), np.full(len(seconds), -1)
    for own, rows in spectra_near(unsettled, seconds, tolerance, index):
        fits = np.isfinite(claims.errors_mz(own, index.precursor_mz[rows]))
        np.minimum.at(lowest, own[fits], index.series[rows[fits]])
        np.maximum.at(highest, own[fits], index.series[rows[fits]])
    return np.where(lowest == highest, highest, series)[psms]
