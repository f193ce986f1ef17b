"""Places each PSM in its run: by native id, else by scan number, else by time, each checked against the others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.identifications.table import Identifications
from tppquant.spectra.scans import Spectra, SpectrumIndex
from tppquant.spectra.series import scan_number
from tppquant.table import Rows

_ROUNDING_SECONDS = (6.0, 1.0, 0.6)  # tenths of a minute, seconds, hundredths of a minute
_SAME_SECONDS = 0.11  # covers every finer rounding
_HARMLESS_SECONDS = 3.0  # as when a writer gives the time of the MS1 scan before
_MARGIN_SECONDS = 30.0  # a peak picked this far outside the run can still reach into it
_SAMPLED_PSMS = 200
_SAME_VOLTS = 0.05
_PRECURSOR_DA = 4.5  # a search may correct the instrument's pick by a few isotopes
_TIME_UNITS = {1.0: "seconds", 60.0: "minutes", 1 / 60: "sixtieths of a second", 0.001: "milliseconds"}


@dataclass(frozen=True)
class Located(Rows):
    """Where each PSM lies in a run."""

    series: np.ndarray  # int64; -1 if it could not be placed
    seconds: np.ndarray  # NaN if it could not be placed
    notes: list[str]  # each names the file


class _Claims:
    """What the search says of each PSM."""

    def __init__(self, psms: Identifications) -> None:
        seconds, charges = psms.retention_seconds, np.maximum(np.abs(psms.charge), 1)
        self.scans, self.faims_volts = psms.scan.clip(0, 2**53), psms.faims_volts
        self.seconds = np.where((seconds > 0) & (seconds < 1e12), seconds, np.nan)  # writers put 0 for "unknown"
        self.sequenced = ~np.isnan(psms.precursor_mass_da)  # a listed standard is not, and may name an MS1 scan
        # A scan number alone proves nothing, so the peptide's own mass must then fit the scan.
        mass_da = np.where(self.sequenced | (psms.scan <= 0), psms.precursor_mass_da, psms.calculated_mass_da)
        self.precursor_mz, self.slack_mz = mass_da / charges + PROTON_DA, _PRECURSOR_DA / charges


class _Match:
    """The spectrum that one way of reading the search gives for each PSM, and whether its precursor fits."""

    def __init__(self, rows: np.ndarray, claims: _Claims, index: SpectrumIndex) -> None:
        self.rows = rows
        self.seconds = np.where(rows >= 0, index.seconds[rows], np.nan)
        self.found = np.isfinite(self.seconds) & (index.levels[rows] > 0)
        distance = np.abs(index.precursor_mz[rows] - claims.precursor_mz)
        unfragmented = (index.levels[rows] == 1) & (index.levels > 1).any() & claims.sequenced
        fits = self.found & (distance <= claims.slack_mz)
        self.clashes = self.found & ((distance > claims.slack_mz) | unfragmented)
        # One precursor can fit by chance; most of a run's cannot.
        self._confirmed = fits & (2 * fits.sum() > self.found.sum())
        self.unopposed = self.found & (2 * self.clashes.sum() <= self.found.sum())

    def on_time(self, seconds: np.ndarray, tolerance: float) -> np.ndarray:
        return self.found & (np.abs(self.seconds - seconds) <= tolerance)

    def proven(self, seconds: np.ndarray, tolerance: float) -> np.ndarray:
        return self._confirmed | self.on_time(seconds, tolerance)


def locate_psms(psms: Identifications, spectra: Spectra) -> Located:
    """Find each PSM's time and MS1 series. One that cannot be placed with confidence is not placed.

    Give it the PSMs that will not be measured too: they also show how their search names its scans.
    """
    located = Located(np.full(len(psms), -1), np.full(len(psms), np.nan), [])
    for search, rows in psms.by_search():  # each may number scans and state times in its own way
        part = _locate(psms.take(rows), spectra, search.unknown_time_unit)
        located.put(rows, part)
        located.notes.extend(part.notes)
    return located


def _locate(psms: Identifications, spectra: Spectra, unknown_time_unit: bool) -> Located:
    index, claims = spectra.index, _Claims(psms)
    first, last = min(each.seconds[0] for each in spectra.series), max(each.seconds[-1] for each in spectra.series)
    unit_seconds = 60 if unknown_time_unit and _are_minutes(claims.seconds, first, last) else 1
    claims.seconds *= unit_seconds
    native_rows, doubtful = _rows_by_id(psms, index)
    by_id = _Match(native_rows, claims, index)
    by_number = _Match(_rows_by_number(claims.scans, index), claims, index)
    by_position = _Match(np.where(claims.scans <= len(index.numbers), claims.scans - 1, -1), claims, index)
    between = _seconds_between_scans(claims.scans, index)

    scale = _time_scale(claims.seconds, [by_id.seconds, by_number.seconds, by_position.seconds, between])
    stated = claims.seconds * scale
    tolerance = _tolerance_seconds(stated)
    id_holds = by_id.proven(stated, tolerance) | (by_id.unopposed & ~by_id.clashes & ~doubtful)
    number_holds = by_number.proven(stated, tolerance) | (by_number.unopposed & np.isnan(stated))
    rows = np.select(
        [id_holds, number_holds, by_position.on_time(stated, tolerance)],
        [by_id.rows, by_number.rows, by_position.rows],
        -1,
    )
    matched = rows >= 0

    # The rest have only a time: their own or, in a file without MS2, that of the scans on either side.
    seconds = np.where(matched, index.seconds[rows], np.where(np.isnan(stated), between, stated))
    by_time = ~matched & (seconds >= first - _MARGIN_SECONDS) & (seconds <= last + _MARGIN_SECONDS)
    if 2 * (number_holds & (rows == by_number.rows)).sum() > len(psms):
        # The numbering is this file's, so a scan past its end contradicts a time within it.
        by_time &= (claims.scans <= index.numbers.max()) | (seconds > last)
    series = np.where(matched, index.series[rows], -1)
    series[by_time] = _series_at(seconds[by_time], _Claims(psms.take(by_time)), tolerance, spectra)

    placed, harmless = series >= 0, max(tolerance, _HARMLESS_SECONDS)
    off_time = placed & (np.abs(seconds - stated) > harmless)
    off_scan = placed & by_time & ~(np.abs(seconds - between) <= harmless) & (claims.scans > 0)
    notes = []
    if scale != 1 and not unknown_time_unit:
        notes.append(f"the search's retention times are in {_TIME_UNITS[scale]}, not seconds; the scans were trusted")
    troubles = {
        "state a retention time that is not their scan's; the scan was trusted": off_time,
        "name no scan that the file has at their retention time, and were placed by the time": off_scan,
        "could not be placed in the run": ~placed,
    }
    notes += [f"{which.sum()} of {len(psms)} PSMs {what}" for what, which in troubles.items() if which.any()]
    if unknown_time_unit and (by_time & np.isfinite(stated)).any():
        unit = "minutes" if unit_seconds * scale == 60 else "seconds"
        notes.append(f"the table's times have no unit, and were taken as {unit}; to be sure, name it in the header")
    if _looks_foreign(by_time, seconds, claims, index):
        doubt = "this may not be the file that was searched"
        notes.append(f"most PSMs have no MS2 scan of their precursor here, so {doubt}")
    return Located(series, np.where(placed, seconds, np.nan), [f"{spectra.path.name}: {note}." for note in notes])


def _rows_by_id(psms: Identifications, index: SpectrumIndex) -> tuple[np.ndarray, np.ndarray]:
    """Also says which matches need more proof.

    Those are `index=N`, which may count the entries of a peak list, and an id of which a conversion kept only the
    scan number.
    """
    lookup = {native_id: row for row, native_id in enumerate(index.native_ids)}
    if len(lookup) < len(index.native_ids):
        lookup |= {native_id: -1 for row, native_id in enumerate(index.native_ids) if lookup[native_id] != row}
    lookup.pop("", None)
    names = [native_id or name for native_id, name in zip(psms.native_id, psms.spectrum, strict=True)]
    rows = np.array([lookup.get(name, -1) for name in names])
    doubtful = np.array([name[:6] == "index=" for name in names])
    if unknown := [at for at in np.flatnonzero(rows < 0).tolist() if "scan=" in names[at]]:
        rows[unknown] = _rows_by_number(np.array([scan_number(names[at]) for at in unknown]), index)
        doubtful[unknown] = True
    return rows, doubtful


def _rows_by_number(scans: np.ndarray, index: SpectrumIndex) -> np.ndarray:
    """A number that two mass spectra share names neither."""
    rows = np.flatnonzero((index.numbers > 0) & (index.levels > 0))
    if not len(rows):
        return np.full(len(scans), -1)
    numbers, first, counts = np.unique(index.numbers[rows], return_index=True, return_counts=True)
    at = np.searchsorted(numbers, scans).clip(max=len(numbers) - 1)
    return np.where((numbers[at] == scans) & (counts[at] == 1), rows[first[at]], -1)


def _seconds_between_scans(scans: np.ndarray, index: SpectrumIndex) -> np.ndarray:
    """Where a file was stripped of MS2 but kept its numbers, a missing scan lies between its neighbours."""
    timed = (index.levels > 0) & np.isfinite(index.seconds)
    numbers, seconds = index.numbers[timed], index.seconds[timed]
    if (index.levels > 1).any() or (np.diff(numbers) <= 0).any() or (np.diff(seconds) < 0).any():
        return np.full(len(scans), np.nan)
    if numbers[-1] - numbers[0] < len(numbers):  # no gaps: the scans were renumbered
        return np.full(len(scans), np.nan)
    return np.where(scans > 0, np.interp(scans, numbers, seconds, left=np.nan, right=np.nan), np.nan)


def _time_scale(stated: np.ndarray, candidates: list[np.ndarray]) -> float:
    """The factor that turns the search's times into seconds: 1, unless another makes most scans agree."""

    def agreeing(scale: float) -> int:
        tolerance = max(_tolerance_seconds(stated * scale), _HARMLESS_SECONDS)
        return max(int((np.abs(seconds - stated * scale) <= tolerance).sum()) for seconds in candidates)

    enough = np.isfinite(stated).sum() / 2
    return next((scale for scale in _TIME_UNITS if agreeing(scale) > enough), 1.0)


