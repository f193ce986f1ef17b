"""Moves ions into lanes, fits them, and moves the results out."""

from typing import NamedTuple

import numpy as np

from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.parallel.numba_internals import LANES, Lanes, as_floats, as_lanes, where
from tppquant.ratio.envelope.cells import prepare
from tppquant.ratio.envelope.optimiser import explain
from tppquant.ratio.envelope.records import Record

WINDOW_LEVEL = 0.03  # the reported window is where the fitted peak is above this share of its height
_HIDING = 0.1  # a known neighbour ten times as tall halves what a cell can tell


class Given(NamedTuple):
    """A row for each ion, in the units of `records`. All are float32 but the counts."""

    scan_count: np.ndarray
    column_count: np.ndarray
    scalars: np.ndarray  # (ions, SCALARS): the first fields of ION
    seconds: np.ndarray  # (ions, scans), as are the next three
    span_seconds: np.ndarray
    floor: np.ndarray
    spray: np.ndarray
    lead_units: np.ndarray  # (ions, channels), as is the next
    wanted: np.ndarray
    recorded: np.ndarray  # (ions, columns)
    share: np.ndarray  # (ions, channels, columns), as are the next two
    share_ppm: np.ndarray
    isotope: np.ndarray
    exchanged: np.ndarray  # (ions, 3, columns)
    per_unit: np.ndarray  # (ions,): what turns `intensity` into noise floors
    intensity: np.ndarray  # (ions, columns, scans), as are the rest
    error_ppm: np.ndarray
    known: np.ndarray
    known_ppm: np.ndarray
    extra_variance: np.ndarray


class Details(NamedTuple):
    """The fit cell by cell. All but `scan_factor` may be without rows, and are then not filled."""

    share: np.ndarray  # (ions, channels, columns): the envelopes, with each peptide's own 18O incorporation
    column_factor: np.ndarray  # (ions, columns), as are the next two
    column_error: np.ndarray
    column_ppm: np.ndarray
    profile: np.ndarray  # (ions, channels, scans): at unit height, times the scan's factor
    scan_factor: np.ndarray  # (ions, scans)
    own: np.ndarray  # (ions, columns, scans): the chance that the cell is clean
    residual_ppm: np.ndarray


@kernel
def fit_rows(
    rows: np.ndarray, given: Given, priors: np.ndarray, thorough: bool, two_humps: bool,
    work: np.ndarray, fits: np.ndarray, results: np.ndarray, details: Details,
) -> None:  # fmt: skip
    """Fits `rows`, sixteen at a time. `results` is the RESULT records seen as float32."""
    prior, raw, raw_fit = priors[0], as_floats(work[0]), as_floats(fits[0])
    ion, fit, trial = as_lanes(work[0]), as_lanes(fits[0]), as_lanes(fits[1])
    for first in range(0, len(rows), LANES):
        block = rows[first : first + LANES]
        raw.channels, raw.columns, raw.scans = given.share.shape[1], 1, 1
        raw.hump_terms = two_humps * (3 + raw.channels)
        for row in block:
            raw.columns, raw.scans = max(raw.columns, given.column_count[row]), max(raw.scans, given.scan_count[row])
        for lane in range(LANES):
            _load(raw, lane, given, block[min(lane, len(block) - 1)])
        prepare(ion, prior)
        explain(ion, fit, trial, prior, thorough)
        _summarise(ion, fit)
        fit.unshapely = _unshapely(ion, fit)
        for lane, row in enumerate(block):
            for place in range(results.shape[1]):
                results[row, place] = raw_fit.whole[place, lane]
            for scan in range(raw.scans):
                details.scan_factor[row, scan] = raw_fit.scan_factor[scan, lane]
            if len(details.own):
                _store_details(raw, raw_fit, lane, details, row)


