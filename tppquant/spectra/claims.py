"""What a search says of its spectra, the ways in which that can be read, and how far a run bears each out."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.identifications.table import Identifications
from tppquant.spectra.scans import SpectrumIndex
from tppquant.spectra.series import scan_number
from tppquant.table import first_of_each

HARMLESS_SECONDS = 3.0  # as when a writer gives the time of the MS1 scan before
_PRECURSOR_DA = 4.5  # a search may correct the instrument's pick by a few isotopes
_EXACT_MZ = 0.02  # files round a precursor to two decimals, and searches recalibrate it
_ISOLATED_MZ = 15.0  # no window that follows a precursor reaches further from it
# Agreement by chance is counted with precursors this much heavier: a peptide's mass defect, and beyond most partners.
_CONTROL_DA = 61 * 1.0005
_LEAST_Z = 4.0
_FEWEST_FOR_A_GUESS = 3  # precursors that must fit a reading which no format promises
_FIXED_WINDOWS_SHARE, _FEWEST_WINDOWS = 0.2, 100  # distinct precursors among the scans of a DIA or targeted run
_PSMS_AT_ONCE = 2000
# PASEF picks a hundred precursors a second, so one that is found by its time must fit far more closely.
_OWN_PPM, _RIVAL_PPM = 20.0, 10.0
_ONE_ION_SHARE = 0.035  # of its mobility, over which an ion is isolated
_NEARLY_ALL = 0.9


class Claims:
    """What the search says of each PSM."""

    def __init__(self, psms: Identifications, polarity: int = 1) -> None:
        seconds, self.charges = psms.retention_seconds, np.maximum(np.abs(psms.charge), 1)
        self.scans, self.faims_volts = psms.scan.clip(0, 2**53), psms.faims_volts
        self.seconds = np.where((seconds > 0) & (seconds < 1e12), seconds, np.nan)  # writers put 0 for "unknown"
        self.sequenced = ~np.isnan(psms.precursor_mass_da)  # a listed standard is not, and may name an MS1 scan
        self.names_spectrum = (psms.scan > 0) | (psms.native_id != "") | (psms.title_id != "")
        # A scan number alone proves nothing, so the peptide's own mass must then fit the scan.
        mass_da = np.where(self.sequenced | (psms.scan <= 0), psms.precursor_mass_da, psms.calculated_mass_da)
        self.precursor_mz = mass_da / self.charges + polarity * PROTON_DA

    def errors_mz(self, psms: np.ndarray, recorded_mz: np.ndarray, control: bool = False) -> np.ndarray:
        """From the nearest isotope of these PSMs' precursors; infinite for another ion, and NaN if one is unknown."""
        charges = self.charges[psms]
        off_da = (recorded_mz - self.precursor_mz[psms]) * charges - _CONTROL_DA * control
        errors = np.abs(off_da - CARBON_STEP_DA * np.round(off_da / CARBON_STEP_DA)) / charges
        return np.where(np.abs(off_da) > _PRECURSOR_DA, np.inf, errors)


class Agreement:
    """Whose precursors fit, given each PSM's error and that of its control."""

    def __init__(self, errors_mz: np.ndarray, control_mz: np.ndarray) -> None:
        self.errors_mz, self.roughly = errors_mz, np.isfinite(errors_mz)
        exactly = errors_mz <= _EXACT_MZ
        rough, exact = (
            (self.roughly.sum(), np.isfinite(control_mz).sum()),
            (exactly.sum(), (control_mz <= _EXACT_MZ).sum()),
        )
        # An ion trap's precursors, or a search's average masses, agree only roughly.
        coarse = _beyond_chance(*rough) and 2 * (exact[0] - exact[1]) < rough[0] - rough[1]
        self.closely = self.roughly if coarse else exactly
        self.beyond_chance = coarse or _beyond_chance(*exact)
        self.excess = int(np.subtract(*(rough if coarse else exact)))


def _beyond_chance(fitting: int, control: int) -> bool:
    return bool(fitting - control > _LEAST_Z * sqrt(fitting + control))


