"""Moves ions into lanes, fits them, and moves the results out."""

from typing import NamedTuple

import numpy as np

from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.parallel.numba_internals import LANES, Lanes, as_floats, as_lanes, where
from tppquant.ratio import tuning
from tppquant.ratio.envelope.cells import prepare
from tppquant.ratio.envelope.optimiser import explain
from tppquant.ratio.envelope.records import Record

# An array without rows for each number of axes. As defaults they give each field's type, and so the kernel's.
_COUNTS = np.zeros(0, np.int64)
_1D, _2D, _3D = (np.zeros((0,) * axes, np.float32) for axes in (1, 2, 3))


class Given(NamedTuple):
    """A row for each ion, in the units of `records`."""

    scan_count: np.ndarray = _COUNTS
    column_count: np.ndarray = _COUNTS
    scalars: np.ndarray = _2D  # (ions, ION_SCALARS)
    seconds: np.ndarray = _2D  # (ions, scans), as are the next three
    span_seconds: np.ndarray = _2D
    floor: np.ndarray = _2D
    spray: np.ndarray = _2D
    lead_units: np.ndarray = _2D  # (ions, channels), as is the next
    wanted: np.ndarray = _2D
    recorded: np.ndarray = _2D  # (ions, columns)
    share: np.ndarray = _3D  # (ions, channels, columns), as are the next two
    share_ppm: np.ndarray = _3D
    isotope: np.ndarray = _3D
    exchanged: np.ndarray = _3D  # (ions, 3, columns), for 18O
    per_unit: np.ndarray = _1D  # (ions,): what turns `intensity` into noise floors
    intensity: np.ndarray = _3D  # (ions, columns, scans), as are the rest
    error_ppm: np.ndarray = _3D
    known: np.ndarray = _3D
    known_ppm: np.ndarray = _3D
    extra_variance: np.ndarray = _3D


class Details(NamedTuple):
    """The fit cell by cell. All but `scan_factor` may be without rows, and are then not filled."""

    scan_factor: np.ndarray = _2D  # (ions, scans)
    share: np.ndarray = _3D  # (ions, channels, columns): the envelopes, with each peptide's own 18O incorporation
    column_factor: np.ndarray = _2D  # (ions, columns), as are the next two
    column_error: np.ndarray = _2D
    column_ppm: np.ndarray = _2D
    profile: np.ndarray = _3D  # (ions, channels, scans): at unit height, times the scan's factor
    own: np.ndarray = _3D  # (ions, columns, scans): the chance that the cell is clean
    residual_ppm: np.ndarray = _3D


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
        raw.hump_terms = 3 + raw.channels if two_humps else 0
        for row in block:
            raw.columns, raw.scans = max(raw.columns, given.column_count[row]), max(raw.scans, given.scan_count[row])
        for lane in range(LANES):
            _load(raw, lane, given, block[min(lane, len(block) - 1)])
        prepare(ion, prior)
        explain(ion, fit, trial, prior, thorough)
        _summarise(ion, fit)
        fit.shape_misfit = _shape_misfit(ion, fit)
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
        raw.lead_units[channel, lane] = given.lead_units[row, channel]
        raw.wanted[channel, lane] = given.wanted[row, channel]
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
            in_window = is_seen * (level > tuning.WINDOW_LEVEL * fit.scan_factor[scan])
            for column in range(ion.columns):
                cell, part = column * ion.scans + scan, level * ion.share[channel, column]
                observed, own, known = ion.observed[cell], ion.own[cell], ion.known[cell]
                clean += part * own * (ion.expected[cell] + 1) / (ion.expected[cell] + 1 + tuning.HIDING * known)
                signal += part * (observed >= 0)
                total += in_window * max(observed, 0.0)
                foreign += in_window * (own * known + (1 - own) * max(observed - ion.expected[cell], 0.0))
                within = abs(ion.residual_ppm[cell] + fit.offset_ppm) <= ion.tolerance_ppm
                notable = fit.amount[channel] * part > tuning.SEEN_SHARE * (observed - tuning.SURE_NEIGHBOUR * known)
                found = max(found, within * (observed > 0) * notable)
            scans_seen += found
        fit.clean_share[channel] = clean / signal
        fit.scans_seen = where(is_seen, scans_seen, fit.scans_seen)
        fit.recorded_seconds[channel] = area
    fit.interference = foreign / total


@inner_kernel
def _shape_misfit(ion: Record, fit: Record) -> Lanes:
    """What lies at the peptide's masses but off its shape, in a scan's factor or set aside, over the fitted signal."""
    misfit, whole = 0.0, 1e-9
    for column in range(ion.columns):
        for scan in range(ion.scans):
            cell = column * ion.scans + scan
            excess = max(ion.observed[cell] - ion.known[cell] - ion.expected[cell], 0.0)
            on_mass = ion.residual_ppm[cell] * ion.residual_ppm[cell] < 4 * ion.ppm_variance[cell]
            misfit += (1 - ion.own[cell]) * on_mass * excess
            misfit += ion.expected[cell] * abs(1 - 1 / fit.scan_factor[scan])
            whole += ion.expected[cell]
    return misfit / whole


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