@inner_kernel
def _load(raw: Record, lane: int, given: Given, row: int) -> None:
    for place in range(given.scalars.shape[1]):
        raw.whole[place, lane] = given.scalars[row, place]
    for scan in range(raw.scans):
        raw.seconds[scan, lane], raw.floor[scan, lane] = given.seconds[row, scan], given.floor[row, scan]
        raw.span_seconds[scan, lane], raw.spray[scan, lane] = given.span_seconds[row, scan], given.spray[row, scan]
    for channel in range(raw.channels):
        raw.lead_units[channel, lane], raw.wanted[channel, lane] = (
            given.lead_units[row, channel],
            given.wanted[row, channel],
        )
    per_unit, scans = given.per_unit[row], raw.scans
    for column in range(raw.columns):
        for channel in range(raw.channels):
            raw.share[channel, column, lane] = given.share[row, channel, column]
            raw.share_ppm[channel, column, lane] = given.share_ppm[row, channel, column]
            raw.isotope[channel, column, lane] = given.isotope[row, channel, column]
        for part in range(given.exchanged.shape[1]):
            raw.exchanged[part, column, lane] = given.exchanged[row, part, column]
        recorded = given.scan_count[row] if given.recorded[row, column] else 0
        for scan in range(scans):
            cell = column * scans + scan
            raw.observed[cell, lane] = given.intensity[row, column, scan] * per_unit if scan < recorded else -1
            raw.error_ppm[cell, lane] = given.error_ppm[row, column, scan]
            raw.known[cell, lane] = given.known[row, column, scan] * per_unit
            raw.known_ppm[cell, lane] = given.known_ppm[row, column, scan]
            raw.extra_variance[cell, lane] = given.extra_variance[row, column, scan] * per_unit * per_unit


@inner_kernel
def _summarise(ion: Record, fit: Record) -> None:
    foreign, total = 0.0, 1e-9
    for channel in range(ion.channels):
        clean, signal, area, scans_seen = 0.0, 1e-20, 0.0, 0.0
        is_seen = ion.seen_channel == channel
        for scan in range(ion.scans):
            level, found = ion.profile[channel, scan], 0.0
            area += level * ion.first_hump[channel, scan] * ion.span_seconds[scan]
            in_window = is_seen * (level > WINDOW_LEVEL * fit.scan_factor[scan])
            for column in range(ion.columns):
                cell, part = column * ion.scans + scan, level * ion.share[channel, column]
                observed, own, known = ion.observed[cell], ion.own[cell], ion.known[cell]
                clean += part * own * (ion.expected[cell] + 1) / (ion.expected[cell] + 1 + _HIDING * known)
                signal += part * (observed >= 0)
                total += in_window * max(observed, 0.0)
                foreign += in_window * (own * known + (1 - own) * max(observed - ion.expected[cell], 0.0))
                within = abs(ion.residual_ppm[cell] + fit.offset_ppm) <= ion.tolerance_ppm
                found = max(
                    found, within * (observed > 0) * (fit.amount[channel] * part > 0.25 * (observed - 0.8 * known))
                )
            scans_seen += found
        fit.clean_share[channel] = clean / signal
        fit.scans_seen = where(is_seen, scans_seen, fit.scans_seen)
        fit.recorded_seconds[channel] = area
    fit.interference = foreign / total


@inner_kernel
def _unshapely(ion: Record, fit: Record) -> Lanes:
    """What lies at the peptide's masses but off its shape, in a scan's factor or set aside, over the fitted signal."""
    unshapely, whole = 0.0, 1e-9
    for column in range(ion.columns):
        for scan in range(ion.scans):
            cell = column * ion.scans + scan
            excess = max(ion.observed[cell] - ion.known[cell] - ion.expected[cell], 0.0)
            on_mass = ion.residual_ppm[cell] * ion.residual_ppm[cell] < 4 * ion.ppm_variance[cell]
            unshapely += (1 - ion.own[cell]) * on_mass * excess
            unshapely += ion.expected[cell] * abs(1 - 1 / fit.scan_factor[scan])
            whole += ion.expected[cell]
    return unshapely / whole


@inner_kernel
def _store_details(raw: Record, raw_fit: Record, lane: int, details: Details, row: int) -> None:
    for column in range(raw.columns):
        details.column_factor[row, column] = raw_fit.column_factor[column, lane]
        details.column_error[row, column] = raw_fit.column_error[column, lane]
        details.column_ppm[row, column] = raw_fit.column_ppm[column, lane]
        for channel in range(raw.channels):
            details.share[row, channel, column] = raw.share[channel, column, lane]
        for scan in range(raw.scans):
            details.own[row, column, scan] = raw.own[column * raw.scans + scan, lane]
            details.residual_ppm[row, column, scan] = raw.residual_ppm[column * raw.scans + scan, lane]
    for scan in range(raw.scans):
        for channel in range(raw.channels):
            details.profile[row, channel, scan] = raw.profile[channel, scan, lane]