class Match:
    """The spectrum that one way of reading the search gives for each PSM, and whether its precursor fits."""

    def __init__(self, rows: np.ndarray, claims: Claims, index: SpectrumIndex, fewest: int = 1) -> None:
        self.rows = rows
        self.seconds = np.where(rows >= 0, index.seconds[rows], np.nan)
        self.found = np.isfinite(self.seconds) & (index.levels[rows] > 0)
        recorded_mz, everyone = np.where(self.found, index.precursor_mz[rows], np.nan), np.arange(len(rows))
        self.agreement = Agreement(*(claims.errors_mz(everyone, recorded_mz, control) for control in (False, True)))
        unfragmented = self.found & (index.levels[rows] == 1) & (index.levels > 1).any() & claims.sequenced
        self.clashes = np.isinf(self.agreement.errors_mz) | unfragmented
        self.far = np.abs(recorded_mz - claims.precursor_mz) > _ISOLATED_MZ
        self.unopposed = self.found & (2 * self.clashes.sum() <= self.found.sum())
        # One precursor can fit by chance; most of a run's cannot, nor can many fit closely.
        fits = self.agreement.roughly
        most = 2 * fits.sum() > self.found.sum() and fits.sum() >= fewest
        self.confirmed = fits if most else self.agreement.closely & self.agreement.beyond_chance
        self._most_fit = most

    def on_time(self, seconds: np.ndarray, tolerance: float) -> np.ndarray:
        return self.found & (np.abs(self.seconds - seconds) <= tolerance)

    def proven(self, seconds: np.ndarray, tolerance: float) -> np.ndarray:
        return self.confirmed | self.on_time(seconds, tolerance)

    def credible_in_frames(self, seconds: np.ndarray, tolerance: float, picked: bool) -> np.ndarray:
        """Another program's count of a mobility run meets the right time, or here and there a precursor, by chance.

        `picked` says that the run follows precursors.
        """
        timed = np.isfinite(seconds)
        if not picked:
            return ~timed | (self.on_time(seconds, tolerance).sum() > _NEARLY_ALL * timed.sum())
        if not self._most_fit:
            return ~timed & self.confirmed
        in_time = ~timed | self.on_time(seconds, max(tolerance, HARMLESS_SECONDS))
        times_tell = 2 * (self.confirmed & in_time).sum() > self.confirmed.sum()
        return ~self.far & (in_time | (not times_tell))


def by_id(names: list[str], claims: Claims, index: SpectrumIndex) -> tuple[Match, np.ndarray]:
    """Also says which matches need more proof.

    Those are `index=N`, which may count the entries of a peak list, and an id of which a conversion kept only the
    scan number.
    """
    lookup = {native_id: row for row, native_id in enumerate(index.native_ids)}
    if len(lookup) < len(index.native_ids):
        lookup |= {native_id: -1 for row, native_id in enumerate(index.native_ids) if lookup[native_id] != row}
    lookup.pop("", None)
    rows = np.array([lookup.get(name, -1) for name in names])
    doubtful = np.array([name[:6] == "index=" for name in names])
    if unknown := [at for at in np.flatnonzero(rows < 0).tolist() if "scan=" in names[at]]:
        rows[unknown] = _rows_by_number(np.array([scan_number(names[at]) for at in unknown]), index)
        doubtful[unknown] = True
    return Match(rows, claims, index), doubtful


def by_number(scans: np.ndarray, claims: Claims, index: SpectrumIndex) -> Match:
    return Match(_rows_by_number(scans, index), claims, index)


def by_position(claims: Claims, index: SpectrumIndex) -> Match:
    """The scan as a count of the file's spectra, from 1."""
    rows = np.where(claims.scans <= len(index.numbers), claims.scans - 1, -1)
    return Match(rows, claims, index, _FEWEST_FOR_A_GUESS)


def other_readings(psms: Identifications, claims: Claims, index: SpectrumIndex) -> Iterator[Match]:
    """The title's word; then each number as a count, from 0 or 1, of the spectra or of a peak list's MS2 spectra."""
    if psms.title_id.any():
        yield by_id(psms.title_id.tolist(), claims, index)[0]
    counted = [text[6:] if text[:6] == "index=" else text for text in psms.native_id]
    indices = np.array([int(text) if text.isdecimal() and len(text) < 16 else -2 for text in counted])
    for numbers in (indices, np.where(claims.scans > 0, claims.scans, -2)):
        if numbers.max() < 0:
            continue
        for offset in (0, 1, -1):
            yield Match(_rows_by_number(numbers + offset, index), claims, index, _FEWEST_FOR_A_GUESS)
        for listed in (np.arange(len(index.levels)), np.flatnonzero(index.levels == 2)):
            for place in (numbers, numbers - 1):
                rows = np.append(listed, -1)[np.where((place >= 0) & (place < len(listed)), place, -1)]
                yield Match(rows, claims, index, _FEWEST_FOR_A_GUESS)


def _rows_by_number(scans: np.ndarray, index: SpectrumIndex) -> np.ndarray:
    """A number that two mass spectra share names neither."""
    rows = np.flatnonzero((index.numbers > 0) & (index.levels > 0))
    if not len(rows):
        return np.full(len(scans), -1)
    numbers, first, counts = np.unique(index.numbers[rows], return_index=True, return_counts=True)
    at = np.searchsorted(numbers, scans).clip(max=len(numbers) - 1)
    return np.where((numbers[at] == scans) & (counts[at] == 1), rows[first[at]], -1)


def seconds_between_scans(scans: np.ndarray, index: SpectrumIndex) -> np.ndarray:
    """Where a file was stripped of all or some MS2 but kept its numbers, a missing scan lies between its neighbours."""
    timed = (index.levels > 0) & np.isfinite(index.seconds)
    numbers, seconds = index.numbers[timed], index.seconds[timed]
    if (np.diff(numbers) <= 0).any() or (np.diff(seconds) < 0).any():
        return np.full(len(scans), np.nan)
    if numbers[-1] - numbers[0] < len(numbers):  # no gaps: the scans were renumbered
        return np.full(len(scans), np.nan)
    missing = (scans > 0) & ~(np.isin(scans, numbers) & (index.levels > 1).any())
    return np.where(missing, np.interp(scans, numbers, seconds, left=np.nan, right=np.nan), np.nan)