def _are_minutes(times: np.ndarray, first_seconds: float, last_seconds: float) -> bool:
    """As seconds they would lie outside the run, or all in its first sixtieth."""
    as_seconds, as_minutes = (
        ((times * scale >= first_seconds - _MARGIN_SECONDS) & (times * scale <= last_seconds + _MARGIN_SECONDS)).sum()
        for scale in (1, 60)
    )
    return bool(2 * as_minutes > as_seconds)


def _tolerance_seconds(stated: np.ndarray) -> float:
    """As wide as the rounding that all the times show."""
    known = stated[np.isfinite(stated)]
    fitting = (step for step in _ROUNDING_SECONDS if (np.abs(known - step * np.round(known / step)) < 1e-3).all())
    return next(fitting, _SAME_SECONDS)


def _series_at(seconds: np.ndarray, claims: _Claims, tolerance: float, spectra: Spectra) -> np.ndarray:
    """The series for PSMs without a spectrum: by their stated voltage, else by an MS2 that fits."""
    options = [at for at, scans in enumerate(spectra.series) if scans.polarity == spectra.series[0].polarity]
    series = np.full(len(seconds), options[0] if len(options) == 1 else -1)
    for at in options:
        if np.isfinite(volts := spectra.series[at].faims_volts):
            series[(series == at) & (np.abs(claims.faims_volts - volts) > _SAME_VOLTS)] = -1
            series[np.abs(claims.faims_volts - volts) <= _SAME_VOLTS] = at
    open_psms = np.flatnonzero((series < 0) & np.isnan(claims.faims_volts))
    for psm, rows in zip(open_psms, _fragmented(open_psms, seconds, claims, tolerance, spectra.index), strict=True):
        if len(fitting := set(spectra.index.series[rows])) == 1:
            series[psm] = fitting.pop()
    return series