def follows_precursors(index: SpectrumIndex) -> bool:
    """Whether the run's MS2 scans were picked from its ions, and so can test a PSM."""
    stated = np.isfinite(index.precursor_mz)
    known = index.precursor_mz[stated]
    if index.has_frames:  # a converter repeats a precursor for each frame and step of its cycle
        known = np.unique(np.cumsum(index.levels == 1)[stated] + 1j * known).imag
    fixed = len(known) >= _FEWEST_WINDOWS and len(np.unique(known)) < _FIXED_WINDOWS_SHARE * len(known)
    return bool(len(known)) and not fixed


def spectra_near(
    psms: np.ndarray, seconds: np.ndarray, tolerance: float, index: SpectrumIndex
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of one of these PSMs and a spectrum at its time, some thousand PSMs at once."""
    order = np.argsort(index.seconds)
    ascending, timed = index.seconds[order], psms[np.isfinite(seconds[psms])]
    for first in range(0, len(timed), _PSMS_AT_ONCE):
        own = timed[first : first + _PSMS_AT_ONCE]
        starts, stops = np.searchsorted(ascending, [seconds[own] - tolerance, seconds[own] + tolerance])
        counts = stops - starts
        yield own.repeat(counts), order[np.arange(counts.sum()) + (stops - counts.cumsum()).repeat(counts)]


def at_time(psms: np.ndarray, seconds: np.ndarray, tolerance: float, claims: Claims, index: SpectrumIndex) -> Agreement:
    """Whether the run fragmented these PSMs' precursors at these times. Any run has some scan at any time."""
    errors_mz = np.full((2, len(seconds)), np.inf)
    for own, rows in spectra_near(psms, seconds, max(tolerance, HARMLESS_SECONDS), index):
        for control, least in enumerate(errors_mz):
            np.fmin.at(least, own, claims.errors_mz(own, index.precursor_mz[rows], bool(control)))
    return Agreement(*errors_mz)


def recorded_seconds(
    psms: np.ndarray, seconds: np.ndarray, tolerance: float, claims: Claims, index: SpectrumIndex
) -> np.ndarray:
    """These PSMs' rounded times give way to that of the nearest spectrum of their very precursor, if there is one."""
    recorded = seconds.copy()
    for own, rows in spectra_near(psms, seconds, tolerance, index):
        exact = claims.errors_mz(own, index.precursor_mz[rows]) <= _EXACT_MZ
        own, found = own[exact], index.seconds[rows[exact]]
        order = np.argsort(np.abs(found - seconds[own]), kind="stable")
        nearest = order[first_of_each(own[order])]
        recorded[own[nearest]] = found[nearest]
    return recorded


def precursor_mobility(
    rows: np.ndarray, seconds: np.ndarray, tolerance: float, claims: Claims, index: SpectrumIndex
) -> np.ndarray:
    """Of the spectrum in `rows` if it has the PSM's very precursor; else of those at its time that have.

    NaN if there is none, or if that m/z was picked at two mobilities.
    """
    mobility = np.full(len(rows), np.nan)
    if not (index.has_frames and follows_precursors(index)):
        return mobility
    known = np.where(index.levels > 1, index.mobility, np.nan)
    named = (rows >= 0) & (claims.errors_mz(np.arange(len(rows)), index.precursor_mz[rows]) <= _EXACT_MZ)
    mobility[named] = known[rows[named]]
    # A spectrum that fits only at another isotope may do so by chance, and yields to one that fits outright.
    outright = named & (1e6 * np.abs(index.precursor_mz[rows] / claims.precursor_mz - 1) <= _OWN_PPM)
    least_ppm, lowest, highest = np.full((3, len(rows)), np.nan)
    for own, near in spectra_near(np.flatnonzero(~outright), seconds, max(tolerance, HARMLESS_SECONDS), index):
        errors_ppm = 1e6 * np.abs(index.precursor_mz[near] / claims.precursor_mz[own] - 1)
        own, near, errors_ppm = (each[errors_ppm <= _OWN_PPM + _RIVAL_PPM] for each in (own, near, errors_ppm))
        np.fmin.at(least_ppm, own, errors_ppm)
        rivals = errors_ppm <= least_ppm[own] + _RIVAL_PPM
        np.fmin.at(lowest, own[rivals], known[near[rivals]])
        np.fmax.at(highest, own[rivals], known[near[rivals]])
    by_time = np.where(highest - lowest <= _ONE_ION_SHARE * highest, (lowest + highest) / 2, np.nan)
    return np.where(least_ppm <= _OWN_PPM, by_time, mobility)