def _fragmented(
    psms: np.ndarray, seconds: np.ndarray, claims: _Claims, tolerance: float, index: SpectrumIndex
) -> Iterator[np.ndarray]:
    """For each of these PSMs, the spectra of its precursor at its time."""
    order = np.argsort(index.seconds)
    starts, stops = np.searchsorted(index.seconds[order], [seconds[psms] - tolerance, seconds[psms] + tolerance])
    for psm, start, stop in zip(psms, starts, stops, strict=True):
        near = order[start:stop]
        yield near[np.abs(index.precursor_mz[near] - claims.precursor_mz[psm]) <= claims.slack_mz[psm]]


def _looks_foreign(by_time: np.ndarray, seconds: np.ndarray, claims: _Claims, index: SpectrumIndex) -> bool:
    """Any run has some scan at any time, so a time alone cannot show that this is the file that was searched."""
    psms = np.flatnonzero(by_time & np.isfinite(claims.precursor_mz))
    if 2 * len(psms) <= len(by_time) or np.isnan(index.precursor_mz).all():
        return False
    sample = psms[np.argsort(seconds[psms])][:: len(psms) // _SAMPLED_PSMS + 1]
    fragmented = sum(len(rows) > 0 for rows in _fragmented(sample, seconds, claims, _HARMLESS_SECONDS, index))
    return 2 * fragmented < len(sample)
